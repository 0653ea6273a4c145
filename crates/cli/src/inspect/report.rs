//! The verdict on a process, and what each of its threads is doing.

use mylib_names::{Listing, plural};
use serde_json::{Value, json};

use super::Look;
use crate::waits::{ALL_BLOCKED, Blockage, Cause};

/// It changes if a field of the JSON goes, or changes its meaning.
const VERSION: u32 = 1;
/// Causes beyond this many are only counted in the text. Their threads are listed all the same.
const MOST_JAMS: usize = 10;

pub struct Report {
    pub pid: u32,
    pub program: String,
    pub look: Look,
    /// Those that two looks have found alike, the worst first.
    pub blockages: Vec<Blockage>,
}

impl Report {
    /// The blockages, of which the chains that have one head are told together.
    fn causes(&self) -> Vec<Vec<Blockage>> {
        let mut causes = Vec::<Vec<Blockage>>::new();
        for blockage in &self.blockages {
            let has_same_head = |first: &Blockage| {
                [first.cause, blockage.cause] == [Cause::Chain; 2] && first.end == blockage.end
            };
            match causes.iter_mut().find(|cause| has_same_head(&cause[0])) {
                Some(cause) => cause.push(blockage.clone()),
                None => causes.push(vec![blockage.clone()]),
            }
        }
        causes
    }

    fn describe(&self, blockages: &[Blockage]) -> String {
        let (graph, blockage) = (&self.look.graph, &blockages[0]);
        let is_deadlock = blockage.cause == Cause::Deadlock || self.look.is_at_rest;
        let prefix = if is_deadlock { "deadlock: " } else { "" };
        prefix.to_owned()
            + &match blockage.cause {
                Cause::Chain => graph.headline_of_chains(blockages),
                _ => graph.headline(blockage),
            }
    }

    /// A word for programs, and a sentence for people.
    fn verdict(&self) -> (Value, String) {
        let waits = self
            .look
            .graph
            .threads
            .values()
            .filter_map(|it| it.wait.as_ref());
        match self.causes().first() {
            Some(blockages) if blockages[0].cause <= Cause::HolderGone || !self.look.is_stopped => {
                (json!(blockages[0].cause), self.describe(blockages))
            }
            _ if self.look.is_stopped => (
                json!("stopped"),
                "it has been stopped, by a signal or a debugger".into(),
            ),
            _ if self.look.is_at_rest => (json!("all_blocked"), ALL_BLOCKED.into()),
            _ => {
                let detail = match waits.filter(|it| it.kind.is_lock()).count() {
                    0 => "no thread waits for a lock",
                    _ => "the locks that threads wait for are changing hands",
                };
                (
                    json!("nothing_stuck"),
                    format!("nothing is stuck: {detail}"),
                )
            }
        }
    }

    pub fn text(&self) -> String {
        let (graph, listing) = (&self.look.graph, Listing::default());
        let verdict = self.verdict().1;
        let mut text = format!("{} (pid {}): {verdict}", self.program, self.pid);
        let causes = self.causes();
        for (index, blockages) in causes.iter().take(MOST_JAMS).enumerate() {
            let headline = self.describe(blockages);
            if index != 0 || headline != verdict {
                text += &format!("\n\nAlso, {headline}");
            }
            text.extend(
                blockages
                    .iter()
                    .take(MOST_JAMS)
                    .map(|blockage| graph.steps(blockage, &listing)),
            );
            text += &graph.head(&blockages[0], &listing);
        }
        if let Some(more @ 1..) = causes.len().checked_sub(MOST_JAMS) {
            text += &format!("\n\nAlso {}.", plural(more as u64, "more cause"));
        }
        text += &format!("\n\n{}:", plural(graph.threads.len() as u64, "thread"));
        text += &graph.list_threads(&listing, usize::MAX);
        text + &listing
            .hint()
            .map(|hint| format!("\n\n{hint}"))
            .unwrap_or_default()
    }

    pub fn json(&self) -> Value {
        let (graph, (verdict, summary)) = (&self.look.graph, self.verdict());
        let with = |key: &str, value: Value, mut object: Value| {
            object[key] = value;
            object
        };
        let blockages = (self.blockages.iter()).map(|blockage| {
            with(
                "summary",
                json!(self.describe(std::slice::from_ref(blockage))),
                json!(blockage),
            )
        });
        let threads =
            (graph.threads.iter()).map(|(id, thread)| with("id", json!(id), json!(thread)));
        json!({
            "version": VERSION,
            "pid": self.pid,
            "program": self.program,
            "verdict": verdict,
            "summary": summary,
            "causes": Vec::from_iter(blockages),
            "threads": Vec::from_iter(threads),
            "same_stack": graph.by_stack(),
        })
    }
}
