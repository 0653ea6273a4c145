//! The machine as the test build sees it. The feature `test-hooks` puts this in the place of
//! `no_hooks.rs`, and three variables then control it:
//!
//! | Variable | Effect |
//! |---|---|
//! | `MYLIB_TEST_CORES=N` | There seem to be N cores, and each thread is on a random one |
//! | `MYLIB_TEST_DELAYS=1` | Threads stop at random around atomics and futex calls, and change cores |
//! | `MYLIB_TEST_REACHED=FILE` | The name of each marked path that runs is written to the file |
//!
//! The hooks' own state is in the standard library's atomics, which are never delayed.

pub mod atomic;
mod delay;
mod random;
mod reached;

pub use delay::around_futex;
pub use reached::reached;

use std::cell::Cell;
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

/// The number of cores to report, or 0 for the real one.
static CORES: AtomicU32 = AtomicU32::new(0);
static HAS_DELAYS: AtomicBool = AtomicBool::new(false);

/// With delays, a thread moves to another CPU once in this many times that it asks for its own. So
/// some moves fall between a lock and its unlock, even in the shortest test.
const CALLS_PER_MOVE: u32 = 16;

// One more than the thread's pretended CPU, or 0 until it has one.
super::per_thread!(unsafe fn place() -> Cell<u32>);

/// How many threads can run at once.
pub fn cores() -> u32 {
    match CORES.load(Relaxed) {
        0 => super::cpus::cores(),
        cores => cores,
    }
}

/// The CPU that ran this thread a moment ago.
pub fn cpu() -> u32 {
    let cores = CORES.load(Relaxed);
    if cores == 0 {
        return super::cpus::cpu();
    }
    if place().get() == 0 || (HAS_DELAYS.load(Relaxed) && random::below(CALLS_PER_MOVE) == 0) {
        place().set(1 + random::below(cores));
    }
    place().get() - 1
}

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

extern "C" fn start() {
    CORES.store(number(c"MYLIB_TEST_CORES"), Relaxed);
    HAS_DELAYS.store(number(c"MYLIB_TEST_DELAYS") != 0, Relaxed);
    if let Some(path) = variable(c"MYLIB_TEST_REACHED") {
        reached::record_in(OsStr::from_bytes(path.to_bytes()).as_ref());
    }
}

/// The standard library would allocate, which a program that starts in a sandbox cannot do.
fn variable(name: &CStr) -> Option<&CStr> {
    // SAFETY: the name ends in a NUL, and nothing changes the environment during a constructor.
    unsafe {
        let value = libc::getenv(name.as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value))
    }
}

/// The variable's value, or 0 if it is not set.
fn number(name: &CStr) -> u32 {
    variable(name).map_or(0, |text| {
        let number = text.to_str().ok().and_then(|text| text.parse().ok());
        number.unwrap_or_else(|| panic!("{name:?} is {text:?}, not a whole number"))
    })
}
