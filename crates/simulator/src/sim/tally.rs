//! A run warms up and then counts. Each part ends with an operation, once it has had enough of them
//! and has used up either its simulated time or its share of the simulator's effort.

use super::computer::{Usage, usage, with};
use std::cell::{Cell, RefCell};

/// The effort that each simulated millisecond may take: about 20 ms of real time.
const EFFORT_PER_MILLISECOND: u64 = 1_500_000;
/// A run that takes this much effort for one operation is stuck.
const MOST_EFFORT_FOR_OPERATION: u64 = 2_000_000_000;
/// The fewest operations that are counted, for which a 99th percentile still means something.
const FEWEST_OPERATIONS: u64 = 120;
/// The warm-up is this many times shorter than the count.
const WARM_UP_DIVISOR: u64 = 3;

/// What a run has counted. All of it is simulated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figures {
    pub ns_per_op: f64,
    pub cpu_ns_per_op: f64,
    /// Of the workload's waits, if any ended during the count.
    pub p50_ns: Option<u64>,
    pub p99_ns: Option<u64>,
    /// The longest that any thread took to go once round its loop, in the warm-up too. Unlike the
    /// percentiles it shows a thread that starves, since it counts rounds that never ended.
    pub longest_round_ns: u64,
    pub wakes_per_op: f64,
    pub simulated_ms: f64,
}

#[derive(Clone, Copy, Default)]
struct Part {
    is_counted: bool,
    start: Usage,
    effort_before: u64,
}

pub struct Tally<'a> {
    milliseconds: u64,
    part: Cell<Part>,
    operations: Cell<u64>,
    /// Its last operation is done, and waits for the threads that are behind in time.
    is_ending: Cell<bool>,
    waits: RefCell<Vec<u32>>,
    /// When each thread's round began.
    rounds: Vec<Cell<u64>>,
    longest_round: Cell<u64>,
    figures: Cell<Option<Figures>>,
    progress: &'a dyn Fn(f64),
    percent_reported: Cell<u64>,
}

impl<'a> Tally<'a> {
    pub fn new(threads: u32, milliseconds: u32, progress: &'a dyn Fn(f64)) -> Self {
        Self {
            milliseconds: milliseconds.into(),
            part: Cell::default(),
            operations: Cell::new(0),
            is_ending: Cell::new(false),
            waits: RefCell::default(),
            rounds: vec![Cell::new(0); threads as usize],
            longest_round: Cell::new(0),
            figures: Cell::new(None),
            progress,
            percent_reported: Cell::new(0),
        }
    }

    pub fn note_wait(&self, nanos: u64) {
        if self.part.get().is_counted {
            let nanos = nanos.try_into().unwrap_or(u32::MAX);
            self.waits.borrow_mut().push(nanos);
        }
    }

    pub fn end_round(&self, id: u32) {
        let now = with(|state, _| state.scheduler.time);
        let length = now - self.rounds[id as usize].replace(now);
        self.longest_round.set(self.longest_round.get().max(length));
    }

    /// Returns whether that was the last.
    pub fn count_operation(&self) -> bool {
        self.operations.set(self.operations.get() + 1);
        let (time, effort) = with(|state, _| {
            state.effort_limit = state.effort + MOST_EFFORT_FOR_OPERATION;
            (state.scheduler.time, state.effort)
        });
        let part = self.part.get();
        let scale = if part.is_counted {
            100
        } else {
            100 * WARM_UP_DIVISOR
        };
        let by_time = (time - part.start.time) * scale / (self.milliseconds * 1_000_000);
        let by_effort =
            (effort - part.effort_before) * scale / (self.milliseconds * EFFORT_PER_MILLISECOND);
        let by_operations = self.operations.get() * scale / FEWEST_OPERATIONS;
        let percent = by_time.max(by_effort).min(by_operations).min(100);
        if self.percent_reported.replace(percent) != percent {
            let (done, warm_up) = (percent as f64 / 100.0, 1.0 / (WARM_UP_DIVISOR + 1) as f64);
            (self.progress)(match part.is_counted {
                true => warm_up + done * (1.0 - warm_up),
                false => warm_up * done,
            });
        }
        if percent == 100 && !self.is_ending.replace(true) {
            self.end(part);
        }
        self.figures.get().is_some()
    }

    fn end(
        &self,
        Part {
            is_counted, start, ..
        }: Part,
    ) {
        let end = usage();
        let operations = self.operations.take() as f64;
        if !is_counted {
            self.part.set(Part {
                is_counted: true,
                start: end,
                effort_before: with(|state, _| state.effort),
            });
            return self.is_ending.set(false);
        }
        (0..self.rounds.len() as u32).for_each(|id| self.end_round(id));
        let mut waits = self.waits.take();
        let mut percentile = |percent| {
            let index = waits.len() * percent / 100;
            (!waits.is_empty()).then(|| u64::from(*waits.select_nth_unstable(index).1))
        };
        self.figures.set(Some(Figures {
            ns_per_op: (end.time - start.time) as f64 / operations,
            cpu_ns_per_op: (end.cpu_time - start.cpu_time) as f64 / operations,
            p50_ns: percentile(50),
            p99_ns: percentile(99),
            longest_round_ns: self.longest_round.get(),
            wakes_per_op: (end.wakes - start.wakes) as f64 / operations,
            simulated_ms: (end.time - start.time) as f64 / 1e6,
        }));
    }

    pub fn figures(&self) -> Option<Figures> {
        self.figures.get()
    }
}
