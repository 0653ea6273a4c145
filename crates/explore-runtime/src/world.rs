//! The model of the program: its threads, what each is about to do, and who holds each lock.
//!
//! The model only says when a call would not block. The real function is then called on the real
//! object, so its errors and its effects on memory are the real ones. Only the waits of conditions,
//! barriers and futexes happen in the model alone.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32};

use arrayvec::ArrayVec;
use libc::c_int;

use crate::board::{MAX_THREADS, kind};

/// Threads are numbered in the order of their creation, from 0 for the main thread.
pub type Id = usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Exclusive,
    Shared,
    /// Shared, and behind any writer that waits.
    SharedAfterWriters,
}

/// What must hold before a step can be taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    Nothing,
    Lock(Mode),
    /// A lock of glibc's, whose first word is zero while it is free.
    GlibcLock(Mode),
    /// A robust mutex, which its holder's end releases.
    RobustLock,
    /// A wake-up of the thread's [`Queued`] entry.
    Wakeup,
    Semaphore,
    Once,
    End(Id),
    /// Only the deadline ends it.
    Time,
}

/// How a request for cancellation affects a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cancel {
    IfAsynchronous,
    Point,
    Never,
}

/// The step that a thread is about to take.
#[derive(Clone, Copy)]
pub struct Op {
    pub kind: u8,
    pub name: &'static str,
    pub object: usize,
    /// The address of the code, for a memory access.
    pub site: usize,
    pub wait: Wait,
    pub deadline: Option<u64>,
    pub cancel: Cancel,
    /// The thread seems to be waiting for another by polling.
    pub yields: bool,
    /// A signal handler ends the wait with `EINTR`.
    pub is_interruptible: bool,
    pub may_wake_spuriously: bool,
}

impl Op {
    pub const fn new(kind: u8, name: &'static str, object: usize) -> Self {
        Self {
            kind,
            name,
            object,
            site: 0,
            wait: Wait::Nothing,
            deadline: None,
            cancel: Cancel::IfAsynchronous,
            yields: false,
            is_interruptible: false,
            may_wake_spuriously: false,
        }
    }

    pub fn is_access(&self) -> bool {
        (kind::READ..=kind::ATOMIC_UPDATE).contains(&self.kind)
    }
}

/// Why a thread was let go on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wake {
    Ready,
    TimedOut,
    Spurious,
    Cancelled,
    Interrupted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// It stands at a scheduling point.
    Parked,
    /// It has the turn.
    Running,
    /// It lost the turn by sleeping in a call that is not modelled, and may have woken since.
    Outside,
    Ended,
}

/// A thread's place among the waiters of a condition, a barrier, a futex or an rwlock.
#[derive(Clone, Copy)]
pub struct Queued {
    pub object: usize,
    /// The value of [`World::sequence`] when it joined.
    pub since: u64,
    pub is_woken: bool,
}

pub struct Thread {
    pub state: State,
    pub op: Op,
    pub wake: Wake,
    pub queued: Option<Queued>,
    /// See `Segment`.
    pub position: u32,
    pub handle: libc::pthread_t,
    /// The kernel's id, or 0 until it has started.
    pub tid: c_int,
    pub routine: usize,
    pub argument: usize,
    /// Hashes of its latest reads with their values, and how many in a row were repeats of those.
    pub reads: [u64; 4],
    pub rereads: u32,
    /// The strategy's numbers.
    pub priority: u64,
    pub count: u32,
    /// The timer that is to preempt it.
    pub timer: Option<c_int>,
    /// How many more times the watcher may find it asleep before it loses the turn.
    pub grace: u32,
    /// While it is outside, the real time less the simulated time when it went there.
    pub lag: u64,
    /// For the proof of endless spinning: the steps at which it last could run and last did, and a
    /// hash of its registers with its stack pointer.
    pub could_run_at: u64,
    pub ran_at: u64,
    pub registers: (u64, usize),
}

/// The part of a thread that is used without the scheduler's lock.
pub struct Seat {
    /// The futex on which it parks. It is 1 when the thread has been given the turn.
    pub turn: AtomicU32,
    /// It is in the scheduler, so any call comes from a signal handler and must not enter again.
    pub is_inside: AtomicBool,
    pub is_interrupted: AtomicBool,
    pub cancellation: AtomicU8,
}

/// The values of [`Seat::cancellation`] besides 0. A parked thread must not be unwound, so a
/// request is first kept here, and the thread passes it on to glibc itself.
pub const REQUESTED: u8 = 1;
pub const PASSED_ON: u8 = 2;

pub static SEATS: [Seat; MAX_THREADS] = [const {
    Seat {
        turn: AtomicU32::new(0),
        is_inside: AtomicBool::new(false),
        is_interrupted: AtomicBool::new(false),
        cancellation: AtomicU8::new(0),
    }
}; MAX_THREADS];

struct Hold {
    object: usize,
    thread: Id,
    is_shared: bool,
}

pub struct World {
    /// Simulated nanoseconds since the start.
    pub now: u64,
    /// It orders the joining of queues and the signals.
    sequence: u64,
    pub threads: ArrayVec<Thread, MAX_THREADS>,
    holds: ArrayVec<Hold, { 1 << 16 }>,
    /// The object and the sequence number of each signal that no waiter has taken yet, oldest first.
    /// Any thread that was waiting at the time may take it, so the schedule decides whom it wakes.
    signals: ArrayVec<(usize, u64), MAX_THREADS>,
}

impl World {
    pub const fn new() -> Self {
        Self {
            now: 0,
            sequence: 0,
            threads: ArrayVec::new_const(),
            holds: ArrayVec::new_const(),
            signals: ArrayVec::new_const(),
        }
    }

    pub fn add_thread(&mut self, routine: usize, argument: usize) -> Option<Id> {
        let thread = Thread {
            state: State::Parked,
            op: Op {
                // Sites are return addresses, which point just past their code.
                site: routine + 1,
                cancel: Cancel::Never,
                ..Op::new(kind::START, "", 0)
            },
            wake: Wake::Ready,
            queued: None,
            position: 0,
            handle: 0,
            tid: 0,
            routine,
            argument,
            reads: [0; 4],
            rereads: 0,
            priority: 0,
            count: 0,
            timer: None,
            grace: 0,
            lag: 0,
            could_run_at: 0,
            ran_at: 0,
            registers: (0, 0),
        };
        self.threads.try_push(thread).ok()?;
        Some(self.threads.len() - 1)
    }

    /// Handles are used again, so the latest thread is the one meant.
    pub fn find(&self, handle: libc::pthread_t) -> Option<Id> {
        self.threads.iter().rposition(|it| it.handle == handle)
    }

    pub fn count(&self, state: State) -> usize {
        self.threads.iter().filter(|it| it.state == state).count()
    }

    /// Why the parked thread can go on now, if it can.
    pub fn readiness(&self, id: Id) -> Option<Wake> {
        let (op, seat) = (&self.threads[id].op, &SEATS[id]);
        let is_ready = match op.wait {
            Wait::Nothing => true,
            Wait::Lock(_) | Wait::GlibcLock(_) | Wait::RobustLock => self.blocker(id).is_none(),
            Wait::Wakeup => self.is_woken(id) || self.signal_for(id).is_some(),
            Wait::Semaphore => {
                let mut value = 0;
                // SAFETY: the thread is waiting for this semaphore.
                unsafe { libc::sem_getvalue(op.object as _, &mut value) != 0 || value > 0 }
            }
            // glibc sets the lowest bit while the routine runs.
            Wait::Once => first_word(op.object) & 1 == 0,
            Wait::End(other) => self.threads[other].state == State::Ended,
            Wait::Time => false,
        };
        match (op.cancel, seat.cancellation.load(Relaxed)) {
            // A waiter that is cancelled must not swallow a signal.
            _ if is_ready && op.wait == Wait::Wakeup => Some(Wake::Ready),
            (Cancel::Point, REQUESTED | PASSED_ON) => Some(Wake::Cancelled),
            _ if is_ready => Some(Wake::Ready),
            (Cancel::IfAsynchronous, REQUESTED) => Some(Wake::Cancelled),
            _ if op.is_interruptible && seat.is_interrupted.load(Relaxed) => {
                Some(Wake::Interrupted)
            }
            _ => (op.deadline.filter(|&at| at <= self.now)).map(|_| Wake::TimedOut),
        }
    }

    /// A thread that keeps this one from its lock, or that it waits to join.
    pub fn blocker(&self, id: Id) -> Option<Id> {
        let op = &self.threads[id].op;
        let has_ended = |other: Id| self.threads[other].state == State::Ended;
        match op.wait {
            Wait::Lock(mode) => self.rival(id, op.object, mode),
            // The model misses a release in another process, or a lock that is overwritten.
            Wait::GlibcLock(mode) => (self.rival(id, op.object, mode))
                .filter(|_| mode == Mode::SharedAfterWriters || first_word(op.object) != 0),
            Wait::RobustLock => {
                (self.rival(id, op.object, Mode::Exclusive)).filter(|&it| !has_ended(it))
            }
            Wait::End(other) => (!has_ended(other)).then_some(other),
            _ => None,
        }
    }

    pub fn rival(&self, id: Id, object: usize, mode: Mode) -> Option<Id> {
        let excludes =
            |it: &&Hold| it.object == object && (mode == Mode::Exclusive || !it.is_shared);
        let writer = || self.waiters(object).find(|&other| other != id);
        (self.holds.iter().find(excludes).map(|hold| hold.thread))
            .or_else(|| (mode == Mode::SharedAfterWriters).then(writer)?)
    }

    /// Whether some threads wait for each other's locks or ends, with no deadline. One that waits
    /// for its own lock does not count, since some programs have another thread release it.
    pub fn has_cycle(&self) -> bool {
        let next = |&id: &Id| {
            let thread = &self.threads[id];
            let is_stuck = thread.state == State::Parked && thread.op.deadline.is_none();
            self.blocker(id).filter(|&other| is_stuck && other != id)
        };
        let count = self.threads.len();
        (0..count).any(|id| std::iter::successors(Some(id), next).nth(count).is_some())
    }

    /// Whether the thread holds the lock and, if so, whether it shares it.
    pub fn hold_of(&self, id: Id, object: usize) -> Option<bool> {
        let mut holds = self.holds.iter().rev();
        (holds.find(|it| (it.object, it.thread) == (object, id))).map(|it| it.is_shared)
    }

    /// A hold that does not fit is forgotten, and its rivals then sleep in the real lock.
    pub fn acquire(&mut self, thread: Id, object: usize, mode: Mode) {
        let is_shared = mode != Mode::Exclusive;
        // The real lock was granted, so any hold that would exclude this one is out of date.
        (self.holds)
            .retain(|it| it.object != object || (is_shared && it.is_shared) || it.thread == thread);
        let _ = self.holds.try_push(Hold {
            object,
            thread,
            is_shared,
        });
    }

    /// Drops a hold of this thread's if it has one, and otherwise another thread's.
    pub fn release(&mut self, thread: Option<Id>, object: usize) {
        let is_own = |it: &Hold| it.object == object && Some(it.thread) == thread;
        let any = || self.holds.iter().rposition(|it| it.object == object);
        if let Some(index) = self.holds.iter().rposition(is_own).or_else(any) {
            self.holds.remove(index);
        }
    }

    pub fn forget(&mut self, object: usize) {
        self.holds.retain(|it| it.object != object);
    }

    pub fn enqueue(&mut self, id: Id, object: usize) {
        self.sequence += 1;
        self.threads[id].queued = Some(Queued {
            object,
            since: self.sequence,
            is_woken: false,
        });
    }

    /// Takes the thread out of its queue, with the oldest signal that it may take.
    pub fn dequeue(&mut self, id: Id) {
        if let Some(index) = self.signal_for(id) {
            self.signals.remove(index);
        }
        self.threads[id].queued = None;
    }

    /// The threads in the object's queue that have not been woken by name.
    pub fn waiters(&self, object: usize) -> impl Iterator<Item = Id> {
        let waits = move |it: Queued| it.object == object && !it.is_woken;
        (0..self.threads.len()).filter(move |&id| self.threads[id].queued.is_some_and(waits))
    }

    /// Wakes any one waiter. Returns whether there was one.
    pub fn signal(&mut self, object: usize) -> bool {
        let pending = self.signals.iter().filter(|it| it.0 == object).count();
        self.sequence += 1;
        pending < self.waiters(object).count()
            && self.signals.try_push((object, self.sequence)).is_ok()
    }

    pub fn wake_oldest(&mut self, object: usize) {
        let queues = self.threads.iter_mut().filter_map(|it| it.queued.as_mut());
        let waiting = queues.filter(|it| it.object == object && !it.is_woken);
        if let Some(oldest) = waiting.min_by_key(|it| it.since) {
            oldest.is_woken = true;
        }
    }

    /// Returns the number of waiters.
    pub fn wake_all(&mut self, object: usize) -> usize {
        let count = self.waiters(object).count();
        self.signals.retain(|it| it.0 != object);
        for queued in self.threads.iter_mut().filter_map(|it| it.queued.as_mut()) {
            queued.is_woken |= queued.object == object;
        }
        count
    }

    fn is_woken(&self, id: Id) -> bool {
        self.threads[id].queued.is_none_or(|it| it.is_woken)
    }

    fn signal_for(&self, id: Id) -> Option<usize> {
        let queued = self.threads[id].queued.filter(|it| !it.is_woken)?;
        (self.signals.iter()).position(|&(object, at)| object == queued.object && at > queued.since)
    }
}

fn first_word(object: usize) -> u32 {
    // SAFETY: a thread of the program is waiting for this object, which is at least a word long.
    unsafe { AtomicU32::from_ptr(object as _) }.load(Relaxed)
}
