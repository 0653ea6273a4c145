//! Where the calling thread keeps what it learns about a lock.

use super::event::What;
use super::layout::{ADDRESS_BITS, Count, Header, MANY_COUNTS, Thread};
use super::memory::{self, attach};
use super::table::THREADS;
use super::{queue, stack};
use crate::{glibc, thread};
use mylib::sys;
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// One lock, as one thread sees it.
#[derive(Clone, Copy)]
pub struct Subject {
    pub header: &'static Header,
    pub state: &'static ThreadState,
    pub lock: usize,
    pub key: u64,
}

/// What a thread keeps for recording, whatever the lock.
#[derive(Default)]
pub struct ThreadState {
    /// One more than the fork generation for which the rest holds, so that zero is stale.
    generation: Cell<u16>,
    /// The index of `record`, which no other live thread has.
    pub index: Cell<u16>,
    /// How often a count has been evicted from the thread's table.
    pub misses: Cell<u32>,
    /// The process's part of a key.
    process: Cell<u64>,
    header: Cell<Option<&'static Header>>,
    /// Each of these is missing if there was no room for it.
    pub record: Cell<Option<&'static Thread>>,
    pub stacks: Cell<Option<&'static stack::Cache>>,
    pub many_counts: Cell<Option<&'static [Count; MANY_COUNTS]>>,
}

mylib::per_thread!(unsafe fn state() -> ThreadState);

impl Subject {
    /// `None` if this process is not being watched.
    #[inline(always)]
    pub fn of(lock: usize) -> Option<Self> {
        let state = state();
        // While another thread forks, the hint matches no generation.
        if u32::from(state.generation.get()) != sys::fork_generation_hint() + 1 {
            state.renew();
        }
        Some(Self {
            header: state.header.get()?,
            state,
            lock,
            key: state.process.get() | (lock as u64 & ((1 << ADDRESS_BITS) - 1)),
        })
    }

    #[inline(always)]
    pub fn record(self) -> Option<&'static Thread> {
        self.state.record.get()
    }
}

impl ThreadState {
    #[cold]
    #[inline(never)]
    fn renew(&self) {
        let Some(header) = attach() else { return };
        let generation = sys::fork_generation() + 1;
        if self.generation.get() == generation {
            return;
        }
        let is_forked = self.generation.get() != 0;
        // A signal handler that takes a lock meanwhile finds nothing to record in.
        self.header.set(None);
        self.generation.set(generation);
        if is_forked {
            memory::note_fork();
        }
        let Ok(process) = u16::try_from(process_number(header, generation)) else {
            return;
        };
        header.tallies.threads.fetch_add(1, Relaxed);
        let (index, record) = sys::keeping_errno(|| take_record(header)).unzip();
        if record.is_none() {
            header.tallies.dropped_threads.fetch_add(1, Relaxed);
        }
        self.process.set(u64::from(process) << ADDRESS_BITS);
        self.index.set(index.unwrap_or(0) as u16);
        self.record.set(record);
        // A forked child has its own copy of the cache, which is as good as it was.
        self.stacks.set(index.and_then(stack::cache));
        self.many_counts.set(None);
        self.misses.set(0);
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        self.header.set(Some(header));
    }
}

/// From 1 up. An `exec` makes a new process, since the addresses then mean other locks.
fn process_number(header: &Header, generation: u16) -> u64 {
    /// The number, above the generation for which it holds.
    static KNOWN: AtomicU64 = AtomicU64::new(0);
    let renew = |known| {
        let number = || header.tallies.processes.fetch_add(1, Relaxed) + 1;
        (known as u16 != generation).then(|| number() << 16 | u64::from(generation))
    };
    let earlier = KNOWN.fetch_update(Relaxed, Relaxed, renew);
    let number = KNOWN.load(Relaxed) >> 16;
    if let (Ok(earlier), Ok(process)) = (earlier, number.try_into()) {
        let parent = (earlier >> 16) as u16;
        queue::send(header, What::Numbered { process, parent });
    }
    number
}

/// Takes the record of a thread that has ended, or else a new one. The counts in it stay valid. If
/// that thread ended in a wait, the command has yet to account for it.
fn take_record(header: &Header) -> Option<(usize, &'static Thread)> {
    let take = |record: &Thread| matches!(glibc::mutex_trylock(record), 0 | libc::EOWNERDEAD);
    let is_free = |record: &Thread| record.has_ended() && record.wait.since.load(Relaxed) == 0;
    let used = header.tallies.records.load(Relaxed) as usize;
    let mut records = (0..used).map_while(|index| THREADS.get(index)).enumerate();
    let (index, record) = match records.find(|(_, record)| is_free(record) && take(record)) {
        Some(found) => found,
        None => {
            let index = header.tallies.records.fetch_add(1, Relaxed) as usize;
            let record = THREADS.get(index)?;
            make_robust(record);
            take(record).then_some((index, record))?
        }
    };
    record.holds.length.store(0, Relaxed);
    record.id.store(thread::id(), Relaxed);
    record.process_id.store(memory::process_id(), Relaxed);
    Some((index, record))
}

/// Where robust mutexes are refused the zeros are a plain one, and the record gets no second owner.
fn make_robust(record: &Thread) {
    let mut attributes = MaybeUninit::uninit();
    let attributes = attributes.as_mut_ptr();
    // SAFETY: the attributes are initialised first.
    unsafe {
        libc::pthread_mutexattr_init(attributes);
        libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED);
        libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST);
        glibc::mutex_init(record, &*attributes);
    }
}

// SAFETY: a record starts with the mutex, in atomics.
unsafe impl glibc::Overlays<libc::pthread_mutex_t> for Thread {}
