//! Taking a read lock, as long as nobody has to wait.

use super::held::{self, Held, Hold, Open};
use super::slots::Slot;
use super::state::*;
use super::{Admission, Kind, RawRwLock};
use crate::sys::{self, Deadline};

/// What is left to do after a fast path.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rest {
    /// The read lock is taken, and a bias is due.
    Bias,
    /// All of it. It is worth a pause first, since other threads keep changing the state.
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
    Late(u64, &'static Slot),
    /// Another reader has it.
    Taken,
    /// The bias has ended, or the lock has moved.
    NoKey,
}

/// What [`RawRwLock::prepare_to_read`] has found out.
pub struct Prepared(Option<&'static Held>);

impl RawRwLock {
    /// Takes a read lock.
    #[inline(always)]
    pub fn read(&self) {
        self.read_prepared(self.prepare_to_read(), Kind::Fair);
    }

    /// Comes before the first look at the lock's cache line. A counted read then moves that once
    /// and not twice, but a biased lock's line has to stay shared.
    #[inline(always)]
    pub fn prepare_to_read(&self) -> Prepared {
        let held = held::if_quick();
        if held.is_some_and(Held::expects_to_be_counted) {
            sys::prefetch_for_write(self);
        }
        Prepared(held)
    }

    /// The rest of [`Self::read`], for a lock of any kind.
    #[inline(always)]
    pub fn read_prepared(&self, Prepared(held): Prepared, kind: Kind) {
        self.read_quickly(held, kind, Rest::Read, None);
    }

    /// Takes a read lock, unless the deadline comes first.
    #[inline(always)]
    pub fn read_until(&self, admission: Admission, deadline: Option<&Deadline>) -> bool {
        self.read_as(admission.into(), deadline)
    }

    /// Like [`Self::read_until`], for a lock of any kind.
    #[inline(always)]
    pub fn read_as(&self, kind: Kind, deadline: Option<&Deadline>) -> bool {
        self.read_quickly(held::if_quick(), kind, Rest::Read, deadline)
    }

    /// Takes a read lock if that needs no waiting.
    #[inline]
    pub fn try_read(&self, admission: Admission) -> bool {
        self.try_read_as(admission.into())
    }

    /// Like [`Self::try_read`], for a lock of any kind.
    #[inline]
    pub fn try_read_as(&self, kind: Kind) -> bool {
        self.read_quickly(held::if_quick(), kind, Rest::Try, None)
    }

    #[inline(always)]
    fn read_quickly(
        &self,
        held: Option<&'static Held>,
        kind: Kind,
        otherwise: Rest,
        deadline: Option<&Deadline>,
    ) -> bool {
        let Some(held) = held else {
            return self.finish_read(otherwise, kind, deadline);
        };
        let state = self.load();
        if !state.has(BIASED) {
            return match self.read_counted(state, held, kind) {
                Ok(()) => true,
                Err(Rest::Bias) => self.finish_read(Rest::Bias, kind, None),
                Err(Rest::Collided) if otherwise == Rest::Read => {
                    self.finish_read(Rest::Collided, kind, deadline)
                }
                Err(_) => self.finish_read(otherwise, kind, deadline),
            };
        }
        // With a constant depth, no address waits for the last call's store.
        match held.open() {
            Some(held) if held.depth() == 0 => self.read_biased(0, held, kind, otherwise, deadline),
            Some(held) => self.read_biased(held.depth(), held, kind, otherwise, deadline),
            None => self.finish_read(otherwise, kind, deadline),
        }
    }

    #[inline(always)]
    fn read_counted(&self, state: State, held: &'static Held, kind: Kind) -> Result<(), Rest> {
        if kind.records_counted_reads() {
            let held = held.open().ok_or(Rest::Read)?;
            let depth = held.depth();
            if !held.has_room() || !self.bias.adopts_own_table() {
                return Err(Rest::Read);
            }
            self.count_quickly(state, kind)?;
            held.push(depth, Hold::counted(self.name()));
        } else {
            self.count_quickly(state, kind)?;
        }
        match self.note_counted_read(held.note_counted_read()) {
            true => Err(Rest::Bias),
            false => Ok(()),
        }
    }

    /// One collision is chance. Two mean that the lock is so hot that a pause will pay. So does
    /// one while a writer waits: no bias can begin then, and a pause lets the lock drain.
    #[inline(always)]
    fn count_quickly(&self, mut state: State, kind: Kind) -> Result<(), Rest> {
        for _ in 0..2 {
            let is_held_back =
                state.has(WRITER | WRITERS_NEXT) && !(kind.passes_writers() && state.count() > 0);
            if is_held_back || !(0..MOST_READERS).contains(&state.count()) {
                return Err(Rest::Read);
            }
            if self.change(state, state.with_reader()) {
                return Ok(());
            }
            if state.has(WRITERS_NEXT) {
                break;
            }
            state = self.load();
        }
        Err(Rest::Collided)
    }

    /// Tries the slot that the thread used last at this `depth`.
    #[inline(always)]
    fn read_biased(
        &self,
        depth: usize,
        held: Open,
        kind: Kind,
        otherwise: Rest,
        deadline: Option<&Deadline>,
    ) -> bool {
        if let Some(slot) = held.usual_slot(depth)
            && slot.is_in(self.bias.table())
        {
            match self.read_in_slot(slot, &held, depth) {
                Filled::InTime => return true,
                Filled::Late(key, slot) => {
                    drop(held);
                    return self.back_out(key, slot, otherwise, kind, deadline);
                }
                Filled::Taken | Filled::NoKey => {}
            }
        }
        drop(held);
        self.finish_read(otherwise, kind, deadline)
    }

    /// The lock has been BIASED, and there is room in `held`.
    #[inline(always)]
    fn read_in_slot(&self, slot: &'static Slot, held: &Held, depth: usize) -> Filled {
        let key = self.bias.key();
        if !self.is_at_home(key) {
            return Filled::NoKey;
        }
        if !slot.fill(key) {
            return Filled::Taken;
        }
        // Keys are not reused, so if it is the same afterwards, this is that key's bias.
        if !self.load().has(BIASED) || self.bias.key() != key {
            return Filled::Late(key, slot);
        }
        let slot = Some(slot);
        held.push(depth, Hold { name: key, slot });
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

    #[cold]
    #[inline(never)]
    fn finish_read(&self, rest: Rest, kind: Kind, deadline: Option<&Deadline>) -> bool {
        let open = held::open();
        let held = open.as_deref();
        let cpu = sys::cpu() as u8;
        held.inspect(|held| held.note_cpu(cpu));
        if rest == Rest::Bias {
            self.begin_bias();
            return true;
        }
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
            if self.note_counted_read(cpu) {
                self.begin_bias();
            }
        }
        is_taken
    }

    fn read_in_new_slot(&self, held: &Held) -> bool {
        let table = self.load().has(BIASED).then(|| self.bias.table()).flatten();
        let Some(table) = table.filter(|_| held.make_room()) else {
            return false;
        };
        // A slot that is lost once may be lost again and again, to a thread that has changed CPU
        // and goes on reading in it. So each is tried only once.
        for slot in table.empty_slots() {
            match self.read_in_slot(slot, held, held.depth()) {
                Filled::InTime => return true,
                Filled::Taken => continue,
                Filled::Late(key, slot) => slot.clear(key, Some(table)),
                Filled::NoKey => {}
            }
            return false;
        }
        self.give_up_bias();
        false
    }

    /// What a counted hold calls this lock.
    #[inline(always)]
    pub(super) fn name(&self) -> u64 {
        self.address() as u64 | 1
    }

    /// Whether a slot that holds `key` is a read lock here.
    #[inline(always)]
    pub(super) fn has_key(&self, key: u64) -> bool {
        key == self.bias.key() && self.is_at_home(key)
    }

    pub(super) fn is_held_by(&self, hold: Hold) -> bool {
        match hold.slot {
            Some(_) => self.has_key(hold.name),
            None => hold.name == self.name(),
        }
    }
}
