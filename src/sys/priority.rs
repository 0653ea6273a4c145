//! The calling thread's real-time priority, found without a system call.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// Once set, this answers for [`priority`]. The preload sets it.
pub static PRIORITY_HOOK: OnceLock<fn() -> u8> = OnceLock::new();

/// Where the priority is in glibc's record of a thread, or 0 if that is not known.
static OFFSET: AtomicUsize = AtomicUsize::new(0);

/// The priority by which waiters are ordered. It is 0 for all of them unless the hook is set.
#[inline]
pub fn priority() -> u8 {
    PRIORITY_HOOK.get().map_or(0, |hook| hook())
}

/// Whether the thread is known to have a real-time priority. Without the hook, that is one which
/// pthreads has given to it or to its creator, in a program that loads glibc 2.34 or later.
pub fn is_real_time() -> bool {
    let offset = OFFSET.load(Relaxed);
    // SAFETY: a `pthread_t` is the address of the record, which lasts as long as the thread.
    let recorded = || unsafe {
        AtomicU32::from_ptr((libc::pthread_self() as usize + offset) as *mut u32).load(Relaxed)
    };
    priority() != 0 || (offset != 0 && recorded() != 0)
}

#[cfg(target_env = "gnu")]
pub(super) extern "C" fn find_record() {
    let name = c"_thread_db_pthread_schedparam_sched_priority";
    OFFSET.store(super::thread::find_field(name).unwrap_or(0), Relaxed);
}

#[cfg(all(test, target_env = "gnu"))]
mod tests {
    #[test]
    fn a_priority_that_pthreads_sets_is_seen() {
        let test = || {
            assert!(!super::is_real_time());
            let lowest = libc::sched_param { sched_priority: 1 };
            // SAFETY: the thread is alive, and the pointer comes from a reference.
            let error = unsafe {
                libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &lowest)
            };
            assert_eq!(super::is_real_time(), error == 0);
        };
        std::thread::spawn(test).join().unwrap();
    }
}
