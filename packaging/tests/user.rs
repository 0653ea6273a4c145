//! A user's program, in a crate that depends on this one.

use mylib::{Barrier, RwLock};

fn main() {
    let total = RwLock::new(0);
    let phase = Barrier::new(3);
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                *total.write() += 1;
                phase.wait();
                assert_eq!(*total.read(), 3);
            });
        }
    });
}
