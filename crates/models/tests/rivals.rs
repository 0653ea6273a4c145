//! What is particular to the locks that are there to be compared with. `lock.rs` has the rest.

use mylib_models::lock::{RawCnaLock, RawHemlock, RawTtasLock};
use mylib_models::sys::{self, Deadline};
use mylib_models::{Data, check, check_order, sample, together};
use std::cell::RefCell;
use std::time::Duration;

#[test]
fn a_ttas_waiter_that_times_out_strands_nobody() {
    check(2, || {
        let shared = (RawTtasLock::default(), Data::default());
        let shared = together(3, shared, |(lock, data), id| {
            if lock.lock_until((id == 1).then(|| Deadline::after(Duration::ZERO)).as_ref()) {
                data.increment();
                lock.unlock();
            }
        });
        assert!(shared.0.try_lock() && shared.1.get() >= 2);
    });
}

/// Thread 0 holds both locks, so the waiters for each watch one grant word.
#[test]
fn a_hemlock_grant_reaches_the_waiter_for_its_own_lock() {
    fn model(threads: usize) {
        let shared: [(RawHemlock, Data); 2] = Default::default();
        shared.iter().for_each(|(lock, _)| lock.lock());
        together(threads, shared, |shared, id| {
            for (index, (lock, data)) in shared.iter().enumerate() {
                if id != 0 && id % 2 != index {
                    continue;
                }
                if id != 0 {
                    lock.lock();
                }
                data.increment();
                lock.unlock();
            }
        });
    }
    check(1, || model(3));
    sample(4, |_| model(4));
}

#[test]
fn a_hemlock_owner_may_queue_behind_itself_and_be_released_by_another() {
    check(3, || {
        let lock = RawHemlock::default();
        lock.lock();
        let lock = together(2, lock, |lock, id| match id {
            0 => lock.lock(),
            _ => lock.unlock(),
        });
        assert!(lock.is_locked());
    });
}

/// Thread 1 comes first, from the other socket. Threads 2 and 3 keep coming back.
#[test]
fn cna_prefers_its_own_socket_but_only_for_a_while() {
    let turns = [1, 2, 3, 0, 2, 3, 1, 2, 3, 2, 3];
    check_order(&turns, &[], 1, || {
        let lock = RawCnaLock::default();
        assert!(lock.try_lock());
        let shared = together(4, (lock, RefCell::new(vec![])), |(lock, order), id| {
            let socket = || u32::from(id == 1);
            for _ in 0..if id < 2 { 1 } else { 2 } {
                if id != 0 {
                    lock.lock(socket);
                    order.borrow_mut().push(id);
                }
                // SAFETY: the lock is held.
                unsafe { lock.unlock(socket) };
            }
            sys::end_slice();
        });
        assert_eq!(*shared.1.borrow(), [2, 3, 1, 2, 3]);
    });
}
