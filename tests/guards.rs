//! What `lock_api` adds to the locks, changes of mode, and guards that are forgotten.

mod support;

use mylib::lock::{RawMcsLock, RawMutex, RawTicketLock};
use mylib::lock_api::{self, ArcRwLockWriteGuard};
use mylib::{Guard, Mutex, ReadGuard, RwLock, TryUpgrade, WriteGuard};
use std::mem::forget;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};
use support::{on_threads, with_watchdog};

const MOMENT: Duration = Duration::from_millis(2);
/// With none a reader is counted in the lock, and with so many it takes a slot.
const EARLIER_READS: [usize; 2] = [0, 50_000];

/// Boxed, since a bias is for the lock at one address.
fn after_reads(reads: usize) -> Box<RwLock<u32>> {
    let lock = Box::<RwLock<u32>>::default();
    (0..reads).for_each(|_| drop(lock.read()));
    lock
}

fn elsewhere<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(body).join().unwrap())
}

fn wait_for_a_writer(lock: &RwLock<u32>) {
    while elsewhere(|| lock.try_read().is_some()) {
        thread::sleep(MOMENT);
    }
}

fn serves_lock_api<R: lock_api::RawMutex + Sync>() {
    let lock = lock_api::Mutex::<R, _>::new(0);
    on_threads(4, |_| (0..1000).for_each(|_| *lock.lock() += 1));
    assert!(!lock.is_locked());
    let guard = lock.lock();
    assert!(lock.is_locked() && lock.try_lock().is_none());
    assert_eq!(*guard, 4000);
}

#[test]
fn the_raw_locks_serve_lock_api() {
    serves_lock_api::<RawMutex>();
    serves_lock_api::<RawTicketLock>();
    serves_lock_api::<RawMcsLock>();
}

#[test]
fn mapped_guards_keep_the_lock() {
    let (mutex, rwlock) = (Mutex::new((1, 2)), RwLock::new((3, 4)));
    let mut second = Guard::map(mutex.try_lock().unwrap(), |pair| &mut pair.1);
    let first = ReadGuard::map(rwlock.try_read().unwrap(), |pair| &pair.0);
    *second += *first;
    assert!(mutex.is_locked() && rwlock.is_locked() && !rwlock.is_locked_exclusive());
    drop((first, second));
    assert!(!rwlock.is_locked());
    assert_eq!(mutex.try_lock().as_deref(), Some(&(1, 5)));
}

#[test]
fn arc_guards_change_thread_and_mode_and_give_their_reference_back() {
    with_watchdog(|| {
        let lock = Arc::new(RwLock::new(0));
        let (reading, other) = (lock.read_arc(), lock.read_arc());
        let reading = reading.try_upgrade().unwrap_err();
        elsewhere(|| drop(other));
        let mut writing = elsewhere(|| reading.try_upgrade().unwrap());
        *writing += 1;
        assert!(lock.is_locked_exclusive());
        let reading = ArcRwLockWriteGuard::downgrade(writing);
        assert_eq!((*reading, Arc::strong_count(&lock)), (1, 2));
        drop(reading);
        assert!(!lock.is_locked());
        assert_eq!(Arc::strong_count(&lock), 1);
    });
}

#[test]
fn a_wait_until_an_instant_ends_no_sooner() {
    let (mutex, rwlock) = (Mutex::new(()), RwLock::new(()));
    let attempts: [&dyn Fn(Instant) -> bool; 4] = [
        &|end| mutex.try_lock_until(end).is_some(),
        &|end| rwlock.try_read_until(end).is_some(),
        &|end| rwlock.try_read_recursive_until(end).is_some(),
        &|end| rwlock.try_write_until(end).is_some(),
    ];
    with_watchdog(|| {
        for attempt in attempts {
            let (held, end) = ((mutex.lock(), rwlock.write()), Instant::now() + MOMENT);
            assert!(!attempt(end) && Instant::now() >= end);
            drop(held);
            assert!(attempt(end));
        }
    });
}

#[test]
fn only_the_sole_reader_upgrades_and_no_writer_comes_between() {
    for lock in EARLIER_READS.map(after_reads) {
        with_watchdog(|| {
            let (reading, other) = (lock.read(), lock.read());
            thread::scope(|scope| {
                scope.spawn(|| *lock.write() *= 10);
                wait_for_a_writer(&lock);
                let reading = reading.try_upgrade().unwrap_err();
                drop(other);
                let mut writing = reading.try_upgrade().unwrap();
                *writing += 1;
                let reading = WriteGuard::downgrade(writing);
                thread::sleep(MOMENT);
                assert_eq!((*reading, *lock.read()), (1, 1));
            });
        });
        assert_eq!(lock.into_inner(), 10);
    }
}

#[test]
fn a_thread_that_is_sent_a_read_guard_may_read_again_recursively() {
    for lock in EARLIER_READS.map(after_reads) {
        with_watchdog(|| {
            let reading = lock.read();
            thread::scope(|scope| {
                scope.spawn(|| *lock.write() += 1);
                wait_for_a_writer(&lock);
                scope.spawn(|| {
                    assert_eq!(*lock.read_recursive(), 0);
                    assert!(lock.try_read_recursive().is_some());
                    assert!(lock.try_read_recursive_for(Duration::ZERO).is_some());
                    drop(reading);
                });
            });
        });
        assert_eq!(lock.into_inner(), 1);
    }
}

#[test]
fn a_forgotten_read_guard_moves_with_a_lock_that_is_not_biased() {
    let mut place = after_reads(0);
    forget(place.read());
    let moved = std::mem::take(&mut *place);
    assert!(moved.try_write().is_none());
    assert!(elsewhere(|| moved.try_write().is_none()));
    assert!(place.try_write().is_some());
    // SAFETY: this is the forgotten guard's read lock.
    unsafe { moved.force_unlock_read() };
    assert!(moved.try_write().is_some());
}

#[test]
fn a_lock_that_was_moved_with_a_forgotten_read_guard_can_be_unlocked_and_used() {
    for mut place in EARLIER_READS.map(after_reads) {
        forget(place.read());
        let moved = std::mem::take(&mut *place);
        // SAFETY: this is the forgotten guard's read lock, and there is no other.
        unsafe { moved.force_unlock_read() };
        let reading = moved.read();
        assert!(elsewhere(|| moved.try_write().is_none()));
        drop(reading);
        assert!(moved.try_write().is_some());
    }
}

#[test]
fn a_free_lock_that_takes_the_place_of_an_abandoned_one_is_free() {
    for mut abandoned in EARLIER_READS.map(after_reads) {
        for mut free in EARLIER_READS.map(after_reads) {
            forget(abandoned.read());
            std::mem::swap(&mut *abandoned, &mut *free);
            assert!(elsewhere(|| abandoned.try_write().is_some()));
            // A new bias must not take up what the forgotten guard has left in its slot.
            (0..EARLIER_READS[1]).for_each(|_| drop(abandoned.read()));
            assert!(elsewhere(|| abandoned.try_write().is_some()));
        }
    }
}

#[test]
fn a_forgotten_mcs_guard_leaves_no_pointer_to_the_locks_old_place() {
    let place = Box::new(mylib::McsLock::new(0));
    forget(place.lock());
    let moved = *place;
    assert!(moved.try_lock().is_none());
    // SAFETY: this is the forgotten guard's hold.
    unsafe { moved.force_unlock() };
    on_threads(3, |_| (0..500).for_each(|_| *moved.lock() += 1));
    assert_eq!(moved.into_inner(), 1500);
}
