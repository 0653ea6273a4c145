//! The bias: its beginning and end, and releases that find their read lock elsewhere.

use crate::shared::{ABOUT_TO_BIAS, BIASED, Shared, in_each_mode, in_mode, soon};
use mylib_models::rwlock::Admission::PastWriters;
use mylib_models::{check, check_order, sample, together};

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

/// Thread 0 is about to begin a bias. Thread 1 does so first, and is about to take a slot when a
/// timed writer ends the bias and gives up. Thread 0 then goes on, in the midst of thread 1's read.
#[test]
fn a_reader_that_begins_a_bias_late_drops_no_other_reader() {
    check_order(&[0, 1, 2, 1, 0, 1], &[0, 1, 3], 26, || {
        together(3, in_mode(ABOUT_TO_BIAS), |shared, id| match id {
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

/// The writer is preempted at each point of ending one bias, and then another would begin.
#[test]
fn a_try_is_not_misled_by_a_new_bias() {
    check_order(&[0, 1, 0, 1], &[0, 1], 40, || {
        together(2, in_mode(BIASED), |shared, id| {
            if id == 0 && shared.lock.try_write() {
                shared.data.increment();
                shared.lock.unlock();
            } else if id == 1 {
                shared.read();
                shared.read();
                shared.lock.read();
                shared.data.get();
                shared.lock.unlock();
            }
        });
    });
}

/// The late reader backs out, or finds that it has been moved, and the holder stays counted.
#[test]
fn a_reader_that_comes_as_the_bias_ends_takes_nothing_from_a_holder() {
    check(3, || {
        let shared = in_mode(BIASED);
        shared.lock.read();
        let shared = together(2, shared, |shared, id| match id {
            0 => assert!(!shared.lock.try_write() && !shared.lock.write_until(Some(&soon()))),
            _ if shared.lock.try_read(PastWriters) => shared.lock.unlock(),
            _ => {}
        });
        assert_eq!(shared.lock.readers(), 1);
    });
}

#[test]
fn two_unlocks_of_one_read_lock_leave_the_lock_free() {
    check(3, || {
        let shared = in_mode(BIASED);
        shared.lock.read();
        let shared = together(3, shared, |shared, id| match id {
            0 | 1 => shared.lock.unlock_read(),
            _ => _ = shared.lock.readers(),
        });
        shared.assert_free();
    });
}

/// Thread 0 holds a read lock for each of threads 1 and 2, of which only the second shares its slot.
#[test]
fn four_threads_release_for_each_other_while_timed_writers_move_the_slots() {
    sample(4, |random| {
        let is_timed = random.bool();
        let shared = in_mode(BIASED);
        (0..2).for_each(|_| shared.lock.read());
        let shared = together(4, shared, move |shared, id| {
            if id == 1 || id == 2 {
                shared.data.get();
                shared.lock.unlock();
            }
            for _ in 0..3 {
                if id != 3 {
                    shared.read_past_writers();
                } else if shared.lock.write_until(is_timed.then(soon).as_ref()) {
                    shared.data.increment();
                    shared.lock.unlock();
                }
            }
        });
        shared.assert_free();
    });
}
