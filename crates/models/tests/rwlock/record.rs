//! The thread's record: a second read never deadlocks. Here it has room for three read locks.

use crate::shared::{Shared, in_each_mode, in_mode, soon};
use mylib_models::rwlock::Admission::BehindWriters;
use mylib_models::{check, sample, sys, together};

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

/// No look ever comes, so a second read that queued would be a deadlock.
#[test]
fn second_reads_are_immediate_among_timed_writers_however_many_locks_are_held() {
    sample(4, |random| {
        let others = [(); 2].map(|_| random.usize(..5));
        let shared = (in_mode(random.usize(..3)), <[Shared; 4]>::default());
        let shared = together(4, shared, move |(shared, rest), id| match id {
            0 | 1 => {
                rest[..others[id]]
                    .iter()
                    .for_each(|other| other.lock.read());
                shared.lock.read();
                rest[..others[id]]
                    .iter()
                    .for_each(|other| other.lock.unlock());
                assert!(shared.lock.try_read(BehindWriters));
                shared.lock.unlock();
                shared.read();
                shared.lock.unlock();
            }
            2 => shared.write(),
            _ if shared.lock.write_until(Some(&soon())) => shared.lock.unlock(),
            _ => {}
        });
        shared.0.assert_free_after(1);
    });
}

/// Thread 0 keeps one read lock, and has no entry for it.
#[test]
fn a_reader_that_has_released_for_another_thread_guesses() {
    check(2, || {
        sys::let_naps_end();
        let shared = together(2, Shared::default(), |shared, _| shared.lock.read());
        shared.lock.unlock();
        together(2, shared, |shared, id| match id {
            0 => {
                shared.read();
                shared.lock.unlock();
            }
            _ => shared.write(),
        })
        .assert_free_after(1);
    });
}
