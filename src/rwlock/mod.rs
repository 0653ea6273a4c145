//! The readers-writer lock, in three parts that can each be read alone.
//!
//! | Part | Its job |
//! |---|---|
//! | `counted` | Exclusion and waiting: a count of readers, and the library's mutex as their queue |
//! | `bias`, with its `slots` | Keeps readers off the lock's cache line while writes are rare |
//! | `record` | Tells whether a thread may pass a waiting writer, because it may be reading already |
//!
//! The first two share the word that `state` lays out. This file joins the three.

mod bias;
mod counted;
mod patient;
mod record;
mod slots;
mod state;

use crate::sys::atomic::AtomicU32;
use crate::sys::{self, Deadline};
use bias::BiasedLock;
use counted::{LOOK_INTERVAL, Waited, next_look};
use record::Record;
use slots::OwnRow;
use state::{HELD, Order, READERS, State, WRITERS};
use std::time::Duration;

/// What a new reader does about a waiting writer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// It waits, unless its thread already holds a read lock here.
    BehindWriters,
    /// It joins the readers that hold the lock, as in glibc's default rwlock. Writers can starve.
    PastWriters,
}

/// The order in which a lock serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// New readers wait behind a writer, and go when it has finished. Nobody starves.
    Fair,
    /// The same lock, for a reader that joins those that hold it whether or not a writer waits.
    FairButPassing,
    /// New readers join those that hold the lock, and waiting readers go before waiting writers,
    /// as in glibc's default rwlock.
    ReadersFirst,
    /// New readers join those that hold the lock, but otherwise go after the waiting writers.
    WritersFirst,
    /// No reader passes a waiting writer, not even one that is reading already.
    WritersAlwaysFirst,
}

impl Kind {
    /// The order for a thread that holds no read lock here.
    #[inline(always)]
    fn order(self) -> Order {
        match self {
            Self::Fair | Self::WritersAlwaysFirst => Order::InTurn,
            Self::FairButPassing | Self::ReadersFirst => Order::Passing,
            Self::WritersFirst => Order::Joining,
        }
    }

    /// The other kinds treat a second read like a first, so they need no record.
    #[inline(always)]
    fn is_recorded(self) -> bool {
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

#[derive(Default)]
struct Reader {
    row: OwnRow,
    record: Record,
}

sys::per_thread!(unsafe fn reader() -> Reader);

/// What [`RawRwLock::prepare_to_read`] has found out.
pub struct Prepared(Option<&'static Reader>);

/// A readers-writer lock. Zero is unlocked.
#[derive(Default)]
#[repr(transparent)]
pub struct RawRwLock(BiasedLock);

crate::all_atomic!(RawRwLock { 0 });

impl RawRwLock {
    /// Takes a read lock.
    #[inline(always)]
    pub fn read(&self) {
        self.read_as(Kind::Fair, None);
    }

    /// Comes before the first look at the lock's cache line. A counted read then moves that once
    /// and not twice, but a biased lock's line has to stay shared.
    #[inline(always)]
    pub fn prepare_to_read(&self) -> Prepared {
        let reader = reader::if_quick();
        if reader.is_some_and(|reader| reader.row.expects_counted_read()) {
            sys::prefetch_for_write(self);
        }
        Prepared(reader)
    }

    /// The rest of [`Self::read`], for a lock of any kind.
    #[inline(always)]
    pub fn read_prepared(&self, prepared: Prepared, kind: Kind) {
        self.read_or(prepared, kind, |is_added| {
            self.read_slowly(kind, is_added, None)
        });
    }

    /// Takes a read lock, unless the deadline comes first.
    #[inline(always)]
    pub fn read_until(&self, admission: Admission, deadline: Option<&Deadline>) -> bool {
        self.read_as(admission.into(), deadline)
    }

    /// Like [`Self::read_until`], for a lock of any kind.
    #[inline(always)]
    pub fn read_as(&self, kind: Kind, deadline: Option<&Deadline>) -> bool {
        let slowly = |is_added| self.read_slowly(kind, is_added, deadline);
        self.read_or(self.prepare_to_read(), kind, slowly)
    }

    /// Takes a read lock if that needs no waiting.
    #[inline]
    pub fn try_read(&self, admission: Admission) -> bool {
        self.try_read_as(admission.into())
    }

    /// Like [`Self::try_read`], for a lock of any kind.
    #[inline]
    pub fn try_read_as(&self, kind: Kind) -> bool {
        let slowly = |is_added| self.try_read_slowly(kind, is_added);
        self.read_or(self.prepare_to_read(), kind, slowly)
    }

    /// The fast path. If that fails, it tells `slowly` whether the read is in the record yet.
    #[inline(always)]
    fn read_or(&self, prepared: Prepared, kind: Kind, slowly: impl FnOnce(bool) -> bool) -> bool {
        let Prepared(Some(Reader { row, record })) = prepared else {
            return slowly(false);
        };
        if kind.is_recorded()
            && !(self.0.is_read_by_this_copy_alone() && record.add_at_once(self.0.address()))
        {
            return slowly(false);
        }
        self.0.read_at_once(kind.order(), row) || slowly(true)
    }

    /// Records the read, and runs `read` with the order that applies to this thread.
    #[inline(always)]
    fn with_order(&self, kind: Kind, is_added: bool, read: impl FnOnce(Order) -> bool) -> bool {
        let read = |order| self.0.settle_or_read() || read(order);
        if !kind.is_recorded() {
            return read(kind.order());
        }
        let (record, address) = (&reader().record, self.0.address());
        if !is_added {
            self.0.note_this_copy();
            record.add(address);
        }
        let is_taken = read(match record.has_another(address) {
            true => Order::Passing,
            false => kind.order(),
        });
        if !is_taken {
            record.remove(address);
        }
        is_taken
    }

    #[inline(never)]
    fn try_read_slowly(&self, kind: Kind, is_added: bool) -> bool {
        self.with_order(kind, is_added, |order| {
            self.0.read_once(order, &reader().row) || self.0.counted.try_read(order)
        })
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self, kind: Kind, is_added: bool, deadline: Option<&Deadline>) -> bool {
        self.with_order(kind, is_added, |order| {
            self.0.read_once(order, &reader().row)
                || self.0.counted.read_awake(order, deadline)
                || self.read_asleep(kind, order, deadline)
        })
    }

    fn read_asleep(&self, kind: Kind, order: Order, deadline: Option<&Deadline>) -> bool {
        let mut waited = Duration::ZERO;
        loop {
            let interval = next_look(LOOK_INTERVAL, waited);
            match self.0.counted.read(order, interval, deadline) {
                Waited::Interval => waited += interval,
                outcome => return outcome == Waited::Done,
            }
            let is_among_copies = !self.0.is_read_by_this_copy_alone();
            if kind == Kind::Fair
                && let Some(first) = reader().record.time_to_guess(is_among_copies)
                && (self.0.counted).read_on_a_guess((waited.as_millis() / first.as_millis()) as u64)
            {
                return true;
            }
        }
    }

    /// Releases one read lock. If none is held, nothing changes.
    #[inline(always)]
    pub fn unlock_read(&self) {
        self.unlock_read_as(Kind::Fair);
    }

    /// Like [`Self::unlock_read`], for a lock of any kind.
    #[inline(always)]
    pub fn unlock_read_as(&self, kind: Kind) {
        self.unlock_read_in(self.0.counted.load(), kind);
    }

    #[inline(always)]
    fn unlock_read_in(&self, state: State, kind: Kind) {
        match reader::if_quick() {
            Some(reader) if self.0.unlock_read_at_once(state, &reader.row) => {
                self.note_release(reader, kind)
            }
            _ => self.unlock_read_slowly(kind),
        }
    }

    #[cold]
    #[inline(never)]
    fn unlock_read_slowly(&self, kind: Kind) {
        if !self.0.settle_or_unlock_read() {
            self.0.unlock_read(&reader().row);
        }
        self.note_release(reader(), kind);
    }

    /// The lock may have been freed, and only its address is used.
    #[inline(always)]
    fn note_release(&self, reader: &Reader, kind: Kind) {
        if kind.is_recorded() {
            reader.record.note_release(self.0.address());
        }
    }

    /// Takes the write lock.
    #[inline]
    pub fn write(&self) {
        self.write_until(None);
    }

    /// Takes the write lock, unless the deadline comes first.
    #[inline]
    pub fn write_until(&self, deadline: Option<&Deadline>) -> bool {
        self.write_at_once() || self.write_slowly(deadline)
    }

    /// The first step of [`Self::write`]. Unlike a try, it may fail though the lock is free.
    #[inline(always)]
    pub(crate) fn write_at_once(&self) -> bool {
        sys::prefetch_for_write(self);
        self.0.counted.write_at_once()
    }

    /// The same as [`Self::write_until`], since writers behave alike in every kind of lock.
    #[inline]
    pub fn write_as(&self, _: Kind, deadline: Option<&Deadline>) -> bool {
        self.write_until(deadline)
    }

    #[cold]
    #[inline(never)]
    fn write_slowly(&self, deadline: Option<&Deadline>) -> bool {
        self.0.settle();
        self.0.end_bias();
        self.0.counted.write_at_once() || self.0.counted.write(deadline, || self.0.end_bias())
    }

    /// Takes the write lock if nobody holds the lock or is owed it. It never waits.
    #[inline]
    pub fn try_write(&self) -> bool {
        self.0.counted.write_at_once() || self.try_write_slowly()
    }

    #[inline(never)]
    fn try_write_slowly(&self) -> bool {
        self.0.settle();
        // A try that is bound to fail leaves the bias alone.
        if !self.0.counted.load().has(READERS) {
            self.0.end_bias();
        }
        self.0.counted.try_write()
    }

    /// Turns the caller's read lock into the write lock if it is the only one. It waits for no holder.
    pub fn try_upgrade(&self) -> bool {
        self.0.settle();
        self.0.make_count_exact();
        let is_upgraded = self.0.counted.try_upgrade();
        if is_upgraded {
            self.note_release(reader(), Kind::Fair);
        }
        is_upgraded
    }

    /// Turns the caller's write lock into a read lock, with no writer between.
    pub fn downgrade(&self) {
        if self.is_write_locked() {
            self.0.note_this_copy();
            reader().record.add(self.0.address());
            self.unlock_write_slowly(1);
        }
    }

    /// Releases the write lock.
    #[inline(always)]
    pub fn unlock_write(&self) {
        if !self.0.counted.unlock_write_at_once() {
            self.unlock_write_slowly(0);
        }
    }

    /// The same as [`Self::unlock_write`].
    #[inline(always)]
    pub fn unlock_write_as(&self, _: Kind) {
        self.unlock_write();
    }

    #[cold]
    #[inline(never)]
    fn unlock_write_slowly(&self, readers: u64) {
        self.0.settle();
        self.0.counted.unlock_write(readers);
    }

    /// Releases the write lock or one read lock, whichever is held. If neither is, nothing changes.
    #[inline(always)]
    pub fn unlock(&self) {
        self.unlock_after(|| {});
    }

    /// Like [`Self::unlock`], but calls `as_writer` first if it is the write lock that is held.
    #[doc(hidden)]
    #[inline(always)]
    pub fn unlock_after(&self, as_writer: impl FnOnce()) {
        let state = self.0.counted.load();
        if state.has(HELD) {
            as_writer();
            self.unlock_write();
        } else {
            self.unlock_read_in(state, Kind::Fair);
        }
    }

    /// Whether a writer held the lock a moment ago.
    #[inline]
    pub fn is_write_locked(&self) -> bool {
        self.0.counted.load().has(HELD)
    }

    /// How many read locks were held a moment ago. This ends the bias, as a writer would.
    pub fn readers(&self) -> u64 {
        self.0.settle();
        self.0.make_count_exact();
        match self.0.counted.load() {
            state if state.has(HELD) => 0,
            state => (state.number_of(READERS)).max((!state.is_free()).into()),
        }
    }

    /// How many writers were waiting a moment ago, up to 4095.
    pub fn waiting_writers(&self) -> u64 {
        self.0.settle();
        self.0.counted.load().number_of(WRITERS)
    }

    /// A word at offset 24 that the lock leaves alone. The C API and the preload keep the writer's id there.
    #[doc(hidden)]
    #[inline(always)]
    pub fn spare_word(&self) -> &AtomicU32 {
        &self.0.spare
    }
}
