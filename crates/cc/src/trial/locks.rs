//! Tries a pasted rwlock, ticket lock or MCS lock.
//!
//! A lock that leaves a thread waiting where the library's would not is only faulty. One that lets
//! a thread in where the library's would not, or keeps readers apart, is another kind of lock.

use std::ops::Range;

use super::bench::{Bench, Finding, Kit, obstacle, require};
use super::limits::{Axis, LEAST_SIZE};
use super::machine::Call;
use super::memory::{Cell, Value};
use super::policy::{Policy, Readers};
use crate::code::Code;
use crate::names::Op::{self, *};

/// Enough writes to show a miscount of waiting writers.
const WARM_UP: i64 = 3;

const ODD_RESULT: &str = "returns something other than 0 or EBUSY";

/// Two functions that take the lock, in the order in which they are called.
type Pair<'a> = (&'a Code, &'a Code);

struct Lock<'a, 'k> {
    kit: &'k Kit<'a>,
    bench: Bench<'a>,
    /// For an MCS lock: an array with a node for each thread.
    nodes: Cell,
}

impl<'a, 'k> Lock<'a, 'k> {
    fn new(kit: &'k Kit<'a>) -> Lock<'a, 'k> {
        let mut bench = kit.bench(2, 2);
        let nodes = bench.machine.memory.allocate(false);
        Lock { kit, bench, nodes }
    }

    /// A lock that thread 0 has taken.
    fn held(kit: &'k Kit<'a>, take: &'a Code) -> Finding<Lock<'a, 'k>> {
        let mut lock = Lock::new(kit);
        let is_taken = lock.takes(0, take);
        if take.op.is_try() && !is_taken {
            return Err(obstacle(take, ODD_RESULT));
        }
        require(is_taken, take, "does not get a lock that is free")?;
        lock.bench.require_one_object(take)?;
        Ok(lock)
    }

    /// These threads call `code`, all at once.
    fn calls(&mut self, threads: Range<i64>, code: &'a Code) -> Vec<Call> {
        let (object, machine) = (self.bench.pointer(), &mut self.bench.machine);
        let start = |it| machine.start(it, code, &[object, Value::Pointer(self.nodes, it)]);
        let calls = threads.map(start).collect();
        machine.settle();
        calls
    }

    fn call(&mut self, thread: i64, code: &'a Code) -> Call {
        self.calls(thread..thread + 1, code)[0]
    }

    fn has_taken(&self, call: Call, code: &Code) -> bool {
        let result = self.bench.machine.result(call);
        result.is_some_and(|it| it == 0 || !code.op.is_try())
    }

    fn takes(&mut self, thread: i64, code: &'a Code) -> bool {
        let call = self.call(thread, code);
        self.has_taken(call, code)
    }

    /// Undoes `taken`, and gives whether the program has the function for that.
    fn release(&mut self, thread: i64, taken: &Code) -> bool {
        let unlock = match taken.op {
            TicketLock => self.kit.get(TicketUnlock),
            McsLock => self.kit.get(McsUnlock),
            Read | TryRead => self.kit.other_than("mylib_rwlock_wunlock", RwlockUnlock),
            _ => self.kit.other_than("mylib_rwlock_runlock", RwlockUnlock),
        };
        unlock.map(|it| self.call(thread, it)).is_some()
    }

    /// Whether the thread can take and release the lock so many times.
    fn visits(&mut self, thread: i64, take: &'a Code, times: i64) -> bool {
        (0..times).all(|_| self.takes(thread, take) && self.release(thread, take))
    }
}

fn is_shared(code: &Code) -> bool {
    matches!(code.op, Read | TryRead)
}

/// Whether this function keeps a second thread out, or fails in the attempt to use a real lock.
pub fn synchronises<'a>(kit: &Kit<'a>, take: &'a Code) -> bool {
    let mut lock = Lock::new(kit);
    let is_real = |name: &String| name.starts_with("pthread_") || name.starts_with("sem_");
    match lock.takes(0, take) {
        true => !lock.takes(1, take) && !lock.bench.machine.has_failed(),
        false => take.imports.iter().any(is_real),
    }
}

pub fn study<'a>(kit: &Kit<'a>, knows_edeadlk: bool) -> Finding<Vec<(Op, Policy)>> {
    let ops = [Write, Read, TryWrite, TryRead, TicketLock, McsLock];
    let takers: Vec<_> = ops.into_iter().filter_map(|op| kit.get(op)).collect();
    let with = |first: &&'a Code| takers.iter().map(|it| (*first, *it)).collect::<Vec<_>>();
    let pairs: Vec<_> = takers.iter().flat_map(with).collect();
    if let Some(init) = kit.code.iter().find(|it| it.op.is_init()) {
        kit.bench(2, 2).require_one_object(init)?;
    }
    let excludes = |it: &&Pair| !(is_shared(it.0) && is_shared(it.1));
    for &pair in pairs.iter().filter(excludes) {
        conflict(kit, pair, knows_edeadlk)?;
    }
    for &take in &takers {
        let mut lock = Lock::held(kit, take)?;
        kit.renew(&mut lock.bench, 2);
        let is_apart = lock.takes(1, take);
        require(is_apart, take, "makes one lock of all its objects")?;
        if matches!(take.op, Write | TicketLock) {
            kit.require_no_idle_state(take)?;
        }
    }
    let crowds = |rounds, size| {
        let each = |pair: &Pair<'a>| crowd(wear(kit, *pair, rounds)?, *pair, size);
        pairs.iter().try_for_each(each)
    };
    kit.explore(Axis::Waiting, |_| crowds(0, 1))?;
    kit.explore(Axis::Threads, |size| crowds(0, size))?;
    kit.explore(Axis::Rounds, |size| crowds(size, LEAST_SIZE))?;
    kit.explore(Axis::Threads, |size| crowds(LEAST_SIZE, size))?;
    if let Some((take, unlock)) = kit.get(TicketLock).zip(kit.get(TicketUnlock)) {
        let mut lock = Lock::new(kit);
        lock.release(0, take);
        let is_semaphore = unlock.imports.iter().any(|it| it == "sem_post");
        let counts_up = is_semaphore && lock.takes(0, take) && lock.takes(1, take);
        let what = "adds a ticket to a semaphore, which can then admit several threads";
        require(!counts_up, unlock, what)?;
    }
    let Some(write) = kit.get(Write) else {
        return Ok(Vec::new());
    };
    let what = "serves writers in strict order, and the library's does not";
    let is_ordered = goes_first(kit, &[write; 3], [1, 2])? || goes_first(kit, &[write; 2], [1, 0])?;
    require(!is_ordered, write, what)?;
    let policy = |read: &&'a Code| Ok((read.op, admission(kit, read, write)?));
    let reads = takers.iter().filter(|it| is_shared(it));
    reads.map(policy).collect()
}

/// `second` has to wait for `first`, in any thread.
fn conflict<'a>(kit: &Kit<'a>, (first, second): Pair<'a>, knows_edeadlk: bool) -> Finding<()> {
    for thread in [1, 0] {
        let mut lock = Lock::held(kit, first)?;
        let call = lock.call(thread, second);
        let result = lock.bench.machine.result(call);
        if second.op.is_try() && result != Some(libc::EBUSY.into()) {
            return Err(obstacle(second, ODD_RESULT));
        } else if lock.bench.machine.refused_owner {
            let what = "returns EDEADLK to the holder, and the program may look for that";
            require(!(knows_edeadlk && second.returns_status), second, what)?;
        } else if !second.op.is_try() {
            let what = match thread {
                0 => "lets the thread that holds the lock take it again".into(),
                _ => format!("does not wait for a thread that has called {}", first.name),
            };
            require(result.is_none(), second, &what)?;
        }
    }
    kit.require_patience(second, || {
        let mut lock = Lock::new(kit);
        lock.call(0, first);
        lock.call(1, second);
        lock.bench
    })?;
    // One release frees one reader's hold, and one release lets in one writer.
    let mut lock = Lock::held(kit, first)?;
    let takes_over = is_shared(first) && lock.takes(1, first);
    let is_held = lock.release(0, first) && (takes_over || lock.takes(1, first));
    let is_early = is_held && lock.takes(2, second);
    require(!is_early, second, "gets in too soon after an unlock")
}

/// Any number of readers hold the lock together, and any number of other threads stay out.
fn crowd<'a>(mut lock: Lock<'a, '_>, (first, second): Pair<'a>, size: i64) -> Finding<()> {
    // A fault may have stopped a lock that has been used.
    if !lock.bench.machine.open.is_empty() || !lock.takes(0, first) {
        return Ok(());
    }
    let read = if is_shared(second) { second } else { first };
    for inside in (1..=size).filter(|_| is_shared(first)) {
        let what = format!("admits only {inside} reader(s) at a time");
        require(lock.takes(inside, read), read, &what)?;
    }
    let comers = size * i64::from(!is_shared(first) || !is_shared(second));
    let calls = lock.calls(size + 1..size + 1 + comers, second);
    let what = format!("does not always wait for a caller of {}", first.name);
    let stay_out = calls.iter().all(|it| !lock.has_taken(*it, second));
    require(stay_out, second, &what)
}

/// The lock is used for some rounds by one thread, and for as many by two. Each round has to go as
/// the first did, until a fault leaves a thread waiting.
fn wear<'a, 'k>(kit: &'k Kit<'a>, (first, second): Pair<'a>, rounds: i64) -> Finding<Lock<'a, 'k>> {
    let mut lock = Lock::new(kit);
    if rounds == 0 || !lock.visits(0, first, 1) || !Lock::new(kit).visits(0, second, 1) {
        return Ok(Lock::new(kit));
    }
    let what = "has an unlock that does not return at once";
    require(lock.bench.machine.open.is_empty(), first, what)?;
    let what = "behaves differently after some number of calls";
    let mut goes_on = lock.visits(0, first, rounds - 1) && lock.visits(0, second, rounds);
    for _ in 0..rounds {
        goes_on = goes_on && lock.takes(0, first);
        if goes_on {
            let call = lock.call(1, second);
            let is_shared = is_shared(first) && is_shared(second);
            require(lock.has_taken(call, second) == is_shared, second, what)?;
            goes_on = lock.release(0, first)
                && lock.bench.machine.open.is_empty()
                && (!lock.has_taken(call, second) || lock.release(1, second));
        }
    }
    // If no thread is stuck, only a try that has failed on a free lock can have stopped the rounds.
    let machine = &lock.bench.machine;
    let is_refused = !goes_on && machine.open.is_empty();
    require(!is_refused && !machine.has_failed(), first, what).and(Ok(lock))
}

/// Threads queue behind a writer with these functions. Gives whether the one at the position `first`
/// goes before the one at `second` even when it is not running, and that one then gets its turn.
fn goes_first<'a>(kit: &Kit<'a>, queue: &[&'a Code], [first, second]: [usize; 2]) -> Finding<bool> {
    let mut lock = Lock::held(kit, queue[0])?;
    let calls: Vec<_> = (1..).zip(queue).map(|it| lock.call(it.0, it.1)).collect();
    let is_in = |lock: &Lock, at: usize| lock.has_taken(calls[at], queue[at]);
    lock.bench.machine.absent = Some(1 + first as i64);
    lock.release(0, queue[0]);
    if first.min(second) > 0 && is_in(&lock, 0) {
        lock.release(1, queue[0]);
    }
    let was_passed = is_in(&lock, second);
    lock.bench.machine.absent = None;
    lock.bench.machine.settle();
    let is_ahead = !was_passed && is_in(&lock, first) && !is_in(&lock, second);
    Ok(is_ahead && lock.release(1 + first as i64, queue[first]) && is_in(&lock, second))
}

fn admission<'a>(kit: &Kit<'a>, read: &'a Code, write: &'a Code) -> Finding<Policy> {
    // After some writes and reads, and with some readers inside and some writers waiting: whether
    // a run of further readers gets past. `None` if a fault stops the lock before that.
    let passes = |[writes, reads, inside, writers, run]: [i64; 5]| {
        let mut lock = Lock::new(kit);
        let is_ready = lock.visits(0, write, writes)
            && lock.visits(0, read, reads)
            && (0..inside).all(|it| lock.takes(1 + it, read));
        lock.calls(1 + inside..1 + inside + writers, write);
        is_ready.then(|| lock.visits(0, read, run - 1) && lock.takes(0, read))
    };
    let first = (0..=WARM_UP).position(|writes| passes([writes, 0, 1, 1, 1]) == Some(true));
    let mut policy = Policy::default();
    if first > Some(0) {
        policy.readers = Readers::Either;
        return Ok(policy);
    }
    let what = "passes a waiting writer in some cases and not in others";
    let as_first = |counts| require(passes(counts) != Some(first.is_none()), read, what);
    kit.explore(Axis::Waiting, |_| as_first([0, 0, 1, 1, 1]))?;
    kit.explore(Axis::Rounds, |size| as_first([size, 0, 1, 1, 1]))?;
    kit.explore(Axis::Rounds, |size| as_first([0, size, 1, 1, 1]))?;
    kit.explore(Axis::Threads, |size| as_first([0, 0, size, 1, 1]))?;
    kit.explore(Axis::Threads, |size| as_first([0, 0, 1, size, 1]))?;
    kit.explore(Axis::Rounds, |size| as_first([0, 0, 1, 1, size]))?;
    // After a write, the library's reader goes before an earlier writer only if it passes writers.
    let reverse = if first.is_none() { [1, 0] } else { [0, 1] };
    let what = "takes its turn after a write in another order than the library's";
    require(!goes_first(kit, &[write, read], reverse)?, read, what)?;
    policy.readers = first.map_or(Readers::Wait, |_| Readers::Pass);
    Ok(policy)
}
