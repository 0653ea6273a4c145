//! Putting off Ctrl-C and its like until everything that was started has been ended.

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, ensure};
use libc::c_int;

static SIGNAL: AtomicI32 = AtomicI32::new(0);

pub fn catch() {
    extern "C" fn note(signal: c_int) {
        SIGNAL.store(signal, Relaxed);
    }
    // SAFETY: the handler only stores a number.
    unsafe {
        for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM] {
            if libc::signal(signal, note as *const () as usize) == libc::SIG_IGN {
                libc::signal(signal, libc::SIG_IGN);
            }
        }
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
    }
}

pub fn check() -> Result<()> {
    ensure!(SIGNAL.load(Relaxed) == 0, "interrupted");
    Ok(())
}

/// Dies of the signal that was put off, if there was one.
pub fn obey() {
    if let signal @ 1.. = SIGNAL.load(Relaxed) {
        // SAFETY: the process ends.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}
