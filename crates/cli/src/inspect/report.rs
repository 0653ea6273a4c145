//! The verdict on a process, and what each of its threads is doing.

use mylib_names::{Listing, plural};
use serde_json::{Value, json};

use super::Look;
use crate::waits::{ALL_BLOCKED, Cause, Jam};

/// It changes if a field of the JSON goes, or changes its meaning.
const VERSION: u32 = 1;
/// Causes beyond this many are only counted in the text. Their threads are listed all the same.
const MOST_JAMS: usize = 10;

pub struct Report {
    pub pid: u32,
    pub program: String,
    pub look: Look,
    /// Those that two looks have found alike, the worst first.
    pub jams: Vec<Jam>,
}

impl Report {
    /// The jams, of which the chains that have one head are told together.
    fn causes(&self) -> Vec<Vec<Jam>> {
        let mut causes = Vec::<Vec<Jam>>::new();
        for jam in &self.jams {
            let has_same_head =
                |first: &Jam| [first.cause, jam.cause] == [Cause::Chain; 2] && first.end == jam.end;
            match causes.iter_mut().find(|cause| has_same_head(&cause[0])) {
                Some(cause) => cause.push(jam.clone()),
                None => causes.push(vec![jam.clone()]),
            }
        }
        causes
    }

    fn describe(&self, jams: &[Jam]) -> String {
        let (graph, jam) = (&self.look.graph, &jams[0]);
        let is_deadlock = jam.cause == Cause::Deadlock || self.look.is_at_rest;
        let prefix = if is_deadlock { "deadlock: " } else { "" };
        prefix.to_owned()
            + &match jam.cause {
                Cause::Chain => graph.headline_of_chains(jams),
                _ => graph.headline(jam),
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
            Some(jams) if jams[0].cause <= Cause::HolderGone || !self.look.is_stopped => {
                (json!(jams[0].cause), self.describe(jams))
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
        for (index, jams) in causes.iter().take(MOST_JAMS).enumerate() {
            let headline = self.describe(jams);
            if index != 0 || headline != verdict {
                text += &format!("\n\nAlso, {headline}");
            }
            text.extend(
                jams.iter()
                    .take(MOST_JAMS)
                    .map(|jam| graph.steps(jam, &listing)),
            );
            text += &graph.head(&jams[0], &listing);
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
        let jams = (self.jams.iter()).map(|jam| {
            with(
                "summary",
                json!(self.describe(std::slice::from_ref(jam))),
                json!(jam),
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
            "causes": Vec::from_iter(jams),
            "threads": Vec::from_iter(threads),
            "same_stack": graph.by_stack(),
        })
    }
}
