//! Recognising a processor that spins in vain, so that it need not be simulated meanwhile.
//!
//! A *look* is the accesses between two pauses. The first look of a wait includes whatever came
//! before the wait, so a processor only counts as spinning once it has made the same look twice.

use super::memory::{Access, Memory, UnitId};

/// No waiter tests this many words. The limit keeps code that never pauses from filling the memory.
const LONGEST_LOOK: usize = 32;

#[derive(Default)]
pub struct Looks {
    previous: Vec<UnitId>,
    current: Vec<UnitId>,
    /// The writes to the units of the current look, in all, as each was read.
    writes_seen: u64,
    /// The current look wrote, or is too long to record.
    is_active: bool,
}

/// What the next look would bring.
pub enum Outlook<'a> {
    /// Perhaps something new.
    Unknown,
    /// No access again: the processor is only letting time pass.
    Idle,
    /// The same accesses again, but they have effects, so they must be made.
    Busy,
    /// The same values again, until one of these units is written.
    Futile(&'a [UnitId]),
}

impl Looks {
    /// Notes an access that has just taken effect.
    pub fn note(&mut self, memory: &Memory, unit: UnitId, access: Access) {
        let has_room = self.current.len() < LONGEST_LOOK;
        if has_room {
            self.current.push(unit);
            self.writes_seen += memory.writes(unit);
        }
        self.is_active |= access == Access::Write || !has_room;
    }

    /// Ends the current look.
    pub fn pause(&mut self, memory: &Memory) -> Outlook<'_> {
        let repeats = self.current == self.previous;
        let writes: u64 = self.current.iter().map(|&unit| memory.writes(unit)).sum();
        let is_stale = std::mem::take(&mut self.writes_seen) != writes;
        let is_active = std::mem::take(&mut self.is_active);
        std::mem::swap(&mut self.current, &mut self.previous);
        self.current.clear();
        if repeats && self.previous.is_empty() {
            Outlook::Idle
        } else if repeats && is_active {
            Outlook::Busy
        } else if repeats && !is_stale {
            Outlook::Futile(&self.previous)
        } else {
            Outlook::Unknown
        }
    }
}
