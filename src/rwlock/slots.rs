//! The slots in which readers of a biased lock record themselves.
//!
//! Each CPU has a group of them, so that threads which run at the same time share no cache line,
//! and a scan takes as long for a thousand threads as for a few. A reader owns a slot from the
//! compare-and-swap that fills it to the plain store that empties it, on whichever CPU that runs.
//!
//! Readers that sleep or are preempted keep their slots, so a group can be full. Its readers then
//! borrow spares. A spare is opened after its loan begins and closed before that ends, so scans see
//! every slot that can be filled.

use super::spares::{Loans, SPARES};
use crate::sys;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::atomic::{AtomicU8, AtomicU32, AtomicU64, fence};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE};

/// CPUs beyond this many share groups.
const GROUPS: usize = sys::scale(256, 2);
const GROUP_SIZE: usize = sys::scale(32, 2);

/// In a spare that has been given back. It is no lock's key, and keeps former users from filling it.
const CLOSED: u64 = 3;
/// Among a spare's watchers: whoever empties it is to give it back.
const CALLED_IN: u32 = 1 << 31;

/// A cache line to itself, since a thread keeps using its slot after it has changed CPU.
#[derive(Default)]
#[repr(align(64))]
pub struct Slot {
    /// 0 if it is empty.
    key: AtomicU64,
    /// The futex masks of the writers that sleep until it is, and [`CALLED_IN`].
    watchers: AtomicU32,
}

/// The alignment keeps groups apart on CPUs that fetch cache lines in pairs.
#[repr(align(128))]
struct Group([Slot; GROUP_SIZE]);

/// The slots of one copy of the library, which other copies reach through the locks.
#[repr(C)]
pub struct Table {
    groups: [Group; GROUPS],
    spares: [Slot; SPARES],
    loans: Loans,
    /// How many groups, and how many slots of each, have ever been used. They only grow.
    groups_used: AtomicU32,
    slots_used: [AtomicU8; GROUPS],
    _gap: [u64; 16],
    /// The number of the latest bias.
    serial: AtomicU32,
    /// Writers sleep on this while slots keep them out. It grows before each wake-up.
    departures: AtomicU32,
}

impl Default for Table {
    fn default() -> Self {
        Self {
            groups: std::array::from_fn(|_| Group(std::array::from_fn(|_| Slot::default()))),
            spares: std::array::from_fn(|_| Slot::default()),
            loans: Loans::default(),
            groups_used: AtomicU32::default(),
            slots_used: std::array::from_fn(|_| AtomicU8::default()),
            _gap: [0; 16],
            serial: AtomicU32::default(),
            departures: AtomicU32::default(),
        }
    }
}

sys::immortal!(
    /// This copy's table.
    unsafe fn own_table() -> Option<Table>
);

impl Table {
    /// A number that is not 0, and does not come again for 2^31 biases.
    pub fn next_serial(&self) -> u32 {
        self.serial.fetch_add(1, Relaxed) | 1 << 31
    }

    /// The empty slots of the caller's CPU, and then spares. Scans will look at them.
    pub fn empty_slots(&self) -> impl Iterator<Item = &Slot> {
        let group = sys::cpu() as usize % GROUPS;
        let slots = self.groups[group].0.iter().enumerate();
        let empty = slots.filter(|(_, slot)| slot.key.load(Relaxed) == 0);
        let own = empty.map(move |(index, slot)| {
            self.include_in_scans(group, index);
            slot
        });
        // Borrowers could call in each other's loans for ever.
        own.chain(std::iter::from_fn(|| self.borrow_spare()).take(SPARES))
    }

    /// Like the filling of the slot, this comes before the reader's second look at the lock.
    fn include_in_scans(&self, group: usize, index: usize) {
        if usize::from(self.slots_used[group].load(SeqCst)) <= index {
            self.slots_used[group].fetch_max(index as u8 + 1, SeqCst);
        }
        if self.groups_used.load(SeqCst) as usize <= group {
            self.groups_used.fetch_max(group as u32 + 1, SeqCst);
        }
    }

    #[cold]
    fn borrow_spare(&self) -> Option<&Slot> {
        let (spare, loan) = self.loans.begin()?;
        let slot = &self.spares[spare];
        slot.watchers.fetch_and(!CALLED_IN, Relaxed);
        // Pairs with `Slot::fill`, whose fence then puts the loan before a writer's scan.
        slot.key.store(0, Release);
        if let Some(older) = self.loans.keep(spare, loan) {
            // A reader that leaves at this very moment may miss it. The slot's next one will not.
            self.spares[older].watchers.fetch_or(CALLED_IN, SeqCst);
            self.give_back(&self.spares[older]);
        }
        Some(slot)
    }

    /// Ends a spare's loan, if it is empty.
    fn give_back(&self, slot: &Slot) {
        let offset = (std::ptr::from_ref(slot).addr()).wrapping_sub(self.spares.as_ptr().addr());
        let spare = offset / size_of::<Slot>();
        if spare < SPARES && slot.fill(CLOSED) {
            self.loans.end(spare);
        }
    }

    /// How many spares a scan looks at.
    pub fn spares_on_loan(&self) -> usize {
        self.loans.iter().count()
    }

    /// How many CPUs' slots a scan looks at.
    pub fn cpus(&self) -> u32 {
        self.groups_used.load(Relaxed)
    }

    /// The slots that hold `key`.
    pub fn scan(&self, key: u64) -> impl Iterator<Item = &Slot> {
        // Pairs with the fence in `Slot::fill`: we see its key, or the reader sees the bias gone.
        fence(SeqCst);
        let groups = self.groups.iter().zip(&self.slots_used);
        (groups.take(self.groups_used.load(Relaxed) as usize))
            .flat_map(|(group, used)| &group.0[..used.load(Relaxed).into()])
            .chain(self.loans.iter().map(|spare| &self.spares[spare]))
            .filter(move |slot| slot.holds(key))
    }

    /// Asks for a wake-up when a reader leaves a slot that holds `key`. Returns the futex, its value
    /// and the mask, with which the caller may sleep after another scan.
    pub fn watch(&self, key: u64) -> (Word, u32, u32) {
        // Pairs with `wake`: a wake-up that we miss follows a departure that the scan sees.
        let departures = self.departures.load(Acquire);
        for slot in self.scan(key) {
            slot.watchers.fetch_or(mask_for(key), SeqCst);
        }
        (Word::from(&self.departures), departures, mask_for(key))
    }

    /// Wakes the writers that wait for readers of `key`.
    pub fn wake_watchers_of(&self, key: u64) {
        self.wake(mask_for(key));
    }

    #[cold]
    #[inline(never)]
    fn wake(&self, mask: u32) {
        self.departures.fetch_add(1, Release);
        wait::wake(Word::from(&self.departures), ANYONE, mask);
    }
}

fn mask_for(key: u64) -> u32 {
    1 << ((key >> u32::BITS) as u32 % CALLED_IN.ilog2())
}

impl Slot {
    #[inline(always)]
    pub fn is_in(&self, table: Option<&Table>) -> bool {
        let start = table.map_or(0, |table| std::ptr::from_ref(table).addr());
        std::ptr::from_ref(self).addr().wrapping_sub(start) < size_of::<Table>()
    }

    #[inline(always)]
    pub fn holds(&self, key: u64) -> bool {
        // Pairs with `leave`.
        self.key.load(Acquire) == key
    }

    /// Takes the slot if it is empty.
    #[inline(always)]
    pub fn fill(&self, key: u64) -> bool {
        let is_filled = self.key.compare_exchange(0, key, SeqCst, Relaxed).is_ok();
        sys::fence_after_rmw();
        is_filled
    }

    /// Empties the caller's own slot in `table`, and then drops `record`.
    #[inline(always)]
    pub fn leave<R>(&self, table: Option<&Table>, record: R) {
        self.key.store(0, Release);
        drop(record);
        // A writer that begins to watch at this very moment may be missed. Its sleep is timed.
        sys::program_order();
        self.tell_any_watchers(table);
    }

    /// Empties a slot that no reader is about to [`Self::leave`], if it still holds `key`.
    #[cold]
    #[inline(never)]
    pub fn clear(&self, key: u64, table: Option<&Table>) {
        let _ = self.key.compare_exchange(key, 0, SeqCst, Relaxed);
        sys::fence_after_rmw();
        self.tell_any_watchers(table);
    }

    #[inline(always)]
    fn tell_any_watchers(&self, table: Option<&Table>) {
        if self.watchers.load(Relaxed) != 0 {
            self.tell_watchers(table);
        }
    }

    #[cold]
    #[inline(never)]
    fn tell_watchers(&self, table: Option<&Table>) {
        let Some(table) = table else {
            return;
        };
        // Pairs with `watch`: what the writer read before, it read before our wake-up.
        let watchers = self.watchers.fetch_and(CALLED_IN, Acquire);
        if watchers & !CALLED_IN != 0 {
            table.wake(watchers & !CALLED_IN);
        }
        if watchers & CALLED_IN != 0 {
            table.give_back(self);
        }
    }
}
