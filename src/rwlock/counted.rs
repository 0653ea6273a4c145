//! The counted lock: a count of readers, and the library's mutex as the queue of those who wait.
//!
//! The state word alone decides exclusion. A writer enters by setting HELD in a free state, and a
//! reader by adding itself to the count without HELD. The mutex only orders the waiters, so fairness,
//! priorities, back-off and the gate are all the mutex's.
//!
//! | State | Meaning | The mutex |
//! |---|---|---|
//! | Free, or a count | No writer is inside | Free, or passing from one waiter to the next |
//! | A count and WANTED | A writer waits for the readers, and new readers queue | Belongs to WANTED |
//! | WANTED alone | The readers have left, and that writer is on its way | Belongs to WANTED |
//! | HELD and OWNS_MUTEX | A writer is inside, and all others queue | Belongs to that writer |
//! | HELD alone | A writer is inside that met nobody, or has upgraded | As in the first row |
//!
//! A writer that meets nobody leaves the mutex alone, so that it needs only two atomic instructions.
//! The next thread to queue takes the mutex on its behalf, and then queues like any other.
//!
//! A reader that queues owns the mutex just long enough to count itself. When no writer is left in
//! the queue, the readers in it are all woken at once, so that a slow one holds up no other.
//!
//! A reader that may pass writers never queues. Behind HELD it counts itself at once, and sleeps until
//! that is cleared. In the third row it first waits for the writer to arrive.
//!
//! # One schedule
//!
//! 1. Reader A adds itself to the count.
//! 2. Writer W takes the mutex, finds a count, sets WANTED, and sleeps on the state.
//! 3. Reader B finds WANTED, and sleeps on the mutex.
//! 4. A's release takes the count to zero. The same step clears WRITER_ASLEEP, so A wakes W.
//! 5. W turns WANTED into HELD and OWNS_MUTEX.
//! 6. W's unlock releases the mutex and then clears both flags, which is its last access to the
//!    lock. Only then does it wake B.
//! 7. B takes the mutex, counts itself, and releases the mutex, which wakes the next in the queue.
//!
//! If W is suspended after step 2, the lock stays in the third row. So B does not sleep for good, but
//! looks again. If it finds that row at two consecutive looks, it clears WANTED and releases the mutex.
//! W notices that when it resumes, and queues again. A look costs a thread its place in the queue.
//! A thread that queues in the fourth row does not look, so a suspended writer can hold it up for
//! good, as on glibc.

use super::state::*;
use crate::lock::RawMutex;
use crate::sys::atomic::AtomicU64;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sys::futex::Word;
use crate::sys::{self, Deadline, Waiting};
use crate::wait::{self, ANYONE, Backoff, Crowd, Slept};
use std::time::Duration;

/// How long a thread sleeps behind WANTED before it looks again. No ordinary call waits for this, so
/// it only has to be long enough to cost nothing, and for a writer that is runnable to get a core.
pub const LOOK_INTERVAL: Duration = Duration::from_millis(100);
/// Writers look less often than readers, which keeps readers behind the writers that came first.
const WRITERS_LOOK_INTERVAL: Duration = Duration::from_millis(300);

/// The time to the next look, for a thread that has `waited` already. It grows, so that in the end
/// the thread keeps its place for long enough to get to the head of any queue.
pub fn next_look(first: Duration, waited: Duration) -> Duration {
    first + waited / 16
}

/// On many cores, readers that meet writers often, or several at once, pass the gate this many nanoseconds apart.
/// Without that, the simulated rows take 1.2 times as long and use 1.7 times the CPU.
const READERS_SPACING: u64 = sys::scale(6_000, 100_000) as u64;

/// How one stretch of waiting has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waited {
    Done,
    /// The caller's deadline has come.
    TimedOut,
    /// It is time to look again.
    Interval,
}

impl Waited {
    fn done_if(is_in_time: bool) -> Self {
        if is_in_time {
            Self::Done
        } else {
            Self::TimedOut
        }
    }
}

/// Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct CountedLock {
    state: AtomicU64,
    mutex: RawMutex,
}

crate::all_atomic!(CountedLock { state, mutex });

impl CountedLock {
    #[inline(always)]
    pub fn load(&self) -> State {
        // Pairs with `replace`. A reader in a slot synchronises with the last writer through this.
        State(self.state.load(Acquire))
    }

    /// A change that ends no sleeper's wait. Each is `SeqCst`, since it takes or releases the lock,
    /// or comes before a scan of the slots.
    #[inline(always)]
    pub fn replace(&self, from: State, to: State) -> bool {
        (self.state.compare_exchange(from.0, to.0, SeqCst, Relaxed)).is_ok()
    }

    /// Any other change. It applies `change` unless that declines, and wakes the sleepers whose wait
    /// is then over. Returns the state before. The lock is not touched after the change.
    pub fn update(&self, change: impl Fn(State) -> Option<State>) -> Option<State> {
        let futex = Word::from(&self.state);
        loop {
            let before = self.load();
            let after = change(before)?;
            let sleepers = after.sleepers_to_wake();
            if self.replace(before, after.without(sleepers)) {
                if sleepers != 0 {
                    wait::wake(futex, ANYONE, sleepers as u32);
                }
                return Some(before);
            }
        }
    }

    /// Adds a reader unless `order` keeps it out.
    pub fn try_read(&self, order: Order) -> bool {
        self.count_reader_if(|state| state.admits(order))
    }

    /// Adds a reader if the state allows it.
    pub fn count_reader_if(&self, is_allowed: impl Fn(State) -> bool) -> bool {
        let count = |state: State| {
            assert!(
                !state.has(TOO_MANY_READERS),
                "too many read locks on one rwlock"
            );
            is_allowed(state).then(|| state.plus(ONE_READER))
        };
        self.update(count).is_some()
    }

    /// Tries to read after growing pauses, for as long as it pays to stay awake. The pauses leave
    /// the lock's cache line with the threads that are getting on.
    pub fn read_awake(&self, order: Order, deadline: Option<&Deadline>) -> bool {
        // A thread that is told to spin does so in `read`, from which it returns to look again.
        if sys::waiting() != Waiting::Adaptive {
            return false;
        }
        let mut backoff = Backoff::begin(deadline);
        let is_frequent = !backoff.is_occasional();
        let is_crowded = || is_frequent || self.load().number_of(WRITERS) > 1;
        backoff.avoid_crowd(self, READERS_SPACING, is_crowded);
        let mut is_taken = false;
        while !is_taken && backoff.pause() {
            let state = self.load();
            is_taken = state.admits(order)
                && !state.has(TOO_MANY_READERS)
                && self.replace(state, state.plus(ONE_READER));
        }
        backoff.end(is_taken);
        is_taken
    }

    /// Takes a read lock, unless the deadline comes first or `interval` has passed.
    pub fn read(&self, order: Order, interval: Duration, deadline: Option<&Deadline>) -> Waited {
        while !self.try_read(order) {
            if order != Order::Passing {
                return self.read_in_turn(interval, deadline);
            }
            if self.count_reader_if(|state| state.has(HELD)) {
                return self.enter_after_writer(deadline);
            }
            let wait = |end: Option<&Deadline>| self.wait_as(UNCOUNTED_READERS_ASLEEP, end);
            let waited = self.until_look(interval, deadline, wait);
            if waited != Waited::Done {
                return waited;
            }
        }
        Waited::Done
    }

    fn read_in_turn(&self, interval: Duration, deadline: Option<&Deadline>) -> Waited {
        let waited = self.take_mutex(interval, deadline);
        if waited != Waited::Done {
            return waited;
        }
        self.count_reader_if(|_| true);
        self.mutex.unlock();
        self.enter_after_writer(deadline)
    }

    /// For a reader that has counted itself, perhaps behind HELD. No other writer can come between.
    fn enter_after_writer(&self, deadline: Option<&Deadline>) -> Waited {
        let uncount = |state: State| state.has(HELD).then(|| state.minus(ONE_READER));
        let is_in_time = self.wait_as(COUNTED_READERS_ASLEEP, deadline);
        Waited::done_if(is_in_time || self.update(uncount).is_none())
    }

    /// Passes a writer that may be waiting for this very thread, if the thread has waited `multiple`
    /// times as long as a first guess takes. After n guesses have passed this writer, it takes n + 1
    /// times, rounded down to a power of two. So the gaps between them grow until the writer gets in.
    pub fn read_on_a_guess(&self, multiple: u64) -> bool {
        let pass = |state: State| {
            let guesses = state.number_of(TALLY);
            let is_due = multiple >= 1 << (guesses + 1).ilog2();
            let step = ONE_IN_TALLY * u64::from(state.0 & TALLY != TALLY);
            let is_passable = state.has(WANTED) && state.has(READERS) && !state.has(HELD | MOVING);
            (is_due && is_passable).then(|| state.plus(ONE_READER + step))
        };
        self.update(pass).is_some()
    }

    /// Takes the write lock if it is free and no other writer waits.
    #[inline(always)]
    pub fn write_at_once(&self) -> bool {
        let state = self.load();
        !state.has(!TALLY) && self.replace(state, State(HELD))
    }

    /// Takes the write lock if it is free, and not left to another writer.
    pub fn try_write(&self) -> bool {
        self.enter_unless_wanted(0)
    }

    /// `counted` is what this writer has added to the waiting writers.
    fn enter_unless_wanted(&self, counted: u64) -> bool {
        let enter = |state: State| {
            (state.is_free() && !state.has(WANTED)).then(|| written(state).minus(counted))
        };
        self.update(enter).is_some()
    }

    /// Takes the write lock, unless the deadline comes first. It calls `end_bias` once WANTED is set.
    pub fn write(&self, deadline: Option<&Deadline>, end_bias: impl Fn()) -> bool {
        let count = |state: State| (state.0 & WRITERS != WRITERS).then(|| state.plus(ONE_WRITER));
        let counted = self.update(count).map_or(0, |_| ONE_WRITER);
        let enter = |state| {
            written(state)
                .minus(counted)
                .without(WANTED)
                .with(OWNS_MUTEX)
        };
        let mut waited = Duration::ZERO;
        loop {
            let interval = next_look(WRITERS_LOOK_INTERVAL, waited);
            let outcome = self.take_mutex(interval, deadline);
            if outcome != Waited::Done && self.enter_unless_wanted(counted) {
                return true;
            }
            match outcome {
                Waited::Done => {}
                Waited::TimedOut => break,
                Waited::Interval => {
                    waited += interval;
                    continue;
                }
            }
            let enter_or_want = |state: State| match state.is_free() {
                true => Some(enter(state)),
                false if state.has(MOVING) => Some(state.with(WANTED)),
                false => Some(state.without(TALLY).with(WANTED)),
            };
            if self.update(enter_or_want).is_some_and(State::is_free) {
                return true;
            }
            end_bias();
            let claim = |state: State| state.is_left_to_writer().then(|| enter(state));
            let mut is_in_time = true;
            while is_in_time && self.load().has(WANTED) {
                is_in_time = self.wait_as(WRITER_ASLEEP, deadline);
                if self.update(claim).is_some() {
                    return true;
                }
            }
            if !is_in_time {
                self.cancel_wanted_if(|state| state.has(WANTED));
                break;
            }
        }
        self.update(|state| Some(state.minus(counted)));
        false
    }

    /// Turns the only read lock into the write lock. A writer that waits stays as it is.
    pub fn try_upgrade(&self) -> bool {
        let is_only_reader = |state: State| state.has(READERS) && state.minus(ONE_READER).is_free();
        let upgrade =
            |state: State| is_only_reader(state).then(|| written(state).minus(ONE_READER));
        self.update(upgrade).is_some()
    }

    /// Releases the write lock if nobody else is involved.
    #[inline(always)]
    pub fn unlock_write_at_once(&self) -> bool {
        self.replace(State(HELD), State(0))
    }

    /// Releases the write lock, if it is held, and leaves that many `readers` in its place.
    pub fn unlock_write(&self, readers: u64) {
        let release = |state: State| {
            let released = state.without(HELD | OWNS_MUTEX).plus(readers * ONE_READER);
            state.has(HELD).then_some(released)
        };
        let release_alone = |state: State| release(state).filter(|_| !state.has(OWNS_MUTEX));
        if self.update(release_alone).is_none() && self.load().has(OWNS_MUTEX) {
            // The next owner may free the lock, so the mutex has to go first.
            let wakes_all = !self.load().has(WRITERS);
            (self.mutex).unlock_before(wakes_all, || _ = self.update(release));
        }
    }

    /// For a forked child, where only the holders are left.
    pub fn forget_waiters(&self) {
        self.mutex.reset();
        self.update(|state| {
            let waiting_readers = if state.has(HELD) { READERS } else { 0 };
            Some(state.without(OWNS_MUTEX | WANTED | ASLEEP | WRITERS | waiting_readers))
        });
    }

    /// Takes the mutex. If a writer turns out to be inside without it, the caller sets OWNS_MUTEX, so
    /// that the writer's unlock releases the mutex, and queues for it again. It does so only once, or
    /// a loop of writes could starve it.
    fn take_mutex(&self, interval: Duration, deadline: Option<&Deadline>) -> Waited {
        let give = |state: State| {
            (state.has(HELD) && !state.has(OWNS_MUTEX)).then(|| state.with(OWNS_MUTEX))
        };
        let waited = self.queue(interval, deadline);
        if waited == Waited::Done && self.update(give).is_some() {
            return self.queue(interval, deadline);
        }
        waited
    }

    /// Behind a writer that holds the lock, the caller holds no read lock, and need not look again.
    /// Any other owner of the mutex may be suspended, or be waiting for this very thread.
    fn queue(&self, interval: Duration, deadline: Option<&Deadline>) -> Waited {
        if self.mutex.lock_at_once() {
            Waited::Done
        } else if self.load().has(OWNS_MUTEX) {
            Waited::done_if(self.mutex.lock_until(deadline))
        } else {
            self.until_look(interval, deadline, |end| self.mutex.lock_until(end))
        }
    }

    /// Runs `wait` until the deadline or for `interval`, whichever is sooner. A writer that has been
    /// left the lock both before and after is taken to be suspended, and loses its turn.
    fn until_look(
        &self,
        interval: Duration,
        deadline: Option<&Deadline>,
        wait: impl FnOnce(Option<&Deadline>) -> bool,
    ) -> Waited {
        let was_left = self.load().is_left_to_writer();
        let interval = if was_left { LOOK_INTERVAL } else { interval };
        if deadline.is_some_and(|deadline| deadline.remaining() <= interval) {
            return Waited::done_if(wait(deadline));
        }
        if wait(Some(&Deadline::roughly_after(interval))) {
            return Waited::Done;
        }
        self.cancel_wanted_if(|state| was_left && state.is_left_to_writer());
        Waited::Interval
    }

    fn cancel_wanted_if(&self, applies: impl Fn(State) -> bool) {
        let cancel = |state: State| applies(state).then(|| state.without(WANTED));
        if let Some(state) = self.update(cancel) {
            // The writer that has lost its turn is still among the WRITERS.
            let wakes_all = !state.has(HELD) && state.number_of(WRITERS) <= 1;
            self.mutex.unlock_before(wakes_all, || {});
        }
    }

    /// Waits until the state [ends the wait](State::ends_wait) of those who set `flag`. Returns false
    /// if the deadline comes first.
    fn wait_as(&self, flag: u64, deadline: Option<&Deadline>) -> bool {
        let is_over = || self.load().ends_wait(flag);
        // A reader has had its time awake in `read_awake`.
        let stays_awake = flag == WRITER_ASLEEP || sys::waiting() == Waiting::Spin;
        if is_over() || (stays_awake && wait::awake(Crowd::Queue(1), deadline, is_over)) {
            return true;
        }
        loop {
            let state = self.load();
            if state.ends_wait(flag) {
                return true;
            }
            let marked = state.with(flag);
            if self.replace(state, marked)
                && wait::sleep(&self.state, marked.0 as u32, flag as u32, deadline)
                    == Slept::TimedOut
            {
                return false;
            }
        }
    }
}

/// The state once a writer has entered, which ends the run of reads.
fn written(state: State) -> State {
    state.without(TALLY).with(HELD)
}
