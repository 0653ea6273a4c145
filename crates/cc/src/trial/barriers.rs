//! Tries a pasted barrier.
//!
//! `barrier(b, thread_id)` has the same type as `barrier(b, num_threads)`, and a barrier for n + 1
//! threads looks much like one for n. Only what it does tells them apart.

use std::collections::BTreeSet;

use super::bench::{Bench, Finding, Kit, obstacle, require};
use super::manner::{Count, Manner};
use super::memory::Value;
use crate::code::{Code, Limit};
use crate::names::{Op, is_thread_total};

/// The value of a global where it is taken for the size of an array, and not for the count.
const SPARE_TOTAL: i64 = 8;
/// How far the numbers in the code are followed, as counts and as rounds.
const LARGEST_NUMBER: i64 = 32;
const LARGEST_LIMIT: i64 = 1024;

/// How meetings went, from the worst to the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    /// A thread left before all had come.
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
    /// The count that they pass, and the value of the globals.
    given: i64,
    total: i64,
    id: fn(i64) -> i64,
}

impl<'a> Meeting<'a, '_> {
    fn of(self, threads: i64) -> Self {
        Meeting {
            threads,
            given: threads,
            ..self
        }
    }

    /// Each of the first few threads has a turn at coming last, and so has the last thread.
    fn outcome(self) -> Outcome {
        let lasts = (0..self.threads).filter(|&it| it < 4 || it == self.threads - 1);
        let all: Vec<_> = lasts.map(|last| self.rounds(last, 2)).collect();
        let best = all.iter().max().filter(|_| !all.contains(&Outcome::Leaks));
        *best.unwrap_or(&Outcome::Leaks)
    }

    fn rounds(self, last: i64, rounds: i64) -> Outcome {
        let mut bench = self.kit.bench(self.threads, self.total);
        for round in 0..rounds {
            let before = bench.machine.returns();
            self.send(&mut bench, (0..self.threads).filter(|it| *it != last));
            if bench.machine.returns() > before {
                return Outcome::Leaks;
            }
            self.send(&mut bench, last..=last);
            match (round, bench.machine.returns() - before) {
                (_, left) if left == self.threads => {}
                (0, 0) => return Outcome::Holds,
                (0, _) => return Outcome::Faulty,
                _ => return Outcome::WorksOnce,
            }
        }
        Outcome::Works
    }

    /// Whether it waits for as many threads as it is told to, faults aside.
    fn goes_by_count(self) -> bool {
        let numbers = || self.kit.numbers(LARGEST_NUMBER);
        let mut counts = vec![4, 8];
        if self.wait.op == Op::Barrier {
            counts.extend(
                numbers()
                    .flat_map(|it| [it, it + 1])
                    .chain([3, 5])
                    .filter(|it| *it > 2),
            );
            counts.sort();
            counts.dedup();
        } else if let nodes @ 2.. = self.nodes_made_ready() {
            counts.retain(|it| *it <= nodes);
        }
        // The initialiser may be told the count too, and the library forgets that one.
        let told_more = Meeting {
            given: 4,
            ..self.of(2)
        };
        self.of(2).outcome() >= Outcome::WorksOnce
            && self.of(2).rounds(0, numbers().max().unwrap_or(0) + 2) != Outcome::Leaks
            && counts
                .into_iter()
                .all(|it| self.of(it).outcome() >= Outcome::Faulty)
            && told_more.outcome() != Outcome::Works
            && self.holds_at_large_counts()
            && self.holds_whatever_else_says()
    }

    /// A large number in the body may be a count from which on it waits for fewer, or not at all.
    /// A tree's is the size of its array.
    fn holds_at_large_counts(self) -> bool {
        let is_large = |it: &i64| (LARGEST_NUMBER..i32::MAX.into()).contains(it);
        let large: BTreeSet<_> = self.wait.numbers().filter(is_large).collect();
        let holds = |number: i64| self.of(number + 1).leavers(number.min(LARGEST_LIMIT)) == 0;
        self.wait.op == Op::LogBarrier || large.into_iter().all(holds)
    }

    /// Whether a thread waits even if a global, or the initialiser's count, says that it is alone.
    fn holds_whatever_else_says(self) -> bool {
        let four = self.of(4);
        [0, 1, 2].into_iter().all(|few| {
            Meeting { total: few, ..four }.leavers(1)
                + Meeting {
                    threads: few,
                    ..four
                }
                .leavers(1)
                == 0
        })
    }

    /// How many get through a fresh barrier, if only `comers` come.
    fn leavers(self, comers: i64) -> i64 {
        let mut bench = self.kit.bench(self.threads, self.total);
        let before = bench.machine.returns();
        self.send(&mut bench, 0..comers);
        bench.machine.returns() - before
    }

    fn nodes_made_ready(self) -> i64 {
        let bench = self.kit.bench(SPARE_TOTAL, self.total);
        bench.machine.memory.extent(bench.object)
    }

    /// How it goes by its own limit, if it does, and a meeting that then works.
    fn goes_by_limit(self) -> Option<(Count, Self)> {
        let is_tree = self.wait.op == Op::LogBarrier;
        let limit = match *self.wait.limit.as_ref()? {
            Limit::Constant(limit) => (1..=LARGEST_LIMIT).contains(&limit).then_some(limit)?,
            Limit::Global(_) => 6,
        };
        let exact = Meeting {
            total: limit,
            ..self.of(limit)
        };
        let rounded = Meeting {
            threads: (1 << limit.ilog2()).max(2),
            ..exact
        };
        let enough = if is_tree {
            Outcome::WorksOnce
        } else {
            Outcome::Faulty
        };
        let holds = |meeting: Self| {
            let with = |given| Meeting { given, ..meeting }.outcome();
            let fewer = [(1, 1), (1, 2), (2, 2), (4, 4)]
                .into_iter()
                .filter(|it| it.0 < meeting.threads);
            let mut fewer = fewer.map(|(threads, given)| Meeting {
                threads,
                given,
                ..meeting
            });
            with(limit) >= enough
                && with(4 * limit) >= enough
                && fewer.all(|it| it.outcome() < Outcome::WorksOnce)
        };
        if (limit > 1 || !is_tree) && holds(exact) {
            Some((Count::Limit, exact))
        } else {
            (is_tree && holds(rounded)).then_some((Count::RoundedLimit, rounded))
        }
    }

    /// These threads come to the bench's barrier.
    fn send(self, bench: &mut Bench<'a>, threads: impl Iterator<Item = i64>) {
        for thread in threads {
            let numbers = [self.given, (self.id)(thread)].map(Value::Integer);
            bench.machine.start(
                thread,
                self.wait,
                &[bench.pointer(), numbers[0], numbers[1]],
            );
        }
        bench.machine.settle();
    }

    /// Whether the program may have ids or an array that the library's tree cannot take.
    fn needs_linear(self) -> bool {
        let mut bench = Bench::zeroed(self.total);
        self.send(&mut bench, 0..self.threads);
        bench.machine.memory.extent(bench.object) < self.threads - 1
            || Meeting {
                id: |it| it + 1,
                ..self
            }
            .outcome()
                >= Outcome::WorksOnce
    }

    /// A thread that waits is released by nothing but the others at its own barrier.
    fn require_no_other_way_out(self) -> Finding<()> {
        let mut bench = self.kit.bench(self.threads, self.total);
        let (first, second) = (
            bench.pointer(),
            self.kit.new_object(&mut bench.machine, self.threads),
        );
        let before = bench.machine.returns();
        self.send(&mut bench, 0..1);
        bench.object = second;
        self.send(&mut bench, 1..self.threads);
        require(
            bench.machine.returns() == before,
            self.wait,
            "makes one barrier of all its objects",
        )?;
        if let Some(destroy) = self.kit.get(Op::BarrierDestroy) {
            let own = bench.machine.run(
                self.threads,
                destroy,
                &[first, Value::Integer(self.threads)],
            );
            require(
                bench.machine.returns() == before + i64::from(own.is_some()),
                destroy,
                "releases the threads that wait",
            )?;
        }
        self.kit.require_no_idle_state(self.wait)
    }

    fn explain(self) -> Finding<Manner> {
        let names = &self.wait.parameters;
        let from_one = Meeting {
            id: |it| it + 1,
            ..self
        };
        let what = if self.wait.op == Op::LogBarrier && from_one.goes_by_count() {
            format!("`{}` counts from 1, the library's from 0", names[2])
        } else if is_thread_total(&names[1])
            || ["n", "num", "count", "total", "size"].contains(&&*names[1])
        {
            let what = format!("does not wait for exactly `{}` threads", names[1]);
            return Err(obstacle(self.wait, &what).forceable(true));
        } else {
            format!("`{}` is not used as the thread count", names[1])
        };
        Err(obstacle(
            self.wait,
            &format!("has different parameters: {what}"),
        ))
    }

    fn study(self) -> Finding<Manner> {
        let is_tree = self.wait.op == Op::LogBarrier;
        if let Some(init) = self.kit.get(Op::BarrierInit).filter(|_| !is_tree) {
            self.kit
                .require_one_object(&self.kit.bench(2, SPARE_TOTAL), init)?;
        }
        let fitting = if is_tree && self.nodes_made_ready() == 2 {
            2
        } else {
            4
        };
        let by_count = self
            .goes_by_count()
            .then_some((Count::Given, self.of(fitting)));
        let Some((count, meeting)) = by_count.or_else(|| self.goes_by_limit()) else {
            return self.explain();
        };
        if meeting.threads > 1 {
            meeting.require_no_other_way_out()?;
        }
        let beyond = [
            Meeting {
                id: |_| -1,
                ..meeting
            },
            Meeting {
                id: |_| LARGEST_LIMIT,
                ..meeting
            },
        ];
        let skips = |it: &Self| Meeting { threads: 1, ..*it }.outcome() >= Outcome::WorksOnce;
        require(
            !(is_tree && beyond.iter().any(skips)),
            self.wait,
            "lets a thread pass whose id is out of range",
        )?;
        let mut passes_below_one = false;
        for given in [0, -1] {
            let below_one = Meeting { given, ..self };
            let passes = below_one.leavers(1) + self.of(given).leavers(1) > 0;
            passes_below_one |= passes;
            let crowd = self.kit.numbers(LARGEST_LIMIT).fold(SPARE_TOTAL, i64::max) + 1;
            require(
                passes || is_tree || count != Count::Given || below_one.leavers(crowd) == 0,
                self.wait,
                &format!("takes a count of {given} to mean some other number of threads"),
            )?;
        }
        if !is_tree {
            let mut bench = self.kit.bench(2, self.total);
            self.send(&mut bench, 0..1);
            self.kit.require_one_object(&bench, self.wait)?;
        }
        Ok(Manner {
            count,
            passes_below_one,
            is_linear: is_tree && meeting.needs_linear(),
            ..Manner::default()
        })
    }
}

pub fn study(kit: &Kit) -> Finding<Vec<(Op, Manner)>> {
    let waits = [Op::Barrier, Op::LogBarrier]
        .into_iter()
        .filter_map(|op| kit.get(op));
    let meeting = |wait| Meeting {
        kit,
        wait,
        threads: 2,
        given: 2,
        total: SPARE_TOTAL,
        id: |it| it,
    };
    waits
        .map(|wait| Ok((wait.op, meeting(wait).study()?)))
        .collect()
}
