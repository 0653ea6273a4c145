//! Putting what `--check` finds into words, with the program's own names.

use std::collections::HashMap;
use std::fmt::Write;
use std::time::Duration;

use mylib_names::{member, plural};
use mylib_records::event::Call;

use super::hangs::Trouble;
use super::look::{self, Look};
use super::orders::Order;
use crate::run::watch::Stacks;
use crate::waits::{ALL_BLOCKED, Cause, Graph, Wait};

/// One mistake in the code can make a cycle of every pair of a thousand locks.
const MOST_ALIKE: u64 = 5;
/// The orders of one cycle, or the threads of one hang, that are shown.
const MOST_SHOWN: usize = 20;

pub struct Findings<'a> {
    pub stacks: &'a Stacks<'a>,
    pub depth: usize,
    /// How many there have been with each set of call sites.
    pub alike: HashMap<Vec<u16>, u64>,
}

impl Findings<'_> {
    pub fn count(&self) -> u64 {
        self.alike.values().sum()
    }

    pub fn summary(&self) -> String {
        let hidden = self
            .alike
            .values()
            .map(|count| count.saturating_sub(MOST_ALIKE));
        let text = plural(self.count(), "finding");
        match hidden.sum::<u64>() {
            0 => text,
            hidden => format!("{text}; {hidden} not shown, being at the same call sites"),
        }
    }

    /// Counts a finding, and returns whether to show it.
    pub fn admit(&mut self, stacks: impl Iterator<Item = u16>) -> bool {
        let mut sites: Vec<_> = stacks.collect();
        sites.sort_unstable();
        let alike = self.alike.entry(sites).or_default();
        *alike += 1;
        *alike <= MOST_ALIKE
    }

    /// All the names by which a suppression may know the call.
    pub fn names_of(&self, call: &Call) -> Vec<String> {
        let variable = self.stacks.variable(call.place);
        let origin = self.stacks.frames(call.origin.into(), 1);
        let frames = self
            .stacks
            .frames(call.stack.into(), usize::MAX)
            .into_iter()
            .chain(origin);
        let variables = variable.iter().flat_map(|it| [member(it), it.0.clone()]);
        variables
            .chain(frames.filter_map(|frame| frame.function))
            .collect()
    }

    fn name(&self, wait: &mut Wait, call: &Call) {
        wait.name = self.stacks.variable(call.place).as_ref().map(member);
        wait.initialised_at = self.stacks.frames(call.origin.into(), 1).pop();
    }

    fn request(&self, call: &Call) -> String {
        let mut wait = look::wait_of(call);
        self.name(&mut wait, call);
        let frames = self.stacks.frames(call.stack.into(), self.depth);
        wait.request() + &self.stacks.listing.lines("at", &frames)
    }

    pub fn cycle(&self, orders: &[Order]) -> String {
        let mut text = format!(
            "a cycle in the order of {} locks, which can cause a deadlock",
            orders.len()
        );
        for order in orders.iter().take(MOST_SHOWN) {
            let [held, wanted] = [order.held, order.wanted].map(|call| self.request(&call));
            let _ = write!(
                text,
                "\n  thread {} took {held}\n    and then asked for {wanted}",
                order.thread
            );
        }
        text + if orders.len() > MOST_SHOWN {
            "\n  and so on"
        } else {
            ""
        }
    }

    fn named_graph(&self, look: &Look) -> Graph {
        let mut graph = look.graph.clone();
        for (id, thread) in &mut graph.threads {
            let (Some(call), Some(wait)) = (look.calls.get(id), &mut thread.wait) else {
                continue;
            };
            self.name(wait, call);
            thread.stack = self.stacks.frames(call.stack.into(), self.depth);
            for holder in &mut wait.holders {
                let stack = look.takings.get(&(holder.thread, call.key));
                holder.taken_at = self
                    .stacks
                    .frames(stack.map_or(0, |&it| it.into()), self.depth);
            }
        }
        graph
    }

    pub fn hang(&self, trouble: &Trouble, look: &Look, time_limit: Duration) -> String {
        let (graph, listing) = (self.named_graph(look), &self.stacks.listing);
        let mut text = match trouble.is_deadlock {
            true => "deadlock: ".into(),
            false => format!("a wait of {time_limit:?}: "),
        };
        match &trouble.blockage {
            Some(blockage) => {
                text += &(graph.headline(blockage)
                    + &graph.steps(blockage, listing)
                    + &graph.head(blockage, listing));
                if trouble.is_at_rest && blockage.cause != Cause::Deadlock {
                    let _ = write!(text, "\n  Now {ALL_BLOCKED}.");
                }
            }
            None => text += &(ALL_BLOCKED.to_owned() + &graph.list_threads(listing, MOST_SHOWN)),
        }
        text
    }
}
