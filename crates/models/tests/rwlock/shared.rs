//! A lock with the data that it guards, in each of its modes.

use mylib_models::Data;
use mylib_models::rwlock::RawRwLock;
use mylib_models::sys::Deadline;
use std::time::Duration;

#[derive(Default)]
pub struct Shared {
    pub lock: RawRwLock,
    pub data: Data,
}

impl Shared {
    /// Boxed, since a bias is for the lock at one address.
    pub fn after_reads(reads: usize) -> Box<Self> {
        let shared = Box::<Self>::default();
        (0..reads).for_each(|_| shared.read());
        shared
    }

    pub fn read(&self) {
        self.lock.read();
        self.data.get();
        self.lock.unlock();
    }

    pub fn write(&self) {
        self.lock.write();
        self.data.increment();
        self.lock.unlock();
    }

    pub fn assert_free_after(&self, writes: usize) {
        assert!(self.lock.try_write());
        assert_eq!(self.data.get(), writes);
    }
}

pub fn in_mode(mode: usize) -> Box<Shared> {
    let shared = Shared::after_reads(mode);
    if mode == 2 {
        assert_eq!(shared.lock.readers(), 0);
    }
    shared
}

pub fn soon() -> Deadline {
    Deadline::after(Duration::ZERO)
}
