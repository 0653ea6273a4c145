//! A directed graph that refuses an edge which would close a cycle.
//!
//! It keeps its nodes in a topological order, after Pearce and Kelly (2006). An edge that agrees
//! with the order costs no search, so a program that is consistent pays little once the order has
//! settled. Any other edge leads to a search of only the nodes that are ranked between its ends.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

#[derive(Clone)]
pub struct Graph<E> {
    nodes: HashMap<u64, Node<E>>,
    /// No rank so far is further from zero.
    extreme: i64,
    /// How many edges the searches have looked at.
    pub steps: u64,
}

#[derive(Clone)]
struct Node<E> {
    /// Every edge leads to a higher one.
    rank: i64,
    out: BTreeMap<u64, E>,
    sources: BTreeSet<u64>,
}

impl<E> Default for Graph<E> {
    fn default() -> Self {
        Self {
            nodes: HashMap::new(),
            extreme: 0,
            steps: 0,
        }
    }
}

impl<E: Clone> Graph<E> {
    pub fn contains(&self, node: u64) -> bool {
        self.nodes.contains_key(&node)
    }

    /// Adds an edge between two different nodes, unless there is one. If there is a path back, it
    /// adds nothing and gives the edges of the shortest.
    pub fn add(&mut self, from: u64, to: u64, edge: E) -> Result<(), Vec<E>> {
        let (high, low) = (self.rank_of(from, -1), self.rank_of(to, 1));
        if high > low {
            let later = self.search(to, true, |rank| rank <= high, from);
            if later.contains_key(&from) {
                let way_back = std::iter::successors(Some(from), |node| later[node]);
                let edges = way_back.filter_map(|node| self.nodes[&later[&node]?].out.get(&node));
                let mut path: Vec<_> = edges.cloned().collect();
                path.reverse();
                return Err(path);
            }
            let earlier = self.search(from, false, |rank| rank >= low, to);
            self.reorder([earlier, later].map(|nodes| nodes.into_keys().collect()));
        }
        self.node(from).out.entry(to).or_insert(edge);
        self.node(to).sources.insert(from);
        Ok(())
    }

    pub fn remove(&mut self, name: u64) {
        let Some(node) = self.nodes.remove(&name) else {
            return;
        };
        for source in node.sources {
            self.node(source).out.remove(&name);
        }
        for target in node.out.into_keys() {
            self.node(target).sources.remove(&name);
        }
    }

    fn node(&mut self, name: u64) -> &mut Node<E> {
        self.nodes
            .get_mut(&name)
            .expect("both ends of an edge exist")
    }

    /// A new node goes to the end of the order that the `sign` says.
    fn rank_of(&mut self, name: u64, sign: i64) -> i64 {
        let node = self.nodes.entry(name).or_insert_with(|| {
            self.extreme += 1;
            Node {
                rank: sign * self.extreme,
                out: BTreeMap::new(),
                sources: BTreeSet::new(),
            }
        });
        node.rank
    }

    /// A breadth-first search that stops at `goal`. Gives each node with the one that led to it.
    fn search(
        &mut self,
        start: u64,
        is_forward: bool,
        is_in_range: impl Fn(i64) -> bool,
        goal: u64,
    ) -> HashMap<u64, Option<u64>> {
        let mut reached = HashMap::from([(start, None)]);
        let mut queue = VecDeque::from([start]);
        while let Some(name) = queue.pop_front().filter(|_| !reached.contains_key(&goal)) {
            let node = &self.nodes[&name];
            let forward = node.out.keys().take_while(|_| is_forward);
            for &next in forward.chain(node.sources.iter().take_while(|_| !is_forward)) {
                self.steps += 1;
                if is_in_range(self.nodes[&next].rank) && !reached.contains_key(&next) {
                    reached.insert(next, Some(name));
                    queue.push_back(next);
                }
            }
        }
        reached
    }

    /// Deals the ranks of both groups out again, so that all of the first come before the second.
    fn reorder(&mut self, mut groups: [Vec<u64>; 2]) {
        (groups.iter_mut())
            .for_each(|group| group.sort_by_cached_key(|name| self.nodes[name].rank));
        let names = groups.concat();
        let mut ranks: Vec<_> = names.iter().map(|name| self.nodes[name].rank).collect();
        ranks.sort_unstable();
        (names.into_iter().zip(ranks)).for_each(|(name, rank)| self.node(name).rank = rank);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODES: u64 = 16;

    /// Seeded numbers below a bound.
    fn numbers(mut state: u64) -> impl FnMut(u64) -> u64 {
        move |bound| {
            state = state
                .wrapping_mul(6364136223846793005)
                .wrapping_add(1442695040888963407);
            (state >> 33) % bound
        }
    }

    fn distance(edges: &BTreeSet<(u64, u64)>, from: u64, to: u64) -> Option<usize> {
        let mut reached = BTreeSet::from([from]);
        (1..NODES as usize).find(|_| {
            let next = edges.iter().filter(|edge| reached.contains(&edge.0));
            reached.extend(next.map(|edge| edge.1).collect::<Vec<_>>());
            reached.contains(&to)
        })
    }

    #[test]
    fn it_agrees_with_a_plain_search_while_nodes_come_and_go() {
        let mut below = numbers(1);
        let (mut graph, mut edges) = (Graph::default(), BTreeSet::new());
        for _ in 0..3000 {
            let (from, to) = (below(NODES), below(NODES));
            if from == to {
                graph.remove(from);
                edges.retain(|&(one, other)| one != from && other != from);
                continue;
            }
            let path = graph.add(from, to, (from, to)).err();
            assert_eq!(path.as_ref().map(Vec::len), distance(&edges, to, from));
            match path {
                Some(path) => assert_eq!((path[0].0, path[path.len() - 1].1), (to, from)),
                None => _ = edges.insert((from, to)),
            }
        }
    }

    #[test]
    fn the_search_keeps_in_step_with_consistent_orders() {
        let steps = |transfers| {
            let (mut graph, mut below) = (Graph::default(), numbers(2));
            for _ in 0..transfers {
                let (one, other) = (below(500), below(500));
                assert!(one == other || graph.add(one.min(other), one.max(other), ()).is_ok());
            }
            graph.steps
        };
        assert!(steps(50_000) < 10 * steps(5_000));
    }
}
