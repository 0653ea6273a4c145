//! The classic locks through their Rust types, and with counters that cross their wrap.

mod support;

use mylib::classic::{
    RawAnderson, RawBakery, RawClassicLock, RawGraunkeThakkar, RawKessels, RawPeterson,
    RawTournament,
};
use mylib::{AndersonLock, BakeryLock, ClassicLock, CreateError, PetersonLock, TournamentLock};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;
use support::{on_threads, with_watchdog};

const PASSAGES: u32 = 40;

/// A section that is long enough for the others to queue, even on one core.
fn dawdle() {
    thread::sleep(Duration::from_micros(1));
}

fn count_through_seats<R: RawClassicLock>(threads: u32) {
    let lock = ClassicLock::<R, u32>::new(threads, 0).unwrap();
    on_threads(threads as usize, |_| {
        // A search can miss, if others move to seats that it has yet to reach.
        let seats = std::iter::repeat_with(|| lock.any_seat()).flatten();
        for mut seat in seats.take(PASSAGES as usize) {
            let mut total = seat.lock();
            let before = *total;
            dawdle();
            *total = before + 1;
        }
    });
    assert_eq!(lock.into_inner(), threads * PASSAGES);
}

#[test]
fn guards_exclude_each_other_while_seats_change_hands() {
    count_through_seats::<RawPeterson>(2);
    count_through_seats::<RawKessels>(2);
    count_through_seats::<RawBakery>(5);
    count_through_seats::<RawAnderson>(5);
    count_through_seats::<RawGraunkeThakkar>(5);
    count_through_seats::<RawTournament>(5);
}

fn count_through_ids(lock: impl RawClassicLock) {
    let total = AtomicU32::new(0);
    on_threads(lock.threads() as usize, |id| {
        for _ in 0..PASSAGES {
            lock.lock(id as u32);
            let before = total.load(Relaxed);
            dawdle();
            total.store(before + 1, Relaxed);
            lock.unlock(id as u32);
        }
    });
    assert_eq!(total.into_inner(), lock.threads() * PASSAGES);
}

#[test]
fn counters_cross_32_bits_at_any_count() {
    for threads in 1..=7 {
        let start = u32::MAX - PASSAGES / 2;
        count_through_ids(RawAnderson::starting_at(threads, start).unwrap());
        count_through_ids(RawBakery::starting_at(threads, start).unwrap());
    }
}

#[test]
fn a_seat_has_one_user_at_a_time() {
    let lock = BakeryLock::new(2, ()).unwrap();
    let first = lock.seat(0).unwrap();
    assert!(lock.seat(0).is_none() && lock.seat(2).is_none());
    let second = lock.any_seat().unwrap();
    assert_eq!(second.id(), 1);
    assert!(lock.any_seat().is_none());
    drop(first);
    assert_eq!(lock.any_seat().unwrap().id(), 0);
}

#[test]
fn an_id_whose_guard_was_leaked_never_asks_again() {
    let lock = AndersonLock::new(1, ()).unwrap();
    let mut seat = lock.seat(0).unwrap();
    std::mem::forget(seat.lock());
    assert!(with_watchdog(|| catch_unwind(AssertUnwindSafe(|| drop(seat.lock())))).is_err());
    drop(seat);
    assert!(lock.seat(0).is_none());
}

#[test]
fn a_panic_releases_the_lock_and_the_seat() {
    let lock = TournamentLock::new(3, 0).unwrap();
    let fail = || {
        let mut seat = lock.seat(2).unwrap();
        let mut value = seat.lock();
        *value = 7;
        panic!("under the lock");
    };
    assert!(catch_unwind(AssertUnwindSafe(fail)).is_err());
    for id in 0..3 {
        assert_eq!(with_watchdog(|| *lock.seat(id).unwrap().lock()), 7);
    }
}

#[test]
fn a_count_that_cannot_be_served_is_named() {
    let error = PetersonLock::new(3, ()).unwrap_err();
    assert_eq!(error.to_string(), "the lock serves 1 to 2 threads, not 3");
    let error = BakeryLock::new(0, ()).unwrap_err();
    assert_eq!(
        error,
        CreateError::Count {
            threads: 0,
            most: 1 << 22
        }
    );
}
