//! The rwlock's state word, and its invariants.
//!
//! The read locks held are the *count* in this word plus the *slots* that hold the lock's key.
//!
//! 1. A writer enters by a compare-and-swap from a state in which that sum is 0. Nothing else
//!    decides exclusion: the reservations only choose who goes next, and lapse.
//! 2. Slots gain readers only while BIASED is set, so without it a scan can only count too many.
//! 3. Each bias has a new key, and begins only when no slot holds the old one and no writer is
//!    registered. So a registered writer's scan stays good.
//! 4. A release is one atomic step, which also tells whom to wake. All sleep on the low half, and
//!    each release that wakes anybody changes it.

/// A writer holds the lock. The count is 0, and BIASED and SLOTS are clear.
pub const WRITER: u64 = 1;
/// Readers may take slots. Set by a reader; cleared by whoever needs an exact sum, or finds no slot.
pub const BIASED: u64 = 1 << 1;
/// Slots may hold the key. Set with BIASED; cleared by the next writer to enter.
pub const SLOTS: u64 = 1 << 2;

/// New readers stay out. Set by a waiting writer while it is awake; cleared with the last of them.
pub const WRITERS_NEXT: u64 = 1 << 3;
/// Writers stay out, and all readers may enter. Set by the write unlock that wakes the readers;
/// cleared by the last of them to enter.
pub const READERS_NEXT: u64 = 1 << 4;
/// Only a writer that has been passed over for long may enter. Set by one; cleared by the next in.
pub const OVERDUE: u64 = 1 << 5;
pub const RESERVATIONS: u64 = WRITERS_NEXT | READERS_NEXT | OVERDUE;

/// Set by a reader before it sleeps; cleared by the release that wakes them all.
pub const READERS_ASLEEP: u64 = 1 << 6;
/// Set by a writer before it sleeps; cleared by a release that wakes one, which sets it again.
pub const WRITERS_ASLEEP: u64 = 1 << 7;

/// A waiter is owed its turn: it had just come by, or is overdue. Without this, threads that fight
/// over the lock drop its reservation, since to wait behind a sleeper would make a convoy.
/// Set by that waiter, and cleared when its side has had its turn.
pub const READERS_OWED: u64 = 1 << 8;
pub const WRITER_OWED: u64 = 1 << 9;

/// The registered writers: those that wait, try or begin a bias. Each counts itself, if it fits.
pub const ONE_WRITER: u64 = 1 << 10;
pub const WRITERS: u64 = ONE_SLEPT - ONE_WRITER;
/// The waiting readers that have slept, likewise.
pub const ONE_SLEPT: u64 = 1 << 22;
pub const SLEPT: u64 = ONE_READER - ONE_SLEPT;

/// The count is the high half. Releasing a read lock that is in another thread's slot takes one off
/// it, so with SLOTS it may be negative.
pub const ONE_READER: u64 = 1 << 32;

/// No new reader adds to this count. The rest of the range is for those who were waiting.
pub const MOST_READERS: i32 = i32::MAX - (1 << 12);

/// The futex masks.
pub mod mask {
    pub const READER: u32 = 1;
    pub const WRITER: u32 = 2;
    pub const OVERDUE: u32 = 4;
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
    pub fn count(self) -> i32 {
        (self.0 >> u32::BITS) as i32
    }

    #[inline(always)]
    pub fn with_reader(self) -> Self {
        Self(self.0.wrapping_add(ONE_READER))
    }

    #[inline(always)]
    pub fn without_reader(self) -> Self {
        Self(self.0.wrapping_sub(ONE_READER))
    }

    pub fn with_count(self, count: i64) -> Self {
        Self(u64::from(self.low_half()) | (count as u64) << u32::BITS)
    }

    pub fn writers(self) -> u64 {
        (self.0 & WRITERS) / ONE_WRITER
    }

    pub fn with_writer_registered(self) -> Option<Self> {
        (self.0 & WRITERS != WRITERS).then(|| Self(self.0 + ONE_WRITER))
    }

    pub fn with_writer_unregistered(self) -> Self {
        Self(self.0 - ONE_WRITER).without(if self.writers() == 1 {
            WRITERS_NEXT | WRITER_OWED
        } else {
            0
        })
    }

    pub fn with_sleeper_counted(self) -> Option<Self> {
        (self.0 & SLEPT != SLEPT).then(|| Self(self.0 + ONE_SLEPT))
    }

    pub fn with_sleeper_uncounted(self) -> Self {
        let is_last = self.0 & SLEPT == ONE_SLEPT;
        Self(self.0 - ONE_SLEPT).without(if is_last {
            READERS_NEXT | READERS_OWED
        } else {
            0
        })
    }

    /// What a sleeper expects of the futex.
    pub fn low_half(self) -> u32 {
        self.0 as u32
    }
}
