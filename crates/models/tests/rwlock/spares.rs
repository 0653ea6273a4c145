//! Readers whose CPU has no slot left. Even threads share a CPU, and so do odd ones. Each CPU has two
//! slots, and there are two spares, of which each new loan calls in the last.

use crate::shared::{Shared, in_mode};
use mylib_models::{check, sample, together};

/// Keeps both slots of the caller's CPU for good.
fn fill_group(other: &Shared) {
    (0..2).for_each(|_| other.lock.read());
}

fn read_nested(shared: &Shared) {
    shared.lock.read();
    shared.read();
    shared.data.get();
    shared.lock.unlock();
}

#[test]
fn a_writer_meets_spares_that_are_borrowed_and_given_back() {
    check(2, || {
        let (shared, other) = (in_mode(1), in_mode(1));
        fill_group(&other);
        let locks = together(3, (shared, other), |(shared, _), id| match id {
            0 => shared.write(),
            1 => {}
            _ => {
                read_nested(shared);
                shared.read();
            }
        });
        locks.0.assert_free_after(1);
    });
}

#[test]
fn spares_change_hands_while_writers_scan() {
    sample(4, |random| {
        let nests: [[bool; 4]; 2] = [(); 2].map(|_| [(); 4].map(|_| random.bool()));
        let locks = together(4, (in_mode(1), in_mode(1)), move |(shared, other), id| {
            if id < 2 {
                fill_group(other);
                return (0..2).for_each(|_| shared.write());
            }
            for is_nested in nests[id - 2] {
                match is_nested {
                    true => read_nested(shared),
                    false => shared.read(),
                }
            }
        });
        locks.0.assert_free_after(4);
    });
}
