//! Timing a wait, and showing it to the command for as long as it lasts.

use super::event::Call;
use super::layout::Role;
use super::sites;
use super::subject::Subject;
use mylib::sys;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::fence;

/// A wait that has begun. Zeros are one that nobody watches.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct OpenWait {
    pub start: u64,
    /// The index plus one of its site, or 0.
    site: u32,
}

pub fn begin(subject: Subject, call: Call) -> OpenWait {
    let site = (subject.header.counts.load(Relaxed))
        .then(|| sites::begin(subject, Role::Wait, call.access, call.stack.into(), 1))
        .flatten()
        .map_or(0, |index| index + 1);
    let start = sys::now();
    if let Some(record) = subject.record() {
        // A signal handler's wait takes the place of the one that it interrupts.
        record.wait.since.store(0, Relaxed);
        // The command reads `since` before and after the rest. This pairs with its fence.
        fence(Release);
        let words = record.wait.call.iter().zip(call.encode());
        words.for_each(|(place, word)| place.store(word, Relaxed));
        record.wait.site.store(site, Relaxed);
        // Pairs with the command's first load.
        record.wait.since.store(start, Release);
    }
    OpenWait { start, site }
}

/// The calling thread's wait, for a caller that has nowhere to keep what [`begin`] gave.
pub fn current() -> OpenWait {
    let record = Subject::of(0).and_then(Subject::record);
    record.map_or(OpenWait::default(), |record| OpenWait {
        start: record.wait.since.load(Relaxed),
        site: record.wait.site.load(Relaxed),
    })
}

impl OpenWait {
    /// Gives the time, unless nobody watches.
    #[inline(always)]
    pub fn end(self) -> u64 {
        match self.start {
            0 => 0,
            _ => self.end_watched(),
        }
    }

    #[inline(never)]
    fn end_watched(self) -> u64 {
        let end = sys::now();
        let Some(subject) = Subject::of(0) else {
            return end;
        };
        if let Some(record) = subject.record() {
            record.wait.since.store(0, Relaxed);
        }
        if let Some(site) = self.site.checked_sub(1) {
            sites::end(subject.header, site, self.start, end - self.start, 1);
        }
        end
    }
}
