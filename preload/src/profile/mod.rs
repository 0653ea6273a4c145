//! Counting acquisitions and timing waits, for `mylib run --profile`.
//!
//! The counts order nothing and are read after the program has ended, so all accesses are `Relaxed`.

mod counts;
pub mod layout;
mod modules;
mod sites;
mod stack;

pub use layout::Access;

use crate::settings;
use layout::{MAGIC, Profile, VARIABLE};
use libc::{EBUSY, EOWNERDEAD, c_int};
use mylib::sys::{self, keeping_errno};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};

static PROFILE: AtomicPtr<Profile> = AtomicPtr::new(std::ptr::null_mut());

/// Notes the `result` of a try, if there is a profile, and returns it.
#[inline(always)]
pub fn tried<T>(lock: &T, result: c_int) -> c_int {
    if settings::get().is_profiling {
        count(std::ptr::from_ref(lock).addr(), result);
    }
    result
}

/// Finishes a lock call whose first attempt gave `at_once`: with `wait`, if that was `EBUSY`.
#[inline(always)]
pub fn acquire<T>(lock: &T, access: Access, at_once: c_int, wait: impl Fn() -> c_int) -> c_int {
    let lock = std::ptr::from_ref(lock).addr();
    match at_once {
        EBUSY => time(lock, access, wait),
        result => count(lock, result),
    }
}

#[inline(always)]
fn count(lock: usize, result: c_int) -> c_int {
    if matches!(result, 0 | EOWNERDEAD) {
        counts::add_one(lock);
    }
    result
}

/// What can be done before the wait is, so that the lock is not held for longer.
#[cold]
#[inline(never)]
fn time(lock: usize, access: Access, wait: impl Fn() -> c_int) -> c_int {
    let Some(site) = sites::find(lock, access) else {
        return count(lock, wait());
    };
    site.begun.fetch_add(1, Relaxed);
    let start = sys::now();
    let result = wait();
    let waited = sys::now() - start;
    site.ended.fetch_add(1, Relaxed);
    site.total.fetch_add(waited, Relaxed);
    if waited > site.longest.load(Relaxed) {
        site.longest.fetch_max(waited, Relaxed);
    }
    count(lock, result)
}

pub fn start() {
    attach();
    // SAFETY: the handler takes no lock, and the library is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(sites::note_fork)) };
}

/// The shared memory, which the first call maps. A process that cannot reach it runs unprofiled.
fn attach() -> Option<&'static Profile> {
    static HAS_TRIED: AtomicBool = AtomicBool::new(false);
    if !HAS_TRIED.load(Relaxed) && !HAS_TRIED.swap(true, Relaxed) {
        keeping_errno(|| {
            if let Some(profile) = map() {
                modules::prepare();
                sites::prepare();
                stack::prepare();
                // Pairs with the load below, for what `prepare` has found.
                PROFILE.store(profile, Release);
            }
        });
    }
    // SAFETY: the mapping holds only atomics, and is never removed.
    unsafe { PROFILE.load(Acquire).as_ref() }
}

/// The path may have come to mean another file, if the command has ended and this is a daemon.
fn map() -> Option<*mut Profile> {
    const SIZE: usize = size_of::<Profile>();
    let path = crate::environment::variable(VARIABLE)?.as_ptr();
    let flags = libc::O_RDWR | libc::O_CLOEXEC;
    // SAFETY: the path is a C string, and the file is as large as the mapping. The raw calls are
    // not cancellation points, and no other preload, which might take locks, sees them.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        if libc::stat(path, &mut status) != 0 || status.st_size != SIZE as libc::off_t {
            return None;
        }
        let file = libc::syscall(libc::SYS_openat, libc::AT_FDCWD, path, flags);
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let memory = libc::syscall(
            libc::SYS_mmap,
            0_usize,
            SIZE,
            protection,
            libc::MAP_SHARED,
            file,
            0_usize,
        );
        libc::syscall(libc::SYS_close, file);
        let profile = memory as *mut Profile;
        (memory != -1 && (*profile).magic.load(Relaxed) == MAGIC).then_some(profile)
    }
}

/// Mixes `word` into `hash`. The high bits of the result are the best.
#[inline(always)]
fn mix(hash: u64, word: u64) -> u64 {
    /// 2^64 divided by the golden ratio, which spreads evenly spaced addresses evenly.
    const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
    (hash.rotate_left(29) ^ word).wrapping_mul(MULTIPLIER)
}

/// Where `id` belongs in a table whose `length` is a power of two.
#[inline(always)]
fn home(id: u64, length: usize) -> usize {
    (mix(0, id) >> (u64::BITS - length.ilog2())) as usize
}

/// Finds the entry for `id`, which is not 0, among `probes` entries of `table`, or else claims a
/// free one and has `fill` fill it in.
fn find_or_claim<T>(
    table: &[T],
    id_of: impl Fn(&T) -> &AtomicU64,
    id: u64,
    probes: usize,
    fill: impl Fn(&T),
) -> Option<usize> {
    let home = home(id, table.len());
    let mut indices = (home..home + probes).map(|index| index % table.len());
    indices.find(|&index| {
        let slot = id_of(&table[index]);
        match slot.load(Relaxed) {
            0 => match slot.compare_exchange(0, id, Relaxed, Relaxed) {
                Ok(_) => {
                    fill(&table[index]);
                    true
                }
                Err(found) => found == id,
            },
            found => found == id,
        }
    })
}
