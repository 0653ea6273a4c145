//! A read lock that waits behind writers for a while, and then passes them.
//!
//! It stands in for the textbook's lock, whose readers mean to wait behind writers but pass them
//! once it has miscounted. A program may rely on either. If the holder of a read lock waits for a
//! second reader, that reader has to pass; otherwise the writer should go first. The lock cannot
//! tell which is the case, so the reader gives the writer time. The clock only chooses between two
//! correct ways to take the lock.

use super::Admission::{BehindWriters, PastWriters};
use super::RawRwLock;
use crate::sys::Deadline;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How long a reader waits at first. This outlasts nearly every read lock.
const FIRST_WAIT: Duration = Duration::from_secs(1);

/// Each pass divides the wait by four, this many times. So a program that relies on passing loses
/// 1.3 s in all, and after that a quarter of a millisecond for each pass.
const MOST_CUTS: u32 = 6;

impl RawRwLock {
    /// Takes a read lock, past the waiting writers if they do not get their turn in time. `passes`
    /// counts how often that has happened. It starts at zero, and many locks may share it.
    #[doc(hidden)]
    #[inline]
    pub fn read_patiently(&self, passes: &AtomicU32) {
        if self.try_read(BehindWriters) {
            return;
        }
        // The count orders nothing, and an update that is lost costs only one longer wait.
        let cuts = passes.load(Relaxed);
        let deadline = Deadline::roughly_after(FIRST_WAIT / 4u32.pow(cuts));
        if self.read_until(BehindWriters, Some(&deadline)) {
            return;
        }
        if self.try_read(PastWriters) {
            passes.store(MOST_CUTS.min(cuts + 1), Relaxed);
        } else {
            // A writer holds the lock, so any reader would have had to wait.
            self.read_until(PastWriters, None);
        }
    }
}
