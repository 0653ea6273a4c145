//! Joining the profile, once in each program.

use super::event::What;
use super::layout::{Header, MAGIC};
use super::source::Source;
use super::{modules, queue, table};
use crate::thread;
use mylib::sys::keeping_errno;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

static HEADER: AtomicPtr<Header> = AtomicPtr::new(std::ptr::null_mut());
/// Kept here so that no wait has to ask the kernel.
static PROCESS_ID: AtomicU32 = AtomicU32::new(0);

pub fn process_id() -> u32 {
    PROCESS_ID.load(Relaxed)
}

/// The one thread of a forked child has the id of its process. An earlier handler of the fork may
/// have taken a lock, and so have come here already.
pub fn note_fork() {
    if let Some(header) = attach()
        && PROCESS_ID.swap(thread::id(), Relaxed) != thread::id()
    {
        queue::send(header, What::Forked(modules::program()));
    }
}

/// The shared memory, which the first call maps. A process that cannot reach it runs unwatched,
/// and the command notices that it has not been heard from.
pub fn attach() -> Option<&'static Header> {
    static HAS_TRIED: AtomicBool = AtomicBool::new(false);
    if !HAS_TRIED.load(Relaxed)
        && !HAS_TRIED.swap(true, Relaxed)
        && let Some(header) = map()
    {
        keeping_errno(modules::prepare);
        PROCESS_ID.store(std::process::id(), Relaxed);
        queue::send(header, What::Loaded(modules::program()));
        // Pairs with the load below, for the views and what `prepare` has found.
        HEADER.store(std::ptr::from_ref(header).cast_mut(), Release);
    }
    // SAFETY: the mapping holds only atomics, and is never removed.
    unsafe { HEADER.load(Acquire).as_ref() }
}

fn map() -> Option<&'static Header> {
    let source = Source::find()?;
    // SAFETY: as in `attach`.
    let header = unsafe { &*(source.map(0, size_of::<Header>())? as *const Header) };
    (header.magic.load(Relaxed) == MAGIC).then(|| table::open(&source))??;
    Some(header)
}
