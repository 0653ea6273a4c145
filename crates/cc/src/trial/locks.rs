//! Tries a pasted rwlock, ticket lock or MCS lock.
//!
//! A lock that leaves a thread waiting where the library's would not is only faulty. One that lets
//! a thread in where the library's would not, or keeps readers apart, is another kind of lock.

use super::bench::{Bench, Finding, Kit, obstacle, require};
use super::manner::{Manner, Readers};
use super::memory::{Cell, Value};
use crate::code::Code;
use crate::names::Op;

/// A cap on readers that is higher than this is there to prevent an overflow.
const MOST_READERS: i64 = 1024;
/// Enough writes to show a miscount of waiting writers.
const WARM_UP: usize = 3;

struct Lock<'a, 'k> {
    kit: &'k Kit<'a>,
    bench: Bench<'a>,
    /// For an MCS lock: the nodes, and which of them was used last.
    nodes: Cell,
    taken: i64,
}

impl<'a, 'k> Lock<'a, 'k> {
    fn new(kit: &'k Kit<'a>) -> Lock<'a, 'k> {
        let mut bench = kit.bench(2, 2);
        let nodes = bench.machine.memory.allocate(false);
        Lock {
            kit,
            bench,
            nodes,
            taken: 0,
        }
    }

    /// A lock that thread 0 has taken.
    fn held(kit: &'k Kit<'a>, take: &'a Code) -> Finding<Lock<'a, 'k>> {
        let mut lock = Lock::new(kit);
        let result = lock.call(0, take);
        if take.op.is_try() && result != Some(0) {
            return Err(obstacle(take, "returns something other than 0 or EBUSY"));
        }
        require(result.is_some(), take, "does not get a lock that is free")?;
        kit.require_one_object(&lock.bench, take)?;
        Ok(lock)
    }

    fn call(&mut self, thread: i64, code: &'a Code) -> Option<i64> {
        // A thread that takes the lock again brings another node.
        self.taken += i64::from(code.op == Op::McsLock);
        let arguments = [self.bench.pointer(), Value::Pointer(self.nodes, self.taken)];
        self.bench.machine.run(thread, code, &arguments)
    }

    fn takes(&mut self, thread: i64, code: &'a Code) -> bool {
        self.call(thread, code)
            .is_some_and(|it| it == 0 || !code.op.is_try())
    }

    /// Undoes `taken`, if the program has the function for that.
    fn release(&mut self, thread: i64, taken: &Code) -> Option<()> {
        let unlock = match taken.op {
            Op::TicketLock => self.kit.get(Op::TicketUnlock),
            Op::McsLock => self.kit.get(Op::McsUnlock),
            op if is_shared(op) => self
                .kit
                .other_than("mylib_rwlock_wunlock", Op::RwlockUnlock),
            _ => self
                .kit
                .other_than("mylib_rwlock_runlock", Op::RwlockUnlock),
        };
        self.call(thread, unlock?);
        Some(())
    }
}

fn is_shared(op: Op) -> bool {
    matches!(op, Op::Read | Op::TryRead)
}

/// Whether this function keeps a second thread out, or fails in the attempt to use a real lock.
pub fn synchronises<'a>(kit: &Kit<'a>, take: &'a Code) -> bool {
    let mut lock = Lock::new(kit);
    match lock.takes(0, take) {
        true => !lock.takes(1, take) && !lock.bench.machine.has_failed(),
        false => take
            .imports
            .iter()
            .any(|it| it.starts_with("pthread_") || it.starts_with("sem_")),
    }
}

pub fn study(kit: &Kit, knows_edeadlk: bool) -> Finding<Vec<(Op, Manner)>> {
    let ops = [
        Op::Write,
        Op::Read,
        Op::TryWrite,
        Op::TryRead,
        Op::TicketLock,
        Op::McsLock,
    ];
    let takers: Vec<_> = ops.into_iter().filter_map(|op| kit.get(op)).collect();
    for init in Op::all()
        .filter(|op| op.is_init())
        .filter_map(|op| kit.get(op))
    {
        kit.require_one_object(&kit.bench(2, 2), init)?;
    }
    for &first in &takers {
        for &second in &takers {
            match is_shared(first.op) && is_shared(second.op) {
                true => share(kit, first, second)?,
                false => conflict(kit, first, second, knows_edeadlk)?,
            }
        }
        let mut lock = Lock::held(kit, first)?;
        lock.bench.object = kit.new_object(&mut lock.bench.machine, 2);
        require(
            lock.takes(1, first),
            first,
            "makes one lock of all its objects",
        )?;
        if matches!(first.op, Op::Write | Op::TicketLock) {
            kit.require_no_idle_state(first)?;
        }
    }
    if let Some((take, unlock)) = kit.get(Op::TicketLock).zip(kit.get(Op::TicketUnlock)) {
        let mut lock = Lock::new(kit);
        lock.release(0, take);
        let is_semaphore = unlock.imports.iter().any(|it| it == "sem_post");
        let counts_up = is_semaphore && lock.takes(0, take) && lock.takes(1, take);
        require(
            !counts_up,
            unlock,
            "adds a ticket to a semaphore, which can then admit several threads",
        )?;
    }
    if let Some(write) = kit.get(Op::Write) {
        require(
            !keeps_order(kit, write)?,
            write,
            "serves writers in strict order, and the library's does not",
        )?;
    }
    let mut manners = Vec::new();
    for &read in takers.iter().filter(|it| is_shared(it.op)) {
        let manner = Manner {
            readers: admission(kit, read),
            ..Manner::default()
        };
        manners.push((read.op, manner));
    }
    Ok(manners)
}

/// `second` has to wait for `first`, in any thread.
fn conflict<'a>(
    kit: &Kit<'a>,
    first: &'a Code,
    second: &'a Code,
    knows_edeadlk: bool,
) -> Finding<()> {
    for thread in [1, 0] {
        let mut lock = Lock::held(kit, first)?;
        let result = lock.call(thread, second);
        if second.op.is_try() && result != Some(libc::EBUSY.into()) {
            return Err(obstacle(second, "returns something other than 0 or EBUSY"));
        } else if lock.bench.machine.refused_owner {
            let is_expected = knows_edeadlk && second.returns_status;
            require(
                !is_expected,
                second,
                "returns EDEADLK to the holder, and the program may look for that",
            )?;
        } else if !second.op.is_try() {
            let what = match thread {
                0 => "lets the thread that holds the lock take it again".into(),
                _ => format!("does not wait for a thread that has called {}", first.name),
            };
            require(result.is_none(), second, &what)?;
        }
    }
    // One release frees one reader's hold, and one release lets in one writer.
    let mut lock = Lock::held(kit, first)?;
    let takes_over = is_shared(first.op) && lock.takes(1, first);
    if lock.release(0, first).is_some() && (takes_over || lock.takes(1, first)) {
        require(
            !lock.takes(2, second),
            second,
            "gets in too soon after an unlock",
        )?;
    }
    Ok(())
}

fn share<'a>(kit: &Kit<'a>, first: &'a Code, second: &'a Code) -> Finding<()> {
    let mut lock = Lock::held(kit, first)?;
    for inside in 1..=kit.numbers(MOST_READERS).max().unwrap_or(0) + 2 {
        let what = format!("admits only {inside} reader(s) at a time");
        require(lock.takes(inside, second), second, &what)?;
    }
    Ok(())
}

/// Whether the last of three waiting writers has to wait for the second, even when that is not running.
fn keeps_order<'a>(kit: &Kit<'a>, write: &'a Code) -> Finding<bool> {
    let mut lock = Lock::held(kit, write)?;
    let object = lock.bench.pointer();
    let [first, second, third] = [1, 2, 3].map(|thread| {
        let call = lock.bench.machine.start(thread, write, &[object]);
        lock.bench.machine.settle();
        call
    });
    lock.bench.machine.absent = Some(2);
    lock.release(0, write);
    if lock.bench.machine.result(first).is_some() {
        lock.release(1, write);
    }
    let machine = &mut lock.bench.machine;
    machine.absent = None;
    let was_passed = machine.result(third).is_some();
    machine.settle();
    Ok(!was_passed && machine.result(second).is_some() && machine.result(third).is_none())
}

fn admission<'a>(kit: &Kit<'a>, read: &'a Code) -> Readers {
    let Some(write) = kit.get(Op::Write) else {
        return Readers::Wait;
    };
    let passes_after = |writes: usize, reads: i64, inside: i64| {
        let mut lock = Lock::new(kit);
        let is_warm = (0..writes).all(|_| lock.takes(0, write) && lock.release(0, write).is_some());
        is_warm
            && (0..reads).all(|_| lock.takes(0, read) && lock.release(0, read).is_some())
            && (0..inside).all(|it| lock.takes(3 + it, read))
            && !lock.takes(1, write)
            && lock.takes(2, read)
    };
    let many = kit.numbers(MOST_READERS).max().unwrap_or(0) + 2;
    match (0..=WARM_UP).position(|writes| passes_after(writes, 0, 1)) {
        Some(0) => Readers::Pass,
        Some(_) => Readers::Either,
        None if passes_after(0, many, 1) || passes_after(0, 0, many) => Readers::Pass,
        None => Readers::Wait,
    }
}
