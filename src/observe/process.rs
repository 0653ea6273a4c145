//! What the kernel knows about this process: its environment and its threads.

use super::pages::Pages;
use crate::sys;
use std::cell::Cell;
use std::ffi::CStr;
use std::fmt;
use std::io::Write;

/// A thread, by the number that `gdb` and `top -H` show.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Thread(u32);

// The thread, and the fork generation in which it had that number.
sys::per_thread!(unsafe fn known() -> Cell<(Thread, u16)>);

impl Thread {
    pub fn current() -> Self {
        let generation = sys::fork_generation();
        let (thread, known_in) = known().get();
        if thread.0 == 0 || known_in != generation {
            known().set((Self(sys::thread_identity() as u32), generation));
        }
        known().get().0
    }

    pub fn has_exited(self) -> bool {
        sys::has_exited(u64::from(std::process::id()) << 32 | u64::from(self.0))
    }

    /// How often the thread has left a core, if it is at rest: ended, or in a sleep that only
    /// another thread of this process can end.
    fn switches_if_at_rest(self) -> Option<u64> {
        let file = |name| {
            read(
                format_args!("/proc/self/task/{}/{name}", self.0),
                libc::SYS_read,
            )
        };
        let is_asleep = file("syscall").is_some_and(|call| is_endless_sleep(&call) == Some(true));
        let status = file("status")?;
        let mut lines = status.split(|&byte| byte == b'\n');
        if !is_asleep && !lines.any(|line| line.starts_with(b"State:\tZ")) {
            return None;
        }
        let switches = lines.filter_map(|line| {
            let (_, count) = str::from_utf8(line).ok()?.split_once("_ctxt_switches:")?;
            count.trim().parse::<u64>().ok()
        });
        Some(switches.sum())
    }
}

impl fmt::Display for Thread {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "thread {}", self.0)
    }
}

/// Judges a thread's `syscall` file: the call's number, then its arguments in hexadecimal.
fn is_endless_sleep(call: &[u8]) -> Option<bool> {
    let mut words = str::from_utf8(call).ok()?.split_whitespace();
    let number: libc::c_long = words.next()?.parse().ok()?;
    let mut argument = || u64::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok();
    let (_word, operation, value, timeout) = (argument()?, argument()?, argument()?, argument()?);
    let (operation, value) = (operation as libc::c_int, value as i32);
    // Another process can end a wait on a shared futex, but `pthread_join` uses one too.
    let is_join = || value > 0 && !Thread(value as u32).has_exited();
    Some(
        number == libc::SYS_futex
            && [libc::FUTEX_WAIT, libc::FUTEX_WAIT_BITSET]
                .contains(&(operation & libc::FUTEX_CMD_MASK))
            && timeout == 0
            && (operation & libc::FUTEX_PRIVATE_FLAG != 0 || is_join()),
    )
}

/// True only if no other thread will run again unless the caller wakes it.
///
/// One survey could miss a wake-up that passes behind it. If a second finds that no thread has been
/// on a core meanwhile, there was a moment at which all were at rest.
pub fn others_are_at_rest() -> bool {
    survey().is_some_and(|first| survey().is_some_and(|second| *first == *second))
}

fn survey() -> Option<Pages<(Thread, u64)>> {
    /// Where a `linux_dirent64` has its length and its name.
    const LENGTH: usize = 16;
    const NAME: usize = 19;

    let listing = read(format_args!("/proc/self/task"), libc::SYS_getdents64)?;
    let (mut rest, mut threads) = (&*listing, Pages::new());
    while !rest.is_empty() {
        let name = CStr::from_bytes_until_nul(rest.get(NAME..)?).ok()?;
        if let Ok(thread) = name.to_str().ok()?.parse().map(Thread)
            && thread != Thread::current()
        {
            threads.push((thread, thread.switches_if_at_rest()?))?;
        }
        rest = rest.get(u16::from_ne_bytes([rest[LENGTH], rest[LENGTH + 1]]).into()..)?;
    }
    Some(threads)
}

/// Passes the value of an environment variable to `judge`. A setuid program has none.
pub fn with_variable<R>(name: &CStr, judge: impl FnOnce(&[u8]) -> R) -> Option<R> {
    unsafe extern "C" {
        static mut environ: *const *const libc::c_char;
    }
    // SAFETY: `getenv` returns null or a string, and nobody may change the environment meanwhile.
    unsafe {
        if libc::getauxval(libc::AT_SECURE) != 0 {
            return None;
        }
        if !environ.is_null() {
            let value = libc::getenv(name.as_ptr());
            return (!value.is_null()).then(|| judge(CStr::from_ptr(value).to_bytes()));
        }
    }
    // The C library's own constructor has not run yet.
    read(format_args!("/proc/self/environ"), libc::SYS_read)?
        .split(|&byte| byte == 0)
        .find_map(|entry| entry.strip_prefix(name.to_bytes())?.strip_prefix(b"="))
        .map(judge)
}

/// All that `call`, which is `read` or `getdents64`, gives for `path`.
fn read(path: fmt::Arguments, call: libc::c_long) -> Option<Pages<u8>> {
    let mut name = [0_u8; 64];
    write!(&mut name[..], "{path}\0").ok()?;
    let flags = (libc::O_RDONLY | libc::O_CLOEXEC) as usize;
    let args = [libc::AT_FDCWD as usize, name.as_ptr() as usize, flags];
    // SAFETY: `name` ends in a NUL.
    let file = unsafe { sys::syscall(libc::SYS_openat, args) }.ok()?;
    let (mut contents, mut part) = (Pages::new(), [0_u8; 512]);
    let outcome = loop {
        // SAFETY: the kernel writes at most the stated size.
        match unsafe { sys::syscall(call, [file, part.as_mut_ptr() as usize, part.len()]) } {
            Ok(0) => break Some(contents),
            Ok(length)
                if part[..length]
                    .iter()
                    .all(|&byte| contents.push(byte).is_some()) => {}
            _ => break None,
        }
    };
    // SAFETY: the descriptor is ours.
    let _ = unsafe { sys::syscall(libc::SYS_close, [file]) };
    outcome
}
