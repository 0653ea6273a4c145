//! The choices in the environment. They are read once, by the first call that needs them.

use crate::environment::{refuse, variable};
use mylib::Waiting;
use mylib_records::layout;
use std::ffi::CStr;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32};

/// The algorithm behind mutexes. Conditions and spinlocks are glibc's if mutexes are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    Adaptive,
    Ticket,
    Mcs,
    Ttas,
    Hemlock,
    Cna,
    Glibc,
    /// The user's own. It has a path in the place of a name.
    Plugin,
}

const MUTEX_VARIABLE: &str = "MYLIB_MUTEX";
/// In the order of [`Algorithm`].
const ALGORITHMS: [&str; 7] = [
    "adaptive", "ticket", "mcs", "ttas", "hemlock", "cna", "glibc",
];

#[derive(Clone, Copy)]
pub struct Settings {
    pub mutex: Algorithm,
    pub replaces_rwlocks: bool,
    pub replaces_barriers: bool,
    pub spins_at_semaphores: bool,
    /// Whether calls are watched, for a profile or for the checks.
    pub is_profiling: bool,
    /// Whether system calls other than `futex` are allowed.
    pub may_make_system_calls: bool,
}

/// The settings, packed. Threads that race to fill this in all store the same value.
static PACKED: AtomicU16 = AtomicU16::new(0);
const MUTEX: u16 = 7;
const GLIBC_RWLOCKS: u16 = 8;
const GLIBC_BARRIERS: u16 = 16;
const PROFILING: u16 = 32;
const ONLY_FUTEX: u16 = 64;
const GLIBC_SEMAPHORES: u16 = 128;
const READ: u16 = 256;

/// The kind of mutex that may take the fast path: the default kind, once the settings are known
/// to be the default too, and until then a number that no kind has. One comparison tests both.
pub static FAST_PATH_KIND: AtomicU32 = AtomicU32::new(u32::MAX);

#[inline(always)]
pub fn get() -> Settings {
    if_read().unwrap_or_else(|| unpack(read()))
}

/// For paths that have to be short: this makes no call, so they need not save registers.
#[inline(always)]
pub fn if_read() -> Option<Settings> {
    let packed = PACKED.load(Relaxed);
    (packed != 0).then(|| unpack(packed))
}

#[inline(always)]
fn unpack(packed: u16) -> Settings {
    Settings {
        mutex: match packed & MUTEX {
            0 => Algorithm::Adaptive,
            1 => Algorithm::Ticket,
            2 => Algorithm::Mcs,
            3 => Algorithm::Ttas,
            4 => Algorithm::Hemlock,
            5 => Algorithm::Cna,
            6 => Algorithm::Glibc,
            _ => Algorithm::Plugin,
        },
        replaces_rwlocks: packed & GLIBC_RWLOCKS == 0,
        replaces_barriers: packed & GLIBC_BARRIERS == 0,
        spins_at_semaphores: packed & GLIBC_SEMAPHORES == 0,
        is_profiling: packed & PROFILING != 0,
        may_make_system_calls: packed & ONLY_FUTEX == 0,
    }
}

/// Whether mutexes are known to be adaptive, and calls not to be watched.
#[inline(always)]
pub fn are_default() -> bool {
    FAST_PATH_KIND.load(Relaxed) == 0
}

#[cold]
#[inline(never)]
fn read() -> u16 {
    // The core reads this one too, but later, and would go on after a value that it does not know.
    let waiting = Waiting::ALL[usize::from(choice("MYLIB_WAIT", &Waiting::NAMES))];
    let packed = READ
        | (u16::from(waiting == Waiting::Sleep) * ONLY_FUTEX)
        | mutex()
        | (choice("MYLIB_RWLOCK", &["mylib", "glibc"]) * GLIBC_RWLOCKS)
        | (choice("MYLIB_BARRIER", &["mylib", "glibc"]) * GLIBC_BARRIERS)
        | (choice("MYLIB_SEMAPHORE", &["mylib", "glibc"]) * GLIBC_SEMAPHORES)
        | variable(layout::VARIABLE).map_or(0, |_| PROFILING);
    PACKED.store(packed, Relaxed);
    if packed & (MUTEX | PROFILING) == 0 {
        FAST_PATH_KIND.store(0, Relaxed);
    }
    packed
}

fn mutex() -> u16 {
    match plugin_path() {
        Some(_) => Algorithm::Plugin as u16,
        None => choice(MUTEX_VARIABLE, &ALGORITHMS),
    }
}

pub fn plugin_path() -> Option<&'static CStr> {
    variable(MUTEX_VARIABLE).filter(|value| value.to_bytes().contains(&b'/'))
}

/// The position of the variable's value among the `valid` ones, of which the first is the default.
fn choice(name: &str, valid: &[&str]) -> u16 {
    let Some(value) = variable(name) else {
        return 0;
    };
    let position = valid.iter().position(|v| v.as_bytes() == value.to_bytes());
    position.unwrap_or_else(|| {
        let (value, valid) = (value.to_str().unwrap_or("not UTF-8"), List(valid));
        let or_path = match name {
            MUTEX_VARIABLE => ", or a plug-in's path with a slash in it",
            _ => "",
        };
        refuse(format_args!(
            "{name} is \"{value:.64}\"; valid values are {valid}{or_path}"
        ))
    }) as u16
}

struct List<'a>(&'a [&'a str]);

impl fmt::Display for List<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let separators = [""].into_iter().chain(std::iter::repeat(", "));
        (separators.zip(self.0)).try_for_each(|(separator, word)| write!(out, "{separator}{word}"))
    }
}
