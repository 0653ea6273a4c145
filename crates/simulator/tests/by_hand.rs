//! The simulator itself, on traces that are small enough to count by hand.

#[path = "../../../tests/support/mod.rs"]
mod support;

use crossbeam_utils::CachePadded;
use mylib_simulator::classic::{RawClassicLock, RawKessels, RawPeterson};
use mylib_simulator::sys::atomic::AtomicU32;
use mylib_simulator::sys::atomic::Ordering::Relaxed;
use mylib_simulator::{Error, Machine, Model, rmrs, sys, work};
use std::cell::RefCell;
use support::with_watchdog;

/// Two words on one cache line.
type Line = CachePadded<[AtomicU32; 2]>;

fn place(machine: &mut Machine, word: &AtomicU32, processor: u32) {
    let start = std::ptr::from_ref(word).addr();
    machine.place(start..start + size_of_val(word), processor);
}

/// Each processor's RMRs in one run of `body`, and the ticks that the run took.
fn count<const N: usize>(machine: &mut Machine, body: impl Fn(u32)) -> ([u64; N], u64) {
    let counts = RefCell::new([0; N]);
    let counted = |id| {
        let before = rmrs();
        body(id);
        counts.borrow_mut()[id as usize] = rmrs() - before;
    };
    let ticks = with_watchdog(|| machine.run(counted));
    (counts.into_inner(), ticks.unwrap())
}

#[test]
fn each_access_of_a_trace_costs_what_its_model_says() {
    let (first, second) = (Line::default(), Line::default());
    let ([x, beside_x], [y, private]) = (&*first, &*second);
    let read = |word: &AtomicU32| _ = word.load(Relaxed);
    let write = |word: &AtomicU32| word.store(1, Relaxed);
    let failed_swap = |word: &AtomicU32| _ = word.compare_exchange(7, 8, Relaxed, Relaxed);
    // In DSM x lies with processor 0, and its neighbour with processor 1.
    type Step<'a> = (u32, &'a dyn Fn(&AtomicU32), &'a AtomicU32, [u64; 2]);
    let trace: [Step; 14] = [
        // Who, what, where, and the cost in CC and in DSM.
        (0, &read, x, [1, 0]),
        (0, &read, x, [0, 0]),
        (1, &read, x, [1, 1]),
        (1, &read, x, [0, 1]),
        (0, &write, x, [0, 0]),
        (1, &read, x, [1, 1]),
        (1, &write, beside_x, [0, 0]),
        (0, &read, x, [1, 0]),
        (1, &failed_swap, x, [0, 1]),
        (0, &read, beside_x, [1, 1]),
        (0, &write, y, [1, 0]),
        (1, &read, y, [1, 1]),
        (0, &read, y, [0, 1]),
        (1, &write, private, [0, 0]),
    ];
    for (column, model) in [Model::Cc, Model::Dsm].into_iter().enumerate() {
        let mut machine = Machine::new(model, 2, 1);
        place(&mut machine, x, 0);
        place(&mut machine, beside_x, 1);
        for (step, &(who, action, word, costs)) in trace.iter().enumerate() {
            let (counts, ticks) = count::<2>(&mut machine, |id| {
                if id == who {
                    action(word);
                }
            });
            let cost = costs[column];
            assert_eq!(
                (counts[who as usize], ticks),
                (cost, cost),
                "{model:?}, step {step}"
            );
        }
    }
}

/// Processor 1 spins on a flag that lies with `home`, and that processor 0 sets at tick `delay`.
fn spin(model: Model, home: u32, delay: u64) -> ([u64; 2], u64) {
    let line = Line::default();
    let mut machine = Machine::new(model, 2, 1);
    place(&mut machine, &line[0], home);
    count(&mut machine, |id| {
        if id == 0 {
            work(delay);
            line[0].store(1, Relaxed);
        }
        while line[0].load(Relaxed) == 0 {
            sys::pause();
        }
    })
}

#[test]
fn a_spin_costs_by_its_length_only_where_it_is_remote() {
    for delay in [10, 1_000_000_000] {
        // The first read and the one after the write; the write is a first access.
        assert_eq!(spin(Model::Cc, 0, delay), ([1, 2], delay + 2));
        // The setter's store and its own test of the flag.
        assert_eq!(spin(Model::Dsm, 1, delay), ([2, 0], delay + 2));
        // One read in each tick until the store, and one that sees it.
        assert_eq!(spin(Model::Dsm, 0, delay), ([0, delay + 1], delay + 1));
    }
}

#[test]
fn a_line_serves_its_accesses_in_turn_and_different_lines_at_once() {
    let lines: [Line; 8] = Default::default();
    let mut machine = Machine::new(Model::Cc, 8, 1);
    let apart = count(&mut machine, |id| lines[id as usize][0].store(0, Relaxed));
    assert_eq!(apart, ([1; 8], 1));
    let shared = Line::default();
    let together = count(&mut machine, |_| _ = shared[0].fetch_add(1, Relaxed));
    assert_eq!(together, ([1; 8], 8));
    assert_eq!(shared[0].load(Relaxed), 8);
}

/// The DSM cost of thread 0's passage through a lock that both have used, while thread 1 is away.
fn lone_passage<L: RawClassicLock>() -> u64 {
    let lock = L::new(2).unwrap();
    let mut machine = Machine::new(Model::Dsm, 2, 1);
    (0..2).for_each(|id| machine.place(lock.local_memory(id), id));
    let pass = |id| {
        lock.lock(id);
        lock.unlock(id);
    };
    count::<2>(&mut machine, pass);
    count::<2>(&mut machine, |id| (0..1 - id).for_each(pass)).0[0]
}

#[test]
fn a_passage_through_a_shipped_lock_costs_what_its_source_says() {
    // Three stores to the other side. Then one look there for a sleeper.
    assert_eq!(lone_passage::<RawPeterson>(), 3 + 1);
    assert_eq!(lone_passage::<RawKessels>(), 3 + 1);
}

#[test]
fn a_spin_that_nobody_ends_is_reported() {
    let line = Line::default();
    let body = |id| {
        while id != 0 && line[0].load(Relaxed) == 0 {
            sys::pause();
        }
    };
    let outcome = with_watchdog(|| Machine::new(Model::Cc, 3, 1).run(body));
    assert!(matches!(outcome, Err(Error::Deadlock(2))), "{outcome:?}");
}
