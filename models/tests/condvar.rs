//! The condition variable loses no signal, and is not touched once it may be freed.

use mylib_models::lock::{RawCondvar, RawMutex};
use mylib_models::sys::{self, Deadline};
use mylib_models::{Data, check, together};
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
            let was_signalled = self
                .condvar
                .wait_until(deadline.as_ref(), || self.mutex.unlock());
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
