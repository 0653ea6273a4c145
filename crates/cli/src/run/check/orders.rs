//! Cycles in the order in which each process takes its locks. Threads that meet in one deadlock.
//!
//! An edge leads from a lock that was held to one that was then asked for. A reader that may pass
//! other readers waits only for exclusive holds, so an rwlock has two nodes. Exclusive holds leave
//! from the first, and those readers come to it. Shared holds leave from the second, and all other
//! requests come to that. An edge leads from the second to the first, since they wait for both.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use mylib_records::event::Call;
use mylib_records::layout::{ADDRESS_BITS, Access};

use super::graph::Graph;

/// The graphs of this many processes that have ended are kept, for a child that has yet to lock.
const MOST_ENDED: usize = 64;

#[derive(Clone, Copy)]
pub struct Order {
    pub thread: u32,
    pub held: Call,
    pub wanted: Call,
}

/// The graphs, by the number of the process. A child shares its parent's until either changes it.
#[derive(Default)]
pub struct Orders(HashMap<u16, (u32, Rc<Process>)>);

#[derive(Clone, Default)]
struct Process {
    graph: Graph<Option<Order>>,
    /// The edges that have closed a cycle. They stay out of the graph, and are told once.
    refused: HashSet<[u64; 2]>,
}

fn node(address: u64, is_second: bool) -> u64 {
    address << 1 | u64::from(is_second)
}

impl Orders {
    pub fn begin(&mut self, process: u16, process_id: u32, parent: u16) {
        let inherited = self.0.get(&parent).map(|(_, known)| known.clone());
        self.0
            .insert(process, (process_id, inherited.unwrap_or_default()));
    }

    /// Gives the cycle that the order closes, if that is new. The order itself comes last.
    pub fn add(&mut self, order: Order) -> Option<Vec<Order>> {
        let Order { held, wanted, .. } = order;
        let (_, known) = self.0.entry(held.process()).or_default();
        let Process { graph, refused } = Rc::make_mut(known);
        let waits_for_readers = wanted.access == Access::Write || wanted.yields_to_writers;
        let ends = [
            node(held.address(), held.access == Access::Read),
            node(wanted.address(), waits_for_readers),
        ];
        if held.address() == wanted.address() || refused.contains(&ends) {
            return None;
        }
        // A new lock's own edge comes last, so that both its nodes are ranked to suit this order.
        let (known, new): (Vec<_>, Vec<_>) = (ends.into_iter())
            .filter(|&end| end & 1 == 1 && !graph.contains(end))
            .partition(|&end| graph.contains(end - 1));
        let link = |graph: &mut Graph<_>, ends: Vec<u64>| {
            ends.into_iter()
                .for_each(|end| _ = graph.add(end, end - 1, None));
        };
        link(graph, known);
        let outcome = graph.add(ends[0], ends[1], Some(order));
        link(graph, new);
        let way_back = outcome.err()?;
        refused.insert(ends);
        Some(way_back.into_iter().flatten().chain([order]).collect())
    }

    pub fn forget(&mut self, key: u64) {
        let nodes = [false, true].map(|it| node(key % (1 << ADDRESS_BITS), it));
        if let Some((_, known)) = self.0.get_mut(&((key >> ADDRESS_BITS) as u16))
            && known.graph.contains(nodes[0])
        {
            let Process { graph, refused } = Rc::make_mut(known);
            nodes.into_iter().for_each(|node| graph.remove(node));
            refused.retain(|ends| !ends.iter().any(|end| nodes.contains(end)));
        }
    }

    /// Drops the graphs of all but the latest of the processes that have ended.
    pub fn sweep(&mut self, is_running: impl Fn(u32) -> bool) {
        let ended = self.0.iter().filter(|(_, (id, _))| !is_running(*id));
        let mut ended: Vec<_> = ended.map(|(&process, _)| process).collect();
        ended.sort_unstable();
        for process in ended.iter().rev().skip(MOST_ENDED) {
            self.0.remove(process);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Access::{Read, Write};
    use super::*;

    /// The length of the cycle that the order closes.
    fn add(orders: &mut Orders, held: (u64, Access), wanted: (u64, Access)) -> Option<usize> {
        let [held, wanted] = [held, wanted].map(|(key, access)| Call::new(key, access, 0));
        let thread = 0;
        Some(
            orders
                .add(Order {
                    thread,
                    held,
                    wanted,
                })?
                .len(),
        )
    }

    #[test]
    fn a_long_cycle_is_found_once_while_other_locks_come_and_go() {
        let orders = &mut Orders::default();
        for lock in 1..3000 {
            assert_eq!(add(orders, (lock, Write), (lock + 1, Write)), None);
        }
        for round in 0..1000 {
            let [held, wanted] = [[1, 9999], [9999, 1]][round % 2];
            assert_eq!(add(orders, (held, Write), (wanted, Write)), None);
            orders.forget(9999);
        }
        assert_eq!(orders.0[&0].1.graph.steps, 0);
        assert_eq!(add(orders, (3000, Write), (1, Write)), Some(3000));
        assert_eq!(add(orders, (3000, Write), (1, Write)), None);
    }

    #[test]
    fn a_read_does_not_wait_for_a_reader() {
        let orders = &mut Orders::default();
        assert_eq!(add(orders, (1, Read), (2, Write)), None);
        assert_eq!(add(orders, (2, Write), (1, Read)), None);
        assert_eq!(add(orders, (3, Write), (4, Read)), None);
        assert_eq!(add(orders, (4, Read), (3, Write)), None);
        assert_eq!(add(orders, (2, Read), (1, Write)), Some(2));
    }

    #[test]
    fn a_child_starts_with_its_parents_orders_and_keeps_its_own_apart() {
        let orders = &mut Orders::default();
        let of = |process: u64, lock| (process << ADDRESS_BITS | lock, Write);
        assert_eq!(add(orders, of(1, 1), of(1, 2)), None);
        orders.begin(2, 0, 1);
        assert_eq!(add(orders, of(2, 2), of(2, 1)), Some(2));
        assert_eq!(add(orders, of(2, 2), of(2, 3)), None);
        assert_eq!(add(orders, of(1, 3), of(1, 2)), None);
    }
}
