//! The choices in the environment. They are read once, by the first call that needs them.

use crate::profile::layout;
use libc::c_char;
use mylib::Waiting;
use std::ffi::CStr;
use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};

/// The algorithm behind mutexes. Conditions and spinlocks are glibc's if mutexes are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    Adaptive,
    Ticket,
    Mcs,
    Glibc,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub mutex: Algorithm,
    pub replaces_rwlocks: bool,
    pub replaces_barriers: bool,
    pub is_profiling: bool,
    /// Whether any but `futex` are allowed.
    pub may_make_system_calls: bool,
}

/// The settings, packed. Threads that race to fill this in all store the same value.
static PACKED: AtomicU8 = AtomicU8::new(0);
const MUTEX: u8 = 3;
const GLIBC_RWLOCKS: u8 = 4;
const GLIBC_BARRIERS: u8 = 8;
const PROFILING: u8 = 16;
const ONLY_FUTEX: u8 = 32;
const READ: u8 = 64;

/// The kind of mutex that may take the shortest path: the default kind, once the settings are known
/// to be the default too, and until then a number that no kind has. One comparison tests both.
pub static SHORTCUT_KIND: AtomicU32 = AtomicU32::new(u32::MAX);
/// The same, but with or without a profile, which an unlock has no part in.
pub static ADAPTIVE_KIND: AtomicU32 = AtomicU32::new(u32::MAX);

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
fn unpack(packed: u8) -> Settings {
    Settings {
        mutex: match packed & MUTEX {
            0 => Algorithm::Adaptive,
            1 => Algorithm::Ticket,
            2 => Algorithm::Mcs,
            _ => Algorithm::Glibc,
        },
        replaces_rwlocks: packed & GLIBC_RWLOCKS == 0,
        replaces_barriers: packed & GLIBC_BARRIERS == 0,
        is_profiling: packed & PROFILING != 0,
        may_make_system_calls: packed & ONLY_FUTEX == 0,
    }
}

/// Whether mutexes are known to be adaptive, with no profile to keep.
#[inline(always)]
pub fn are_default() -> bool {
    SHORTCUT_KIND.load(Relaxed) == 0
}

#[cold]
#[inline(never)]
fn read() -> u8 {
    // The core reads this one too, but later, and would go on after a value that it does not know.
    let waiting = Waiting::ALL[usize::from(choice("MYLIB_WAIT", &Waiting::NAMES))];
    let packed = READ
        | (u8::from(waiting == Waiting::Sleep) * ONLY_FUTEX)
        | choice("MYLIB_MUTEX", &["adaptive", "ticket", "mcs", "glibc"])
        | (choice("MYLIB_RWLOCK", &["mylib", "glibc"]) * GLIBC_RWLOCKS)
        | (choice("MYLIB_BARRIER", &["mylib", "glibc"]) * GLIBC_BARRIERS)
        | variable(layout::VARIABLE).map_or(0, |_| PROFILING);
    PACKED.store(packed, Relaxed);
    if packed & MUTEX == 0 {
        ADAPTIVE_KIND.store(0, Relaxed);
    }
    if packed & (MUTEX | PROFILING) == 0 {
        SHORTCUT_KIND.store(0, Relaxed);
    }
    packed
}

/// The position of the variable's value among the `valid` ones, of which the first is the default.
fn choice(name: &str, valid: &[&str]) -> u8 {
    let Some(value) = variable(name) else {
        return 0;
    };
    let position = valid.iter().position(|v| v.as_bytes() == value.to_bytes());
    position.unwrap_or_else(|| refuse(name, value, valid)) as u8
}

/// Ends the program: a measurement of some other lock than the one asked for would mislead.
fn refuse(name: &str, value: &CStr, valid: &[&str]) -> ! {
    /// What the command exits with for a bad option.
    const USAGE_ERROR: i32 = 2;

    let mut line = std::io::Cursor::new([0; 512]);
    let value = value.to_str().unwrap_or("not UTF-8");
    let _ = write!(line, "mylib: {name} is \"{value:.64}\"; valid values are");
    for (index, choice) in valid.iter().enumerate() {
        let _ = write!(line, "{} {choice}", if index == 0 { "" } else { "," });
    }
    let _ = writeln!(line);
    // SAFETY: that many bytes of the buffer have been written.
    unsafe {
        let length = line.position() as usize;
        libc::write(libc::STDERR_FILENO, line.get_ref().as_ptr().cast(), length);
        libc::_exit(USAGE_ERROR)
    }
}

/// The variable's value, unless it is unset or empty. Programs such as bash replace `getenv`.
pub fn variable(name: &str) -> Option<&'static CStr> {
    let mut entry = environment();
    // SAFETY: the environment is a list of C strings that ends in a null pointer.
    unsafe {
        while !(*entry).is_null() {
            let text = CStr::from_ptr(*entry).to_bytes_with_nul();
            if let Some([b'=', value @ ..]) = text.strip_prefix(name.as_bytes()) {
                return Some(CStr::from_bytes_with_nul_unchecked(value)).filter(|v| !v.is_empty());
            }
            entry = entry.add(1);
        }
    }
    None
}

fn environment() -> *const *const c_char {
    unsafe extern "C" {
        static mut environ: *const *const c_char;
        static __libc_stack_end: *const *const c_char;
    }
    // SAFETY: `environ` is null until glibc's constructor, which `.preinit_array` precedes. The
    // first stack then holds `argc`, the arguments, a null pointer and the environment.
    unsafe {
        if !environ.is_null() {
            return environ;
        }
        let mut argument = __libc_stack_end.add(1);
        while !(*argument).is_null() {
            argument = argument.add(1);
        }
        argument.add(1)
    }
}
