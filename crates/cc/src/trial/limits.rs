//! Makes sure that a trial goes past every limit in the code, however that is spelt.
//!
//! A situation is tried at the sizes 2, 4, 8 and so on, while the machine notes how near the two
//! sides of each comparison come. If they are nearer than at the size before, the code is on its way
//! to a limit, and the size is doubled again. If they never meet, the trial has not seen what happens
//! there, and the code is kept. A factor, a divisor, a mask, the range of a type and a change of sign
//! count as limits too, and so does the end of an array whose index keeps rising.
//!
//! One limit can hide behind another, as in `n > 8 && round > 50`. So the rounds are also tried with
//! many threads, and the threads after many rounds.

use std::collections::BTreeMap;

use super::bench::{Bench, Finding, Kit, require};
use super::memory::Value;
use crate::code::{Code, Scalar, Step};

/// Every situation grows to the first size. The second is the first one past a limit of 1024.
pub const LEAST_SIZE: i64 = 32;
const MOST_SIZE: i64 = 2048;

/// A power of two that is this far off only guards against overflow: Linux allows no more threads
/// than the first, and the second is most of the range of an `int`.
const TOO_MANY_THREADS: u64 = 1 << 22;
const TOO_MANY_REPEATS: u64 = 1_000_000_000;
/// Likewise a count of threads may be given 15 bits, by its type or by a mask.
const ROOM_FOR_THREADS: u64 = 30_000;

/// What grows with the size.
#[derive(Clone, Copy, PartialEq)]
pub enum Axis {
    /// How long a thread is left waiting. The loop that it waits in runs the square of the size.
    Waiting,
    Rounds,
    Threads,
}

/// The distances between the two sides of one step, and the sizes at which they were found.
#[derive(Default)]
struct Gap {
    least: u64,
    /// The least at the first size.
    first: u64,
    most: u64,
    first_at: i64,
    least_at: i64,
    most_at: i64,
    is_conversion: bool,
    is_index: bool,
}

#[derive(Default)]
pub struct Gauge {
    now: Option<(Axis, i64)>,
    gaps: BTreeMap<*const Step, Gap>,
    /// Tests of a count of spins. That rises in any situation, so it is followed to its end only once.
    spins: Vec<*const Step>,
    /// Each sleep that has run, and whether it was ever repeated for as long as its thread waited.
    pub sleeps: BTreeMap<*const Step, bool>,
    /// A sleep in a call that had nobody to wait for.
    pub pause: Option<*const Step>,
    /// A step whose value could not be worked out.
    pub unknown: Option<*const Step>,
}

impl Gap {
    /// Whether it would stay open even if it closed with the square of the size from here on.
    /// Giving up then only saves time.
    fn is_hopeless(&self, size: i64) -> bool {
        let progress = self.first - self.least;
        progress > 0 && self.least / progress > (MOST_SIZE / size).pow(2) as u64
    }
}

impl Gauge {
    /// How many more turns a waiting thread is given than usual.
    pub fn extra_turns(&self) -> usize {
        let waiting = self.now.filter(|it| it.0 == Axis::Waiting);
        waiting.map_or(0, |it| it.1.pow(2) as usize)
    }

    /// Notes the operands of a step. One with a single operand tests it against zero.
    pub fn note(&mut self, step: &Step, a: Value, b: Value) -> Option<()> {
        let (axis, size) = self.now?;
        if let (Value::Pointer(_, index), Value::Integer(offset)) = (a, b) {
            let (gap, index) = (self.gaps.entry(step).or_default(), index.abs_diff(-offset));
            if index > gap.most && axis != Axis::Threads {
                (gap.most, gap.most_at, gap.is_index) = (index, size, true);
            }
        }
        let (a, b) = (a.real()? as i64, b.real()? as i64);
        let (operator, b) = match step {
            Step::Binary(operator, ..) => (operator.trim_start_matches('u'), b),
            Step::Convert(_, Scalar::Integer(bits @ ..=32, is_unsigned)) => {
                ("as", 1 << (bits - u32::from(!is_unsigned)))
            }
            Step::Convert(..) => return None,
            _ => ("!=", 0),
        };
        let by_size = |bound| (a.unsigned_abs().abs_diff(bound), ROOM_FOR_THREADS);
        let (distance, most_threads) = match operator {
            "<<" => return None,
            "+" => (a.abs_diff(b.wrapping_neg()), TOO_MANY_THREADS),
            ">>" => by_size(1 << b.clamp(0, 63)),
            "*" | "/" | "%" | "&" | "|" | "^" | "as" => by_size(b.unsigned_abs()),
            _ => (a.abs_diff(b), TOO_MANY_THREADS),
        };
        let is_far =
            distance >= TOO_MANY_REPEATS || (axis == Axis::Threads && distance >= most_threads);
        let bits = (distance as f64).log2();
        let is_near =
            !is_far || (most_threads == TOO_MANY_THREADS && (bits - bits.round()).abs() > 0.02);
        (is_near && !self.spins.contains(&std::ptr::from_ref(step))).then_some(())?;
        let gap = self.gaps.entry(step).or_default();
        if gap.first_at == 0 {
            (gap.first_at, gap.least, gap.is_conversion) = (size, u64::MAX, operator == "as");
        }
        if distance < gap.least {
            (gap.least, gap.least_at) = (distance, size);
        }
        if gap.first_at == size {
            gap.first = gap.least;
        }
        if distance > gap.most && !["+", "-", "*", "as"].contains(&operator) {
            (gap.most, gap.most_at) = (distance, size);
        }
        Some(())
    }

    /// A counter that wraps is harmless if it is compared only with others that keep up with it, as
    /// a ticket is. Otherwise some gap is still widening.
    fn limits(&self, size: i64) -> impl Iterator<Item = (&*const Step, &Gap)> {
        let widens = self.gaps.values().any(|it| it.most_at == size);
        let gaps = self.gaps.iter();
        gaps.filter(move |it| widens || !it.1.is_conversion)
    }
}

impl Kit<'_> {
    /// Runs `attempt` at growing sizes, until no limit comes any nearer.
    pub fn explore(&self, axis: Axis, mut attempt: impl FnMut(i64) -> Finding<()>) -> Finding<()> {
        let (mut size, mut is_moving) = (1, true);
        while size < LEAST_SIZE || (size < MOST_SIZE && is_moving) {
            size *= 2;
            self.gauge.borrow_mut().now = Some((axis, size));
            attempt(size)?;
            let gauge = self.gauge.borrow();
            let moving = || gauge.limits(size).filter(|it| it.1.least_at == size);
            is_moving = moving().next().is_some() && !moving().any(|it| it.1.is_hopeless(size));
        }
        let mut gauge = self.gauge.take();
        let mut spins = std::mem::take(&mut gauge.spins);
        let mut indices = gauge.gaps.iter().filter(|it| it.1.is_index);
        let mut untried = indices.find(|it| it.1.most_at == size).map(|it| *it.0);
        let limits = gauge.limits(size);
        for (&step, gap) in limits.filter(|it| it.1.least_at > it.1.first_at) {
            untried = untried.or((gap.least > 0 || gap.least_at == size).then_some(step));
            spins.extend((axis == Axis::Waiting).then_some(step));
        }
        (gauge.now, gauge.gaps, gauge.spins) = (None, BTreeMap::new(), spins);
        self.gauge.replace(gauge);
        let what = match axis {
            Axis::Waiting => "how long it waits",
            Axis::Rounds => "how often it is called",
            Axis::Threads => "the number of threads",
        };
        let what = format!("has a limit on {what} that could not be tried");
        self.refuse(untried, &what)
    }

    /// Threads that wait have to go on waiting however often they are woken. The first few times
    /// do not count, since faulty code takes any wake-up for the one that it waits for.
    pub fn require_patience<'a>(
        &self,
        code: &Code,
        waiting: impl Fn() -> Bench<'a>,
    ) -> Finding<()> {
        self.explore(Axis::Rounds, |size| {
            let mut machine = waiting().machine;
            let stay = machine.wake_all(4) == machine.wake_all(size);
            require(stay, code, "gives up when it has been woken often enough")
        })
    }

    /// Every value has to have been known. A sleep that is no part of a wait sets the program's pace.
    pub fn require_all_to_be_understood(&self) -> Finding<()> {
        let gauge = self.gauge.borrow();
        self.refuse(gauge.unknown, "depends on a value that is not known")?;
        let pause = gauge.sleeps.iter().find(|it| !it.1).map(|it| *it.0);
        let pause = pause.or(gauge.pause);
        self.refuse(pause, "sleeps when it is not waiting for another thread")
    }

    fn refuse(&self, step: Option<*const Step>, what: &str) -> Finding<()> {
        let has_it = |steps: &[Step]| step.is_some_and(|it| steps.as_ptr_range().contains(&it));
        let mut all = self.code.iter();
        all.try_for_each(|it| require(!has_it(&it.steps), it, what))
    }
}
