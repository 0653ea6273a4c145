//! `pthread_cond_*`. A condition and its mutex may each be ours or glibc's.
//!
//! | Condition | Mutex | The wait |
//! |---|---|---|
//! | Ours | Either | The core's queue: see `wait.rs` |
//! | glibc's | Ours | glibc's, with a proxy for the mutex: see `proxy.rs` |
//! | glibc's | glibc's | glibc's |
//!
//! Every wait starts in `cancel.c`, since it is a cancellation point.

mod call;
mod proxy;
mod wait;

pub use call::Form;

use crate::settings::{self, Algorithm};
use crate::tag::Tag;
use crate::{fits, glibc};
use libc::{
    CLOCK_REALTIME, PTHREAD_PROCESS_PRIVATE, c_int, c_void, clockid_t, pthread_cond_t,
    pthread_condattr_t,
};
use mylib::lock::{RawCondvar, RawMutex};
use mylib::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use mylib::sys::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicUsize};
use mylib::sys::futex::Word;
use mylib::wait::{ANYONE, ForkStamp, poll, wake};
use std::mem::offset_of;

/// A `pthread_cond_t`. Without the tag, the other fields are glibc's bytes.
#[repr(C)]
pub struct Cond {
    /// Threads in a wait that may yet touch the condition, and that a destroy waits for. That includes
    /// signalled ones, since one that is then cancelled has to pass the signal on.
    waiters: AtomicU32,
    /// In the high half of glibc's `__wseq`, which grows by 2 with each wait. At a wait in every
    /// nanosecond it would take 200 years to get to the tag. The later fields move between versions
    /// of glibc, and some run through all 32 bits.
    tag: Tag,
    queue: RawCondvar,
    fork: ForkStamp,
    _gap: AtomicU16,
    clock: AtomicU32,
    /// The futex of the latest waiter's mutex, or 0. A broadcast leaves waiters asleep there until that
    /// mutex is released.
    requeued_to: AtomicUsize,
}

mylib::all_atomic!(Cond {
    waiters,
    tag,
    queue,
    fork,
    _gap,
    clock,
    requeued_to
});

const _: () = assert!(fits::<Cond, pthread_cond_t>() && CLOCK_REALTIME == 0);
const _: () = assert!(offset_of!(Cond, tag) == 4);
// `is_ours` has to see glibc's `__wrefs`, which says that a condition is process-shared.
const _: () = assert!(size_of::<Cond>() >= 40);

// SAFETY: each one is the C object, and is made of atomics.
unsafe impl glibc::Overlays<pthread_cond_t> for Cond {}

impl Cond {
    fn words(&self) -> &[AtomicU32; size_of::<Self>() / 4] {
        // SAFETY: the C object is that large, and each of its bytes has been given a value.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }

    /// glibc's layout changes between versions, but a process-shared condition is never all zeros.
    #[inline(always)]
    fn is_ours(&self) -> bool {
        self.tag
            .is_ours(|| are_replaced() && self.words().iter().all(|word| word.load(Relaxed) == 0))
    }

    #[inline(always)]
    pub fn init(&self, attributes: Option<&pthread_condattr_t>) -> c_int {
        if attributes.is_some() || !ARE_REPLACED.load(Relaxed) {
            return self.init_in_general(attributes);
        }
        self.init_ours(CLOCK_REALTIME);
        0
    }

    #[inline(never)]
    extern "C" fn init_in_general(&self, attributes: Option<&pthread_condattr_t>) -> c_int {
        let (mut sharing, mut clock) = (PTHREAD_PROCESS_PRIVATE, CLOCK_REALTIME);
        if let Some(attributes) = attributes {
            // SAFETY: all the pointers come from references.
            unsafe {
                libc::pthread_condattr_getpshared(attributes, &mut sharing);
                libc::pthread_condattr_getclock(attributes, &mut clock);
            }
        }
        if sharing != PTHREAD_PROCESS_PRIVATE || !are_replaced() {
            return glibc::cond_init(self, attributes);
        }
        self.init_ours(clock);
        0
    }

    #[inline(always)]
    fn init_ours(&self, clock: clockid_t) {
        // SAFETY: the words are atomics, and no other thread uses a condition during its init. A
        // store for each word would stall the wider loads that follow.
        unsafe {
            std::ptr::from_ref(self.words())
                .cast_mut()
                .write_bytes(0, 1)
        };
        self.clock.store(clock as u32, Relaxed);
        self.tag.set_with_fast_path();
    }

    #[inline(always)]
    pub fn destroy(&self) -> c_int {
        // Pairs with `remove_waiter`.
        match self.tag.allows_fast_path() && self.waiters.load(Acquire) == 0 {
            true => 0,
            false => self.destroy_in_general(),
        }
    }

    #[inline(never)]
    extern "C" fn destroy_in_general(&self) -> c_int {
        if !self.is_ours() {
            return glibc::cond_destroy(self);
        }
        self.settle();
        poll(|| {
            // Pairs with `remove_waiter`.
            let is_unused = self.waiters.load(Acquire) == 0;
            // The caller may hold the waiters' mutex, so they cannot be left to sleep until its unlock.
            if let (false, futex @ 1..) = (is_unused, self.requeued_to.load(Relaxed)) {
                wake(Word(futex), ANYONE, ANYONE);
            }
            is_unused
        });
        0
    }

    #[inline(always)]
    pub fn signal(&self) -> c_int {
        self.wake(RawCondvar::signal, glibc::cond_signal)
    }

    #[inline(always)]
    pub fn broadcast(&self) -> c_int {
        self.wake(RawCondvar::broadcast, glibc::cond_broadcast)
    }

    #[inline(always)]
    fn wake(&self, ours: impl Fn(&RawCondvar), glibcs: impl Fn(&Self) -> c_int) -> c_int {
        if !self.tag.allows_fast_path() {
            return self.wake_in_general(ours, glibcs);
        }
        ours(&self.queue);
        0
    }

    #[inline(never)]
    fn wake_in_general(
        &self,
        ours: impl Fn(&RawCondvar),
        glibcs: impl Fn(&Self) -> c_int,
    ) -> c_int {
        if !self.is_ours() {
            return proxy::wake(move || glibcs(self));
        }
        ours(&self.queue);
        0
    }

    /// Counts a waiter. Returns its mutex if a broadcast may requeue it there, which it may only at
    /// the one futex that `destroy` knows of.
    fn add_waiter<'a>(&self, mutex: Option<&'a RawMutex>) -> Option<&'a RawMutex> {
        self.settle();
        let futex = mutex.map_or(0, |mutex| mutex.second_futex().0);
        let others = self.waiters.fetch_add(1, Relaxed);
        if others == 0 {
            self.requeued_to.store(futex, Relaxed);
        }
        mutex.filter(|_| self.requeued_to.load(Relaxed) == futex)
    }

    /// A waiter's last access to the condition.
    fn remove_waiter(&self) {
        // Pairs with `destroy`.
        self.waiters.fetch_sub(1, Release);
    }

    /// In a forked child, drops the parent's waiters.
    fn settle(&self) {
        self.fork.settle(|| self.waiters.store(0, Relaxed));
    }
}

/// Whether private conditions are ours. They stay glibc's if all mutexes do. They also stay if a later
/// library wraps the timed waits, as one that fakes the time does, since it can only call glibc's.
fn are_replaced() -> bool {
    let are_replaced =
        settings::get().mutex != Algorithm::Glibc && !glibc::are_timed_waits_wrapped();
    if are_replaced && !ARE_REPLACED.load(Relaxed) {
        ARE_REPLACED.store(true, Relaxed);
    }
    are_replaced
}

/// Whether [`are_replaced`] has returned true.
static ARE_REPLACED: AtomicBool = AtomicBool::new(false);

#[unsafe(no_mangle)]
extern "C" fn preload_cond_is_ours(cond: &Cond) -> bool {
    cond.is_ours()
}

#[unsafe(no_mangle)]
extern "C" fn preload_next_cancel() -> *mut c_void {
    glibc::CANCEL.address()
}

export! {
    fn pthread_cond_init(cond: &Cond, attributes: Option<&pthread_condattr_t>) {
        cond.init(attributes)
    }

    fn pthread_cond_destroy(cond: &Cond) {
        cond.destroy()
    }

    fn pthread_cond_signal(cond: &Cond) {
        cond.signal()
    }

    fn pthread_cond_broadcast(cond: &Cond) {
        cond.broadcast()
    }
}

export_from_c! {
    pthread_cond_wait => preload_pthread_cond_wait;
    pthread_cond_timedwait => preload_pthread_cond_timedwait;
    pthread_cond_clockwait => preload_pthread_cond_clockwait;
    pthread_cancel => preload_pthread_cancel;
}
