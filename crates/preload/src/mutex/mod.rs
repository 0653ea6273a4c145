//! `pthread_mutex_*`.
//!
//! A mutex's *kind* is glibc's `__kind`: its type and its attributes. Robust, process-shared and
//! priority-aware kinds stay glibc's. The rest use the algorithm that `MYLIB_MUTEX` names.
//!
//! A lock or an unlock takes the first of three paths that applies:
//!
//! | Path | When | Where |
//! |---|---|---|
//! | Fast | The kind and the settings are the default | Inlined in the exported function |
//! | Specialised | The settings have been read, and calls are not watched | `specialised.rs` |
//! | General | Always | The `_in_general` functions, and `watched.rs` |
//!
//! The bytes of one of our mutexes are laid out as follows. The counts are described in `kinds.rs`.
//!
//! | Bytes | adaptive | ttas | The other algorithms |
//! |---|---|---|---|
//! | 0-7 | The lock | The counts | The counts |
//! | 8-15 | The owner's id | The lock | Timed waiters: see `fifo.rs` |
//! | 16-17 | The kind | The kind | The kind, in bits that the lock does not use |
//! | 18-39 | The counts, from 24 | | The lock |

mod adaptive;
mod algorithms;
mod fifo;
mod glibc_fields;
mod kinds;
mod lock;
mod plugin;
mod specialised;
mod watched;

pub use plugin::load as load_plugin;

use crate::settings::{self, Algorithm, FAST_PATH_KIND};
use crate::timeout::Timeout;
use crate::{glibc, profile, try_result};
use algorithms::{Adaptive, with_algorithm};
use glibc_fields::GlibcFields;
use kinds::{Kind, Replaced};
use libc::{EBUSY, EINVAL, c_int, clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};
use lock::Lock;
use mylib::sys::Clock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU64};

/// A `pthread_mutex_t`, ours or glibc's.
#[repr(transparent)]
pub struct Mutex([AtomicU64; size_of::<pthread_mutex_t>() / 8]);

// SAFETY: each one is the C object, and is made of atomics.
unsafe impl glibc::Overlays<pthread_mutex_t> for Mutex {}

/// Evaluates `$ours` with `$view` as the mutex under the chosen algorithm, or else `$glibc`.
macro_rules! dispatch {
    ($mutex:expr, |$view:ident, $kind:pat_param| $ours:expr, $glibc:expr) => {{
        let kind = $mutex.kind();
        let $kind = kind;
        let algorithm = match kind.needs_glibc() {
            true => Algorithm::Glibc,
            false => settings::get().mutex,
        };
        with_algorithm!(algorithm, L => {
            let $view = $mutex.view::<L>();
            $ours
        }, $glibc)
    }};
}
use dispatch;

impl Mutex {
    /// Unlocked and of the default kind, for us and for glibc.
    pub const fn new() -> Self {
        // SAFETY: zeros are valid atomics.
        unsafe { std::mem::zeroed() }
    }

    #[inline(always)]
    pub fn clear(&self) {
        // SAFETY: the words are atomics, and no other thread uses a mutex during its init. The
        // next lock has to wait for these stores, so they are few and wide.
        unsafe { std::ptr::from_ref(self).cast_mut().write_bytes(0, 1) };
    }

    #[inline(always)]
    fn kind_bits(&self) -> &AtomicU16 {
        // SAFETY: these are the low bytes of glibc's `__kind`, which we only access at this size.
        unsafe { AtomicU16::from_ptr(self.0[2].as_ptr().cast()) }
    }

    #[inline(always)]
    fn kind(&self) -> Kind {
        Kind(self.kind_bits().load(Relaxed))
    }

    #[inline(always)]
    fn view<L: Lock>(&self) -> &Replaced<L> {
        // SAFETY: it is the same bytes. A process uses one algorithm for all its life.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }

    /// The adaptive lock, if both the mutex and the settings are the default.
    #[inline(always)]
    fn fast_path(&self) -> Option<&Adaptive> {
        (u32::from(self.kind().0) == FAST_PATH_KIND.load(Relaxed))
            .then(|| self.view::<Adaptive>().lock())
    }

    /// The library's mutex, if both this one and the settings are the default.
    pub fn as_default(&self) -> Option<&mylib::lock::RawMutex> {
        self.fast_path().map(|adaptive| &adaptive.lock)
    }

    pub fn is_ours(&self) -> bool {
        dispatch!(self, |_view, _| true, false)
    }

    /// The slower paths are `extern "C"`, like the exported functions, so that calls to them are jumps.
    #[inline(always)]
    pub fn lock(&self) -> c_int {
        let Some(lock) = self.fast_path() else {
            return specialised::lock(self);
        };
        let is_taken = lock.acquire_fast();
        if is_taken {
            0
        } else {
            Self::lock_contended(lock)
        }
    }

    #[cold]
    #[inline(never)]
    extern "C" fn lock_contended(lock: &Adaptive) -> c_int {
        lock.acquire(None);
        0
    }

    #[inline(never)]
    extern "C" fn lock_in_general(&self) -> c_int {
        self.lock_within(Timeout::NEVER)
    }

    #[inline(always)]
    pub fn lock_within(&self, timeout: Timeout) -> c_int {
        if settings::get().is_profiling {
            return self.lock_watched(timeout);
        }
        self.lock_unwatched(timeout)
    }

    #[inline(never)]
    fn lock_unwatched(&self, timeout: Timeout) -> c_int {
        let result = dispatch!(self, |view, kind| view.lock_at_once(kind), EBUSY);
        match result {
            EBUSY => self.wait_within(timeout),
            result => result,
        }
    }

    #[inline(never)]
    fn wait_within(&self, timeout: Timeout) -> c_int {
        dispatch!(
            self,
            |view, kind| view.wait(kind, timeout),
            match timeout.time {
                None => glibc::mutex_lock(self),
                Some(time) => glibc::mutex_clocklock(self, timeout.clock, time),
            }
        )
    }

    #[inline(always)]
    pub fn try_lock(&self) -> c_int {
        match self.fast_path() {
            Some(lock) => try_result(lock.try_acquire_fast()),
            None => self.try_lock_in_general(),
        }
    }

    #[inline(never)]
    extern "C" fn try_lock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => self.try_lock_watched(),
            false => self.try_lock_unwatched(),
        }
    }

    #[inline(never)]
    fn try_lock_unwatched(&self) -> c_int {
        dispatch!(
            self,
            |view, kind| view.try_lock(kind),
            glibc::mutex_trylock(self)
        )
    }

    #[inline(always)]
    pub fn unlock(&self) -> c_int {
        let Some(lock) = self.fast_path() else {
            return specialised::unlock(self);
        };
        lock.release_fast();
        0
    }

    #[inline(never)]
    extern "C" fn unlock_in_general(&self) -> c_int {
        self.watch_unlock(|| match self.as_normal_adaptive() {
            Some(lock) => {
                lock.release_fast();
                0
            }
            None => self.unlock_unwatched(),
        })
    }

    #[inline(never)]
    fn unlock_unwatched(&self) -> c_int {
        dispatch!(
            self,
            |view, kind| view.unlock(kind),
            glibc::mutex_unlock(self)
        )
    }

    /// Unlocks for a condition wait. The waiter stays counted as a user, so that a destroy is refused.
    pub fn unlock_for_wait(&self) -> c_int {
        self.watch_unlock(|| {
            dispatch!(self, |view, kind| view.unlock_for_wait(kind), {
                self.add_glibc_users(1);
                glibc::mutex_unlock(self)
            })
        })
    }

    /// Locks again after a successful [`Self::unlock_for_wait`], and stops counting the waiter.
    pub fn relock_after_wait(&self) -> c_int {
        let result = self.lock();
        dispatch!(
            self,
            |view, _| view.end_cond_wait(),
            self.add_glibc_users(-1)
        );
        result
    }

    fn add_glibc_users(&self, change: i32) {
        self.glibc_fields().add_users(self.kind(), change);
    }

    fn glibc_fields(&self) -> &GlibcFields {
        // SAFETY: this is glibc's layout, and is made of atomics.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }

    /// Does what a static initialiser does.
    pub fn init_private(&self, is_recursive: bool) {
        self.clear();
        if is_recursive {
            self.kind_bits().store(Kind::RECURSIVE.0, Relaxed);
        }
        if settings::get().is_profiling {
            profile::initialised(self);
        }
    }

    #[inline(always)]
    fn init(&self, attributes: Option<&pthread_mutexattr_t>) -> c_int {
        if attributes.is_some() || !settings::are_default() {
            return self.init_in_general(attributes);
        }
        self.clear();
        0
    }

    #[inline(never)]
    extern "C" fn init_in_general(&self, attributes: Option<&pthread_mutexattr_t>) -> c_int {
        let Some(attributes) = attributes else {
            self.init_private(false);
            return 0;
        };
        // glibc checks the attributes, and leaves zeros and the kind, as a static initialiser does.
        let result = glibc::mutex_init(self, attributes);
        if result == 0 && self.is_ours() {
            self.kind_bits().store(self.kind().simplified().0, Relaxed);
        }
        if settings::get().is_profiling {
            profile::initialised(self);
        }
        result
    }

    #[inline(always)]
    pub fn destroy(&self) -> c_int {
        match self.fast_path() {
            Some(_) => self.destroy_as(self.view::<Adaptive>()),
            None => self.destroy_in_general(),
        }
    }

    #[inline(never)]
    extern "C" fn destroy_in_general(&self) -> c_int {
        let result = dispatch!(
            self,
            |view, _| self.destroy_as(view),
            glibc::mutex_destroy(self)
        );
        if result == 0 && settings::get().is_profiling {
            profile::destroyed(self);
        }
        result
    }

    #[inline(always)]
    fn destroy_as(&self, view: &Replaced<impl Lock>) -> c_int {
        if view.is_in_use() {
            return EBUSY;
        }
        view.lock().destroy();
        self.kind_bits().store(Kind::DESTROYED.0, Relaxed);
        0
    }
}

export! {
    fn pthread_mutex_init | __pthread_mutex_init(
        mutex: &Mutex,
        attributes: Option<&pthread_mutexattr_t>
    ) {
        mutex.init(attributes)
    }

    fn pthread_mutex_destroy | __pthread_mutex_destroy(mutex: &Mutex) {
        mutex.destroy()
    }

    fn pthread_mutex_lock | __pthread_mutex_lock(mutex: &Mutex) {
        mutex.lock()
    }

    fn pthread_mutex_trylock | __pthread_mutex_trylock(mutex: &Mutex) {
        mutex.try_lock()
    }

    fn pthread_mutex_timedlock(mutex: &Mutex, time: Option<&timespec>) {
        mutex.lock_within(Timeout::realtime(time))
    }

    fn pthread_mutex_clocklock(mutex: &Mutex, clock: clockid_t, time: Option<&timespec>) {
        match Clock::from_id(clock) {
            Some(_) => mutex.lock_within(Timeout { clock, time }),
            None => EINVAL,
        }
    }

    fn pthread_mutex_unlock | __pthread_mutex_unlock(mutex: &Mutex) {
        mutex.unlock()
    }

    // For a mutex of ours, glibc reads the kind and answers EINVAL to these three.
    fn pthread_mutex_consistent | pthread_mutex_consistent_np(mutex: &Mutex) {
        glibc::mutex_consistent(mutex)
    }

    fn pthread_mutex_getprioceiling(mutex: &Mutex, ceiling: *mut c_int) {
        glibc::mutex_getprioceiling(mutex, ceiling)
    }

    fn pthread_mutex_setprioceiling(mutex: &Mutex, ceiling: c_int, old: *mut c_int) {
        glibc::mutex_setprioceiling(mutex, ceiling, old)
    }
}
