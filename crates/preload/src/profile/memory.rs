//! Finding the memory that the command shares.

use super::layout::{MAGIC, Profile, VARIABLE};
use super::modules;
use crate::thread;
use mylib::sys::keeping_errno;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

static PROFILE: AtomicPtr<Profile> = AtomicPtr::new(std::ptr::null_mut());
/// Kept here so that no wait has to ask the kernel.
static PROCESS_ID: AtomicU32 = AtomicU32::new(0);

pub fn process_id() -> u32 {
    PROCESS_ID.load(Relaxed)
}

/// The one thread of a forked child has the id of its process.
pub fn note_fork() {
    PROCESS_ID.store(thread::id(), Relaxed);
}

/// The shared memory, which the first call maps. A process that cannot reach it runs unprofiled.
pub fn attach() -> Option<&'static Profile> {
    static HAS_TRIED: AtomicBool = AtomicBool::new(false);
    if !HAS_TRIED.load(Relaxed) && !HAS_TRIED.swap(true, Relaxed) {
        keeping_errno(|| {
            if let Some(profile) = map() {
                modules::prepare();
                PROCESS_ID.store(std::process::id(), Relaxed);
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
