//! Tries a pasted barrier.
//!
//! `barrier(b, thread_id)` has the same type as `barrier(b, num_threads)`, and a barrier for n + 1
//! threads looks much like one for n. Only what it does tells them apart.

use super::bench::{Bench, Finding, Kit, obstacle, require};
use super::limits::{Axis, LEAST_SIZE};
use super::memory::Value;
use super::policy::{Count, Policy};
use crate::code::{Code, Limit};
use crate::names::{Op, is_thread_total};
use crate::record::Cause::Behaviour;
use Outcome::*;

/// The value of a global where it is taken for the size of an array, and not for the count.
const SPARE_TOTAL: i64 = 8;
/// A linear barrier has to work with this many threads. With more, it only must not let one through.
const USUAL_THREADS: i64 = 32;
const LARGEST_LIMIT: i64 = 1024;

/// How meetings went, from the worst to the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    /// A thread left before all had come, or the program ended in a late round.
    Leaks,
    /// Nobody left.
    Holds,
    /// Somebody left the first meeting, and somebody was left behind.
    Faulty,
    /// All left the first meeting, but not a later one.
    WorksOnce,
    Works,
}

#[derive(Clone, Copy)]
struct Meeting<'a, 'k> {
    kit: &'k Kit<'a>,
    wait: &'a Code,
    threads: i64,
    /// The count that they pass, the value of the globals, and the first thread's id.
    given: i64,
    total: i64,
    first_id: i64,
}

impl<'a> Meeting<'a, '_> {
    fn of(mut self, threads: i64, given: i64) -> Self {
        (self.threads, self.given) = (threads, given);
        self
    }

    fn with_total(self, total: i64) -> Self {
        Meeting { total, ..self }
    }

    fn with_ids_from(self, first_id: i64) -> Self {
        Meeting { first_id, ..self }
    }

    fn is_tree(self) -> bool {
        self.wait.op == Op::LogBarrier
    }

    fn bench(self) -> Bench<'a> {
        self.kit.bench(self.threads, self.total)
    }

    /// These threads come to the bench's barrier. Gives how many threads then leave it.
    fn send(self, bench: &mut Bench<'a>, threads: impl Iterator<Item = i64>) -> i64 {
        let before = bench.machine.returns();
        for thread in threads {
            let [given, id] = [self.given, self.first_id + thread].map(Value::Integer);
            let arguments = [bench.pointer(), given, id];
            bench.machine.start(thread, self.wait, &arguments);
        }
        bench.machine.settle();
        bench.machine.returns() - before
    }

    /// A fresh barrier to which so many threads have come.
    fn with_comers(self, comers: i64) -> Bench<'a> {
        let mut bench = self.bench();
        self.send(&mut bench, 0..comers);
        bench
    }

    /// Whether it lets none of them through.
    fn holds(self, comers: i64) -> bool {
        self.send(&mut self.bench(), 0..comers) == 0
    }

    /// Each of the first few threads has a turn at coming last, and so has the last thread.
    fn outcome(self) -> Outcome {
        let lasts = (0..self.threads).filter(|&it| it < 4 || it == self.threads - 1);
        let all: Vec<_> = lasts.map(|last| self.rounds([last; 2])).collect();
        let best = all.iter().max().filter(|_| !all.contains(&Leaks));
        *best.unwrap_or(&Leaks)
    }

    /// A round for each of `lasts`, in which that thread comes last.
    fn rounds(self, lasts: impl IntoIterator<Item = i64>) -> Outcome {
        let mut bench = self.bench();
        for (round, last) in lasts.into_iter().enumerate() {
            if self.send(&mut bench, (0..self.threads).filter(|it| *it != last)) > 0 {
                return Leaks;
            }
            match (round, self.send(&mut bench, last..=last)) {
                (_, left) if left == self.threads => {}
                (0, 0) => return Holds,
                (0, _) => return Faulty,
                (2.., _) if bench.machine.has_failed() => return Leaks,
                _ => return WorksOnce,
            }
        }
        Works
    }

    /// The worse of one round with the first thread last, and one with the last thread last.
    fn once(self) -> Outcome {
        self.rounds([0]).min(self.rounds([self.threads - 1]))
    }

    /// Whether it waits for as many threads as it is told to, faults aside.
    fn goes_by_count(self) -> bool {
        let counts = match (self.is_tree(), self.nodes_made_ready()) {
            (false, _) => vec![3, 4, 5, 8],
            (true, 1) => vec![4, 8],
            (true, nodes) => [4, 8].into_iter().filter(|it| *it <= nodes).collect(),
        };
        self.of(2, 2).outcome() >= WorksOnce
            && counts.into_iter().all(|it| self.of(it, it).outcome() >= Faulty)
            // The initialiser may be told the count too, and the library forgets that one.
            && self.of(2, 4).outcome() != Works
            && (0..3).all(|it| self.holds_whoever_says(it))
    }

    /// Whether a thread waits even if a global, or the initialiser's count, has this other value.
    fn holds_whoever_says(self, number: i64) -> bool {
        self.of(4, 4).with_total(number).holds(1) && self.of(number, 4).holds(1)
    }

    fn nodes_made_ready(self) -> i64 {
        self.kit.bench(SPARE_TOTAL, self.total).extent()
    }

    /// Whether so many threads would need more nodes than the initialiser has made ready.
    fn overruns(self) -> bool {
        (2..self.with_comers(self.threads).extent()).contains(&self.bench().extent())
    }

    /// How it goes by its own limit, if it does, and a meeting that then works.
    fn goes_by_limit(self) -> Option<(Count, Self)> {
        let limit = match *self.wait.limit.as_ref()? {
            Limit::Constant(limit) => (1..=LARGEST_LIMIT).contains(&limit).then_some(limit)?,
            Limit::Global(_) => 6,
        };
        let exact = self.of(limit, limit).with_total(limit);
        let rounded = exact.of((1 << limit.ilog2()).max(2), limit);
        let is_enough = |it| it >= WorksOnce || (it == Faulty && !self.is_tree());
        let holds = |meeting: Self| {
            let outcome = |(threads, given)| meeting.of(threads, given).outcome();
            let fewer = [(1, 1), (1, 2), (2, 2), (4, 4)].into_iter();
            let mut fewer = fewer.filter(|it| it.0 < meeting.threads);
            is_enough(outcome((meeting.threads, limit)))
                && is_enough(outcome((meeting.threads, 4 * limit)))
                && fewer.all(|it| outcome(it) < WorksOnce)
        };
        if (limit > 1 || !self.is_tree()) && holds(exact) {
            Some((Count::Limit, exact))
        } else {
            (self.is_tree() && holds(rounded)).then_some((Count::RoundedLimit, rounded))
        }
    }

    /// What works in a small meeting has to hold in a long wait, in a late round and in a crowd.
    fn require_no_limits(self, count: Count) -> Finding<()> {
        let name = &self.wait.parameters[1];
        let exactly = format!("does not wait for exactly `{name}` threads");
        let require = |holds, when: &str| require(holds, self.wait, &format!("{exactly} {when}"));
        let holds_long = |_| require(self.once() != Leaks, "if they are late");
        self.kit.explore(Axis::Waiting, holds_long)?;
        let alone = || self.with_comers(1);
        self.kit.require_patience(self.wait, alone)?;
        let crowd = |size| self.of(size, size).with_total(2 * size);
        let lasts =
            |it: Self, size| it.rounds(vec![0; size as usize]) != Leaks || it.once() == Leaks;
        // A faulty barrier may last for many rounds only with two threads.
        let all = [self, self.of(2, 2), crowd(LEAST_SIZE)];
        let meetings = &all[..if count == Count::Given { 3 } else { 1 }];
        let holds_late =
            |size| require(meetings.iter().all(|it| lasts(*it, size)), "in every round");
        self.kit.explore(Axis::Rounds, holds_late)?;
        // The book's tree is meant only for a power of two.
        let holds_crowd = |threads| match crowd(threads).once() {
            Leaks => self.is_tree() && crowd(threads).overruns(),
            Holds => self.is_tree() || threads > USUAL_THREADS,
            _ if threads > 2 * LEAST_SIZE => true,
            _ => crowd(threads).rounds((0..LEAST_SIZE).map(|it| it % threads)) != Leaks,
        };
        self.kit.explore(Axis::Threads, |size| {
            let holds = match count {
                Count::Given if !self.is_tree() && !holds_crowd(size + 1) => false,
                Count::Given => holds_crowd(size) && self.holds_whoever_says(size),
                _ if matches!(self.wait.limit, Some(Limit::Constant(_))) => {
                    self.of(self.threads, self.given + size).rounds([0]) >= Faulty
                }
                _ => self.of(size, size).with_total(size).once() != Leaks,
            };
            require(holds, &format!("when there are {size} or so"))
        })
    }

    /// Whether the program may have ids or an array that the library's tree cannot take.
    fn needs_linear(self) -> bool {
        let mut bench = self.kit.zeroed(self.total);
        self.send(&mut bench, 0..self.threads);
        bench.extent() < self.threads - 1 || self.with_ids_from(1).outcome() >= WorksOnce
    }

    /// A thread that waits is released by nothing but the others at its own barrier.
    fn require_no_other_way_out(self) -> Finding<()> {
        let mut bench = self.bench();
        let (first, left) = (bench.object, self.send(&mut bench, 0..1));
        self.kit.renew(&mut bench, self.threads);
        let left = left + self.send(&mut bench, 1..self.threads);
        require(left == 0, self.wait, "makes one barrier of all its objects")?;
        if let Some(destroy) = self.kit.get(Op::BarrierDestroy) {
            let waiting = bench.machine.open.len();
            bench.object = first;
            let is_stuck = !bench.run(self.threads, destroy, self.threads);
            let all_wait = bench.machine.open.len() == waiting + usize::from(is_stuck);
            require(all_wait, destroy, "releases the threads that wait")?;
        }
        self.kit.require_no_idle_state(self.wait)
    }

    fn explain(self) -> Finding<Policy> {
        let names = &self.wait.parameters;
        let what = if self.is_tree() && self.with_ids_from(1).goes_by_count() {
            format!("`{}` counts from 1, the library's from 0", names[2])
        } else if is_thread_total(&names[1])
            || ["n", "num", "count", "total", "size"].contains(&&*names[1])
        {
            let what = format!("does not wait for exactly `{}` threads", names[1]);
            return Err(obstacle(self.wait, &what).of(Behaviour));
        } else {
            format!("`{}` is not used as the thread count", names[1])
        };
        let what = format!("has different parameters: {what}");
        Err(obstacle(self.wait, &what))
    }

    fn study(self) -> Finding<Policy> {
        let (kit, wait, is_tree) = (self.kit, self.wait, self.is_tree());
        if let Some(init) = kit.get(Op::BarrierInit).filter(|_| !is_tree) {
            self.bench().require_one_object(init)?;
        }
        let has_two_nodes = is_tree && self.nodes_made_ready() == 2;
        let fitting = if has_two_nodes { self } else { self.of(4, 4) };
        let by_count = self.goes_by_count().then_some((Count::Given, fitting));
        let Some((count, meeting)) = by_count.or_else(|| self.goes_by_limit()) else {
            return self.explain();
        };
        if meeting.threads > 1 {
            meeting.require_no_other_way_out()?;
        }
        meeting.require_no_limits(count)?;
        // A thread that has nobody to wait for shows the gauge any sleep that is no wait.
        self.of(1, 1).with_total(1).once();
        let alone = meeting.of(1, meeting.given);
        let skips = |id| is_tree && alone.with_ids_from(id).outcome() >= WorksOnce;
        let what = "lets a thread pass whose id is out of range";
        require(!skips(-1) && !skips(LARGEST_LIMIT), wait, what)?;
        let mut policy = Policy::default();
        // Code that fails for a count of 0, as by dividing by it, gives no meaning to a lower one.
        let empty = self.of(2, 0).with_comers(1);
        for given in [0, -1, -3] {
            if !self.of(2, given).holds(1) || !self.of(given, given).holds(1) {
                policy.passes_below_one = true;
            } else if !is_tree && count == Count::Given && !empty.machine.has_failed() {
                let what = format!("takes a count of {given} to mean some other number of threads");
                let holds = |size| require(self.of(2, given).holds(size), wait, &what);
                kit.explore(Axis::Threads, holds)?;
            }
        }
        if !is_tree {
            self.with_comers(1).require_one_object(wait)?;
        }
        (policy.count, policy.is_linear) = (count, is_tree && meeting.needs_linear());
        Ok(policy)
    }
}

pub fn study(kit: &Kit) -> Finding<Vec<(Op, Policy)>> {
    let waits = [Op::Barrier, Op::LogBarrier].map(|op| kit.get(op));
    let meeting = |wait| Meeting {
        kit,
        wait,
        threads: 2,
        given: 2,
        total: SPARE_TOTAL,
        first_id: 0,
    };
    let waits = waits.into_iter().flatten();
    waits.map(|it| Ok((it.op, meeting(it).study()?))).collect()
}
