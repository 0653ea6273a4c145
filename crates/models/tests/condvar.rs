//! The condition variable loses no signal, and is not touched once it may be freed.

use mylib_models::lock::{RawCondvar, RawMutex};
use mylib_models::sys::{self, Deadline};
use mylib_models::{Data, check, check_order, sample, together};
use std::cell::{Cell, RefCell};
use std::time::Duration;

#[derive(Default)]
struct Monitor {
    mutex: RawMutex,
    condvar: RawCondvar,
    produced: Data,
    consumed: Data,
}

impl Monitor {
    fn produce(&self) {
        self.mutex.lock();
        self.produced.increment();
        self.mutex.unlock();
    }

    /// Returns with the mutex held.
    fn wait_for_an_item(&self, deadline: Option<Deadline>) -> bool {
        self.mutex.lock();
        while self.produced.get() == self.consumed.get() {
            let was_signalled =
                self.condvar
                    .wait_returning_to(Some(&self.mutex), deadline.as_ref(), || {
                        self.mutex.unlock()
                    });
            self.mutex.lock();
            if !was_signalled {
                return false;
            }
        }
        true
    }

    fn consume(&self, deadline: Option<Deadline>) -> bool {
        let has_item = self.wait_for_an_item(deadline);
        if has_item {
            self.consumed.increment();
        }
        self.mutex.unlock();
        has_item
    }
}

fn soon() -> Option<Deadline> {
    Some(Deadline::after(Duration::ZERO))
}

#[test]
fn each_signal_wakes_a_consumer() {
    check(1, || {
        let monitor = together(3, Monitor::default(), |monitor, id| {
            if id < 2 {
                assert!(monitor.consume(None));
                return;
            }
            for _ in 0..2 {
                monitor.produce();
                monitor.condvar.signal();
            }
        });
        assert_eq!(monitor.consumed.get(), 2);
    });
}

#[test]
fn a_waiter_that_times_out_swallows_no_signal() {
    check(2, || {
        together(3, Monitor::default(), |monitor, id| match id {
            0 => assert!(monitor.consume(None)),
            1 if !monitor.consume(soon()) => {}
            // The timed waiter replaces what it took.
            _ => {
                monitor.produce();
                monitor.condvar.signal();
            }
        });
    });
}

#[test]
fn it_may_be_freed_straight_after_a_broadcast() {
    for (preemptions, threads) in [(2, 2), (1, 3)] {
        check(preemptions, move || {
            together(threads, Monitor::default(), move |monitor, id| {
                if id == threads - 1 {
                    monitor.produce();
                    monitor.condvar.broadcast();
                    sys::free(&monitor.condvar);
                } else {
                    let has_item = monitor.wait_for_an_item(if id == 0 { soon() } else { None });
                    assert!(has_item || id == 0);
                    monitor.mutex.unlock();
                }
            });
        });
    }
}

/// Two threads signal without the mutex, so that one finds the queue locked and leaves its signal.
#[test]
fn signals_that_meet_each_other_and_a_leaver_all_arrive() {
    sample(4, |random| {
        let broadcasts = random.u8(..4) == 0;
        if random.bool() {
            sys::let_waiters_spin();
        }
        let monitor = together(4, Monitor::default(), move |monitor, id| {
            for _ in 0..2 {
                match id {
                    0 => assert!(monitor.consume(None)),
                    1 => assert!(monitor.consume(soon()) || monitor.consume(None)),
                    _ => monitor.produce(),
                }
                match id {
                    2 if broadcasts => monitor.condvar.broadcast(),
                    2 | 3 => monitor.condvar.signal(),
                    _ => {}
                }
            }
        });
        assert_eq!(monitor.consumed.get(), 4);
    });
}

/// Thread 1 times out, and is suspended at each point of that.
#[test]
fn a_signal_does_not_wait_for_a_leaver() {
    check_order(&[1, 0, 1], &[0], 30, || {
        let shared = (RawCondvar::default(), Cell::new(false));
        together(2, shared, |(condvar, is_signalling), id| {
            if id == 1 {
                condvar.wait_until(soon().as_ref(), || {});
                return assert!(!is_signalling.get(), "the signal waited for this thread");
            }
            // Its own first access lets thread 1 run first.
            RawMutex::default().lock();
            is_signalling.set(true);
            condvar.signal();
            is_signalling.set(false);
        });
    });
}

#[test]
fn a_broadcast_reaches_each_waiter_and_the_last_may_free_the_condition() {
    sample(4, |_| {
        together(4, Monitor::default(), |monitor, id| {
            if id == 0 {
                monitor.produce();
                monitor.condvar.broadcast();
                sys::free(&monitor.condvar);
            } else {
                assert!(monitor.wait_for_an_item(None));
                monitor.mutex.unlock();
            }
        });
    });
}

/// Whoever holds the mutex at the broadcast, its unlock wakes the waiters.
#[test]
fn a_broadcast_under_the_mutex_reaches_each_waiter() {
    let model = |threads| {
        together(threads, Monitor::default(), |monitor, id| {
            if id == 0 {
                monitor.mutex.lock();
                monitor.produced.increment();
                monitor.condvar.broadcast();
                sys::free(&monitor.condvar);
            } else if !monitor.wait_for_an_item(if id == 3 { soon() } else { None }) {
                assert_eq!(id, 3);
            }
            monitor.mutex.unlock();
        });
    };
    check(2, move || model(3));
    sample(4, move |_| model(4));
}

/// Thread 1, the first in the queue, stops for good between marking itself asleep and sleeping.
#[test]
fn a_broadcast_gets_past_a_suspended_waiter() {
    check_order(&[1, 2, 0], &[], 1, || {
        together(3, RawCondvar::default(), |condvar, id| match id {
            0 => condvar.broadcast(),
            1 => {
                let waiter = Box::leak(Box::default());
                // SAFETY: the waiter stays for ever.
                unsafe { condvar.enqueue(waiter) };
                assert!(waiter.prepare_to_sleep().is_some());
            }
            _ => assert!(condvar.wait_until(None, || {})),
        });
    });
}

#[test]
fn signals_go_by_priority_and_then_to_the_longest_waiter() {
    check_order(&[1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3, 0], &[], 1, || {
        let shared = (RawCondvar::default(), RefCell::new(vec![]));
        let shared = together(4, shared, |(condvar, order), id| {
            if id == 0 {
                for _ in 0..3 {
                    condvar.signal();
                    sys::end_slice();
                }
                return;
            }
            sys::set_priority(u8::from(id > 1));
            condvar.wait_until(None, || {});
            order.borrow_mut().push(id);
        });
        assert_eq!(*shared.1.borrow(), [2, 3, 1]);
    });
}
