//! Releasing a read lock.

use super::held::{self, Held, Hold, Open};
use super::state::*;
use super::{Kind, RawRwLock, wake_writer_or_readers};

impl RawRwLock {
    /// Releases one read lock. If none is held, nothing changes.
    #[inline(always)]
    pub fn unlock_read(&self) {
        self.unlock_read_as(Kind::Fair);
    }

    /// Like [`Self::unlock_read`], for a lock of any kind.
    #[inline(always)]
    pub fn unlock_read_as(&self, kind: Kind) {
        self.unlock_read_in(self.load(), kind);
    }

    #[inline(always)]
    pub(super) fn unlock_read_in(&self, state: State, kind: Kind) {
        if !kind.records_counted_reads() && !state.has(SLOTS) {
            if self.uncount_quickly(state) {
                return;
            }
        } else if let Some(held) = held::if_quick().and_then(Held::open) {
            // With a constant index, no address waits for the last call's store.
            if held.depth() == 1 {
                return self.release_latest(0, held, state, kind);
            }
            return self.release_latest(held.depth().wrapping_sub(1), held, state, kind);
        }
        self.unlock_read_slowly(kind);
    }

    /// Releases the hold at `index`, the last, at once if it is this lock's and nobody has to know.
    #[inline(always)]
    fn release_latest(&self, index: usize, held: Open, state: State, kind: Kind) {
        match (held.name(index), held.usual_slot(index)) {
            (Some(name), Some(slot)) if state.has(BIASED) && self.has_key(name) => {
                held.truncate(index);
                slot.leave(self.bias.table(), held);
            }
            (Some(name), _) if name == self.name() && self.uncount_quickly(state) => {
                held.truncate(index);
            }
            (None, _) if !kind.records_counted_reads() && self.uncount_quickly(state) => {}
            _ => {
                drop(held);
                self.unlock_read_slowly(kind);
            }
        }
    }

    #[inline(always)]
    fn uncount_quickly(&self, mut state: State) -> bool {
        while state.count() > 1 || (state.count() == 1 && !state.has(RESERVATIONS | WRITERS_ASLEEP))
        {
            if self.change(state, state.without_reader()) {
                return true;
            }
            state = self.load();
        }
        false
    }

    #[cold]
    #[inline(never)]
    fn unlock_read_slowly(&self, kind: Kind) {
        self.settle();
        let held = held::open();
        let hold = held
            .as_deref()
            .and_then(|held| self.forget_hold(held, kind));
        let state = self.load();
        match hold.and_then(|hold| hold.slot) {
            // With a negative count, another thread may have released this very slot's read lock.
            Some(slot) if state.count() >= 0 => {
                self.renew_writers_reservations(state);
                slot.leave(self.bias.table(), held);
            }
            _ => self.uncount_reader(),
        }
    }

    /// Takes one of this lock's holds off the record, if it has any.
    pub(super) fn forget_hold(&self, held: &Held, kind: Kind) -> Option<Hold> {
        let hold = held.remove(|hold| self.is_held_by(hold));
        if hold.is_none() && kind.records_counted_reads() {
            held.remove_from_overflow(self.name());
            self.bias.note_hand_over();
        }
        hold
    }

    /// Takes one read lock off the count. It need not be the caller's: any one is as good.
    fn uncount_reader(&self) {
        loop {
            let mut state = self.load();
            if state.count() <= 0 {
                // The read lock, if there is one, is in a slot.
                let census = self.exact_census();
                if census.readers <= 0 {
                    return;
                }
                state = census.state;
            }
            let may_free = state.count() <= 1;
            let mut released = state.without_reader();
            if may_free {
                self.renew_writers_reservations(state);
                released = released.without(WRITERS_ASLEEP);
            }
            let (futex, table, key) = (self.futex(), self.bias.table(), self.bias.key());
            if !self.change(state, released) {
                continue;
            }
            if may_free {
                wake_writer_or_readers(futex, state);
            }
            if let Some(table) = table.filter(|_| state.count() <= 0 && state.has(WRITERS)) {
                table.wake_watchers_of(key);
            }
            return;
        }
    }

    /// Comes before a release that may leave the lock free for a writer.
    fn renew_writers_reservations(&self, state: State) {
        if state.has(RESERVATIONS) && !state.has(READERS_NEXT) {
            self.renew_reservations();
        }
    }
}
