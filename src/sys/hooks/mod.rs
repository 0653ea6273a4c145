//! The machine as the test build sees it. The feature `test-hooks` puts this in the place of
//! `no_hooks.rs`, and three variables then control it:
//!
//! | Variable | Effect |
//! |---|---|
//! | `MYLIB_TEST_CORES=N` | There seem to be N cores, and threads move among that many CPUs |
//! | `MYLIB_TEST_DELAYS=1` | Threads stop at random around atomic accesses and futex calls |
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
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

/// The number of cores to report, or 0 for the real one.
static CORES: AtomicU32 = AtomicU32::new(0);
static HAS_DELAYS: AtomicBool = AtomicBool::new(false);

/// A thread moves to another CPU once in this many times that it asks for its own. With delays the
/// moves are frequent, so that some fall between a lock and its unlock in the shortest test.
const CALLS_PER_MOVE: u32 = 4096;
const CALLS_PER_MOVE_WITH_DELAYS: u32 = 16;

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
    let calls_per_move = match HAS_DELAYS.load(Relaxed) {
        true => CALLS_PER_MOVE_WITH_DELAYS,
        false => CALLS_PER_MOVE,
    };
    if place().get() == 0 || random::below(calls_per_move) == 0 {
        place().set(1 + random::below(cores));
    }
    place().get() - 1
}

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

extern "C" fn start() {
    CORES.store(number("MYLIB_TEST_CORES"), Relaxed);
    HAS_DELAYS.store(number("MYLIB_TEST_DELAYS") != 0, Relaxed);
    if let Some(path) = std::env::var_os("MYLIB_TEST_REACHED") {
        reached::record_in(path.as_ref());
    }
}

/// The variable's value, or 0 if it is not set.
fn number(name: &str) -> u32 {
    let Some(text) = std::env::var_os(name) else {
        return 0;
    };
    let number = text.to_str().and_then(|text| text.parse().ok());
    number.unwrap_or_else(|| panic!("{name} is {text:?}, not a whole number"))
}
