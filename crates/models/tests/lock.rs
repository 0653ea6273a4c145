//! The locks with one owner: exclusion, and no lost wake-up.

use mylib_models::lock::{
    McsNode, RawCnaLock, RawHemlock, RawMcsLock, RawMutex, RawTicketLock, RawTtasLock,
};
use mylib_models::sys::{self, Deadline};
use mylib_models::wait::OVERDUE_AFTER;
use mylib_models::{Data, check, check_order, sample, together};
use std::cell::{Cell, RefCell};
use std::time::Duration;

trait Lock: Default + 'static {
    fn with(&self, section: impl FnOnce());
    fn try_with(&self, section: impl FnOnce()) -> bool;
}

#[derive(Default)]
struct NodelessMcs(RawMcsLock);

macro_rules! lock {
    ($type:ty, |$lock:ident, $node:ident| $take:expr, $try:expr, $release:expr) => {
        #[allow(unused_unsafe, unused_variables)]
        impl Lock for $type {
            fn with(&self, section: impl FnOnce()) {
                let ($lock, $node) = (self, &McsNode::default());
                // SAFETY: the node outlives the section, and the lock is held when it is released.
                unsafe { ($take, section(), $release) };
            }

            fn try_with(&self, section: impl FnOnce()) -> bool {
                let ($lock, $node) = (self, &McsNode::default());
                // SAFETY: as above.
                unsafe { $try.then(|| (section(), $release)).is_some() }
            }
        }
    };
}

lock!(RawMutex, |l, node| l.lock(), l.try_lock(), l.unlock());
lock!(RawTicketLock, |l, node| l.lock(), l.try_lock(), l.unlock());
lock!(
    RawMcsLock,
    |l, node| l.lock(node),
    l.try_lock(node),
    l.unlock(node)
);
lock!(
    NodelessMcs,
    |l, node| l.0.lock_without_node(),
    l.0.try_lock_without_node(),
    l.0.unlock_without_node()
);
lock!(RawTtasLock, |l, node| l.lock(), l.try_lock(), l.unlock());
lock!(RawHemlock, |l, node| l.lock(), l.try_lock(), l.unlock());
lock!(
    RawCnaLock,
    |l, node| l.lock(|| sys::cpu() % 2),
    l.try_lock(),
    l.unlock(|| sys::cpu() % 2)
);

fn count<L: Lock>(lock: L, threads: usize, rounds: usize) {
    let shared = together(threads, (lock, Data::default()), move |(lock, data), _| {
        for _ in 0..rounds {
            lock.with(|| data.increment());
        }
    });
    assert_eq!(shared.1.get(), threads * rounds);
}

fn a_failed_try_strands_nobody<L: Lock>() {
    let shared = together(2, (L::default(), Data::default()), |(lock, data), id| {
        if id == 0 || !lock.try_with(|| data.increment()) {
            lock.with(|| data.increment());
        }
    });
    assert!(shared.0.try_with(|| assert_eq!(shared.1.get(), 2)));
}

fn the_last_owner_may_free_it<L: Lock>() {
    together(2, (L::default(), Data::default()), |(lock, data), _| {
        let mut is_last = false;
        lock.with(|| {
            data.increment();
            is_last = data.get() == 2;
        });
        if is_last {
            sys::free(lock);
        }
    });
}

macro_rules! models {
    ($($name:ident: $type:ty, $depth:literal);*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn two_threads_twice() {
                check($depth + 1, || count(<$type>::default(), 2, 2));
            }

            #[test]
            fn three_threads() {
                check($depth, || count(<$type>::default(), 3, 1));
            }

            #[test]
            fn four_threads_that_may_spin() {
                sample(4, |random| {
                    if random.bool() {
                        sys::let_waiters_spin();
                    }
                    count(<$type>::default(), 4, 3);
                });
            }

            #[test]
            fn a_failed_try() {
                check($depth + 2, a_failed_try_strands_nobody::<$type>);
            }

            #[test]
            fn freed_by_the_last_owner() {
                check($depth + 2, the_last_owner_may_free_it::<$type>);
            }
        }
    )*};
}

models!(mutex: RawMutex, 2; ticket: RawTicketLock, 2; mcs: RawMcsLock, 1; nodeless_mcs: NodelessMcs, 1);
models!(ttas: RawTtasLock, 2; hemlock: RawHemlock, 1; cna: RawCnaLock, 1);

#[test]
fn tickets_wrap() {
    check(2, || count(RawTicketLock::starting_at(u32::MAX - 1), 2, 2));
}

#[test]
fn an_overdue_waiter_gets_the_mutex() {
    for (preemptions, threads, rounds) in [(3, 2, 2), (2, 3, 1)] {
        check(preemptions, move || {
            sys::let_time_fly();
            count(RawMutex::default(), threads, rounds);
        });
    }
}

#[test]
fn a_waiter_that_times_out_strands_nobody() {
    for is_overdue in [false, true] {
        check(2, move || {
            if is_overdue {
                sys::let_time_fly();
            }
            let shared = together(
                3,
                (RawMutex::default(), Data::default()),
                |(mutex, data), id| {
                    let deadline = (id == 1).then(|| Deadline::after(Duration::ZERO));
                    if mutex.lock_until(deadline.as_ref()) {
                        data.increment();
                        mutex.unlock();
                    }
                },
            );
            assert!(shared.0.try_with(|| assert!(shared.1.get() >= 2)));
        });
    }
}

/// Thread 0 wakes one sleeper, then passes through again before that one runs.
#[test]
fn a_woken_thread_wakes_the_next_although_the_mutex_has_been_free_meanwhile() {
    check(2, || {
        let shared = together(
            3,
            (RawMutex::default(), Data::default()),
            |(mutex, data), id| {
                for _ in 0..if id == 0 { 2 } else { 1 } {
                    mutex.with(|| data.increment());
                }
            },
        );
        assert_eq!(shared.1.get(), 4);
    });
}

#[test]
fn a_claim_to_the_mutex_strands_nobody() {
    for (preemptions, threads, rounds) in [(2, 2, 2), (1, 3, 1)] {
        check(preemptions, move || {
            sys::let_waiters_spin();
            count(RawMutex::default(), threads, rounds);
        });
    }
}

#[test]
fn four_threads_lock_try_and_time_out_at_the_mutex() {
    any_actions(
        &[sys::let_time_fly, sys::let_waiters_spin, sys::let_naps_end],
        || {},
    );
}

#[test]
fn four_threads_fight_over_the_mutex_and_make_way_for_visitors() {
    any_actions(&[sys::let_naps_end], sys::let_waiters_be_frequent);
}

#[test]
fn four_threads_take_turns_at_the_gate() {
    any_actions(&[sys::let_naps_end], || {
        sys::let_waiters_be_frequent();
        sys::set_cores(64);
    });
    assert!(sys::has_reached("a turn at the gate") && sys::has_reached("a nap at the gate"));
}

/// Each thread does a few things at random, on a machine with some of the `options`.
fn any_actions(options: &'static [fn()], prepare: fn()) {
    sample(4, move |random| {
        prepare();
        let actions: [[u8; 4]; 4] = [(); 4].map(|_| [(); 4].map(|_| random.u8(..4)));
        let priorities = [(); 4].map(|_| random.u8(..8).saturating_sub(5));
        for allow in options {
            if random.bool() {
                allow();
            }
        }
        let shared = (RawMutex::default(), Data::default());
        let shared = together(4, shared, move |(mutex, data), id| {
            sys::set_priority(priorities[id]);
            for action in actions[id] {
                let is_taken = match action {
                    0 => mutex.try_lock(),
                    1 => mutex.lock_until(Some(&Deadline::after(Duration::ZERO))),
                    _ => mutex.lock_until(None),
                };
                if is_taken {
                    data.increment();
                    mutex.unlock();
                }
            }
        });
        assert!(shared.0.lock_at_once());
    });
}

/// Thread 1 sleeps, is woken in vain, and sleeps again. Thread 0 runs in between, for long enough to
/// unlock and lock.
fn pass_over_a_waiter(then: fn(&RawMutex, &Cell<bool>)) -> impl Fn() + Copy {
    move || {
        sys::let_time_fly();
        let mutex = RawMutex::default();
        mutex.lock();
        together(
            2,
            (mutex, Cell::new(false)),
            move |(mutex, is_served), id| {
                if id == 1 {
                    return mutex.with(|| is_served.set(true));
                }
                mutex.unlock();
                mutex.lock();
                sys::end_slice();
                then(mutex, is_served);
            },
        );
    }
}

#[test]
fn a_waiter_that_was_passed_over_goes_ahead_of_a_try() {
    let model = pass_over_a_waiter(|mutex, _| {
        mutex.unlock();
        assert!(!mutex.try_lock());
    });
    check_order(&[1, 0, 1, 0, 1], &[], 1, model);
}

#[test]
fn a_waiter_that_is_suspended_at_any_point_leaves_the_mutex_free() {
    let model = pass_over_a_waiter(|mutex, is_served| {
        sys::let_naps_end();
        mutex.unlock();
        mutex.with(|| assert!(!is_served.get()));
    });
    check_order(&[1, 0, 1, 0, 1], &[2], 20, model);
}

/// Thread 1 is passed over, and times out at each point of the unlock that hands it the mutex.
/// Thread 2 has a deadline too, and thread 3 has none.
#[test]
fn a_mutex_that_is_handed_to_a_waiter_who_times_out_is_free_for_the_rest() {
    // In the last, thread 1 is preempted as it leaves, and the unlock wakes thread 2 in its place.
    for (threads, order, preempted) in [
        (2, &[1, 0, 1, 0, 1, 1, 0][..], &[3][..]),
        (4, &[1, 0, 1, 2, 3, 0, 1, 1, 0, 2, 2], &[5]),
        (4, &[1, 0, 1, 2, 3, 0, 1, 1, 0, 2, 2, 1], &[5, 7]),
    ] {
        check_order(order, preempted, 12, move || {
            sys::let_timed_sleeps_end_slices();
            let mutex = RawMutex::default();
            mutex.lock();
            let mutex = together(threads, mutex, |mutex, id| {
                if id == 0 {
                    mutex.unlock();
                    mutex.lock();
                    sys::end_slice();
                    assert!(mutex.is_locked());
                    sys::pass_time(2 * OVERDUE_AFTER);
                    return mutex.unlock();
                }
                let deadline = (id < 3).then(|| Deadline::after(Duration::ZERO));
                if mutex.lock_until(deadline.as_ref()) {
                    mutex.unlock();
                }
            });
            assert!(mutex.try_lock());
        });
    }
}

/// Thread 1 gets the mutex by spinning, which pays for its next visit. It is about to give that up
/// when the unlock comes, with thread 2 asleep.
#[test]
fn an_unlock_that_finds_no_visitor_asleep_wakes_another_thread() {
    check_order(&[1, 0, 1, 0, 1, 2, 1, 0, 1], &[0, 6], 6, || {
        sys::let_waiters_spin();
        sys::let_timed_sleeps_end_slices();
        let mutex = RawMutex::default();
        mutex.lock();
        let mutex = together(3, mutex, |mutex, id| match id {
            0 => {
                mutex.unlock();
                sys::end_slice();
                mutex.lock();
                sys::end_slice();
                mutex.unlock();
            }
            1 => {
                mutex.with(|| {});
                sys::end_slice();
                if mutex.lock_until(Some(&Deadline::after(Duration::ZERO))) {
                    mutex.unlock();
                }
            }
            _ => mutex.with(|| {}),
        });
        assert!(mutex.try_lock());
    });
}

#[test]
fn the_mutex_serves_real_time_sleepers_ahead_of_one_that_is_overdue() {
    check_order(&[1, 0, 1, 2, 3, 0, 3, 2, 1], &[], 1, || {
        sys::let_time_fly();
        let mutex = RawMutex::default();
        mutex.lock();
        let shared = together(4, (mutex, RefCell::new(vec![])), |(mutex, order), id| {
            if id == 0 {
                mutex.unlock();
                mutex.lock();
                sys::end_slice();
                return mutex.unlock();
            }
            sys::set_priority(id as u8 - 1);
            mutex.with(|| order.borrow_mut().push(id));
        });
        assert_eq!(*shared.1.borrow(), [3, 2, 1]);
    });
}
