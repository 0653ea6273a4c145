//! Where the calling thread keeps what it learns about a lock.

use super::layout::{ADDRESS_BITS, Claim, Profile};
use super::memory::attach;
use crate::glibc;
use mylib::sys;
use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// One lock, as one thread sees it.
#[derive(Clone, Copy)]
pub struct Subject {
    pub profile: &'static Profile,
    pub lock: usize,
    pub key: u64,
    /// A number below `THREADS` that no other live thread has, if there was one left.
    pub table: Option<usize>,
}

#[derive(Default)]
struct Mine {
    /// One more than the fork generation for which the rest holds, so that zero is stale.
    generation: Cell<u32>,
    /// One more than the thread's table, or 0.
    table: Cell<u32>,
    /// The process's part of a key.
    process: Cell<u64>,
    profile: Cell<Option<&'static Profile>>,
}

mylib::per_thread!(unsafe fn mine() -> Mine);

impl Subject {
    /// `None` if this process is not being profiled.
    #[inline(always)]
    pub fn of(lock: usize) -> Option<Self> {
        let mine = mine();
        // While another thread forks, the hint matches no generation.
        if mine.generation.get() != sys::fork_generation_hint() + 1 {
            mine.renew();
        }
        Some(Self {
            profile: mine.profile.get()?,
            lock,
            key: mine.process.get() | (lock as u64 & ((1 << ADDRESS_BITS) - 1)),
            table: (mine.table.get() as usize).checked_sub(1),
        })
    }
}

impl Mine {
    #[cold]
    #[inline(never)]
    fn renew(&self) {
        let Some(profile) = attach() else { return };
        let generation = u32::from(sys::fork_generation()) + 1;
        if self.generation.get() == generation {
            return;
        }
        let process = process_number(profile, generation);
        let fits = process < 1 << (u64::BITS - ADDRESS_BITS);
        self.process.set(process << ADDRESS_BITS);
        self.profile.set(fits.then_some(profile));
        let table = fits.then(|| take_table(profile)).flatten();
        self.table.set(table.map_or(0, |index| index as u32 + 1));
        self.generation.set(generation);
    }
}

/// From 1 up. An `exec` makes a new process, since the addresses then mean other locks.
fn process_number(profile: &Profile, generation: u32) -> u64 {
    /// The number, above the generation for which it holds.
    static KNOWN: AtomicU64 = AtomicU64::new(0);
    let renew = |known| {
        let number = || profile.processes.fetch_add(1, Relaxed) + 1;
        (known as u32 != generation).then(|| number() << 32 | u64::from(generation))
    };
    let _ = KNOWN.fetch_update(Relaxed, Relaxed, renew);
    KNOWN.load(Relaxed) >> 32
}

/// Takes the first table without a live owner. The counts left in it stay valid.
fn take_table(profile: &Profile) -> Option<usize> {
    let take = |claim| matches!(glibc::mutex_trylock(claim), 0 | libc::EOWNERDEAD);
    let index = profile.claims.iter().position(take)?;
    profile.claims[index].has_been_used.store(true, Relaxed);
    profile.holds[index].length.store(0, Relaxed);
    Some(index)
}

// SAFETY: a claim starts with the mutex, in atomics.
unsafe impl glibc::Over<libc::pthread_mutex_t> for Claim {}
