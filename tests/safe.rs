//! The core locks and barriers, through their safe Rust types.

mod support;

use mylib::{Barrier, Condvar, Lock, LogBarrier, McsLock, Mutex, RawLock, RwLock, TicketLock};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use support::{on_threads, with_watchdog};

const MOMENT: Duration = Duration::from_millis(2);

fn guards_exclude<R: RawLock>(mut lock: Lock<R, usize>) {
    on_threads(5, |_| (0..2000).for_each(|_| *lock.lock() += 1));
    assert_eq!(*lock.get_mut(), 10_000);

    let guard = lock.lock();
    assert!(lock.try_lock().is_none());
    assert_eq!(format!("{lock:?}"), "Mutex { data: <locked> }");
    std::thread::scope(|scope| drop(scope.spawn(move || drop(guard))));
    assert_eq!(format!("{lock:?}"), "Mutex { data: 10000 }");

    let panicked = catch_unwind(AssertUnwindSafe(|| {
        let _guard = lock.lock();
        panic!("under the lock");
    }));
    assert!(panicked.is_err() && lock.try_lock().is_some());
    assert_eq!(lock.into_inner(), 10_000);
}

#[test]
fn each_lock_excludes_and_is_released_with_its_guard() {
    with_watchdog(|| {
        guards_exclude(Mutex::new(0));
        guards_exclude(TicketLock::new(0));
        guards_exclude(McsLock::new(0));
    });
}

#[test]
fn a_timed_mutex_gives_up_only_while_it_is_held() {
    with_watchdog(|| {
        let mutex = Mutex::new(());
        let guard = mutex.try_lock_for(Duration::ZERO).unwrap();
        assert!(mutex.try_lock_for(MOMENT).is_none());
        drop(guard);
        assert!(mutex.try_lock_for(Duration::MAX).is_some());
    });
}

#[test]
fn readers_never_see_half_a_write() {
    let pair = RwLock::new((0, 0));
    on_threads(6, |id| {
        for round in 0..20_000 {
            if round % (100 << id) == 0 {
                let mut pair = pair.write();
                pair.0 += 1;
                std::hint::black_box(&mut *pair).1 += 1;
            } else {
                let pair = pair.read();
                assert_eq!(pair.0, std::hint::black_box(&*pair).1);
            }
        }
    });
    let writes = 200 + 100 + 50 + 25 + 13 + 7;
    assert_eq!(pair.into_inner(), (writes, writes));
}

#[test]
fn tried_and_timed_rwlocks_heed_the_guards() {
    with_watchdog(|| {
        let lock = RwLock::new(1);
        let reading = lock.read();
        assert_eq!(lock.try_read().as_deref(), Some(&1));
        assert!(lock.try_write().is_none() && lock.try_write_for(MOMENT).is_none());
        drop(reading);
        let mut writing = lock.try_write_for(MOMENT).unwrap();
        *writing = 2;
        assert!(lock.try_read().is_none() && lock.try_read_for(MOMENT).is_none());
        drop(writing);
        assert_eq!(lock.try_read_for(MOMENT).as_deref(), Some(&2));
    });
}

#[test]
fn a_condvar_passes_turns_round() {
    let (turn, changed) = (TicketLock::new(0), Condvar::new());
    on_threads(3, |id| {
        for _ in 0..300 {
            let mut turn = turn.lock();
            while *turn % 3 != id {
                changed.wait(&mut turn);
            }
            *turn += 1;
            changed.notify_all();
        }
    });
    with_watchdog(|| {
        changed.notify_one();
        let mut turn = turn.lock();
        assert!(!changed.wait_for(&mut turn, MOMENT));
        assert_eq!(*turn, 900);
    });
}

fn separates_phases(threads: usize, wait: impl Fn(u32) -> bool + Sync) {
    const PHASES: usize = 50;
    let entered = AtomicUsize::new(0);
    let led = on_threads(threads, |id| {
        let leads = |&phase: &usize| {
            entered.fetch_add(1, Relaxed);
            let leads = wait(id as u32);
            assert!(entered.load(Relaxed) >= phase * threads);
            leads
        };
        (1..=PHASES).filter(leads).count()
    });
    assert_eq!(led.iter().sum::<usize>(), PHASES);
}

#[test]
fn both_barriers_separate_phases_and_name_one_leader() {
    for threads in [1, 2, 7, 300] {
        let (linear, tree) = (Barrier::new(threads), LogBarrier::new(threads));
        separates_phases(threads as usize, |_| linear.wait());
        separates_phases(threads as usize, |id| tree.wait(id));
    }
}

#[test]
#[should_panic(expected = "thread id 2 at a barrier for 2 threads")]
fn the_log_barrier_refuses_an_id_out_of_range() {
    with_watchdog(|| LogBarrier::new(2).wait(2));
}

#[test]
#[should_panic(expected = "at least one thread")]
fn a_barrier_needs_a_thread() {
    Barrier::new(0);
}
