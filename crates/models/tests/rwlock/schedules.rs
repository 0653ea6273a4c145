//! Chosen calls under every schedule up to a bound, or under a chosen order.

use crate::shared::{Shared, in_mode, soon};
use mylib_models::rwlock::Admission;
use mylib_models::{check, check_order, sys, together};
use std::cell::Cell;

/// Checks `model` from each mode: counted, biased, and with the bias ended but the slots unscanned.
fn in_each_mode(preemptions: usize, model: fn(Box<Shared>)) {
    for mode in 0..3 {
        check(preemptions, move || model(in_mode(mode)));
    }
}

#[test]
fn a_writer_ends_the_bias_while_a_reader_comes_and_goes() {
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
fn two_writers_that_turn_overdue_and_a_reader() {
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
fn a_slot_passes_from_one_lock_to_another_while_both_are_written() {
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

/// Thread 0 is about to begin a bias. Thread 1 does so first, and is about to take a slot when a
/// timed writer ends the bias and gives up. Thread 0 then goes on, in the midst of thread 1's read.
#[test]
fn a_reader_that_begins_a_bias_late_drops_no_other_reader() {
    check_order(&[0, 1, 2, 1, 0, 1], &[0, 1, 3], 26, || {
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

/// The writer has scanned the slots of one bias when it is preempted, and then another would begin.
#[test]
fn a_scan_is_not_trusted_across_a_new_bias() {
    check_order(&[0, 1, 0, 1], &[0, 1], 74, || {
        together(2, in_mode(1), |shared, id| {
            if id == 0 && shared.lock.try_write() {
                shared.data.increment();
                shared.lock.unlock();
            } else if id == 1 {
                shared.read();
                shared.lock.read();
                shared.lock.readers();
                shared.data.get();
                shared.lock.unlock();
            }
        });
    });
}

#[test]
fn a_writer_that_is_missed_by_a_leaving_reader_wakes_by_itself() {
    check(2, || {
        sys::let_naps_end();
        let shared = in_mode(1);
        shared.lock.read();
        together(2, shared, |shared, id| match id {
            0 => shared.lock.unlock(),
            _ => shared.write(),
        })
        .assert_free_after(1);
    });
}

#[test]
fn only_the_sole_reader_upgrades() {
    in_each_mode(2, |shared| {
        let shared = together(2, shared, |shared, _| {
            shared.lock.read();
            let before = shared.data.get();
            if shared.lock.try_upgrade() {
                shared.data.increment();
                assert_eq!(shared.data.get(), before + 1);
            }
            shared.lock.unlock();
        });
        shared.lock.read();
        assert!(shared.lock.try_upgrade());
    });
}

#[test]
fn an_upgrade_goes_ahead_of_a_waiting_writer() {
    in_each_mode(2, |shared| {
        shared.lock.read();
        together(2, shared, |shared, id| {
            if id == 1 {
                return shared.write();
            }
            assert!(shared.lock.try_upgrade());
            assert_eq!(shared.data.get(), 0);
            shared.data.increment();
            shared.lock.unlock();
        })
        .assert_free_after(2);
    });
}

#[test]
fn a_downgrade_admits_readers_and_no_writer() {
    check(2, || {
        let shared = in_mode(0);
        shared.lock.write();
        together(3, shared, |shared, id| match id {
            0 => {
                shared.data.increment();
                shared.lock.downgrade();
                assert_eq!(shared.data.get(), 1);
                shared.lock.unlock();
            }
            1 => shared.read(),
            _ => shared.write(),
        })
        .assert_free_after(2);
    });
    // Here the lock is never free, so nothing but the downgrade can wake the reader.
    check(3, || {
        let shared = in_mode(0);
        shared.lock.write();
        together(2, shared, |shared, id| match id {
            0 => shared.lock.downgrade(),
            _ => shared.read(),
        });
    });
}

/// Thread 1 is suspended at each point of its wait, and thread 0 has to get by without it.
#[test]
fn a_suspended_waiter_leaves_the_lock_free() {
    for waits in [Shared::read, Shared::write] {
        check_order(&[1, 0, 1], &[0], 40, move || {
            sys::let_naps_end();
            let shared = in_mode(0);
            shared.lock.write();
            together(
                2,
                (shared, Cell::new(false)),
                move |(shared, is_done), id| {
                    if id == 1 {
                        waits(shared);
                        return assert!(is_done.get(), "thread 0 waited for this one");
                    }
                    shared.lock.unlock();
                    shared.read();
                    shared.write();
                    is_done.set(true);
                },
            );
        });
    }
}
