//! The read lock that passes waiting writers after a time.

use mylib_models::rwlock::RawRwLock;
use mylib_models::sys::atomic::AtomicU32;
use mylib_models::sys::atomic::Ordering::Relaxed;
use mylib_models::sys::futex::{self, Word};
use mylib_models::wait::ANYONE;
use mylib_models::{Data, check, sys, together};

#[derive(Default)]
struct Shared {
    lock: RawRwLock,
    passes: AtomicU32,
    data: Data,
}

impl Shared {
    fn read(&self) {
        self.lock.read_patiently(&self.passes);
        self.data.get();
        self.lock.unlock();
    }

    fn write(&self) {
        self.lock.write();
        self.data.increment();
        self.lock.unlock();
    }
}

/// The reader's time may run out at any point of the write, and it must still stay out.
#[test]
fn a_reader_never_passes_a_writer_that_holds_the_lock() {
    check(3, || {
        sys::let_naps_end();
        let shared = together(2, Shared::default(), |shared, id| match id {
            0 => shared.write(),
            _ => shared.read(),
        });
        assert!(shared.lock.try_write());
    });
}

/// The writer waits for the first reader, which waits for the second.
#[test]
fn a_reader_that_a_holder_waits_for_gets_in() {
    check(2, || {
        sys::let_naps_end();
        let shared = (Shared::default(), AtomicU32::default());
        shared.0.lock.read();
        let shared = together(3, shared, |(shared, has_read), id| match id {
            0 => {
                futex::wait(Word::from(has_read), 0, ANYONE, None);
                shared.lock.unlock();
            }
            1 => shared.write(),
            _ => {
                shared.read();
                has_read.store(1, Relaxed);
                futex::wake(Word::from(has_read), 1, ANYONE);
            }
        });
        assert!(shared.0.lock.try_write());
    });
}
