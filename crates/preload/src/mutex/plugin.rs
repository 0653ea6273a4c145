//! A lock of the user's own, from a shared object: see `include/mylib/plugin.h`.
//!
//! Loading the plug-in takes locks, and so may whatever runs before that. So each mutex has a state
//! word of ours beside the plug-in's bytes, by which it can be held without the plug-in.
//!
//! | State | Meaning |
//! |---|---|
//! | FREE | Nobody owns the mutex, though a thread may be just inside the plug-in's lock |
//! | HELD | The owner holds the plug-in's lock |
//! | HELD_WITHOUT_PLUGIN | The owner took the mutex before the plug-in was loaded, or before a `fork` |
//!
//! A forked child resets the plug-in's bytes, so the plug-in never meets waiters that have vanished.
//!
//! # One schedule
//!
//! 1. Before the plug-in is loaded, A changes FREE to HELD_WITHOUT_PLUGIN. It checks that the plug-in
//!    is still not loaded; otherwise it would undo the change and use the plug-in.
//! 2. The plug-in is loaded. B takes the plug-in's lock, finds HELD_WITHOUT_PLUGIN, and polls.
//! 3. A's unlock stores FREE, and does not call the plug-in.
//! 4. B stores HELD. Its unlock stores FREE, and then releases the plug-in's lock.

use super::fifo::Queue;
use crate::environment::refuse;
use libc::{c_int, c_void};
use mylib::sys::keeping_errno;
use mylib::wait::{ForkStamp, poll};
use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64};

type Bytes = [AtomicU64; 2];

struct Functions {
    lock: extern "C" fn(&Bytes),
    unlock: extern "C" fn(&Bytes),
    trylock: extern "C" fn(&Bytes) -> c_int,
    destroy: Option<extern "C" fn(&Bytes)>,
}

static FUNCTIONS: OnceLock<Functions> = OnceLock::new();
/// Set after `FUNCTIONS`, which has no `SeqCst` load for [`PluginLock::take_without`] to pair with.
static IS_LOADED: AtomicBool = AtomicBool::new(false);

fn functions() -> Option<&'static Functions> {
    IS_LOADED.load(SeqCst).then(|| FUNCTIONS.get())?
}

/// Ends the program if the file is no plug-in.
pub fn load(path: &CStr) {
    let shown = path.to_str().unwrap_or("(not UTF-8)");
    // SAFETY: the path is a C string, and the user has asked for the file's code to run.
    let library = keeping_errno(|| unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) });
    if library.is_null() {
        // SAFETY: after a failure this gives a C string.
        let cause = unsafe { CStr::from_ptr(libc::dlerror()) };
        let cause = cause.to_str().unwrap_or(shown);
        refuse(format_args!("cannot load the plug-in: {cause}"));
    }
    // SAFETY: the library is open, and the name is a C string.
    let find = |name: &CStr| unsafe { libc::dlsym(library, name.as_ptr()) };
    let need = |name: &CStr| match find(name) {
        address if address.is_null() => refuse(format_args!(
            "the plug-in {shown} does not export {}; see <mylib/plugin.h>",
            name.to_bytes().escape_ascii()
        )),
        address => address,
    };
    // SAFETY: the header gives the functions these types. `dlerror` takes no arguments, and clears
    // the error of a missing hook, which the program might take for its own.
    let functions = unsafe {
        let functions = Functions {
            lock: function(need(c"mylib_plugin_lock")),
            unlock: function(need(c"mylib_plugin_unlock")),
            trylock: function(need(c"mylib_plugin_trylock")),
            destroy: function(find(c"mylib_plugin_destroy")),
        };
        libc::dlerror();
        functions
    };
    FUNCTIONS.get_or_init(|| functions);
    IS_LOADED.store(true, SeqCst);
}

/// # Safety
/// `F` is the type of the function at `address`.
unsafe fn function<F>(address: *mut c_void) -> F {
    // SAFETY: the caller's promise.
    unsafe { std::mem::transmute_copy(&address) }
}

const FREE: u32 = 0;
const HELD: u32 = 1;
const HELD_WITHOUT_PLUGIN: u32 = 2;

#[repr(C)]
pub struct PluginLock {
    _kind: AtomicU16,
    fork: ForkStamp,
    state: AtomicU32,
    bytes: Bytes,
}

impl PluginLock {
    /// Succeeds only before the plug-in is loaded. So a thread that has seen it loaded, and then
    /// sees the state FREE, cannot be overtaken by this.
    #[cold]
    fn take_without(&self) -> bool {
        let change = |from, to| self.state.compare_exchange(from, to, SeqCst, Relaxed);
        let taken = change(FREE, HELD_WITHOUT_PLUGIN);
        if taken.is_err() {
            return false;
        }
        let is_in_time = functions().is_none();
        if !is_in_time {
            let _ = change(HELD_WITHOUT_PLUGIN, FREE);
        }
        is_in_time
    }

    #[inline(always)]
    fn is_held_without(&self) -> bool {
        // Pairs with `take_without`, and with the store in `advance`.
        self.state.load(SeqCst) == HELD_WITHOUT_PLUGIN
    }

    /// A plug-in that lets two threads in would otherwise show as a hang or a crash somewhere else.
    #[inline(always)]
    fn note_holder(&self) {
        if self.state.load(Relaxed) == HELD {
            refuse(format_args!(
                "the plug-in gave a lock to two threads at once; `mylib explore --lock FILE.c` shows how"
            ));
        }
        self.state.store(HELD, Relaxed);
    }

    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            self.bytes.iter().for_each(|word| word.store(0, Relaxed));
            if !self.is_empty() {
                self.state.store(HELD_WITHOUT_PLUGIN, Relaxed);
            }
        });
    }
}

impl Queue for PluginLock {
    fn join(&self) {
        self.settle();
        let mut is_taken = false;
        poll(|| {
            if !is_taken && functions().is_none() {
                is_taken = self.take_without();
            }
            is_taken || functions().is_some()
        });
        if let Some(plugin) = functions().filter(|_| !is_taken) {
            keeping_errno(|| (plugin.lock)(&self.bytes));
            poll(|| !self.is_held_without());
            self.note_holder();
        }
    }

    fn join_if_empty(&self) -> bool {
        self.settle();
        if functions().is_none() {
            let is_taken = self.take_without();
            if is_taken {
                return true;
            }
        }
        let Some(plugin) = functions() else {
            return false;
        };
        let is_taken =
            !self.is_held_without() && keeping_errno(|| (plugin.trylock)(&self.bytes)) == 0;
        if is_taken {
            self.note_holder();
        }
        is_taken
    }

    fn advance(&self) {
        self.settle();
        let state = self.state.load(Relaxed);
        self.state.store(FREE, Release);
        if let (HELD, Some(plugin)) = (state, functions()) {
            keeping_errno(|| (plugin.unlock)(&self.bytes));
        }
    }

    fn is_empty(&self) -> bool {
        self.state.load(Relaxed) == FREE
    }

    fn destroy(&self) {
        self.settle();
        if let Some(destroy) = functions().and_then(|plugin| plugin.destroy) {
            keeping_errno(|| destroy(&self.bytes));
        }
    }
}
