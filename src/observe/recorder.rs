//! Passing the calls on to the preload, which records them for `mylib run --profile` and `--check`
//! just as it does those of pthreads.
//!
//! The library and the preload may be of different releases. So the types here are an ABI, and any
//! change to them needs a new number in the name `mylib_preload_recorder_1`.

use super::holds::Access;
use crate::hash::spread;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::Relaxed;
use std::ffi::c_void;

/// The preload's entry points. Each takes the address of an object, and does not access it.
#[repr(C)]
pub struct Recorder {
    /// Whether the command is looking for hangs.
    pub is_checking: extern "C" fn() -> bool,
    /// Makes a lock call, and returns whether that has taken the lock.
    pub take: extern "C" fn(&Request) -> bool,
    /// Comes before a release.
    pub release: extern "C" fn(usize),
    /// The object's life begins or ends.
    pub renew: extern "C" fn(usize, Life),
    /// Begins a wait at a condition or a barrier.
    pub pause: extern "C" fn(usize, Kind, Limit),
    /// Ends the calling thread's pause.
    pub resume: extern "C" fn(),
    /// The library's own checks have had to drop a record.
    pub note_loss: extern "C" fn(),
}

/// One call that asks for a lock.
#[repr(C)]
pub struct Request {
    /// The lock's address.
    pub lock: usize,
    /// What is asked for.
    pub kind: Kind,
    /// How long the caller is prepared to wait.
    pub limit: Limit,
    /// Takes the lock, or returns false. It gets the `context`, and whether it may wait.
    pub run: unsafe extern "C" fn(*mut c_void, bool) -> bool,
    /// It is valid until `take` returns.
    pub context: *mut c_void,
}

/// What a call waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
#[allow(missing_docs)]
pub enum Kind {
    Mutex,
    /// A read lock, behind any writers that wait.
    Read,
    ReadPastWriters,
    Write,
    Condition,
    Barrier,
}

/// How long a call may wait.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
#[allow(missing_docs)]
pub enum Limit {
    NotAtAll,
    UntilDeadline,
    ForEver,
}

/// A step in the life of an object.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
#[allow(missing_docs)]
pub enum Life {
    Initialised,
    /// It is being used for the first time since its bytes were zeros.
    FirstUsed,
    Destroyed,
}

impl From<Access> for Kind {
    fn from(access: Access) -> Self {
        match access {
            Access::Read => Self::Read,
            Access::Write => Self::Write,
            _ => Self::Mutex,
        }
    }
}

/// The preload's function. It gives a recorder if the command is watching this process.
type Entry = extern "C" fn() -> Option<&'static Recorder>;

/// The symbol of a weak reference to that, made as in `sys/tsan.rs`.
macro_rules! reference {
    () => {
        concat!(
            "mylib.recorder.",
            env!("CARGO_PKG_VERSION_MAJOR"),
            ".",
            env!("CARGO_PKG_VERSION_MINOR")
        )
    };
}

std::arch::global_asm!(
    concat!(".pushsection .data.rel.ro.", reference!(), ",\"aw\""),
    concat!(".globl ", reference!()),
    concat!(".hidden ", reference!()),
    ".balign 8",
    concat!(reference!(), ":"),
    ".weak mylib_preload_recorder_1",
    ".dc.a mylib_preload_recorder_1",
    ".popsection",
);

// SAFETY: the assembly above defines the address of that function, or null.
unsafe extern "C" {
    #[link_name = reference!()]
    safe static LINKED: Option<Entry>;
}

/// Where the library is part of an executable, the linker may have settled the weak reference as
/// null. A `dlsym` that failed would allocate, so it is tried only under the preload.
fn look_up() -> Option<Entry> {
    const PRELOAD: &[u8] = b"libmylib_preload.so";
    let is_named = |list: &[u8]| list.windows(PRELOAD.len()).any(|part| part == PRELOAD);
    // SAFETY: the name is a C string, and the symbol is such a function. A static program has no
    // loader, and so no base address for one.
    unsafe {
        let is_preloaded = cfg!(all(target_env = "gnu", target_pointer_width = "64"))
            && libc::getauxval(libc::AT_BASE) != 0
            && super::process::with_variable(c"LD_PRELOAD", is_named)?;
        let name = c"mylib_preload_recorder_1";
        let address = is_preloaded.then(|| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()))?;
        std::mem::transmute::<*mut c_void, Option<Entry>>(address)
    }
}

impl Recorder {
    pub(super) fn find() -> Option<&'static Self> {
        LINKED.or_else(look_up)?()
    }

    /// `run` takes the lock or returns false, and is told whether it may wait.
    #[inline(never)]
    pub(super) fn lock(
        &self,
        lock: usize,
        kind: Kind,
        limit: Limit,
        mut run: &mut dyn FnMut(bool) -> bool,
    ) -> bool {
        unsafe extern "C" fn call(context: *mut c_void, may_wait: bool) -> bool {
            // SAFETY: the context is the one below, which the preload uses only during `take`.
            unsafe { (*context.cast::<&mut dyn FnMut(bool) -> bool>())(may_wait) }
        }
        (self.take)(&Request {
            lock,
            kind,
            limit,
            run: call,
            context: (&raw mut run).cast(),
        })
    }
}

/// Counts the threads that hold or want the classic lock at this address, or one that shares its
/// place in the table. Those locks have no try, so this tells a wait from an uncontended call.
pub(super) fn users_of(lock: usize) -> Users {
    static TABLE: [AtomicU32; 256] = [const { AtomicU32::new(0) }; 256];
    Users(&TABLE[spread(lock as u64, TABLE.len())])
}

pub(super) struct Users(&'static AtomicU32);

impl Users {
    /// Returns whether the caller is the only one.
    pub(super) fn join(self) -> bool {
        self.0.fetch_add(1, Relaxed) == 0
    }

    pub(super) fn leave(self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
