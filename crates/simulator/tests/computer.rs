//! The simulated computer itself, on programs whose times can be worked out on paper.

#[path = "../../../tests/support/mod.rs"]
mod support;

use crossbeam_utils::CachePadded;
use mylib_simulator::Error;
use mylib_simulator::sim::{Computer, Costs, Hardware, Usage, sleep, usage, work};
use mylib_simulator::sys::atomic::AtomicU32;
use mylib_simulator::sys::atomic::Ordering::Relaxed;
use mylib_simulator::sys::{self, Deadline, futex};
use std::cell::{Cell, RefCell};
use std::time::Duration;
use support::with_watchdog;

const MILLISECOND: u64 = 1_000_000;

fn computer(cores: u32, sockets: u32, threads: u32) -> Computer {
    let costs = Costs::default();
    let hardware = Hardware {
        cores,
        sockets,
        costs,
    };
    Computer::new(hardware, threads, 1).unwrap()
}

/// What had been used when the last thread ended.
fn run(computer: Computer, body: impl Fn(u32)) -> Usage {
    let last = Cell::new(Usage::default());
    let body = |id| {
        body(id);
        last.set(usage());
    };
    with_watchdog(|| computer.run(body)).unwrap();
    last.get()
}

#[track_caller]
fn assert_near(nanos: u64, expected: u64) {
    assert!(
        nanos.abs_diff(expected) <= expected / 20,
        "{nanos}, not {expected}"
    );
}

#[test]
fn cores_work_side_by_side_and_threads_share_one_by_slices() {
    let ends = RefCell::new(Vec::new());
    let body = |_| {
        work(100 * MILLISECOND);
        let end = usage().time;
        ends.borrow_mut().push(end);
    };
    for (cores, length) in [(2, 100), (1, 200)] {
        assert_near(run(computer(cores, 1, 2), body).cpu_time, 200 * MILLISECOND);
        for end in ends.take() {
            assert_near(end, length * MILLISECOND);
        }
    }
}

#[test]
fn an_idle_core_takes_a_waiting_thread() {
    let used = run(computer(2, 1, 3), |id| {
        work(u64::from(id != 1) * MILLISECOND)
    });
    assert_near(used.time, MILLISECOND);
}

#[test]
fn a_line_serves_writers_in_turn_and_more_slowly_between_sockets() {
    let costs = Costs::default();
    let time = |sockets| {
        let word = CachePadded::new(AtomicU32::new(0));
        let add = |_| {
            for _ in 0..500 {
                word.fetch_add(1, Relaxed);
                work(costs.far_transfer);
            }
        };
        run(computer(16, sockets, 16), add).time
    };
    assert_near(time(1), 16 * 500 * costs.transfer);
    assert_near(time(16), 16 * 500 * costs.far_transfer);
}

#[test]
fn readers_keep_their_copies() {
    let word = CachePadded::new(AtomicU32::new(0));
    let read = |_| {
        for _ in 0..1000 {
            word.load(Relaxed);
            work(100);
        }
    };
    assert_near(run(computer(16, 1, 16), read).time, 1000 * 100);
}

#[test]
fn a_wake_up_goes_to_the_oldest_that_match_and_takes_its_delay() {
    let (word, woken) = (AtomicU32::new(0), RefCell::new(Vec::new()));
    let (costs, sent) = (Costs::default(), Cell::new(0));
    let used = run(computer(4, 1, 4), |id| {
        if id == 0 {
            sleep(MILLISECOND);
            assert!(futex::wait((&word).into(), 1, 1, None), "it has changed");
            for (mask, count) in [(8, 0), (1, 1), (3, 1), (3, 1), (3, 0)] {
                sent.set(usage().time);
                assert_eq!(futex::wake((&word).into(), 1, mask), count);
                sleep(MILLISECOND);
            }
        } else {
            work(u64::from(id) * 10_000);
            assert!(futex::wait((&word).into(), 0, id % 2 + 1, None));
            assert_near(usage().time - sent.get(), costs.wake_delay);
            woken.borrow_mut().push(id);
        }
    });
    assert_eq!((woken.take(), used.wakes), (vec![2, 1, 3], 3));
    assert!(used.cpu_time < MILLISECOND / 4, "sleepers use no CPU");
}

#[test]
fn a_sleep_ends_at_its_deadline_and_consumes_no_wake_up() {
    let word = AtomicU32::new(0);
    let used = run(computer(1, 1, 1), |_| {
        let deadline = Deadline::after(Duration::from_millis(3));
        assert!(!futex::wait((&word).into(), 0, 1, Some(&deadline)));
        assert_eq!(futex::wake((&word).into(), 1, 1), 0);
    });
    assert_near(used.time, 3 * MILLISECOND);
}

#[test]
fn a_yield_passes_the_core_on() {
    let turns = RefCell::new(Vec::new());
    let used = run(computer(1, 1, 3), |id| {
        for _ in 0..100 {
            turns.borrow_mut().push(id);
            sys::yield_now();
        }
    });
    assert_eq!(turns.take(), [0, 1, 2].repeat(100));
    assert_near(used.time, 300 * Costs::default().yield_handover);
}

#[test]
fn a_lost_wake_up_is_reported() {
    let word = AtomicU32::new(0);
    let body = |id| _ = futex::wait((&word).into(), u32::from(id == 0), 1, None);
    let outcome = with_watchdog(|| computer(2, 1, 3).run(body));
    assert!(matches!(outcome, Err(Error::Deadlock(2))), "{outcome:?}");
}

#[test]
fn a_wake_up_pays_for_the_sleepers_that_its_mask_leaves_out() {
    for (sleepers, measured) in [(256, 2_000), (768, 15_000)] {
        let (word, length) = (AtomicU32::new(0), Cell::new(0));
        run(computer(4, 1, sleepers + 1), |id| {
            if id != 0 {
                return assert!(futex::wait((&word).into(), 0, 1, None));
            }
            sleep(100 * MILLISECOND);
            let start = usage().time;
            assert_eq!(futex::wake((&word).into(), 1, 2), 0);
            length.set(usage().time - start);
            futex::wake((&word).into(), sleepers, 1);
        });
        let walk = length.get() - Costs::default().system_call;
        assert!(walk.abs_diff(measured) < measured / 5, "{walk}");
    }
}

#[test]
fn a_requeue_moves_a_sleeper_and_does_not_wake_it() {
    let (from, to) = (AtomicU32::new(0), AtomicU32::new(0));
    run(computer(2, 1, 2), |id| {
        if id != 0 {
            return assert!(futex::wait((&from).into(), 0, 1, None));
        }
        sleep(MILLISECOND);
        futex::requeue((&from).into(), (&to).into());
        assert_eq!(futex::wake((&from).into(), 1, 1), 0);
        assert_eq!(futex::wake((&to).into(), 1, 1), 1);
    });
}

#[test]
fn the_quick_costs_have_half_the_transfer_and_a_third_of_the_system_call() {
    let [epyc, quick] = Costs::SETS.map(|name| Costs::set(name).unwrap());
    assert_eq!(epyc, Costs::default());
    assert_eq!((quick.transfer, quick.system_call), (50, 173));
    assert_eq!(Costs::set("slow"), None);
}
