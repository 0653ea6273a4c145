//! The counted lock, in each phase of the bias: exclusion, time-outs, upgrades and freeing.

use crate::shared::{COUNTED, Shared, in_each_mode, in_mode, soon};
use mylib_models::rwlock::{Admission, Kind};
use mylib_models::{check, check_order, sample, sys, together};
use std::cell::Cell;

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
        let shared = in_mode(COUNTED);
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
        let shared = in_mode(COUNTED);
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
            let shared = in_mode(COUNTED);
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

/// Thread 0 has entered without the mutex, so the first writer to come gives it that.
#[test]
fn four_threads_queue_and_time_out_behind_a_writer_that_met_nobody() {
    sample(4, |random| {
        let kinds = [Kind::Fair, Kind::ReadersFirst, Kind::WritersAlwaysFirst];
        let kind = kinds[random.usize(..kinds.len())];
        let is_timed = [(); 4].map(|_| random.bool());
        let shared = in_mode(COUNTED);
        shared.lock.write();
        let shared = together(4, shared, move |shared, id| {
            let Shared { lock, data } = &**shared;
            let deadline = is_timed[id].then(soon);
            match id {
                0 => data.increment(),
                1 if lock.read_as(kind, deadline.as_ref()) => {
                    data.get();
                    return lock.unlock_read_as(kind);
                }
                2 | 3 if lock.write_until(deadline.as_ref()) => data.increment(),
                _ => return,
            }
            lock.unlock_write();
        });
        shared.assert_free();
    });
}

/// The queued writer's unlock has the mutex to release as well.
#[test]
fn the_reader_after_a_queued_writer_may_free_the_lock() {
    for admission in [Admission::BehindWriters, Admission::PastWriters] {
        check(3, move || {
            let shared = in_mode(COUNTED);
            shared.lock.read();
            together(2, shared, move |shared, id| {
                if id == 1 {
                    return shared.write();
                }
                shared.lock.unlock();
                shared.lock.read_until(admission, None);
                let is_last = shared.data.get() == 1;
                shared.lock.unlock();
                if is_last {
                    sys::free(&shared.lock);
                }
            });
        });
    }
}

/// Looks come at once here, so a writer that is merely slow loses its turn, at any point.
#[test]
fn writers_that_lose_their_turn_still_exclude_and_enter() {
    sample(4, |_| {
        sys::let_naps_end();
        let shared = in_mode(COUNTED);
        shared.lock.read();
        together(4, shared, |shared, id| match id {
            0 => shared.lock.unlock(),
            1 => shared.read(),
            _ => (0..2).for_each(|_| shared.write()),
        })
        .assert_free_after(4);
    });
}
