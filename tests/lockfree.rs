//! The lock-free list and the work list, through their Rust types.

mod support;

use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::{AtomicIsize, AtomicU64, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;
use std::{cmp, thread};

use mylib::lockfree::{List, WorkList, WorkListError};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use support::{on_threads, with_watchdog};

#[derive(Clone, Copy, Debug)]
enum Call {
    Insert,
    Remove,
    Contains,
}

const CALLS: [Call; 3] = [Call::Insert, Call::Remove, Call::Contains];

impl Call {
    fn on<K: Ord + Send + 'static>(self, list: &List<K>, key: K) -> bool {
        match self {
            Call::Insert => list.insert(key),
            Call::Remove => list.remove(&key),
            Call::Contains => list.contains(&key),
        }
    }

    /// The specification for one key: the result, and whether the key is present afterwards.
    fn expected(self, present: bool) -> (bool, bool) {
        match self {
            Call::Insert => (!present, true),
            Call::Remove => (present, false),
            Call::Contains => (present, present),
        }
    }
}

fn any_key() -> impl Strategy<Value = i64> {
    prop_oneof![4 => -6..6i64, 1 => i64::MIN..i64::MIN + 2, 1 => i64::MAX - 1..=i64::MAX, 1 => any::<i64>()]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_list_agrees_with_a_sequential_set(
        calls in prop::collection::vec((prop::sample::select(&CALLS[..]), any_key()), 0..300),
    ) {
        let (list, mut set) = (List::new(), BTreeSet::new());
        for (call, key) in calls {
            let expected = match call {
                Call::Insert => set.insert(key),
                Call::Remove => set.remove(&key),
                Call::Contains => set.contains(&key),
            };
            prop_assert_eq!(call.on(&list, key), expected, "{:?} {}", call, key);
        }
        prop_assert!(set.iter().all(|key| list.contains(key)));
    }

    #[test]
    fn any_order_of_callers_gets_each_job_once(
        jobs in 0..200usize,
        threads in 1..12usize,
        callers in prop::collection::vec(0..12usize, 1..20),
    ) {
        let work = WorkList::new(jobs, threads).unwrap();
        let turns = callers.iter().cycle().take(jobs + 1);
        let mut given: Vec<_> = turns.map_while(|id| work.next(id % threads)).collect();
        given.sort_unstable();
        prop_assert_eq!(given, Vec::from_iter(0..jobs));
        prop_assert!((0..threads).all(|id| work.next(id).is_none()));
    }
}

/// A finished call, with the readings of a shared clock before and after it.
#[derive(Clone, Copy, Debug)]
struct Event {
    call: Call,
    key: u64,
    result: bool,
    began: u64,
    ended: u64,
}

/// Wing and Gong's search, for one key that starts absent; each thread's events are in order. Keys
/// are independent objects, so a history is linearizable if each key's part of it is.
fn is_linearizable(threads: &[Vec<Event>]) -> bool {
    let mut pending = vec![(vec![0; threads.len()], false)];
    let mut seen = HashSet::new();
    while let Some((done, present)) = pending.pop() {
        let heads = || (0..threads.len()).filter_map(|id| Some((id, threads[id].get(done[id])?)));
        let Some(first_end) = heads().map(|(_, event)| event.ended).min() else {
            return true;
        };
        for (id, event) in heads().filter(|(_, event)| event.began < first_end) {
            let (result, present) = event.call.expected(present);
            let mut done = done.clone();
            done[id] += 1;
            if result == event.result && seen.insert((done.clone(), present)) {
                pending.push((done, present));
            }
        }
    }
    false
}

#[test]
fn the_checker_tells_good_histories_from_bad() {
    let event = |call, result, began, ended| {
        vec![Event {
            call,
            key: 0,
            result,
            began,
            ended,
        }]
    };
    let insert = event(Call::Insert, true, 1, 4);
    assert!(is_linearizable(&[
        insert.clone(),
        event(Call::Contains, false, 2, 5)
    ]));
    assert!(is_linearizable(&[
        insert.clone(),
        event(Call::Contains, true, 0, 2)
    ]));
    assert!(!is_linearizable(&[
        insert.clone(),
        event(Call::Contains, false, 5, 6)
    ]));
    assert!(!is_linearizable(&[insert, event(Call::Insert, true, 2, 3)]));
}

/// A key whose comparisons now and then give up the core. That stops operations halfway, so they
/// overlap even when the threads never run at the same time.
#[derive(Eq)]
struct Slow(u64);

impl Slow {
    fn dawdle() {
        thread_local!(static COMPARISONS: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
        if COMPARISONS.replace(COMPARISONS.get() + 1).is_multiple_of(7) {
            thread::sleep(Duration::from_micros(1));
        }
    }
}

impl Ord for Slow {
    fn cmp(&self, other: &Self) -> cmp::Ordering {
        Self::dawdle();
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Slow {
    fn partial_cmp(&self, other: &Self) -> Option<cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Slow {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

fn check_histories<K: Ord + Send + Sync + 'static>(
    threads: usize,
    calls: usize,
    make: fn(u64) -> K,
) {
    const KEYS: u64 = 4;
    let (list, clock) = (List::new(), AtomicU64::new(0));
    let history = on_threads(threads, |id| {
        let mut random = id as u64;
        let record = |_| {
            random = random
                .wrapping_mul(6364136223846793005)
                .wrapping_add(1442695040888963407);
            let (call, key) = (CALLS[(random >> 32) as usize % 3], (random >> 56) % KEYS);
            let began = clock.fetch_add(1, SeqCst);
            let result = call.on(&list, make(key));
            Event {
                call,
                key,
                result,
                began,
                ended: clock.fetch_add(1, SeqCst),
            }
        };
        (0..calls).map(record).collect::<Vec<_>>()
    });
    for key in 0..KEYS {
        let of_key =
            |events: &Vec<Event>| events.iter().filter(|e| e.key == key).copied().collect();
        assert!(
            is_linearizable(&Vec::from_iter(history.iter().map(of_key))),
            "key {key}"
        );
    }
}

#[test]
fn histories_at_full_speed_are_linearizable() {
    check_histories(2, 100_000, |key| key);
    check_histories(5, 20_000, |key| key);
}

#[test]
fn histories_of_interrupted_calls_are_linearizable() {
    check_histories(3, 3000, Slow);
    check_histories(12, 1000, Slow);
}

/// Plays a second thread from inside the comparisons of a removal, so that the order is exact.
#[test]
fn a_key_is_gone_once_marked_even_if_unlinking_fails() {
    static LIST: LazyLock<List<Hooked>> = LazyLock::new(List::new);
    static NEXT_COMPARISON: Mutex<Option<fn()>> = Mutex::new(None);

    #[derive(Eq)]
    struct Hooked(u64);
    impl PartialEq for Hooked {
        fn eq(&self, other: &Self) -> bool {
            self.0 == other.0
        }
    }
    impl PartialOrd for Hooked {
        fn partial_cmp(&self, other: &Self) -> Option<cmp::Ordering> {
            Some(self.cmp(other))
        }
    }
    impl Ord for Hooked {
        fn cmp(&self, other: &Self) -> cmp::Ordering {
            let hook = NEXT_COMPARISON.lock().unwrap().take();
            hook.inspect(|hook| hook());
            self.0.cmp(&other.0)
        }
    }

    fn after_the_search() {
        assert!(LIST.insert(Hooked(4)));
        *NEXT_COMPARISON.lock().unwrap() = Some(after_the_failed_unlink);
    }
    fn after_the_failed_unlink() {
        assert!(!LIST.contains(&Hooked(5)));
        assert!(LIST.insert(Hooked(5)));
    }

    LIST.insert(Hooked(5));
    *NEXT_COMPARISON.lock().unwrap() = Some(after_the_search);
    assert!(with_watchdog(|| LIST.remove(&Hooked(5))));
    assert!(LIST.contains(&Hooked(4)) && LIST.contains(&Hooked(5)));
}

#[test]
fn every_key_is_dropped_exactly_once() {
    static LIVE: AtomicIsize = AtomicIsize::new(0);
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Counted(Slow);
    impl Drop for Counted {
        fn drop(&mut self) {
            LIVE.fetch_sub(1, SeqCst);
        }
    }

    let list = List::new();
    on_threads(20, |id| {
        for step in id..id + 500 {
            LIVE.fetch_add(1, SeqCst);
            CALLS[step % 2].on(&list, Counted(Slow(step as u64 % 5)));
        }
    });
    assert!(LIVE.load(SeqCst) > 0, "the list should still hold keys");
    drop(list);
    assert_eq!(LIVE.load(SeqCst), 0);
}

#[test]
fn a_thief_takes_the_second_half_of_the_largest_share() {
    let work = WorkList::new(30, 3).unwrap();
    assert_eq!(work.next(1), Some(10));
    let first = Vec::from_iter(work.jobs(0).take(16));
    assert_eq!(
        first,
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 25, 26, 27, 28, 29, 15]
    );
    assert_eq!((work.next(1), work.next(2)), (Some(11), Some(20)));
}

#[test]
fn a_work_list_keeps_to_its_limits() {
    let error = |jobs, threads| WorkList::new(jobs, threads).err();
    assert_eq!(
        error(WorkList::MAX_JOBS + 1, 1),
        Some(WorkListError::TooManyJobs)
    );
    assert_eq!(error(1, 0), Some(WorkListError::BadThreadCount));
    assert_eq!(
        error(1, WorkList::MAX_THREADS + 1),
        Some(WorkListError::BadThreadCount)
    );

    let largest = WorkList::new(WorkList::MAX_JOBS, WorkList::MAX_THREADS).unwrap();
    let mut last_share = largest.jobs(WorkList::MAX_THREADS - 1);
    assert_eq!(last_share.nth(65534), Some(WorkList::MAX_JOBS - 1));
    assert!(last_share.next().unwrap() < WorkList::MAX_JOBS - 65535);
}
