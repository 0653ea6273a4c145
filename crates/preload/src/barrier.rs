//! `pthread_barrier_*`.

use crate::profile::{self, Access};
use crate::{fits, glibc, settings, thread};
use libc::{
    PTHREAD_BARRIER_SERIAL_THREAD, PTHREAD_PROCESS_PRIVATE, c_int, c_uint, pthread_barrier_t,
    pthread_barrierattr_t,
};
use mylib::barrier::RawBarrier;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// A `pthread_barrier_t`, ours or glibc's.
#[repr(C)]
pub struct Barrier {
    /// [`OURS`] plus the number of threads.
    count: AtomicU32,
    barrier: RawBarrier,
}

const _: () = assert!(fits::<Barrier, pthread_barrier_t>());
const _: () = assert!(std::mem::offset_of!(Barrier, count) == 0);
/// A value that the first word of a barrier of glibc's never reaches. glibc counts arrivals there,
/// and resets the count before 2^31. Threads that arrive during the reset add one each, and there
/// are fewer than 2^22. No header shows this, so a test checks it.
const OURS: u32 = 3 << 30;

// SAFETY: each one is the C object, and is made of atomics.
unsafe impl glibc::Overlays<pthread_barrier_t> for Barrier {}

impl Barrier {
    /// The number of threads, if the barrier is ours.
    #[inline(always)]
    fn threads(&self) -> Option<u32> {
        self.count.load(Relaxed).checked_sub(OURS)
    }
}

fn is_private(attributes: &pthread_barrierattr_t) -> bool {
    let mut sharing: c_int = PTHREAD_PROCESS_PRIVATE;
    // SAFETY: both pointers come from references.
    unsafe { libc::pthread_barrierattr_getpshared(attributes, &mut sharing) };
    sharing == PTHREAD_PROCESS_PRIVATE
}

export! {
    fn pthread_barrier_init(
        barrier: *mut Barrier,
        attributes: Option<&pthread_barrierattr_t>,
        count: c_uint
    ) {
        // glibc also gets the counts that are invalid or could never be reached.
        let is_ours = settings::get().replaces_barriers
            && attributes.is_none_or(is_private)
            && (1..thread::ID_LIMIT).contains(&count);
        if !is_ours {
            // SAFETY: the caller passes room for a barrier.
            return glibc::barrier_init(unsafe { &*barrier }, attributes, count);
        }
        let count = AtomicU32::new(OURS + count);
        // SAFETY: the caller passes room for a barrier, which no other thread is using.
        unsafe { barrier.write(Barrier { count, barrier: RawBarrier::default() }) };
        0
    }

    fn pthread_barrier_destroy(barrier: &Barrier) {
        if barrier.threads().is_none() {
            return glibc::barrier_destroy(barrier);
        }
        barrier.barrier.drain();
        0
    }

    fn pthread_barrier_wait(barrier: &Barrier) {
        let open_wait = profile::begin_wait(barrier, Access::Barrier, false);
        let result = match barrier.threads() {
            Some(threads) => {
                let is_serial = barrier.barrier.wait(threads);
                if is_serial { PTHREAD_BARRIER_SERIAL_THREAD } else { 0 }
            }
            None => glibc::barrier_wait(barrier),
        };
        open_wait.end();
        result
    }
}
