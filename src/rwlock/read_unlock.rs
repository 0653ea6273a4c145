//! Releasing a read lock.

use super::held::{self, Held, Hold};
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
        let uncount = || {
            let wakes_nobody = !state.has(RESERVATIONS | WRITERS_ASLEEP);
            state.count() > i32::from(!wakes_nobody) && self.change(state, state.without_reader())
        };
        if !state.has(SLOTS) && !kind.records_counted_reads() {
            if uncount() {
                return;
            }
        } else if let Some(held) = held::open_quickly() {
            let release = |index| {
                let hold = held.get(index).filter(|&hold| self.is_held_by(hold))?;
                match hold.slot {
                    Some(_) if state.has(BIASED) => {}
                    None if uncount() => {}
                    _ => return None,
                }
                held.truncate(index);
                Some(hold.slot)
            };
            let table = self.bias.table();
            // With a constant index, no address waits for the last call's store.
            let released = match held.depth() {
                1 => release(0),
                0 => (!kind.records_counted_reads() && uncount()).then_some(None),
                depth => release(depth - 1),
            };
            match released {
                Some(Some(slot)) => return slot.leave(table, held),
                Some(None) => return,
                None => {}
            }
        }
        self.unlock_read_slowly(kind);
    }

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
