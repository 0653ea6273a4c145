//! `pthread_cond_*`. A condition and its mutex may each be ours or glibc's.

mod bridge;
mod cancel;

use crate::mutex::Mutex;
use crate::settings::{self, Algorithm};
use crate::tag::Tag;
use crate::timeout::Timeout;
use crate::{fits, glibc};
use libc::{
    CLOCK_REALTIME, ETIMEDOUT, PTHREAD_PROCESS_PRIVATE, c_int, clockid_t, pthread_cond_t,
    pthread_condattr_t, timespec,
};
use mylib::lock::{RawCondvar, Waiter};
use mylib::sys::Deadline;
use mylib::wait::{self, ForkStamp};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU32};

/// A `pthread_cond_t`. Without the tag, the other fields are glibc's bytes.
#[repr(C)]
pub struct Cond {
    queue: RawCondvar,
    /// Threads in a wait that may yet touch the condition: one that is cancelled after it was
    /// signalled has to pass the signal on.
    inside: AtomicU32,
    fork: ForkStamp,
    clock: AtomicI32,
    tag: Tag,
}

const _: () = assert!(fits::<Cond, pthread_cond_t>() && CLOCK_REALTIME == 0);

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

    fn init(&self, attributes: Option<&pthread_condattr_t>) -> c_int {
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
        self.words().iter().for_each(|word| word.store(0, Relaxed));
        self.clock.store(clock, Relaxed);
        self.tag.set();
        0
    }

    fn destroy(&self) -> c_int {
        if !self.is_ours() {
            return glibc::cond_destroy(self);
        }
        self.settle();
        // Pairs with `go_outside`.
        wait::poll(|| self.inside.load(Acquire) == 0);
        0
    }

    fn wait(&self, mutex: &Mutex, timeout: Timeout) -> c_int {
        match timeout.deadline() {
            Ok(deadline) => self.wait_until(mutex, deadline.as_ref()),
            Err(error) => error,
        }
    }

    fn wait_until(&self, mutex: &Mutex, deadline: Option<&Deadline>) -> c_int {
        // A thread that is always signalled before it sleeps must still notice a cancellation.
        cancel::test();
        let waiter = Waiter::default();
        self.settle();
        self.inside.fetch_add(1, Relaxed);
        // SAFETY: on each way out, cancellation too, the waiter is signalled or leaves.
        unsafe { self.queue.enqueue(&waiter) };
        let error = mutex.lend();
        if error != 0 {
            self.abandon(&waiter);
            return error;
        }
        let on_cancel = || {
            self.abandon(&waiter);
            mutex.take_back();
        };
        let is_signalled = cancel::guarded(&on_cancel, || waiter.wait(deadline, cancel::sleep))
            // SAFETY: the waiter was queued here.
            || !unsafe { RawCondvar::leave(&self.queue, &waiter) };
        self.go_outside();
        match mutex.take_back() {
            0 if !is_signalled => ETIMEDOUT,
            result => result,
        }
    }

    /// Ends a wait that must not use up a signal.
    #[cold]
    fn abandon(&self, waiter: &Waiter) {
        // SAFETY: the waiter was queued here.
        if !unsafe { RawCondvar::leave(&self.queue, waiter) } {
            self.queue.signal();
        }
        self.go_outside();
    }

    /// A waiter's last access to the condition.
    fn go_outside(&self) {
        // Pairs with `destroy`.
        self.inside.fetch_sub(1, Release);
    }

    fn settle(&self) {
        self.fork.settle(|| self.inside.store(0, Relaxed));
    }
}

/// glibc's wait locks the mutex internally, so conditions follow mutexes.
fn are_replaced() -> bool {
    settings::get().mutex != Algorithm::Glibc
}

export! {
    fn pthread_cond_init(cond: &Cond, attributes: Option<&pthread_condattr_t>) {
        cond.init(attributes)
    }

    fn pthread_cond_destroy(cond: &Cond) {
        cond.destroy()
    }

    fn pthread_cond_signal(cond: &Cond) {
        if !cond.is_ours() {
            return bridge::wake(cond, glibc::cond_signal);
        }
        cond.queue.signal();
        0
    }

    fn pthread_cond_broadcast(cond: &Cond) {
        if !cond.is_ours() {
            return bridge::wake(cond, glibc::cond_broadcast);
        }
        cond.queue.broadcast();
        0
    }

    fn pthread_cond_wait(cond: &Cond, mutex: &Mutex) {
        if !cond.is_ours() {
            return bridge::wait(mutex, &|mutex| glibc::cond_wait(cond, mutex));
        }
        cond.wait_until(mutex, None)
    }

    fn pthread_cond_timedwait(cond: &Cond, mutex: &Mutex, time: &timespec) {
        if !cond.is_ours() {
            return bridge::wait(mutex, &|mutex| glibc::cond_timedwait(cond, mutex, time));
        }
        cond.wait(mutex, Timeout { clock: cond.clock.load(Relaxed), time: Some(time) })
    }

    fn pthread_cond_clockwait(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: &timespec) {
        if !cond.is_ours() {
            return bridge::wait(mutex, &|mutex| glibc::cond_clockwait(cond, mutex, clock, time));
        }
        cond.wait(mutex, Timeout { clock, time: Some(time) })
    }
}
