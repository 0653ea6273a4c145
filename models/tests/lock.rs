//! The mutex, the ticket lock and the MCS lock: exclusion, and no lost wake-up.

use mylib_models::lock::{McsNode, RawMcsLock, RawMutex, RawTicketLock};
use mylib_models::sys::{self, Deadline};
use mylib_models::{Data, check, together};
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

#[test]
fn tickets_wrap() {
    check(2, || count(RawTicketLock::starting_at(u32::MAX - 1), 2, 2));
}

#[test]
fn a_hungry_waiter_gets_the_mutex() {
    for (preemptions, threads, rounds) in [(3, 2, 2), (2, 3, 1)] {
        check(preemptions, move || {
            sys::let_time_fly();
            count(RawMutex::default(), threads, rounds);
        });
    }
}

#[test]
fn a_waiter_that_times_out_strands_nobody() {
    for is_hungry in [false, true] {
        check(2, move || {
            if is_hungry {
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

/// Thread 0 wakes one sleeper, then calms the watch with a second section before that one runs.
#[test]
fn a_woken_thread_wakes_the_next_although_the_mutex_has_calmed_down() {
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
