//! The rwlock's state word.
//!
//! | Bits | Field | Who changes it |
//! |---|---|---|
//! | 0-1 | [`Mode`] | A reader turns the slots on; whoever needs a full count withdraws them |
//! | 2 | A writer holds the lock | That writer, and the unlock |
//! | 3-7 | Hungry readers, who hold back writers | Each reader, for itself |
//! | 8-29 | Waiting writers, who hold back readers | Each writer, for itself |
//! | 30-63 | Read locks held, apart from those in slots | Readers, and a withdrawal |

pub const MODE: u64 = 3;
pub const WRITER: u64 = 1 << 2;
pub const ONE_HUNGRY: u64 = 1 << 3;
pub const ONE_WAITING: u64 = 1 << 8;
pub const ONE_READER: u64 = 1 << 30;
pub const HUNGRY: u64 = ONE_WAITING - ONE_HUNGRY;
pub const WAITING: u64 = ONE_READER - ONE_WAITING;

/// Where new readers record themselves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// In the state word. No slot holds an uncounted read lock.
    Counted = 0,
    /// In the state word, while one thread goes through the slots.
    Withdrawing = 1,
    /// In their slots, with a full fence. A writer only has to look through the slots.
    Fenced = 2,
    /// In their slots, with a light fence. A writer needs a heavy one as well.
    Plain = 3,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct State(pub u64);

impl State {
    #[inline(always)]
    pub fn mode(self) -> Mode {
        match self.0 & MODE {
            0 => Mode::Counted,
            1 => Mode::Withdrawing,
            2 => Mode::Fenced,
            _ => Mode::Plain,
        }
    }

    #[inline(always)]
    pub fn with_mode(self, mode: Mode) -> Self {
        Self(self.0 & !MODE | mode as u64)
    }

    #[inline(always)]
    pub fn uses_slots(self) -> bool {
        matches!(self.mode(), Mode::Fenced | Mode::Plain)
    }

    #[inline(always)]
    pub fn has(self, fields: u64) -> bool {
        self.0 & fields != 0
    }

    #[inline(always)]
    pub fn readers(self) -> u64 {
        self.0 / ONE_READER
    }

    /// Whether a read lock may be held, in a slot or in the count.
    #[inline(always)]
    pub fn may_have_readers(self) -> bool {
        self.readers() != 0 || self.has(MODE)
    }

    /// Whether the writer at the head of the line may enter.
    #[inline(always)]
    pub fn admits_writer(self) -> bool {
        !self.has(!WAITING)
    }

    #[inline(always)]
    pub fn with_reader_added(self) -> Self {
        Self(
            self.0
                .checked_add(ONE_READER)
                .expect("2^34 read locks are held on one rwlock"),
        )
    }
}
