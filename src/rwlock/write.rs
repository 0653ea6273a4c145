//! Taking and releasing the write lock.

use super::state::*;
use super::{
    Census, Kind, RawRwLock, SPACING, Waiter, held, wake_readers, wake_writer,
    wake_writer_or_readers,
};
use crate::sys::Deadline;
use crate::sys::atomic::Ordering::Relaxed;
use crate::wait::{self, ANYONE, Backoff, GRACE, Naps, Slept};

/// What a writer knows of its own wait.
#[derive(Default)]
struct Writer {
    waiter: Waiter,
    is_registered: bool,
    /// Its lock's kind lets no writer be passed over by others for long.
    is_fair: bool,
    /// 1 if it holds a read lock, and wants to upgrade.
    own_reads: i64,
}

impl Writer {
    fn is_overdue(&self) -> bool {
        self.is_fair && self.waiter.is_overdue()
    }

    /// Once it has slept, it has to set WRITERS_ASLEEP for the others.
    fn marks(&self) -> u64 {
        if self.waiter.has_slept {
            WRITERS_ASLEEP
        } else {
            0
        }
    }
}

impl RawRwLock {
    /// Takes the write lock.
    #[inline]
    pub fn write(&self) {
        self.write_until(None);
    }

    /// Takes the write lock, unless the deadline comes first.
    #[inline]
    pub fn write_until(&self, deadline: Option<&Deadline>) -> bool {
        self.write_as(Kind::Fair, deadline)
    }

    /// Like [`Self::write_until`], for a lock of any kind.
    #[inline]
    pub fn write_as(&self, kind: Kind, deadline: Option<&Deadline>) -> bool {
        self.write_at_once() || self.write_contended(kind, deadline)
    }

    /// Takes the write lock if nobody holds the lock or is owed it. It never waits.
    #[inline]
    pub fn try_write(&self) -> bool {
        self.write_at_once() || self.try_write_beside(0)
    }

    /// Turns the caller's read lock into the write lock if it is the only one. It never waits.
    pub fn try_upgrade(&self) -> bool {
        let held = held::open();
        // The record has to go while it still matches the key.
        let hold = held
            .as_deref()
            .and_then(|held| held.remove(|hold| self.is_held_by(hold)));
        let is_upgraded = self.try_write_beside(1);
        match (held, hold) {
            (Some(held), Some(hold)) if !is_upgraded => held.push(held.depth(), hold),
            (Some(held), None) if is_upgraded => _ = self.forget_hold(&held, Kind::Fair),
            _ => {}
        }
        is_upgraded
    }

    #[inline(always)]
    fn write_at_once(&self) -> bool {
        let is_taken = self.change(State(0), State(WRITER));
        if is_taken {
            self.note_write();
        }
        is_taken
    }

    #[inline(never)]
    fn try_write_beside(&self, own_reads: i64) -> bool {
        self.settle();
        // A try that is bound to fail leaves the bias alone.
        let Census { state, readers } = self.census();
        if state.has(WRITER) || readers > own_reads {
            return false;
        }
        let mut writer = Writer {
            own_reads,
            ..Writer::default()
        };
        let is_taken = self.admit_writer(&mut writer).is_ok();
        if !is_taken && writer.is_registered {
            self.give_up_writing(&writer);
        }
        is_taken
    }

    #[cold]
    #[inline(never)]
    fn write_contended(&self, kind: Kind, deadline: Option<&Deadline>) -> bool {
        self.settle();
        let mut writer = Writer {
            is_fair: kind == Kind::Fair,
            ..Writer::default()
        };
        let mut naps = Naps::starting_at(GRACE);
        while self.admit_writer(&mut writer).is_err() {
            if self.spin_as_writer(&mut writer, deadline) {
                break;
            }
            self.barge(self.load(), READERS_NEXT, &writer.waiter);
            self.reserve(&mut writer);
            let Err(census) = self.admit_writer(&mut writer) else {
                break;
            };
            if self.sleep_as_writer(census, &mut writer, &mut naps, deadline) == Slept::TimedOut {
                self.give_up_writing(&writer);
                return false;
            }
        }
        true
    }

    /// Tries for as long as it pays to stay awake. Until it insists it leaves the lock unreserved,
    /// so that the threads that are running get on undisturbed.
    fn spin_as_writer(&self, writer: &mut Writer, deadline: Option<&Deadline>) -> bool {
        let mut backoff = Backoff::begin(deadline);
        if !writer.is_registered {
            backoff.avoid_crowd(self, SPACING, || self.load().has(WRITERS));
        }
        writer.waiter.begin_spinning(&backoff);
        loop {
            if backoff.insists() {
                self.reserve(writer);
            }
            if !backoff.pause() {
                backoff.end(false);
                return false;
            }
            self.barge(self.load(), READERS_NEXT, &writer.waiter);
            if self.admit_writer(writer).is_ok() {
                backoff.end(true);
                return true;
            }
        }
    }

    /// Registers the writer if there is room, ends the bias, and sets `flags`.
    fn register(&self, writer: &mut Writer, flags: u64) {
        let mut is_registered = writer.is_registered;
        self.update(|state| {
            let registered = state
                .with_writer_registered()
                .filter(|_| !writer.is_registered);
            is_registered = writer.is_registered || registered.is_some();
            Some(registered.unwrap_or(state).without(BIASED).with(flags))
                .filter(|&new| new != state)
        });
        writer.is_registered = is_registered;
    }

    /// Holds back new readers and, if this writer is overdue, other writers.
    fn reserve(&self, writer: &mut Writer) {
        let state = self.load();
        if !state.has(RESERVATIONS) {
            self.renew_reservations();
        }
        let is_owed = writer.waiter.is_owed(!state.has(READERS_NEXT));
        let owed = if is_owed { WRITER_OWED } else { 0 };
        let overdue = if writer.is_overdue() { OVERDUE } else { 0 };
        self.register(writer, WRITERS_NEXT | owed | overdue);
    }

    /// Takes the lock, or gives the census that keeps the writer out.
    fn admit_writer(&self, writer: &mut Writer) -> Result<(), Census> {
        loop {
            if !writer.is_registered && self.load().has(SLOTS) {
                self.register(writer, 0);
            }
            let census @ Census { state, readers } = self.census();
            if state.has(SLOTS) && !writer.is_registered {
                match state.with_writer_registered() {
                    Some(_) => continue,
                    None => return Err(census),
                }
            }
            let is_reserved =
                state.has(READERS_NEXT) || (state.has(OVERDUE) && !writer.is_overdue());
            if is_reserved && self.drop_lapsed_reservations(census) {
                continue;
            }
            if state.has(WRITER) || readers != writer.own_reads || (is_reserved && readers == 0) {
                return Err(census);
            }
            let rest = match writer.is_registered {
                true => state.with_writer_unregistered(),
                false => state,
            };
            let entered =
                State(rest.low_half().into()).without(SLOTS | OVERDUE | READERS_NEXT | WRITER_OWED);
            if self.change(state, entered.with(WRITER | writer.marks())) {
                self.note_write();
                self.doubtful_passes.store(0, Relaxed);
                if state.has(SLOTS) {
                    self.end_bias(i64::from(state.count()) < readers);
                }
                return Ok(());
            }
        }
    }

    fn sleep_as_writer(
        &self,
        census @ Census { state, readers }: Census,
        writer: &mut Writer,
        naps: &mut Naps,
        deadline: Option<&Deadline>,
    ) -> Slept {
        // Slots come first: they only drain, but readers that pass may keep the count changing.
        if readers > 0 && census.in_slots() > 0 {
            return self.sleep_until_slots_change(census.in_slots(), writer, naps, deadline);
        }
        let marked = state.with(WRITERS_ASLEEP);
        if !self.change(state, marked) {
            return Slept::Woken;
        }
        writer.waiter.has_slept = true;
        let mask = mask::WRITER
            | if writer.is_overdue() {
                mask::OVERDUE
            } else {
                0
            };
        if (state.has(WRITER) || readers > 0) && !state.has(READERS_NEXT) {
            return wait::sleep(&self.state, marked.low_half(), mask, deadline);
        }
        // No release is coming if those for whom the lock is reserved are suspended.
        wait::nap(&self.state, marked.low_half(), mask, GRACE, deadline)
    }

    fn sleep_until_slots_change(
        &self,
        in_slots: i64,
        writer: &mut Writer,
        naps: &mut Naps,
        deadline: Option<&Deadline>,
    ) -> Slept {
        let Some(table) = self.bias.table() else {
            return Slept::Woken;
        };
        let (futex, departures, mask) = table.watch(self.bias.key());
        let census = self.census();
        if census.readers <= 0 || census.in_slots() != in_slots {
            return Slept::Woken;
        }
        writer.waiter.has_slept = true;
        wait::nap(futex, departures, mask, naps.take(), deadline)
    }

    /// Everybody looks again: this writer may have held them back, or have been woken for them.
    fn give_up_writing(&self, writer: &Writer) {
        let leave = |state: State| match writer.is_registered {
            true => Some(state.with_writer_unregistered().without(OVERDUE)),
            false => Some(state.without(OVERDUE)),
        };
        let before = self.update(leave);
        if writer.waiter.has_slept
            || before.is_some_and(|state| state.has(READERS_ASLEEP | WRITERS_ASLEEP))
        {
            wait::wake(self.futex(), ANYONE, ANYONE);
        }
    }

    /// Releases the write lock.
    #[inline(always)]
    pub fn unlock_write(&self) {
        self.unlock_write_as(Kind::Fair);
    }

    /// Like [`Self::unlock_write`], for a lock of any kind.
    #[inline(always)]
    pub fn unlock_write_as(&self, kind: Kind) {
        if !self.change(State(WRITER), State(0)) {
            self.end_write(kind, 0);
        }
    }

    /// Turns the caller's write lock into a read lock, with no writer between.
    pub fn downgrade(&self) {
        let held = held::open();
        self.bias.introduce_this_copy();
        if self.is_write_locked() {
            self.end_write(Kind::Fair, ONE_READER);
            held.inspect(|held| held.add_counted(self.name()));
        }
    }

    /// Leaves `count` in the place of WRITER, and wakes those who go next.
    #[cold]
    #[inline(never)]
    fn end_write(&self, kind: Kind, count: u64) {
        self.settle();
        let futex = self.futex();
        let puts_readers_first = !matches!(kind, Kind::WritersFirst | Kind::WritersAlwaysFirst);
        let readers_go =
            |state: State| state.has(READERS_ASLEEP) && (puts_readers_first || !state.has(WRITERS));
        let release = |state: State| {
            let free = state.without(WRITER).with(count);
            let released = match readers_go(state) {
                true if puts_readers_first && state.has(SLEPT) => {
                    free.without(READERS_ASLEEP).with(READERS_NEXT)
                }
                true => free.without(READERS_ASLEEP),
                false if count == 0 => free.without(WRITERS_ASLEEP),
                false => free,
            };
            if released.has(RESERVATIONS) {
                self.renew_reservations();
            }
            state.has(WRITER).then_some(released)
        };
        match self.update(release) {
            Some(state) if readers_go(state) => {
                // Only a reader that is counted in SLEPT is sure to wake a writer in its turn.
                let readers_will = wake_readers(futex, state) && state.has(SLEPT);
                if !readers_will {
                    wake_writer(futex, state);
                }
            }
            Some(state) if count == 0 => wake_writer_or_readers(futex, state),
            _ => {}
        }
    }
}
