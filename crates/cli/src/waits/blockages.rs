//! Following the waits to their causes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::Serialize;

use super::{Graph, Id, Presence};

/// Threads that are held up for one reason.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Blockage {
    pub cause: Cause,
    /// Each waits for the next.
    pub threads: Vec<Id>,
    /// What the last of them waits for: the first of a cycle, a holder, or the head of a chain.
    pub end: Option<Id>,
    /// The other threads that wait for locks behind these.
    pub behind: Vec<Id>,
}

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// A cycle of waits with no time limit.
    Deadlock,
    /// The lock's holder is not among the process's threads.
    HolderGone,
    /// The end of the chain is running, or waits for something that no one thread has.
    Chain,
    HolderUnknown,
}

impl Graph {
    /// The cycles, and whatever else keeps a thread from a lock. A thread that only joins a running
    /// one is not held up.
    pub fn blockages(&self) -> Vec<Blockage> {
        let mut blockages = self.cycles();
        let mut places = BTreeMap::new();
        for (index, blockage) in blockages.iter().enumerate() {
            places.extend(blockage.threads.iter().map(|&thread| (thread, index)));
        }
        let mut by_lock = BTreeMap::new();
        let mut waiters: Vec<_> = self
            .threads
            .keys()
            .copied()
            .filter(|&id| self.waits_for_lock(id))
            .collect();
        // A blockage is told through the thread that has waited longest.
        waiters.sort_by_key(|&id| self.wait_of(id).map(|wait| wait.since));
        for waiter in waiters {
            let (path, end) = self.path_from(waiter, |id| places.contains_key(&id));
            let index = match end.and_then(|end| places.get(&end)) {
                Some(&index) => index,
                None => {
                    let blockage = self.blockage_at_end_of(&path, end);
                    // A lock whose address is unknown is taken to have no other waiter.
                    let first = blockage.threads[0];
                    let lock = self.wait_of(first).and_then(|it| it.address).ok_or(first);
                    *by_lock.entry((lock, end)).or_insert_with(|| {
                        blockages.push(blockage);
                        blockages.len() - 1
                    })
                }
            };
            places.insert(waiter, index);
            if !blockages[index].threads.contains(&waiter) {
                blockages[index].behind.push(waiter);
            }
        }
        blockages
            .sort_by_key(|blockage| (blockage.cause, std::cmp::Reverse(blockage.behind.len())));
        blockages
    }

    fn waits_for_lock(&self, thread: Id) -> bool {
        self.wait_of(thread).is_some_and(|wait| wait.kind.is_lock())
    }

    fn ahead_of(&self, thread: Id) -> impl Iterator<Item = Id> {
        let wait = self.wait_of(thread).filter(|wait| !wait.is_timed);
        let holders = wait.into_iter().flat_map(|wait| &wait.holders);
        (holders.filter(|holder| holder.presence == Presence::Here)).map(|holder| holder.thread)
    }

    fn cycles(&self) -> Vec<Blockage> {
        let ahead = self.threads.keys().flat_map(|&id| self.ahead_of(id));
        let mut candidates: BTreeSet<_> = ahead.collect();
        let mut cycles = Vec::new();
        while let Some(first) = candidates.pop_first() {
            if let Some(threads) = self.shortest_cycle(first) {
                candidates.retain(|id| !threads.contains(id));
                cycles.push(Blockage {
                    cause: Cause::Deadlock,
                    threads,
                    end: Some(first),
                    behind: Vec::new(),
                });
            }
        }
        cycles
    }

    /// A breadth-first search from `first`, back to it.
    fn shortest_cycle(&self, first: Id) -> Option<Vec<Id>> {
        let mut reached_from = BTreeMap::new();
        let mut queue = VecDeque::from([first]);
        while let Some(thread) = queue.pop_front() {
            for next in self.ahead_of(thread) {
                if next == first {
                    let way_back =
                        std::iter::successors(Some(thread), |id| reached_from.get(id).copied());
                    let mut cycle: Vec<_> = way_back.collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                reached_from.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    thread
                });
            }
        }
        None
    }

    /// The waiters from `first` on, and the thread at which they end, if the last one's is known.
    /// Of several holders it follows one that is gone, or else one that is waiting too.
    fn path_from(&self, first: Id, is_explained: impl Fn(Id) -> bool) -> (Vec<Id>, Option<Id>) {
        let mut path = Vec::new();
        let mut thread = first;
        while !is_explained(thread) && !path.contains(&thread) {
            let wait = self.wait_of(thread);
            let Some(wait) = wait.filter(|it| it.kind.is_lock() || !it.holders.is_empty()) else {
                break;
            };
            path.push(thread);
            let worst = wait.holders.iter().min_by_key(|holder| {
                (
                    holder.presence == Presence::Here,
                    !self.waits_for_lock(holder.thread),
                )
            });
            match worst {
                Some(holder) if holder.presence == Presence::Here => thread = holder.thread,
                gone => return (path, gone.map(|holder| holder.thread)),
            }
        }
        (path, Some(thread))
    }

    fn blockage_at_end_of(&self, path: &[Id], end: Option<Id>) -> Blockage {
        let last_lock = path.iter().rposition(|&id| self.waits_for_lock(id));
        let holders = self
            .wait_of(path[path.len() - 1])
            .into_iter()
            .flat_map(|wait| &wait.holders);
        let is_gone = holders
            .into_iter()
            .any(|holder| holder.presence != Presence::Here);
        Blockage {
            cause: match end {
                None => Cause::HolderUnknown,
                Some(_) if is_gone => Cause::HolderGone,
                Some(_) => Cause::Chain,
            },
            threads: path[last_lock.unwrap_or(0)..].to_vec(),
            end,
            behind: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::waits::{Holder, Kind, Role, Thread, Wait};

    /// Each waiter wants the lock of its first holder. Holders above 90 have exited.
    fn graph(waits: &[(Id, &[Id])]) -> Graph {
        let mut graph = Graph::default();
        for &(id, holders) in waits {
            let mut wait = Wait::new(Kind::Mutex, holders.first().map(|&it| it.into()));
            for &holder in holders {
                let presence = if holder > 90 {
                    Presence::Exited
                } else {
                    Presence::Here
                };
                wait.holders
                    .push(Holder::new(holder, Role::Owner, presence));
            }
            let wait = Some(wait);
            graph.threads.insert(
                id,
                Thread {
                    wait,
                    ..Thread::default()
                },
            );
        }
        graph
    }

    fn blockage(cause: Cause, threads: &[Id], end: Option<Id>, behind: &[Id]) -> Blockage {
        let (threads, behind) = (threads.into(), behind.into());
        Blockage {
            cause,
            threads,
            end,
            behind,
        }
    }

    #[test]
    fn each_waiter_is_put_down_to_one_cause() {
        let graph = graph(&[
            (1, &[2]),
            (2, &[3]),
            (3, &[50, 2]),
            (4, &[5]),
            (5, &[50]),
            (6, &[50]),
            (7, &[50, 99]),
            (8, &[]),
            (9, &[9]),
        ]);
        let expected = [
            blockage(Cause::Deadlock, &[2, 3], Some(2), &[1]),
            blockage(Cause::Deadlock, &[9], Some(9), &[]),
            blockage(Cause::HolderGone, &[7], Some(99), &[]),
            blockage(Cause::Chain, &[5], Some(50), &[4, 6]),
            blockage(Cause::HolderUnknown, &[8], None, &[]),
        ];
        assert_eq!(graph.blockages(), expected);
    }

    #[test]
    fn a_cycle_through_a_timed_wait_is_no_deadlock() {
        let mut graph = graph(&[(1, &[2]), (2, &[1])]);
        let thread = graph.threads.get_mut(&2).unwrap();
        thread.wait.as_mut().unwrap().is_timed = true;
        assert!(
            graph
                .blockages()
                .iter()
                .all(|blockage| blockage.cause == Cause::Chain)
        );
    }
}
