//! Work stealing over a range of job numbers.
//!
//! Each thread has a *share*, the jobs `next..end`, with both ends in one word:
//!
//! | Who | When | Change |
//! |---|---|---|
//! | The owner | it takes a job | `next` goes up by one |
//! | A thief | the share has jobs | `end` comes down by half of them, rounded up |
//! | The owner | it has just stolen | its empty share becomes the rest of what it took |
//!
//! A word says exactly which jobs its share holds, so an exchange that succeeds is right whatever
//! happened since the load. The words publish no other memory, and the order of changes to each
//! single word is all that matters, so every access is `Relaxed`.

use std::fmt;

use crossbeam_utils::CachePadded;

use crate::sys::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Clone, Copy)]
struct Share {
    next: u32,
    end: u32,
}

impl Share {
    fn from_word(word: u64) -> Self {
        Self {
            next: word as u32,
            end: (word >> 32) as u32,
        }
    }

    fn word(self) -> u64 {
        u64::from(self.end) << 32 | u64::from(self.next)
    }

    fn len(self) -> u32 {
        self.end - self.next
    }
}

/// Hands out each of the jobs `0..jobs` exactly once. Every thread starts with an equal range, and
/// one that runs out steals the second half of the largest range left.
///
/// ```
/// let work = mylib::lockfree::WorkList::new(1000, 2).unwrap();
/// let sum = std::thread::scope(|scope| {
///     let other = scope.spawn(|| work.jobs(1).sum::<usize>());
///     work.jobs(0).sum::<usize>() + other.join().unwrap()
/// });
/// assert_eq!(sum, 999 * 1000 / 2);
/// ```
pub struct WorkList {
    shares: Vec<CachePadded<AtomicU64>>,
}

/// Why a [`WorkList`] could not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorkListError {
    /// There were more than [`WorkList::MAX_JOBS`] jobs.
    TooManyJobs,
    /// There were no threads, or more than [`WorkList::MAX_THREADS`].
    BadThreadCount,
    /// The shares could not be allocated.
    OutOfMemory,
}

impl WorkList {
    /// Both ends of a range must fit in one 64-bit word.
    pub const MAX_JOBS: usize = u32::MAX as usize;
    /// Far above any machine's cores; it keeps a mistaken count from filling memory with shares.
    pub const MAX_THREADS: usize = 65536;

    /// A list of `jobs` jobs, for the thread ids `0..threads`.
    pub fn new(jobs: usize, threads: usize) -> Result<Self, WorkListError> {
        let jobs = u32::try_from(jobs).map_err(|_| WorkListError::TooManyJobs)?;
        if !(1..=Self::MAX_THREADS).contains(&threads) {
            return Err(WorkListError::BadThreadCount);
        }
        let mut shares = Vec::new();
        shares
            .try_reserve_exact(threads)
            .map_err(|_| WorkListError::OutOfMemory)?;
        let start = |id: usize| (u64::from(jobs) * id as u64).div_ceil(threads as u64) as u32;
        shares.extend((0..threads).map(|id| {
            let share = Share {
                next: start(id),
                end: start(id + 1),
            };
            CachePadded::new(AtomicU64::new(share.word()))
        }));
        Ok(Self { shares })
    }

    /// How many thread ids there are.
    pub fn threads(&self) -> usize {
        self.shares.len()
    }

    /// A job that no other call gets. `None` means that every job has been handed out, or has been
    /// stolen by a thread that is still asking for jobs.
    ///
    /// One thread at a time may use each `thread_id`; otherwise jobs can be lost.
    ///
    /// # Panics
    /// If `thread_id` is not below [`threads`](Self::threads).
    #[inline]
    pub fn next(&self, thread_id: usize) -> Option<usize> {
        let own = &self.shares[thread_id];
        let mut word = own.load(Relaxed);
        while Share::from_word(word).len() > 0 {
            match own.compare_exchange(word, word + 1, Relaxed, Relaxed) {
                Ok(_) => return Some(Share::from_word(word).next as usize),
                Err(now) => word = now,
            }
        }
        self.steal(own)
    }

    /// The jobs that [`next`](Self::next) gives to `thread_id`.
    pub fn jobs(&self, thread_id: usize) -> impl Iterator<Item = usize> + '_ {
        std::iter::from_fn(move || self.next(thread_id))
    }

    #[cold]
    fn steal(&self, own: &AtomicU64) -> Option<usize> {
        loop {
            let (victim, share) = (self.shares.iter())
                .map(|victim| (victim, Share::from_word(victim.load(Relaxed))))
                .max_by_key(|(_, share)| share.len())
                .filter(|(_, share)| share.len() > 0)?;
            if let Some(loot) = Self::take_half(victim, share) {
                // A plain store will do: no thief changes an empty share.
                own.store(
                    Share {
                        next: loot.next + 1,
                        ..loot
                    }
                    .word(),
                    Relaxed,
                );
                return Some(loot.next as usize);
            }
        }
    }

    /// Retries on the one victim, so that a busy owner cannot outrun a long search for it.
    fn take_half(victim: &AtomicU64, mut share: Share) -> Option<Share> {
        while share.len() > 0 {
            // The thief gets the odd job, since the owner of a last one may never come for it.
            let middle = share.next + share.len() / 2;
            let kept = Share {
                end: middle,
                ..share
            };
            match victim.compare_exchange(share.word(), kept.word(), Relaxed, Relaxed) {
                Ok(_) => {
                    return Some(Share {
                        next: middle,
                        ..share
                    });
                }
                Err(now) => share = Share::from_word(now),
            }
        }
        None
    }
}

impl fmt::Debug for WorkList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkList").finish_non_exhaustive()
    }
}

impl fmt::Display for WorkListError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooManyJobs => write!(f, "a work list holds at most {} jobs", WorkList::MAX_JOBS),
            Self::BadThreadCount => write!(
                f,
                "a work list takes 1 to {} threads",
                WorkList::MAX_THREADS
            ),
            Self::OutOfMemory => f.write_str("out of memory for a work list"),
        }
    }
}

impl std::error::Error for WorkListError {}
