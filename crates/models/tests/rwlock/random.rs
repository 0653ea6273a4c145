//! Random calls under random schedules.

use crate::shared::{Shared, in_mode, soon};
use mylib_models::rwlock::Kind;
use mylib_models::{sample, sys, together};
use std::cell::Cell;

/// One use of the lock. Returns whether it wrote.
fn act(shared: &Shared, kind: Kind, action: usize) -> bool {
    let Shared { lock, data } = shared;
    let read = |deadline| lock.read_as(kind, deadline) && data.get() < usize::MAX;
    let deadline = soon();
    let (reads, writes) = match action {
        0..=2 => (read(None), false),
        3 => (read(Some(&deadline)), false),
        4 => (lock.try_read_as(kind), false),
        5 => (false, lock.write_as(kind, None)),
        6 => (false, lock.write_as(kind, Some(&deadline))),
        7 => (false, lock.try_write()),
        8 => (read(None), false),
        9 => (true, read(None) && kind == Kind::Fair && lock.try_upgrade()),
        _ => (false, lock.write_as(kind, None)),
    };
    if writes {
        data.increment();
    }
    if action == 8 && kind != Kind::WritersAlwaysFirst {
        read(None);
        lock.unlock_read_as(kind);
    }
    if action == 10 && kind == Kind::Fair {
        lock.downgrade();
        data.get();
        lock.unlock_read_as(kind);
    } else if writes {
        lock.unlock_write_as(kind);
    } else if reads {
        data.get();
        lock.unlock_read_as(kind);
    }
    writes
}

/// Each thread does a few things at random. Thread 1 may first release a read lock of thread 0's.
fn any_actions(threads: usize, kinds: &'static [Kind]) {
    sample(threads, move |random| {
        let kind = kinds[random.usize(..kinds.len())];
        let actions: [[usize; 3]; 4] = [(); 4].map(|_| [(); 3].map(|_| random.usize(..=10)));
        let shared = in_mode(random.usize(..3));
        let hands_over = random.u8(..4) == 0;
        if hands_over {
            shared.lock.read();
        }
        // A thread that has to guess waits for a look.
        if hands_over || random.bool() {
            sys::let_naps_end();
        }
        if random.bool() {
            sys::let_time_fly();
        }
        match random.u8(..3) {
            0 => sys::let_waiters_spin(),
            1 => sys::let_waiters_be_frequent(),
            _ => {}
        }
        if random.bool() {
            sys::set_cores(64);
        }
        let outcome = together(
            threads,
            (shared, Cell::new(0)),
            move |(shared, writes), id| {
                if hands_over && id == 1 {
                    shared.lock.unlock();
                }
                for action in actions[id] {
                    let wrote = act(shared, kind, action);
                    writes.set(writes.get() + usize::from(wrote));
                }
            },
        );
        outcome.0.assert_free_after(outcome.1.get());
    });
}

#[test]
fn three_threads_do_anything() {
    any_actions(3, &[Kind::Fair]);
}

#[test]
fn four_threads_do_anything() {
    any_actions(4, &[Kind::Fair]);
}

#[test]
fn four_threads_do_anything_under_the_kinds_that_keep_no_record() {
    use Kind::*;
    any_actions(4, &[ReadersFirst, WritersFirst, WritersAlwaysFirst]);
}
