//! System calls and `/proc`, without `malloc`, `errno` or any function that this library replaces.

use std::cell::UnsafeCell;
use std::ffi::CStr;
use std::io::Write;
use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use libc::{c_int, timespec};

#[path = "../../../src/sys/syscall.rs"]
#[allow(dead_code)]
mod kernel;
pub use kernel::syscall;

pub const MICROSECOND: u64 = 1_000;
pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1_000_000_000;
pub const PAGE: usize = 4096;

/// Makes a system call whose arguments may be pointers or numbers of any type.
macro_rules! call {
    ($name:ident $(, $argument:expr)*) => {
        $crate::sys::syscall(libc::$name, [$($argument as usize),*])
    };
}
pub(crate) use call;

pub fn to_timespec(nanoseconds: u64) -> timespec {
    timespec {
        tv_sec: (nanoseconds / SECOND) as _,
        tv_nsec: (nanoseconds % SECOND) as _,
    }
}

/// `None` if the fraction is out of range. A negative time counts as zero.
pub fn from_timespec(time: timespec) -> Option<u64> {
    let fraction = u64::try_from(time.tv_nsec).ok().filter(|&it| it < SECOND)?;
    let whole = |seconds: u64| seconds.saturating_mul(SECOND).saturating_add(fraction);
    Some(u64::try_from(time.tv_sec).map_or(0, whole))
}

pub fn real_time(clock: libc::clockid_t) -> u64 {
    let mut time = to_timespec(0);
    // SAFETY: the call writes one `timespec`.
    let _ = unsafe { call!(SYS_clock_gettime, clock, &raw mut time) };
    from_timespec(time).unwrap_or(0)
}

pub fn now() -> u64 {
    real_time(libc::CLOCK_MONOTONIC)
}

pub fn thread_id() -> c_int {
    // SAFETY: the call has no arguments.
    unsafe { call!(SYS_gettid) }.unwrap_or(0) as c_int
}

pub fn exit(status: c_int) -> ! {
    loop {
        // SAFETY: the process ends.
        let _ = unsafe { call!(SYS_exit_group, status) };
    }
}

/// Sleeps if `word` holds `value`. Returns whether a signal handler cut the sleep short.
pub fn wait(word: &AtomicU32, value: u32, timeout: Option<u64>) -> bool {
    let timeout = timeout.map(to_timespec);
    let timeout = (timeout.as_ref()).map_or(std::ptr::null(), std::ptr::from_ref);
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the call only reads the word and the time.
    unsafe { call!(SYS_futex, word.as_ptr(), operation, value, timeout) == Err(libc::EINTR) }
}

pub fn wake(word: &AtomicU32) {
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the call touches no memory.
    let _ = unsafe { call!(SYS_futex, word.as_ptr(), operation, 1) };
}

/// A mutex. That of `std` would sleep through `syscall`, which this library replaces.
pub struct Lock<T> {
    state: AtomicU32,
    value: UnsafeCell<T>,
}

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

// SAFETY: only the holder reaches the value.
unsafe impl<T: Send> Sync for Lock<T> {}

pub struct Guard<T: 'static>(&'static Lock<T>);

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self {
            state: AtomicU32::new(FREE),
            value: UnsafeCell::new(value),
        }
    }

    pub fn lock(&'static self) -> Guard<T> {
        if (self.state.compare_exchange(FREE, HELD, Acquire, Relaxed)).is_err() {
            while self.state.swap(CONTENDED, Acquire) != FREE {
                wait(&self.state, CONTENDED, None);
            }
        }
        Guard(self)
    }

    /// Whether a thread may be asleep in [`Self::lock`].
    pub fn is_contended(&self) -> bool {
        self.state.load(Relaxed) == CONTENDED
    }
}

impl<T> Drop for Guard<T> {
    fn drop(&mut self) {
        if self.0.state.swap(FREE, Release) == CONTENDED {
            wake(&self.0.state);
        }
    }
}

impl<T> Deref for Guard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the lock is held.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock is held.
        unsafe { &mut *self.0.value.get() }
    }
}

/// Passes each line of a file to `visit`, cut to 256 bytes. Returns whether it could be opened.
pub fn each_line(path: &CStr, mut visit: impl FnMut(&[u8])) -> bool {
    // SAFETY: the path is a C string.
    let opened = unsafe { call!(SYS_openat, libc::AT_FDCWD, path.as_ptr(), libc::O_CLOEXEC) };
    let Ok(file) = opened else { return false };
    let mut line = arrayvec::ArrayVec::<u8, 256>::new();
    let mut buffer = [0u8; 1024];
    // SAFETY: the buffer has that length.
    while let Ok(length @ 1..) = unsafe { call!(SYS_read, file, &raw mut buffer, buffer.len()) } {
        for &byte in &buffer[..length] {
            if byte == b'\n' {
                visit(&line);
                line.clear();
            } else {
                let _ = line.try_push(byte);
            }
        }
    }
    if !line.is_empty() {
        visit(&line);
    }
    // SAFETY: the file is ours.
    let _ = unsafe { call!(SYS_close, file) };
    true
}

/// Whether the thread sleeps in the kernel, or is gone. A wait for the disk does not count.
pub fn is_asleep(thread: c_int) -> bool {
    let mut path = [0; 48];
    let _ = write!(&mut path[..], "/proc/self/task/{thread}/stat");
    let mut state = b'X';
    each_line(CStr::from_bytes_until_nul(&path).unwrap_or(c""), |line| {
        let after_name = line.rsplit(|&byte| byte == b')').next();
        state = after_name.and_then(|it| it.get(1).copied()).unwrap_or(0);
    });
    matches!(state, b'S' | b'Z' | b'X')
}

fn number(digits: &[u8], radix: u32) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(digits).ok()?.trim(), radix).ok()
}

/// A number in `/proc/self/status`.
pub fn status(label: &str, radix: u32) -> Option<u64> {
    let mut found = None;
    each_line(c"/proc/self/status", |line| {
        found = found.or_else(|| number(line.strip_prefix(label.as_bytes())?, radix));
    });
    found
}

/// It is reached through the calling thread, since the main thread may have ended.
pub const MAPS: &CStr = c"/proc/thread-self/maps";

/// Passes `visit` the addresses of each writable mapping, and whether it is shared.
pub fn each_mapping(mut visit: impl FnMut(Range<usize>, bool)) -> bool {
    each_line(MAPS, |line| {
        let mut fields = line.split(|byte| b"- ".contains(byte));
        let mut address = || Some(number(fields.next()?, 16)? as usize);
        let access = line.split(|&byte| byte == b' ').nth(1);
        if let (Some(start), Some(end), Some(&[b'r', b'w', _, sharing])) =
            (address(), address(), access)
        {
            visit(start..end, sharing == b's');
        }
    })
}

/// Whether another process may write to this address.
pub fn is_shared(address: usize) -> bool {
    let mut found = false;
    each_mapping(|range, is_shared| found |= is_shared && range.contains(&address));
    found
}

pub fn first_child() -> Option<c_int> {
    let mut found = None;
    each_line(c"/proc/thread-self/children", |line| {
        found = line
            .split(|&byte| byte == b' ')
            .next()
            .and_then(|it| number(it, 10));
    });
    found.map(|it| it as c_int)
}

pub fn has_children() -> bool {
    let mut info = [0u64; 16];
    let options = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
    // SAFETY: the buffer is as large as a `siginfo_t`, and no child is reaped.
    unsafe { call!(SYS_waitid, libc::P_ALL, 0, &raw mut info, options, 0) }.is_ok()
}

pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut libc::c_void);

/// It goes through glibc, so the watcher must not call it.
pub fn handle(signal: c_int, handler: Handler, flags: c_int) {
    // SAFETY: zeros are a valid `sigaction`, and the handler has the type that SA_SIGINFO needs.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = libc::SA_SIGINFO | flags;
        libc::sigaction(signal, &action, std::ptr::null_mut());
    }
}

/// Combines a hash with one more word.
pub fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}
