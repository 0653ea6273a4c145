//! Taking a read lock, as long as nobody has to wait.

use super::held::{self, Held, Hold};
use super::slots::{Slot, own_table};
use super::state::*;
use super::{Admission, Kind, RawRwLock};
use crate::sys::Deadline;

/// What is left to do after a fast path.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rest {
    /// The read lock is taken, and a bias is due.
    Bias,
    /// All of it. It is worth a pause first, since another thread has just changed the state.
    Collided,
    /// All of it.
    Read,
    /// All of it, but without waiting.
    Try,
}

/// Whether a reader has filled a slot.
enum Filled {
    InTime,
    /// With this key, whose bias had ended.
    Late(u64),
    No,
}

impl RawRwLock {
    /// Takes a read lock.
    #[inline(always)]
    pub fn read(&self) {
        self.read_as(Kind::Fair, None);
    }

    /// Takes a read lock, unless the deadline comes first.
    #[inline(always)]
    pub fn read_until(&self, admission: Admission, deadline: Option<&Deadline>) -> bool {
        self.read_as(admission.into(), deadline)
    }

    /// Like [`Self::read_until`], for a lock of any kind.
    #[inline(always)]
    pub fn read_as(&self, kind: Kind, deadline: Option<&Deadline>) -> bool {
        let state = self.load();
        if state.has(BIASED) {
            return self.read_biased(Rest::Read, kind, deadline);
        }
        match self.read_counted(state, kind) {
            Ok(()) => true,
            Err(rest) => self.finish_read(rest, kind, deadline),
        }
    }

    /// Takes a read lock if that needs no waiting.
    #[inline]
    pub fn try_read(&self, admission: Admission) -> bool {
        self.try_read_as(admission.into())
    }

    /// Like [`Self::try_read`], for a lock of any kind.
    #[inline]
    pub fn try_read_as(&self, kind: Kind) -> bool {
        let state = self.load();
        if state.has(BIASED) {
            return self.read_biased(Rest::Try, kind, None);
        }
        match self.read_counted(state, kind) {
            Ok(()) => true,
            Err(Rest::Bias) => self.finish_read(Rest::Bias, kind, None),
            Err(_) => self.finish_read(Rest::Try, kind, None),
        }
    }

    #[inline(always)]
    fn read_counted(&self, state: State, kind: Kind) -> Result<(), Rest> {
        if state.has(WRITER | WRITERS_NEXT) || !(0..MOST_READERS).contains(&state.count()) {
            return Err(Rest::Read);
        }
        let count = || match self.change(state, state.with_reader()) {
            true => Ok(()),
            false => Err(Rest::Collided),
        };
        if kind.records_counted_reads() {
            let held = held::open_quickly().ok_or(Rest::Read)?;
            if !held.has_room() || !self.bias.has_table(own_table()) {
                return Err(Rest::Read);
            }
            count()?;
            held.push(Hold::counted(self.name()));
        } else {
            count()?;
        }
        match self.note_counted_read(state.count() > 0) {
            true => Err(Rest::Bias),
            false => Ok(()),
        }
    }

    /// Tries the slot that the thread used last.
    #[inline(always)]
    fn read_biased(&self, otherwise: Rest, kind: Kind, deadline: Option<&Deadline>) -> bool {
        if let Some(held) = held::open_quickly()
            && let Some(slot) = held.usual_slot(self.bias.table())
        {
            match self.read_in_slot(slot, &held) {
                Filled::InTime => return true,
                Filled::Late(key) => {
                    drop(held);
                    return self.back_out(key, slot, otherwise, kind, deadline);
                }
                Filled::No => {}
            }
        }
        self.finish_read(otherwise, kind, deadline)
    }

    /// The lock has been BIASED, and there is room in `held`.
    #[inline(always)]
    fn read_in_slot(&self, slot: &'static Slot, held: &Held) -> Filled {
        let key = self.bias.key();
        if !self.is_at_home(key) || !slot.fill(key) {
            return Filled::No;
        }
        // Keys are not reused, so if it is the same afterwards, this is that key's bias.
        if !self.load().has(BIASED) || self.bias.key() != key {
            return Filled::Late(key);
        }
        held.push(Hold::in_slot(key, slot));
        Filled::InTime
    }

    #[cold]
    #[inline(never)]
    fn back_out(
        &self,
        key: u64,
        slot: &Slot,
        rest: Rest,
        kind: Kind,
        deadline: Option<&Deadline>,
    ) -> bool {
        slot.clear(key, self.bias.table());
        self.finish_read(rest, kind, deadline)
    }

    #[inline(never)]
    fn finish_read(&self, rest: Rest, kind: Kind, deadline: Option<&Deadline>) -> bool {
        if rest == Rest::Bias {
            self.begin_bias();
            return true;
        }
        let open = held::open();
        let held = open.as_deref();
        if held.is_some_and(|held| self.read_in_new_slot(held)) {
            return true;
        }
        self.settle();
        let held = held.filter(|_| kind.records_counted_reads());
        if held.is_some() {
            self.bias.introduce_this_copy();
        }
        let is_taken = match rest {
            Rest::Try => self.try_count_reader(kind, held),
            _ => self.count_reader(kind, held, rest == Rest::Collided, deadline),
        };
        if is_taken {
            held.inspect(|held| held.add_counted(self.name()));
            if self.note_counted_read(rest == Rest::Collided) {
                self.begin_bias();
            }
        }
        is_taken
    }

    fn read_in_new_slot(&self, held: &Held) -> bool {
        // Another thread of this CPU may take the slot first. There will seldom be a third.
        for _ in 0..2 {
            let table = self.load().has(BIASED).then(|| self.bias.table()).flatten();
            let Some(slot) = table.and_then(|table| table.find_empty()) else {
                return false;
            };
            held.set_usual_slot(slot, table);
            match held.make_room().then(|| self.read_in_slot(slot, held)) {
                Some(Filled::InTime) => return true,
                Some(Filled::Late(key)) => slot.clear(key, table),
                Some(Filled::No) | None => {}
            }
        }
        false
    }

    /// What a counted hold calls this lock.
    #[inline(always)]
    pub(super) fn name(&self) -> u64 {
        self.address() as u64
    }

    #[inline(always)]
    pub(super) fn is_held_by(&self, hold: Hold) -> bool {
        match hold.slot {
            Some(_) => hold.name == self.bias.key() && self.is_at_home(hold.name),
            None => hold.name == self.name(),
        }
    }
}
