//! The graph of "was held while asking for", over the locks that are alive.
//!
//! A lock that dies is only marked. When the index is half full, the graph is built anew from the
//! edges between live locks, so a program that makes locks without end needs no more room for that.

use super::ledger::{Access, Use};
use super::pages::Pages;
use super::process::Thread;
use crate::hash::spread;

const SMALLEST_INDEX: usize = 1024;

#[derive(Clone, Copy)]
pub struct Edge {
    pub thread: Thread,
    pub held: Use,
    pub wanted: Use,
}

impl Edge {
    fn holds_shared(&self) -> bool {
        self.held.access == Access::Read
    }

    fn passes_readers(&self) -> bool {
        self.wanted.access == Access::Read && !self.wanted.yields_to_writers
    }

    /// Whether this request has to wait for the hold of `next`, on the same lock.
    fn waits_for(&self, next: &Self) -> bool {
        !(self.passes_readers() && next.holds_shared())
    }
}

/// One life of a lock.
#[derive(Clone, Copy)]
struct Node {
    /// No other life has it.
    serial: u64,
    is_alive: bool,
    is_ever_wanted: bool,
    first_out: Option<usize>,
    /// The latest search to come here by a request that does not pass readers, and by one that does.
    searched: [u64; 2],
}

#[derive(Clone, Copy)]
struct Link {
    edge: Edge,
    from: usize,
    to: usize,
    next_out: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Key {
    Lock(usize),
    /// Two nodes, whether the hold is shared, and whether the request passes readers.
    Link(usize, usize, bool, bool),
}

pub struct Circle {
    pub edges: Pages<Edge>,
    /// The same for any circle through these lives of these locks.
    pub id: u64,
}

/// Zeros are an empty graph.
pub struct Graph {
    nodes: Pages<Node>,
    links: Pages<Link>,
    /// A hash table of the positions in those two.
    index: Pages<Option<(Key, usize)>>,
    /// The source of serial numbers, for nodes and for searches.
    counter: u64,
}

impl Graph {
    pub const fn new() -> Self {
        Self {
            nodes: Pages::new(),
            links: Pages::new(),
            index: Pages::new(),
            counter: 0,
        }
    }

    /// Adds the edge. If it is new, gives the shortest circle that it closes.
    pub fn add(&mut self, edge: Edge) -> Option<Circle> {
        if 2 * (self.nodes.len() + self.links.len()) >= self.index.len() {
            self.rebuild();
        }
        let link = self.link(edge, [None, None])?;
        self.nodes[self.links[link].from]
            .is_ever_wanted
            .then(|| self.circle_through(link))?
    }

    pub fn forget(&mut self, lock: usize) {
        if !self.index.is_empty()
            && let Some((_, node)) = *self.entry(Key::Lock(lock))
        {
            self.nodes[node].is_alive = false;
        }
    }

    fn entry(&mut self, key: Key) -> &mut Option<(Key, usize)> {
        let bits = match key {
            Key::Lock(lock) => lock as u64,
            Key::Link(from, to, ..) => (from as u64) << 32 ^ to as u64,
        };
        let mut position = spread(bits, self.index.len());
        while self.index[position].is_some_and(|(other, _)| other != key) {
            position = (position + 1) % self.index.len();
        }
        &mut self.index[position]
    }

    fn node(&mut self, lock: usize, serial: Option<u64>) -> usize {
        if let Some((_, node)) = *self.entry(Key::Lock(lock))
            && self.nodes[node].is_alive
        {
            return node;
        }
        let node = self.nodes.len();
        self.counter += 1;
        self.nodes.push(Node {
            serial: serial.unwrap_or(self.counter),
            is_alive: true,
            is_ever_wanted: false,
            first_out: None,
            searched: [0; 2],
        });
        *self.entry(Key::Lock(lock)) = Some((Key::Lock(lock), node));
        node
    }

    /// Gives the link's position if it is new.
    fn link(&mut self, edge: Edge, serials: [Option<u64>; 2]) -> Option<usize> {
        let from = self.node(edge.held.lock, serials[0]);
        let to = self.node(edge.wanted.lock, serials[1]);
        let key = Key::Link(from, to, edge.holds_shared(), edge.passes_readers());
        let link = self.links.len();
        if self.entry(key).get_or_insert((key, link)).1 != link {
            return None;
        }
        let next_out = self.nodes[from].first_out.replace(link);
        self.nodes[to].is_ever_wanted = true;
        self.links.push(Link {
            edge,
            from,
            to,
            next_out,
        });
        Some(link)
    }

    fn rebuild(&mut self) {
        let old = std::mem::replace(self, Self::new());
        self.counter = old.counter;
        let ends = |link: &Link| [link.from, link.to].map(|node| old.nodes[node]);
        let live = || {
            old.links
                .iter()
                .filter(|link| ends(link).iter().all(|node| node.is_alive))
        };
        // A link and its ends take three entries, so this leaves the index under 3/8 full.
        let length = SMALLEST_INDEX.max(8 * live().count()).next_power_of_two();
        (0..length).for_each(|_| self.index.push(None));
        for link in live() {
            self.link(link.edge, ends(link).map(|node| Some(node.serial)));
        }
    }

    /// A breadth-first search.
    fn circle_through(&mut self, first: usize) -> Option<Circle> {
        self.counter += 1;
        let first = self.links[first];
        // Each with the position of the one before it.
        let mut reached = Pages::new();
        reached.push((first, None));
        let mut position = 0;
        loop {
            let (link, _) = *reached.get(position)?;
            if link.to == first.from && link.edge.waits_for(&first.edge) {
                break;
            }
            let mut out = self.nodes[link.to]
                .first_out
                .filter(|_| link.to != first.from);
            while let Some(next) = out.map(|next| self.links[next]) {
                let node = &mut self.nodes[next.to];
                let searched = &mut node.searched[usize::from(next.edge.passes_readers())];
                if node.is_alive && *searched != self.counter && link.edge.waits_for(&next.edge) {
                    *searched = self.counter;
                    reached.push((next, Some(position)));
                }
                out = next.next_out;
            }
            position += 1;
        }
        let (mut edges, mut id) = (Pages::new(), 0_u64);
        for position in std::iter::successors(Some(position), |&position| reached[position].1) {
            let (link, _) = reached[position];
            edges.push(link.edge);
            id = id.wrapping_add(fingerprint(self.nodes[link.from].serial));
        }
        edges.reverse();
        Some(Circle { edges, id })
    }
}

fn fingerprint(serial: u64) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::new().hash_one(serial)
}

#[cfg(test)]
mod tests {
    use super::Access::{Read, Write};
    use super::*;

    /// The length of the circle that the edge closes.
    fn add(graph: &mut Graph, held: (usize, Access), wanted: (usize, Access)) -> Option<usize> {
        let [held, wanted] = [held, wanted].map(|(lock, access)| Use {
            lock,
            access,
            yields_to_writers: false,
            site: 0,
        });
        let thread = Thread::default();
        Some(
            graph
                .add(Edge {
                    thread,
                    held,
                    wanted,
                })?
                .edges
                .len(),
        )
    }

    #[test]
    fn a_long_circle_is_found_once_while_other_locks_come_and_go() {
        let graph = &mut Graph::new();
        for lock in 1..3000 {
            assert_eq!(add(graph, (lock, Write), (lock + 1, Write)), None);
        }
        for round in 0..100_000 {
            let [held, wanted] = [[1, 9999], [9999, 1]][round % 2];
            assert_eq!(add(graph, (held, Write), (wanted, Write)), None);
            graph.forget(9999);
        }
        assert!(graph.links.len() < 20_000);
        assert_eq!(add(graph, (3000, Write), (1, Write)), Some(3000));
        assert_eq!(add(graph, (3000, Write), (1, Write)), None);
    }

    #[test]
    fn a_read_does_not_wait_for_a_reader() {
        let graph = &mut Graph::new();
        assert_eq!(add(graph, (1, Read), (2, Write)), None);
        assert_eq!(add(graph, (2, Write), (1, Read)), None);
        assert_eq!(add(graph, (3, Write), (4, Read)), None);
        assert_eq!(add(graph, (4, Read), (3, Write)), None);
        assert_eq!(add(graph, (2, Read), (1, Write)), Some(2));
    }
}
