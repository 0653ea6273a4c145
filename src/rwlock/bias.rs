//! When a bias begins and ends, and how its readers are counted.

use super::state::{BIASED, SLOTS, State};
use super::{Census, RawRwLock};
use crate::sys;
use crate::sys::atomic::Ordering::Relaxed;

// The score weighs what a bias would have saved the counted reads against what it would have cost
// the writes. Its unit is one atomic instruction.

/// What a read adds if the last one was on another CPU, since a bias then saves a cache miss too.
const MEETING: i16 = 16;
/// What a write takes off: to end a bias and begin the next is about that many misses.
const WRITE: i16 = sys::scale(18, 0) as i16 * MEETING;
/// The end of a bias takes this much more for each CPU whose slots the writer has had to scan.
/// A spare slot takes 1, since its reader is seldom running.
const SCAN: i16 = sys::scale(1, 0) as i16 * MEETING;
/// Writes take the score no lower, so that a lock soon recovers when they stop.
const LOWEST_SCORE: i16 = -6 * WRITE;
/// A lock that is only read, even one of a million, is soon biased.
const SCORE_TO_BIAS: i16 = sys::scale(2 * MEETING as usize, 1) as i16;
/// Biased reads add nothing, so a lock that has earned a bias is trusted with this score, and gets
/// the next few at once. In a table of locks that changed often, no branch could be predicted.
const TRUST: i16 = sys::scale(120, 0) as i16 * MEETING;
/// The score shares its word with this many bits of the last reader's CPU.
const CPU_BITS: u32 = 4;
const CPU: i16 = (1 << CPU_BITS) - 1;

impl RawRwLock {
    /// Whether `key` was made for a lock at this address.
    #[inline(always)]
    pub(super) fn is_at_home(&self, key: u64) -> bool {
        key as u32 == self.address() as u32
    }

    fn score(&self) -> i16 {
        self.score.load(Relaxed) as i16 >> CPU_BITS
    }

    fn set_score(&self, score: i16) {
        let word = score.saturating_mul(1 << CPU_BITS);
        self.score.store(word as u16, Relaxed);
    }

    /// Called under a counted read lock. Returns whether it is time to [`Self::begin_bias`].
    #[inline(always)]
    pub(super) fn note_counted_read(&self, cpu: u8) -> bool {
        let word = self.score.load(Relaxed) as i16;
        let moved = (word ^ i16::from(cpu)) & CPU;
        let gain = if moved == 0 { 1 } else { MEETING };
        let word = (word ^ moved).wrapping_add(gain << CPU_BITS);
        self.score.store(word as u16, Relaxed);
        word >= SCORE_TO_BIAS << CPU_BITS
    }

    #[inline(always)]
    pub(super) fn note_write(&self) {
        let word = self.score.load(Relaxed) as i16;
        if word > LOWEST_SCORE << CPU_BITS {
            self.score
                .store((word - (WRITE << CPU_BITS)) as u16, Relaxed);
        }
    }

    /// Called under a counted read lock, which keeps writers from entering.
    #[cold]
    #[inline(never)]
    pub(super) fn begin_bias(&self) {
        let score = self.score();
        let is_earned = score < SCORE_TO_BIAS + MEETING;
        // It stays so if a waiting writer keeps the bias from beginning, and puts off the next try.
        self.set_score(-WRITE);
        self.settle();
        if self.bias.has_table(None) {
            self.bias.introduce_this_copy();
        }
        let Some(table) = self.bias.table() else {
            return;
        };
        // Registering as the only writer keeps other readers from doing the same. A lock that has
        // moved is still BIASED, under a key that nobody uses.
        let register = |state: State| {
            let is_in_use = state.has(BIASED) && self.is_at_home(self.bias.key());
            (state.writers() == 0 && !is_in_use)
                .then(|| state.without(BIASED).with_writer_registered())?
        };
        let Some(before) = self.update(register) else {
            return;
        };
        let is_drained = !before.has(SLOTS) || table.scan(self.bias.key()).next().is_none();
        if is_drained {
            self.bias.begin(table.next_serial(), self.address());
            self.set_score(if is_earned { TRUST } else { score.min(TRUST) });
        }
        self.update(|state| {
            let bias = if is_drained && state.writers() == 1 {
                BIASED | SLOTS
            } else {
                0
            };
            Some(state.with_writer_unregistered().with(bias))
        });
    }

    /// Called by a reader that has found no slot. To search again at each read would cost several
    /// times what counting does.
    pub(super) fn give_up_bias(&self) {
        self.set_score(LOWEST_SCORE);
        self.clear_biased();
    }

    fn clear_biased(&self) {
        self.update(|state| state.has(BIASED).then(|| state.without(BIASED)));
    }

    /// Called by the writer that has just cleared SLOTS. If the count was negative, the slots that
    /// still hold the key are those whose read locks other threads have released.
    pub(super) fn end_bias(&self, had_debts: bool) {
        let (Some(table), key) = (self.bias.table(), self.bias.key()) else {
            return;
        };
        // No record of a read lock may match from here on.
        self.bias.end();
        if had_debts {
            table
                .scan(key)
                .for_each(|slot| slot.clear(key, Some(table)));
        }
        let score = self.score() - table.cpus() as i16 * SCAN - table.spares_on_loan() as i16;
        self.set_score(match score < SCORE_TO_BIAS + MEETING {
            true => score.min(-WRITE),
            false => score,
        });
    }

    /// Whether this is a copy whose negative count stands for the original's slots. The original may
    /// empty those at any time, so a census takes them into the count, before anybody enters.
    pub(super) fn has_inherited_debts(&self, state: State) -> bool {
        state.count() < 0 && !self.is_at_home(self.bias.key())
    }

    pub(super) fn census(&self) -> Census {
        loop {
            let state = self.load();
            if !state.has(SLOTS) {
                let readers = state.count().into();
                return Census { state, readers };
            }
            let key = self.bias.key();
            let in_slots = self.bias.scan(key).count();
            // The count is read last, since a reader may move from a slot to it, but not back.
            let later = self.load();
            if (later.0 ^ state.0) & (BIASED | SLOTS) == 0 && self.bias.key() == key {
                let readers = i64::from(later.count()) + in_slots as i64;
                if self.has_inherited_debts(later) {
                    self.change(later, later.without(SLOTS).with_count(readers.max(0)));
                    continue;
                }
                return Census {
                    state: later,
                    readers,
                };
            }
        }
    }

    /// A census of a state that is not BIASED.
    pub(super) fn exact_census(&self) -> Census {
        loop {
            self.clear_biased();
            let census = self.census();
            if !census.state.has(BIASED) {
                return census;
            }
        }
    }
}
