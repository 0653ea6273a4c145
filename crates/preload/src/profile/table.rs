//! This process's views of the shared tables, which grow as they fill.
//!
//! A view shows the start of a table. Each step makes it four times as long, by mapping the same
//! file again, which takes no descriptor. The shorter views stay, since other threads may be using
//! them. In a hash table, what a step adds is a *level*: a table of its own, for the entries that
//! found no room in the levels before it.

use super::layout::{self, Count, Holder, Module, Profile, Site, Stack, Thread};
use super::source::Source;
use mylib::hash::mix;
use std::marker::PhantomData;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

pub static THREADS: View<Thread, { layout::THREADS }> = View::of(offset_of!(Profile, threads), 5);
pub static COUNTS: View<[Count; layout::MANY_COUNTS], { layout::LARGE_TABLES }> =
    View::of(offset_of!(Profile, counts), 5);
pub static TOTALS: View<Count, { layout::TOTALS }> = View::of(offset_of!(Profile, totals), 4);
pub static RESERVED: View<Count, { layout::TOTALS }> = View::of(offset_of!(Profile, reserved), 4);
pub static SITES: View<Site, { layout::SITES }> = View::of(offset_of!(Profile, sites), 4);
pub static STACKS: View<Stack, { layout::STACKS }> = View::of(offset_of!(Profile, stacks), 4);
pub static MODULES: View<Module, { layout::MODULES }> = View::of(offset_of!(Profile, modules), 4);
pub static HOLDERS: View<Holder, { layout::HOLDERS }> = View::of(offset_of!(Profile, holders), 5);

/// Maps the first step of each table. Few programs need the large tables of counts.
pub fn open(source: &Source) -> Option<()> {
    THREADS.open(source, 1)?;
    COUNTS.open(source, 0)?;
    TOTALS.open(source, 1)?;
    RESERVED.open(source, 1)?;
    SITES.open(source, 1)?;
    STACKS.open(source, 1)?;
    MODULES.open(source, 1)?;
    HOLDERS.open(source, 1)
}

pub fn map_all() {
    THREADS.get(layout::THREADS - 1);
    SITES.get(layout::SITES - 1);
    STACKS.get(layout::STACKS - 1);
    MODULES.get(layout::MODULES - 1);
    HOLDERS.get(layout::HOLDERS - 1);
    TOTALS.get(layout::TOTALS - 1);
    RESERVED.get(layout::TOTALS - 1);
    COUNTS.get(layout::LARGE_TABLES - 1);
}

/// The bits of an address of a page that hold a number of steps.
const STEPS: usize = 15;

pub struct View<T, const CAPACITY: usize> {
    /// The address of the longest mapping, plus the steps that it shows. What it points to is
    /// atomics in a file, so it needs no ordering.
    mapping: AtomicUsize,
    /// Where the table is in the file.
    offset: usize,
    most_steps: usize,
    entries: PhantomData<T>,
}

impl<T: 'static, const CAPACITY: usize> View<T, CAPACITY> {
    const ENTRIES_AT: usize = offset_of!(layout::Table<T, CAPACITY>, entries);

    const fn of(offset: usize, most_steps: usize) -> Self {
        Self {
            mapping: AtomicUsize::new(0),
            offset,
            most_steps,
            entries: PhantomData,
        }
    }

    #[inline(always)]
    fn length(&self, steps: usize) -> usize {
        match steps {
            0 => 0,
            _ => CAPACITY >> (2 * (self.most_steps - steps)),
        }
    }

    fn bytes(&self, steps: usize) -> usize {
        Self::ENTRIES_AT + self.length(steps) * size_of::<T>()
    }

    fn open(&self, source: &Source, steps: usize) -> Option<()> {
        self.adopt(source.map(self.offset, self.bytes(steps))?, steps);
        Some(())
    }

    fn adopt(&self, address: usize, steps: usize) {
        // SAFETY: a table starts with its reach, and each mapping includes that.
        let reach = unsafe { std::sync::atomic::AtomicU32::from_ptr(address as *mut u32) };
        reach.fetch_max(self.length(steps) as u32, Relaxed);
        let if_longer = |old| (old & STEPS <= steps).then_some(address | steps);
        let _ = self.mapping.fetch_update(Relaxed, Relaxed, if_longer);
    }

    /// The entries that are in view.
    #[inline(always)]
    pub fn mapped(&self) -> &'static [T] {
        let mapping = self.mapping.load(Relaxed);
        let start = (mapping & !STEPS) + Self::ENTRIES_AT;
        // SAFETY: that many entries are mapped there for good, and they are made of atomics. Before
        // the view is opened there are none, at an address that is aligned and not null.
        unsafe { std::slice::from_raw_parts(start as *const T, self.length(mapping & STEPS)) }
    }

    /// The entry, unless there is no such, or no memory to map it.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&'static T> {
        self.mapped().get(index).or_else(|| self.grow_to(index))
    }

    #[cold]
    #[inline(never)]
    fn grow_to(&self, index: usize) -> Option<&'static T> {
        let steps = (1..=self.most_steps).find(|&steps| index < self.length(steps))?;
        let address = self.mapping.load(Relaxed) & !STEPS;
        self.adopt(super::source::map_again(address, self.bytes(steps))?, steps);
        self.mapped().get(index)
    }

    /// For each level, `width` neighbouring indices that `hash` chooses.
    #[inline(always)]
    pub fn buckets(&self, hash: u64, width: usize) -> impl Iterator<Item = Range<usize>> {
        (0..self.most_steps).map(move |level| {
            let (start, end) = (self.length(level), self.length(level + 1));
            let fraction = mix(mix(level as u64, hash), 0) >> 32;
            let bucket = (fraction * ((end - start) / width) as u64) >> 32;
            let first = start + bucket as usize * width;
            first..first + width
        })
    }

    /// Finds the entry for `id`, which is not 0, among the `indices`, or else claims the first free
    /// one and has `fill` fill it in.
    #[inline(always)]
    pub fn find_or_claim(
        &self,
        indices: impl Iterator<Item = usize>,
        id_of: impl Fn(&T) -> &AtomicU64,
        id: u64,
        fill: impl Fn(&T),
    ) -> Option<(usize, &'static T)> {
        for index in indices {
            let entry = self.get(index)?;
            let mut found = id_of(entry).load(Relaxed);
            if found == 0 {
                let claim = id_of(entry).compare_exchange(0, id, Relaxed, Relaxed);
                found = claim.inspect(|_| fill(entry)).err().unwrap_or(id);
            }
            if found == id {
                return Some((index, entry));
            }
        }
        None
    }

    /// Where to look for an entry that is never removed: a few places in each level and then, if it
    /// `matters`, enough of the last that the table is nearly full before one is dropped.
    #[inline(always)]
    pub fn probes(&self, id: u64, matters: bool) -> impl Iterator<Item = usize> {
        const FEW: usize = 4;
        const MANY: usize = 128;
        let last = self.buckets(id, MANY).skip(self.most_steps - 1);
        (self.buckets(id, FEW).chain(last.take(matters.into()))).flatten()
    }
}
