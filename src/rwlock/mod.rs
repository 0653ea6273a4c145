//! The readers-writer lock.
//!
//! At heart it is a futex rwlock that counts its readers in one word. While writes are rare it is
//! *biased*: readers leave that word alone and put the lock's key in a slot, after BRAVO (Dice and
//! Kogan, USENIX ATC 2019). `state` has the invariants.

mod bias;
mod held;
mod key;
mod patient;
mod read;
mod read_unlock;
mod read_wait;
mod slots;
mod spares;
mod state;
mod write;

use crate::sys;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sys::atomic::{AtomicU16, AtomicU64};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE, Backoff, ForkStamp, GRACE, PATIENCE, Stamp};
use key::Bias;
pub use read::Prepared;
use state::*;

/// What a new reader does about a waiting writer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// It waits, unless its thread already holds a read lock here.
    BehindWriters,
    /// It joins the readers that hold the lock, as in glibc's default rwlock. Writers can starve.
    PastWriters,
}

/// The order in which a lock serves. The last three are glibc's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// New readers wait behind a writer, and go when it has finished. Nobody starves.
    Fair,
    /// The same lock, for a reader that joins those that hold it whether or not a writer waits.
    FairButPassing,
    /// New readers join those that hold the lock, and waiting readers go before waiting writers.
    ReadersFirst,
    /// New readers join those that hold the lock, but waiting writers go before waiting readers.
    WritersFirst,
    /// No reader passes a waiting writer, not even one that is reading already.
    WritersAlwaysFirst,
}

impl Kind {
    /// Whether a new reader joins those that hold the lock although a writer waits.
    #[inline(always)]
    fn passes_writers(self) -> bool {
        !matches!(self, Self::Fair | Self::WritersAlwaysFirst)
    }

    /// Only a lock that lets a thread read again past a writer has to know who its readers are.
    #[inline(always)]
    fn records_counted_reads(self) -> bool {
        matches!(self, Self::Fair | Self::FairButPassing)
    }
}

impl From<Admission> for Kind {
    #[inline(always)]
    fn from(admission: Admission) -> Self {
        match admission {
            Admission::BehindWriters => Self::Fair,
            Admission::PastWriters => Self::FairButPassing,
        }
    }
}

/// A readers-writer lock. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawRwLock {
    state: AtomicU64,
    bias: Bias,
    /// The [`Stamp`] from which the reservations are timed. Advice, like the next two.
    reserved_at: AtomicU16,
    /// Rises with reads and falls with writes, and says when a bias is due. See `bias`.
    score: AtomicU16,
    /// How often, since a writer last entered, a thread has passed one on a doubtful claim.
    doubtful_passes: AtomicU16,
    fork: ForkStamp,
}

/// A state, and the read locks that were held in it. Unless it is BIASED they are not too few.
#[derive(Clone, Copy)]
struct Census {
    state: State,
    readers: i64,
}

impl Census {
    fn in_slots(self) -> i64 {
        self.readers - i64::from(self.state.count())
    }
}

/// The nanoseconds between threads that join a crowd. It is twice the mutex's, since only writers
/// are counted, so a crowd is noticed later.
const SPACING: u64 = 6_000;

/// What a reader or a writer knows of its own wait.
#[derive(Default)]
struct Waiter {
    is_visitor: bool,
    has_waited_lately: bool,
    has_slept: bool,
    /// When it first woke to find the lock taken.
    passed_over: Option<Stamp>,
}

impl Waiter {
    fn begin_spinning(&mut self, backoff: &Backoff) {
        if self.has_slept {
            self.passed_over.get_or_insert_with(Stamp::now);
        } else {
            self.is_visitor = backoff.is_visitor();
            self.has_waited_lately = backoff.has_waited_lately();
        }
    }

    fn is_overdue(&self) -> bool {
        self.passed_over
            .is_some_and(|since| since.age() >= PATIENCE)
    }

    /// A visitor that only a reservation keeps out is not owed a turn, or one turn would lead to
    /// the next.
    fn is_owed(&self, is_held: bool) -> bool {
        (self.is_visitor && is_held) || self.is_overdue() || sys::priority() != 0
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if self.has_slept {
            Backoff::note_late_success();
        }
    }
}

impl RawRwLock {
    /// Releases the write lock or one read lock, whichever is held. If neither is, nothing changes.
    #[inline(always)]
    pub fn unlock(&self) {
        let state = self.load();
        if state.has(WRITER) {
            self.unlock_write();
        } else {
            self.unlock_read_in(state, Kind::Fair);
        }
    }

    /// Whether a writer held the lock a moment ago.
    #[inline]
    pub fn is_write_locked(&self) -> bool {
        self.load().has(WRITER)
    }

    /// How many read locks were held a moment ago. This ends the bias, as a writer would.
    pub fn readers(&self) -> u64 {
        self.settle();
        self.exact_census().readers as u64
    }

    /// How many writers were waiting a moment ago, up to 4095.
    pub fn waiting_writers(&self) -> u64 {
        self.settle();
        self.load().writers()
    }

    #[inline(always)]
    fn load(&self) -> State {
        // Pairs with every change of the state: a reader in a slot synchronises through this alone.
        State(self.state.load(Acquire))
    }

    /// Every change is `SeqCst`: it acquires or releases the lock, or comes before a scan.
    #[inline(always)]
    fn change(&self, from: State, to: State) -> bool {
        self.state
            .compare_exchange(from.0, to.0, SeqCst, Relaxed)
            .is_ok()
    }

    /// Applies `update` unless it declines. Returns the state that it was applied to.
    #[inline(always)]
    fn update(&self, mut update: impl FnMut(State) -> Option<State>) -> Option<State> {
        let update = |state| Some(update(State(state))?.0);
        self.state
            .fetch_update(SeqCst, Acquire, update)
            .ok()
            .map(State)
    }

    #[inline(always)]
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    fn futex(&self) -> Word {
        Word::from(&self.state)
    }

    /// Gives the waiters that the lock is reserved for a new [`GRACE`] to come in.
    fn renew_reservations(&self) {
        self.reserved_at.store(Stamp::now().0, Relaxed);
    }

    /// Drops reservations whose waiters have not come: they are suspended, or have no core. Returns
    /// whether the caller has to look again.
    fn drop_lapsed_reservations(&self, Census { state, readers }: Census) -> bool {
        let lapsing = match state.has(READERS_NEXT) {
            true => READERS_NEXT,
            false if readers == 0 && !state.has(WRITER) => WRITERS_NEXT | OVERDUE,
            false => 0,
        };
        if !state.has(lapsing) || Stamp(self.reserved_at.load(Relaxed)).age() < GRACE {
            return false;
        }
        if self.change(state, state.without(lapsing)) {
            self.renew_reservations();
            if state.has(READERS_ASLEEP | WRITERS_ASLEEP) {
                wait::wake(self.futex(), ANYONE, ANYONE);
            }
        }
        true
    }

    /// For a thread that only the other side's `reservation` keeps out: drops that, unless it is
    /// owed. Returns whether the caller has to look again.
    fn barge(&self, state: State, reservation: u64, waiter: &Waiter) -> bool {
        let obstacles = match reservation {
            READERS_NEXT => READERS_OWED,
            _ => WRITER | READERS_NEXT | WRITER_OWED | OVERDUE,
        };
        let barges = waiter.has_waited_lately && state.has(reservation) && !state.has(obstacles);
        if barges {
            self.change(state, state.without(reservation));
        }
        barges
    }

    /// Comes before anything that waits, or that heeds those who do.
    #[inline]
    fn settle(&self) {
        self.fork.settle(|| {
            let waiters = RESERVATIONS
                | READERS_ASLEEP
                | WRITERS_ASLEEP
                | WRITERS
                | SLEPT
                | READERS_OWED
                | WRITER_OWED;
            self.update(|state| Some(state.without(waiters)));
        });
    }
}

/// After a release from `state`: wakes the readers, and returns whether there were any.
fn wake_readers(futex: Word, state: State) -> bool {
    state.has(READERS_ASLEEP) && wait::wake(futex, ANYONE, mask::READER)
}

/// Likewise for one writer.
fn wake_writer(futex: Word, state: State) -> bool {
    state.has(WRITERS_ASLEEP)
        && ((state.has(OVERDUE) && wait::wake(futex, 1, mask::OVERDUE))
            || wait::wake(futex, 1, mask::WRITER))
}

/// After a release from `state` that was meant for a writer. If the one that was asleep is
/// suspended, the readers must not sleep on a free lock.
fn wake_writer_or_readers(futex: Word, state: State) {
    if state.has(WRITERS_ASLEEP) && !wake_writer(futex, state) {
        wake_readers(futex, state);
    }
}
