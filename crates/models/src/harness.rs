//! What every model needs.

use crate::sys;
use crate::sys::script::{self, Slice};
use fastrand::Rng;
use loom::cell::UnsafeCell;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// The watchdog. Loom reports a deadlock itself, and a livelock when it runs out of branches.
const TIME_LIMIT: Duration = Duration::from_secs(600);
const MOST_BRANCHES: usize = 20_000;
const MOST_SLICES: usize = 40;

/// Runs `model` under every schedule with up to that many preemptions, and with up to as many
/// loads that read an old value. `MYLIB_MODEL_DEPTH` is added to both.
pub fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let deeper = extra_depth();
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions + deeper);
    builder.max_branches = MOST_BRANCHES;
    let start = Instant::now();
    builder.check(move || {
        assert!(
            deeper > 0 || start.elapsed() < TIME_LIMIT,
            "the model is taking too long"
        );
        sys::boot(preemptions + deeper);
        model();
    });
}

/// Runs `model` with its threads taking turns in that `order`. Each of the turns that are listed in
/// `preempted` is cut short after every number of accesses up to `longest`.
pub fn check_order(
    order: &[usize],
    preempted: &[usize],
    longest: usize,
    model: impl Fn() + Copy + Send + Sync + 'static,
) {
    for mut choice in 0..longest.pow(preempted.len() as u32) {
        let accesses = usize::MAX;
        let mut slices = Vec::from_iter(order.iter().map(|&thread| Slice { thread, accesses }));
        for &turn in preempted {
            slices[turn].accesses = 1 + choice % longest;
            choice /= longest;
        }
        run_script(slices, model);
    }
}

/// Runs `model` under seeded random schedules for that many `threads`. They have dozens of
/// preemptions, far more than [`check`] can afford. The model may draw on the same seed.
pub fn sample(threads: usize, model: impl Fn(&mut Rng) + Copy + Send + Sync + 'static) {
    const RUNS: u64 = 3_000;
    for seed in 0..RUNS << (3 * extra_depth()) {
        let mut random = Rng::with_seed(seed);
        let longest = 4 << random.usize(..4);
        let slice = |_| Slice {
            thread: random.usize(..threads),
            accesses: random.usize(1..=longest),
        };
        let slices = (0..MOST_SLICES).map(slice).collect();
        let run = || run_script(slices, move || model(&mut random.clone()));
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).is_err() {
            panic!("the model failed with seed {seed}");
        }
    }
}

fn extra_depth() -> usize {
    std::env::var("MYLIB_MODEL_DEPTH").map_or(0, |depth| {
        depth.parse().expect("MYLIB_MODEL_DEPTH must be a number")
    })
}

/// Runs `model` once, with no stale reads.
fn run_script(slices: Vec<Slice>, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.max_branches = MOST_BRANCHES;
    builder.check(move || {
        loom::stop_exploring();
        sys::boot(0);
        script::follow(&slices);
        model();
    });
}

/// Runs `body` with each id below `threads`, all at once, and gives back what they shared.
pub fn together<S: 'static>(
    threads: usize,
    shared: S,
    body: impl Fn(&S, usize) + Copy + 'static,
) -> Rc<S> {
    // Loom's threads take turns on one real thread, and its own `Arc` would add ordering.
    let shared = Rc::new(shared);
    (0..threads).for_each(|id| script::set_runnable(id, true));
    let others: Vec<_> = (1..threads)
        .map(|id| {
            let shared = Rc::clone(&shared);
            loom::thread::spawn(move || script::act(id, || body(&shared, id)))
        })
        .collect();
    script::act(0, || body(&shared, 0));
    for other in others {
        other.join().unwrap();
    }
    shared
}

/// A plain variable. Loom fails the model if two accesses race.
#[derive(Default)]
pub struct Data(UnsafeCell<usize>);

impl Data {
    pub fn get(&self) -> usize {
        // SAFETY: one real thread runs the model.
        self.0.with(|value| unsafe { *value })
    }

    pub fn increment(&self) {
        // SAFETY: one real thread runs the model.
        self.0.with_mut(|value| unsafe { *value += 1 });
    }
}
