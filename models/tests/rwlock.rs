//! The rwlock. Under the model checker one read turns the slots on, and a second drops the fences.

use mylib_models::rwlock::{Admission, RawRwLock};
use mylib_models::sys::{self, Deadline};
use mylib_models::{Data, check, check_order, together};
use std::time::Duration;

#[derive(Default)]
struct Shared {
    lock: RawRwLock,
    data: Data,
}

impl Shared {
    /// Boxed, since slots know the lock by its address.
    fn after_reads(reads: usize) -> Box<Self> {
        let shared = Box::<Self>::default();
        (0..reads).for_each(|_| shared.read());
        shared
    }

    fn read(&self) {
        self.lock.read();
        self.data.get();
        self.lock.unlock();
    }

    fn write(&self) {
        self.lock.write();
        self.data.increment();
        self.lock.unlock();
    }

    fn assert_free_after(&self, writes: usize) {
        assert!(self.lock.try_write());
        assert_eq!(self.data.get(), writes);
    }
}

/// Checks `model` from each mode: counted, fenced and plain.
fn in_each_mode(preemptions: usize, model: fn(Box<Shared>)) {
    for reads in 0..3 {
        check(preemptions, move || model(Shared::after_reads(reads)));
    }
}

fn soon() -> Deadline {
    Deadline::after(Duration::ZERO)
}

#[test]
fn a_writer_withdraws_the_slots_while_a_reader_comes_and_goes() {
    in_each_mode(2, |shared| {
        together(2, shared, |shared, id| match id {
            0 => (0..2).for_each(|_| shared.read()),
            _ => shared.write(),
        })
        .assert_free_after(1);
    });
}

#[test]
fn two_readers_and_a_writer() {
    in_each_mode(1, |shared| {
        together(3, shared, |shared, id| {
            if id < 2 {
                shared.read()
            } else {
                shared.write()
            }
        })
        .assert_free_after(1);
    });
}

#[test]
fn two_writers_and_a_reader_that_turns_hungry() {
    in_each_mode(1, |shared| {
        sys::let_time_fly();
        together(3, shared, |shared, id| {
            if id == 0 {
                shared.read()
            } else {
                shared.write()
            }
        })
        .assert_free_after(2);
    });
}

#[test]
fn a_reader_reads_again_while_a_writer_waits() {
    in_each_mode(2, |shared| {
        shared.lock.read();
        together(2, shared, |shared, id| {
            if id == 0 {
                shared.read();
                shared.lock.unlock();
            } else {
                shared.write();
            }
        })
        .assert_free_after(1);
    });
}

#[test]
fn a_writer_that_times_out_strands_no_reader() {
    in_each_mode(2, |shared| {
        shared.lock.read();
        let shared = together(2, shared, |shared, id| {
            if id == 0 {
                assert!(!shared.lock.write_until(Some(&soon())));
            } else {
                shared.read();
            }
        });
        shared.lock.unlock();
        shared.assert_free_after(0);
    });
}

#[test]
fn a_reader_that_times_out_strands_no_writer() {
    check(3, || {
        sys::let_time_fly();
        together(2, Shared::default(), |shared, id| {
            if id == 0 {
                (0..2).for_each(|_| shared.write());
            } else if shared
                .lock
                .read_until(Admission::BehindWriters, Some(&soon()))
            {
                shared.data.get();
                shared.lock.unlock();
            }
        })
        .assert_free_after(2);
    });
}

#[test]
fn another_thread_releases_a_read_lock_while_its_owner_goes_on() {
    in_each_mode(2, |shared| {
        shared.lock.read();
        together(2, shared, |shared, id| {
            if id == 0 {
                shared.read();
            } else {
                shared.lock.unlock();
            }
            shared.write();
        })
        .assert_free_after(2);
    });
}

#[test]
fn tries_exclude_each_other_and_change_nothing_when_they_fail() {
    in_each_mode(3, |shared| {
        let shared = together(2, shared, |shared, id| {
            if id == 0 && shared.lock.try_read(Admission::BehindWriters) {
                shared.data.get();
                shared.lock.unlock();
            } else if id == 1 && shared.lock.try_write() {
                shared.data.increment();
                shared.lock.unlock();
            }
        });
        assert!(shared.lock.try_write());
    });
}

#[test]
fn the_writer_after_a_reader_may_free_the_lock() {
    in_each_mode(3, |shared| {
        shared.lock.read();
        together(2, shared, |shared, id| {
            if id == 0 {
                shared.lock.unlock();
            } else {
                shared.write();
                sys::free(&shared.lock);
            }
        });
    });
}

#[test]
fn the_reader_after_a_writer_may_free_the_lock() {
    check(4, || {
        let shared = Shared::after_reads(0);
        shared.lock.write();
        together(2, shared, |shared, id| {
            if id == 0 {
                shared.lock.unlock();
            } else {
                shared.read();
                sys::free(&shared.lock);
            }
        });
    });
}

#[test]
fn a_slot_passes_from_one_lock_to_another_while_both_are_withdrawn() {
    check(1, || {
        let locks = [Shared::after_reads(2), Shared::after_reads(2)];
        let locks = together(3, locks, |locks, id| match id {
            0 => locks.iter().for_each(|shared| shared.read()),
            _ => locks[id - 1].write(),
        });
        locks.iter().for_each(|shared| shared.assert_free_after(1));
    });
}

#[test]
fn readers_that_pass_writers_still_exclude_them() {
    in_each_mode(1, |shared| {
        together(3, shared, |shared, id| {
            if id == 2 {
                return shared.write();
            }
            shared.lock.read_until(Admission::PastWriters, None);
            shared.data.get();
            shared.lock.unlock();
        })
        .assert_free_after(1);
    });
}

/// Thread 0 is about to turn the slots on. Thread 1 does so first, and is about to use one when a
/// timed writer withdraws them and gives up. Thread 0 then goes on, in the midst of thread 1's read.
#[test]
fn a_reader_that_turns_the_slots_on_late_drops_no_other_reader() {
    check_order(&[0, 1, 2, 1, 0, 1], &[0, 1, 3], 24, || {
        together(3, Shared::after_reads(0), |shared, id| match id {
            0 => shared.read(),
            1 => {
                shared.read();
                shared.lock.read();
                assert!(!shared.lock.try_write(), "a writer beside a reader");
                shared.lock.unlock();
            }
            _ if shared.lock.write_until(Some(&soon())) => shared.lock.unlock(),
            _ => {}
        })
        .assert_free_after(0);
    });
}
