//! Finding the entry in which a wait is recorded.

use super::layout::{Access, Site};
use super::stack::{self, Stack};
use super::{counts, find_or_claim, mix, modules};
use crate::thread;
use mylib::sys::keeping_errno;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// With this many tries, the table is about four fifths full before a wait is first dropped.
const PROBES: usize = 64;

/// Kept here so that no wait has to ask the kernel.
static PROCESS_ID: AtomicU32 = AtomicU32::new(0);

/// Runs once, before anything else here.
pub fn prepare() {
    PROCESS_ID.store(std::process::id(), Relaxed);
}

/// The one thread of a forked child has the id of its process.
pub extern "C" fn note_fork() {
    PROCESS_ID.store(thread::id(), Relaxed);
}

/// The entry for this thread's present stack and `lock`, if there is a profile with room for it.
#[inline(always)]
pub fn find(lock: usize, access: Access) -> Option<&'static Site> {
    let (profile, key) = counts::key(lock)?;
    let stack: Stack = stack::current(counts::table_index());
    let start = mix(mix(0, key), access as u64);
    let id = stack
        .iter()
        .fold(start, |hash, &frame| mix(hash, frame as u64))
        | 1;
    let describe = |site: &Site| {
        keeping_errno(|| {
            for (place, &frame) in site.frames.iter().zip(&stack) {
                place.store(modules::place(profile, frame), Relaxed);
            }
            site.lock.store(modules::place(profile, lock), Relaxed);
            let program = modules::program(profile);
            site.access_and_program
                .store(program << 8 | access as u32, Relaxed);
        });
        site.process_id.store(PROCESS_ID.load(Relaxed), Relaxed);
        site.key.store(key, Relaxed);
        counts::reserve(profile, key);
    };
    let index = find_or_claim(&profile.sites, |site| &site.id, id, PROBES, describe);
    if index.is_none() {
        profile.dropped_waits.fetch_add(1, Relaxed);
    }
    index.map(|index| &profile.sites[index])
}
