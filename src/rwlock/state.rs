//! The rwlock's state word. The files `counted` and `bias` describe the protocols that use it.
//!
//! | Bits | Field |
//! |---|---|
//! | 0 to 2 | The writer's flags |
//! | 3 to 5 | Which kinds of thread sleep on the low half of the word |
//! | 6 to 8 | The phase of the bias |
//! | 9 to 20 | The writers that are waiting |
//! | 21 to 31 | A tally, which each write clears |
//! | 32 to 63 | The count of read locks |

/// A writer holds the lock. The count is then of the readers that enter when it leaves.
pub const HELD: u64 = 1;
/// The holding writer owns the mutex, and its unlock releases that too. Cleared with HELD.
pub const OWNS_MUTEX: u64 = 1 << 1;
/// A writer has taken the mutex, and waits for the lock to be free. The mutex belongs to this flag,
/// and passes to whichever thread clears it.
pub const WANTED: u64 = 1 << 2;

/// Each of these is set by a thread before it sleeps, and is also its futex mask. The change of
/// state that ends its wait clears the flag and wakes it. [`State::ends_wait`] says what each waits for.
pub const WRITER_ASLEEP: u64 = 1 << 3;
pub const COUNTED_READERS_ASLEEP: u64 = 1 << 4;
pub const UNCOUNTED_READERS_ASLEEP: u64 = 1 << 5;
pub const ASLEEP: u64 = WRITER_ASLEEP | COUNTED_READERS_ASLEEP | UNCOUNTED_READERS_ASLEEP;

/// Readers may add themselves to slots. To a writer this is one more read lock.
pub const BIASED: u64 = 1 << 6;
/// One thread is moving the slots' read locks into the count. To a writer this is one too.
pub const MOVING: u64 = 1 << 7;
/// One thread is emptying slots that hold no read lock, and no other may begin a bias.
pub const SWEEPING: u64 = 1 << 8;

/// Each writer that has to wait counts itself here, if there is room.
pub const ONE_WRITER: u64 = 1 << 9;
pub const WRITERS: u64 = ONE_IN_TALLY - ONE_WRITER;

/// With MOVING, the releases that are to be taken off the moved read locks. Otherwise, with
/// WANTED, the readers that have passed on a guess, and without it, the reads since the last write.
pub const ONE_IN_TALLY: u64 = 1 << 21;
pub const TALLY: u64 = ONE_READER - ONE_IN_TALLY;

pub const ONE_READER: u64 = 1 << 32;
pub const READERS: u64 = !(ONE_READER - 1);
/// The count's top bit. No reader adds to a count that has it, so there is room for the slots'.
pub const TOO_MANY_READERS: u64 = 1 << 63;

/// What a reader does about writers that wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// It queues with them.
    InTurn,
    /// It joins the readers that hold the lock, and otherwise goes straight after the current writer.
    Passing,
    /// It joins the readers that hold the lock, and otherwise queues.
    Joining,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct State(pub u64);

impl State {
    #[inline(always)]
    pub fn has(self, fields: u64) -> bool {
        self.0 & fields != 0
    }

    #[inline(always)]
    pub fn with(self, flags: u64) -> Self {
        Self(self.0 | flags)
    }

    #[inline(always)]
    pub fn without(self, fields: u64) -> Self {
        Self(self.0 & !fields)
    }

    #[inline(always)]
    pub fn plus(self, units: u64) -> Self {
        Self(self.0 + units)
    }

    #[inline(always)]
    pub fn minus(self, units: u64) -> Self {
        Self(self.0 - units)
    }

    /// The number in one of the three counters.
    #[inline(always)]
    pub fn number_of(self, field: u64) -> u64 {
        (self.0 & field) >> field.trailing_zeros()
    }

    #[inline(always)]
    pub fn is_free(self) -> bool {
        !self.has(HELD | READERS | BIASED | MOVING)
    }

    /// Whether the lock is free, and is kept for the writer that has waited for it.
    #[inline(always)]
    pub fn is_left_to_writer(self) -> bool {
        self.has(WANTED) && self.is_free()
    }

    /// Whether a new reader may enter at once.
    #[inline(always)]
    pub fn admits(self, order: Order) -> bool {
        match order {
            Order::InTurn => !self.has(HELD | WANTED),
            Order::Passing | Order::Joining => !self.has(HELD) && !self.is_left_to_writer(),
        }
    }

    /// Whether the threads that set `flag`, one of [`ASLEEP`], have waited long enough.
    pub fn ends_wait(self, flag: u64) -> bool {
        match flag {
            WRITER_ASLEEP => self.is_free() || !self.has(WANTED),
            COUNTED_READERS_ASLEEP => !self.has(HELD),
            _ => !self.is_left_to_writer(),
        }
    }

    /// The flags of the sleepers that have to be woken.
    pub fn sleepers_to_wake(self) -> u64 {
        let flags = [
            WRITER_ASLEEP,
            COUNTED_READERS_ASLEEP,
            UNCOUNTED_READERS_ASLEEP,
        ];
        let are_due = |&flag: &u64| self.has(flag) && self.ends_wait(flag);
        flags.into_iter().filter(are_due).sum()
    }
}
