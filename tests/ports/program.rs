// Code written for parking_lot. It is compiled twice, with `locks` as the name of either crate.

use crate::support::{on_threads, with_watchdog};
use locks::{
    Condvar, MappedMutexGuard, MappedRwLockReadGuard, MappedRwLockWriteGuard, Mutex, MutexGuard,
    ReentrantMutex, ReentrantMutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard,
    WaitTimeoutResult,
};
use std::cell::Cell;
use std::time::{Duration, Instant};

const MOMENT: Duration = Duration::from_millis(2);

#[derive(Debug, Default)]
struct Turns {
    turn: Mutex<u32>,
    changed: Condvar,
}

#[test]
fn guards_have_their_names() {
    let (mutex, rwlock) = (Mutex::new((1, 2)), RwLock::new((3, 4)));
    let guard: MutexGuard<'_, _> = mutex.lock();
    let second: MappedMutexGuard<'_, i32> = MutexGuard::map(guard, |pair| &mut pair.1);
    let mut fourth: MappedRwLockWriteGuard<'_, i32> =
        RwLockWriteGuard::map(rwlock.write(), |pair| &mut pair.1);
    *fourth += *second;
    drop(fourth);
    let reading: RwLockReadGuard<'_, _> = RwLockWriteGuard::downgrade(rwlock.write());
    let fourth: MappedRwLockReadGuard<'_, i32> = RwLockReadGuard::map(reading, |pair| &pair.1);
    assert_eq!(*fourth, 6);
    assert!(format!("{:?}", Turns::default()).ends_with("changed: Condvar { .. } }"));
}

#[test]
fn each_wait_lasts_while_its_condition_holds() {
    let Turns { turn, changed } = Turns::default();
    let far = Instant::now() + Duration::from_secs(3600);
    on_threads(4, |id| {
        for round in 0..100 {
            let mut turn = turn.lock();
            let is_anothers = |turn: &mut u32| *turn % 4 != id as u32;
            match id {
                0 => changed.wait_while(&mut turn, is_anothers),
                1 => assert!(
                    !changed
                        .wait_while_for(&mut turn, is_anothers, Duration::MAX)
                        .timed_out()
                ),
                2 => assert!(
                    !changed
                        .wait_while_until(&mut turn, is_anothers, far)
                        .timed_out()
                ),
                _ => {
                    while is_anothers(&mut turn) {
                        assert!(!changed.wait_until(&mut turn, far).timed_out());
                    }
                }
            }
            assert_eq!(*turn, 4 * round + id as u32);
            *turn += 1;
            changed.notify_all();
        }
    });
}

#[test]
fn waits_time_out() {
    with_watchdog(|| {
        let Turns { turn, changed } = Turns::default();
        let (mut turn, end) = (turn.lock(), Instant::now() + MOMENT);
        let result: WaitTimeoutResult = changed.wait_until(&mut turn, end);
        assert!(result.timed_out() && Instant::now() >= end);
        assert!(
            changed
                .wait_while_for(&mut turn, |_| true, MOMENT)
                .timed_out()
        );
        assert!(
            changed
                .wait_while_until(&mut turn, |_| true, end)
                .timed_out()
        );
        assert!(
            !changed
                .wait_while_until(&mut turn, |_| false, end)
                .timed_out()
        );
    });
}

#[test]
fn a_reentrant_mutex_admits_its_owner_and_nobody_else() {
    static COUNT: ReentrantMutex<Cell<u32>> = ReentrantMutex::new(Cell::new(0));
    on_threads(4, |_| {
        for _ in 0..500 {
            let outer: ReentrantMutexGuard<'_, _> = COUNT.lock();
            let seen = COUNT.lock().get();
            std::thread::yield_now();
            outer.set(seen + 1);
        }
    });
    let held = COUNT.lock();
    assert_eq!(held.get(), 4 * 500);
    on_threads(1, |_| assert!(COUNT.try_lock_for(MOMENT).is_none()));
}
