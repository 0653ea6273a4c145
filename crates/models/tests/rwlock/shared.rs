//! A lock with the data that it guards, in each of its modes.

use mylib_models::rwlock::{Admission, RawRwLock};
use mylib_models::sys::Deadline;
use mylib_models::{Data, check};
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

    pub fn read_past_writers(&self) {
        self.lock.read_until(Admission::PastWriters, None);
        self.data.get();
        self.lock.unlock();
    }

    /// Nothing is left of any waiter, and a reader still keeps a writer out.
    pub fn assert_free(&self) {
        assert_eq!(self.lock.waiting_writers(), 0);
        self.lock.read();
        assert!(!self.lock.try_write());
        self.lock.unlock();
        assert!(self.lock.try_write());
    }

    pub fn assert_free_after(&self, writes: usize) {
        self.assert_free();
        assert_eq!(self.data.get(), writes);
    }
}

/// The modes are the reads that the lock has had.
pub const COUNTED: usize = 0;
pub const ABOUT_TO_BIAS: usize = 1;
pub const BIASED: usize = 2;

pub fn in_mode(mode: usize) -> Box<Shared> {
    Shared::after_reads(mode)
}

pub fn in_each_mode(preemptions: usize, model: fn(Box<Shared>)) {
    for mode in [COUNTED, ABOUT_TO_BIAS, BIASED] {
        check(preemptions, move || model(in_mode(mode)));
    }
}

pub fn soon() -> Deadline {
    Deadline::after(Duration::ZERO)
}
