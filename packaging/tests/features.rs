//! A user's program that has the crate without its default features, and with `lock_api` 0.5.

use lock_api::{Mutex, RawMutex, RwLock, RwLockWriteGuard};
use mylib::lock::{RawMcsLock, RawTicketLock};
use std::time::{Duration, Instant};

const MOMENT: Duration = Duration::from_millis(1);

fn excludes<R: RawMutex + Sync>() {
    let count = Mutex::<R, u32>::new(0);
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..1000).for_each(|_| *count.lock() += 1));
        }
    });
    let held = count.try_lock().unwrap();
    assert!(*held == 3000 && count.is_locked() && count.try_lock().is_none());
    drop(held);
    assert!(!count.is_locked());
}

fn main() {
    excludes::<mylib::lock::RawMutex>();
    excludes::<RawTicketLock>();
    excludes::<RawMcsLock>();

    let mutex = Mutex::<mylib::lock::RawMutex, ()>::new(());
    let _held = mutex.try_lock_until(Instant::now()).unwrap();
    assert!(mutex.try_lock_for(MOMENT).is_none());

    let rwlock = RwLock::<mylib::rwlock::RawRwLock, u32>::new(0);
    let mut writing = rwlock.write();
    *writing = 1;
    assert!(rwlock.is_locked_exclusive() && rwlock.try_read().is_none());
    assert!(rwlock.try_read_for(MOMENT).is_none() && rwlock.try_write_for(MOMENT).is_none());
    let reading = RwLockWriteGuard::downgrade(writing);
    assert_eq!(
        *rwlock.read() + *rwlock.try_read_until(Instant::now()).unwrap(),
        2
    );
    assert!(rwlock.is_locked() && rwlock.try_write().is_none());
    drop(reading);
    assert!(rwlock.try_write_until(Instant::now()).is_some());
}
