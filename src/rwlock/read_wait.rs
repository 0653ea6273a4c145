//! A reader that has to heed writers: when it may pass them, and how it waits.

use super::held::Held;
use super::state::*;
use super::{Census, Kind, RawRwLock, SPACING, Waiter};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::{self, Deadline};
use crate::wait::{self, Backoff, GRACE, Naps, Slept};
use std::time::Duration;

/// Doubtful claims pass a waiting writer freely, but wait when their number reaches this and each
/// time that it doubles. That wait doubles too, so the writer gets in once it outlasts a section.
const FREE_PASSES: u16 = sys::scale(64, 1) as u16;

/// A reader's claim to join the readers while a writer waits, which may be for this very thread.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Claim {
    None,
    /// It might hold a read lock through another copy of the library. It always waits first.
    Remote,
    /// It may well hold one: its record is in use, has overflowed, or could be stale.
    Doubtful,
    Sure,
}

struct Reader {
    waiter: Waiter,
    claim: Claim,
    /// When it first slept on a claim that is not sure.
    doubting_since: Option<u64>,
    is_counted_as_sleeper: bool,
}

impl RawRwLock {
    pub(super) fn try_count_reader(&self, kind: Kind, held: Option<&Held>) -> bool {
        self.admit_reader(&mut self.new_reader(kind, held), held)
            .is_ok()
    }

    /// Takes a counted read lock, unless the deadline comes first.
    pub(super) fn count_reader(
        &self,
        kind: Kind,
        held: Option<&Held>,
        mut has_collided: bool,
        deadline: Option<&Deadline>,
    ) -> bool {
        let mut reader = self.new_reader(kind, held);
        let mut naps = Naps::starting_at(GRACE);
        while has_collided || self.admit_reader(&mut reader, held).is_err() {
            if self.spin_as_reader(&mut reader, held, has_collided, deadline) {
                break;
            }
            has_collided = false;
            let Err(Census { state, .. }) = self.admit_or_barge(&mut reader, held) else {
                break;
            };
            if self.sleep_as_reader(state, &mut reader, &mut naps, deadline) == Slept::TimedOut {
                return self.give_up_reading(&reader);
            }
        }
        true
    }

    /// Tries for as long as it pays to stay awake.
    fn spin_as_reader(
        &self,
        reader: &mut Reader,
        held: Option<&Held>,
        has_collided: bool,
        deadline: Option<&Deadline>,
    ) -> bool {
        let mut backoff = Backoff::begin(deadline);
        if !reader.waiter.has_slept {
            // Readers that come by while one writer has its turn are no crowd: they all go next.
            let few = u64::from(backoff.is_visitor());
            backoff.avoid_crowd(self, SPACING, || self.load().writers() > few);
        }
        reader.waiter.begin_spinning(&backoff);
        // To drop a reservation takes no pause.
        let tries_at_once = !has_collided && self.load().has(WRITERS_NEXT);
        let mut is_taken = tries_at_once && self.admit_or_barge(reader, held).is_ok();
        while !is_taken && backoff.pause() {
            is_taken = self.admit_or_barge(reader, held).is_ok();
        }
        backoff.end(is_taken);
        is_taken
    }

    fn new_reader(&self, kind: Kind, held: Option<&Held>) -> Reader {
        let claim = match (kind, held) {
            _ if kind.passes_writers() => Claim::Sure,
            (Kind::WritersAlwaysFirst, _) => Claim::None,
            (_, None) => Claim::Doubtful,
            (_, Some(held)) => match held.find(|hold| self.is_held_by(hold)).is_some() {
                true if !self.bias.was_handed_over() => Claim::Sure,
                true => Claim::Doubtful,
                false if held.has_overflowed() => Claim::Doubtful,
                false if self.bias.is_read_by_other_copies() => Claim::Remote,
                false => Claim::None,
            },
        };
        Reader {
            waiter: Waiter::default(),
            claim,
            doubting_since: None,
            is_counted_as_sleeper: false,
        }
    }

    fn admit_or_barge(&self, reader: &mut Reader, held: Option<&Held>) -> Result<(), Census> {
        loop {
            match self.admit_reader(reader, held) {
                Err(Census { state, readers: 0 })
                    if self.barge(state, WRITERS_NEXT, &reader.waiter) => {}
                outcome => return outcome,
            }
        }
    }

    /// Adds the reader to the count, or gives the census that keeps it out.
    fn admit_reader(&self, reader: &mut Reader, held: Option<&Held>) -> Result<(), Census> {
        loop {
            let mut state = self.load();
            if state.has(WRITER) {
                return Err(Census { state, readers: 0 });
            }
            if state.has(WRITERS_NEXT) || self.has_inherited_debts(state) {
                let census = self.census();
                state = census.state;
                // A reader that comes late for its own turn still has it.
                let is_due = reader.is_counted_as_sleeper && state.has(READERS_NEXT);
                if (!is_due && self.drop_lapsed_reservations(census)) || state.has(WRITER) {
                    continue;
                }
                let is_held_back = state.has(WRITERS_NEXT) && !state.has(READERS_NEXT);
                if is_held_back && !self.may_pass(census, reader, held) {
                    return Err(census);
                }
            }
            assert!(
                state.count() < MOST_READERS,
                "too many read locks on one rwlock"
            );
            let entered = match reader.is_counted_as_sleeper {
                true => state.with_sleeper_uncounted().with_reader(),
                false => state.with_reader(),
            };
            if self.change(state, entered) {
                return Ok(());
            }
        }
    }

    fn may_pass(&self, census: Census, reader: &mut Reader, held: Option<&Held>) -> bool {
        if census.readers <= 0 {
            // Whatever this thread took, another has released.
            while held.is_some_and(|held| held.remove(|hold| self.is_held_by(hold)).is_some()) {}
            return false;
        }
        let passes = self.doubtful_passes.load(Relaxed);
        let has_waited = |since| sys::now() - since >= doubt(passes).as_nanos() as u64;
        let may_pass = match reader.claim {
            Claim::None => return false,
            Claim::Sure => return true,
            Claim::Doubtful if passes < FREE_PASSES || !passes.is_power_of_two() => true,
            Claim::Doubtful | Claim::Remote => reader.doubting_since.is_some_and(has_waited),
        };
        if may_pass {
            self.doubtful_passes.store(passes.wrapping_add(1), Relaxed);
        }
        may_pass
    }

    fn sleep_as_reader(
        &self,
        state: State,
        reader: &mut Reader,
        naps: &mut Naps,
        deadline: Option<&Deadline>,
    ) -> Slept {
        let counted = state
            .with_sleeper_counted()
            .filter(|_| !reader.is_counted_as_sleeper);
        let owed = if reader.waiter.is_owed(state.has(WRITER)) {
            READERS_OWED
        } else {
            0
        };
        let marked = counted.unwrap_or(state).with(READERS_ASLEEP | owed);
        if !self.change(state, marked) {
            return Slept::Woken;
        }
        reader.is_counted_as_sleeper |= counted.is_some();
        reader.waiter.has_slept = true;
        if state.has(WRITER) {
            return wait::sleep(&self.state, marked.low_half(), mask::READER, deadline);
        }
        // No release is coming if the waiting writer is suspended, or waits for this thread.
        reader.doubting_since.get_or_insert_with(sys::now);
        wait::nap(
            &self.state,
            marked.low_half(),
            mask::READER,
            naps.take(),
            deadline,
        )
    }

    /// Returns true if the lock has been reserved for this reader after all, and it has entered.
    fn give_up_reading(&self, reader: &Reader) -> bool {
        let is_due = |state: State| state.has(READERS_NEXT);
        let leave = |state: State| match is_due(state) {
            true => Some(state.with_sleeper_uncounted().with_reader()),
            false => Some(state.with_sleeper_uncounted()),
        };
        reader.is_counted_as_sleeper && self.update(leave).is_some_and(is_due)
    }
}

/// How long a thread that may hold a read lock gives the writer to get in, which would prove that
/// it does not.
fn doubt(passes: u16) -> Duration {
    GRACE * u32::from(passes / FREE_PASSES).max(1)
}
