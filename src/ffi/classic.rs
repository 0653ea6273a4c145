//! `mylib_NAME_*` for the six classic locks. cbindgen expands no macros, so each is spelt out.

use super::arguments::thread_index;
use crate::classic::{
    CreateError, RawAnderson, RawBakery, RawClassicLock, RawGraunkeThakkar, RawKessels,
    RawPeterson, RawTournament,
};
use crate::observe::{self, Access::Id, Call, Observable};
use libc::{EINVAL, ENOMEM, c_int};
use std::alloc::{Layout, alloc};
use std::ptr::{NonNull, null_mut};

/// A C type that is never defined. A pointer to it points to a boxed `Lock`.
trait Handle {
    type Lock: RawClassicLock;
}

impl<H: Handle> Observable for H {
    const WHAT: &'static str = "lock";
}

fn create<H: Handle>(num_threads: c_int) -> *mut H {
    let error = match H::Lock::new(num_threads.try_into().unwrap_or(0)).and_then(boxed) {
        Ok(lock) => return lock.as_ptr().cast(),
        Err(CreateError::Count { .. }) => EINVAL,
        Err(CreateError::OutOfMemory) => ENOMEM,
    };
    // SAFETY: the location of `errno` is valid for the calling thread's life.
    unsafe { *libc::__errno_location() = error };
    null_mut()
}

/// `Box::into_raw(Box::new(lock))`, with an error where that would abort.
fn boxed<L>(lock: L) -> Result<NonNull<L>, CreateError> {
    const { assert!(size_of::<L>() != 0) };
    // SAFETY: the size is not zero.
    let place = unsafe { alloc(Layout::new::<L>()) }.cast::<L>();
    let place = NonNull::new(place).ok_or(CreateError::OutOfMemory)?;
    // SAFETY: the memory is fresh, and fits.
    unsafe { place.write(lock) };
    Ok(place)
}

unsafe fn destroy<H: Handle>(function: &'static str, l: *mut H) {
    if l.is_null() {
        return;
    }
    observe::enter(function, l, |call, l| {
        let lock = l.cast::<H::Lock>();
        // SAFETY: `create` boxed it, and once it has drained no other thread refers to it.
        unsafe {
            (*lock).drain();
            call.forget(size_of::<H::Lock>());
            drop(Box::from_raw(lock));
        }
    });
}

#[inline(always)]
unsafe fn checked<'a, H: Handle>(call: Call, l: *mut H, thread_id: c_int) -> (&'a H::Lock, u32) {
    // SAFETY: the contract of the C API.
    let lock = unsafe { &*l.cast::<H::Lock>() };
    (
        lock,
        thread_index(call.function(), thread_id, lock.threads()),
    )
}

#[inline(always)]
unsafe fn lock<H: Handle>(function: &'static str, l: *mut H, thread_id: c_int) {
    observe::enter(
        function,
        l,
        #[inline(always)]
        move |call, l| {
            // SAFETY: the contract of the C API.
            let (lock, id) = unsafe { checked(call, l, thread_id) };
            call.locks_with_id(
                id,
                #[inline(always)]
                || lock.lock(id),
            );
        },
    );
}

#[inline(always)]
unsafe fn unlock<H: Handle>(function: &'static str, l: *mut H, thread_id: c_int) {
    observe::enter(
        function,
        l,
        #[inline(always)]
        move |call, l| {
            // SAFETY: the contract of the C API.
            let (lock, id) = unsafe { checked(call, l, thread_id) };
            call.releases(|| Id(id), || None);
            lock.unlock(id);
        },
    );
}

/// Peterson's lock for two threads, made of loads and stores. First come, first served.
pub struct mylib_peterson_t;

impl Handle for mylib_peterson_t {
    type Lock = RawPeterson;
}

/// A new lock for 1 or 2 threads, or NULL with errno set to EINVAL or ENOMEM.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_peterson_create(num_threads: c_int) -> *mut mylib_peterson_t {
    create(num_threads)
}

/// Frees the lock, which nobody may hold or wait for. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_peterson_destroy(l: *mut mylib_peterson_t) {
    // SAFETY: the contract of the C API.
    unsafe { destroy("mylib_peterson_destroy", l) }
}

/// Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_peterson_lock(l: *mut mylib_peterson_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { lock("mylib_peterson_lock", l, thread_id) }
}

/// Releases the lock, which must be held through `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_peterson_unlock(l: *mut mylib_peterson_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { unlock("mylib_peterson_unlock", l, thread_id) }
}

/// Kessels's lock for two threads, in which each word has one writer. First come, first served.
pub struct mylib_kessels_t;

impl Handle for mylib_kessels_t {
    type Lock = RawKessels;
}

/// A new lock for 1 or 2 threads, or NULL with errno set to EINVAL or ENOMEM.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_kessels_create(num_threads: c_int) -> *mut mylib_kessels_t {
    create(num_threads)
}

/// Frees the lock, which nobody may hold or wait for. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_kessels_destroy(l: *mut mylib_kessels_t) {
    // SAFETY: the contract of the C API.
    unsafe { destroy("mylib_kessels_destroy", l) }
}

/// Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_kessels_lock(l: *mut mylib_kessels_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { lock("mylib_kessels_lock", l, thread_id) }
}

/// Releases the lock, which must be held through `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_kessels_unlock(l: *mut mylib_kessels_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { unlock("mylib_kessels_unlock", l, thread_id) }
}

/// Lamport's bakery, made of loads and stores. First come, first served.
pub struct mylib_bakery_t;

impl Handle for mylib_bakery_t {
    type Lock = RawBakery;
}

/// A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_bakery_create(num_threads: c_int) -> *mut mylib_bakery_t {
    create(num_threads)
}

/// Frees the lock, which nobody may hold or wait for. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_bakery_destroy(l: *mut mylib_bakery_t) {
    // SAFETY: the contract of the C API.
    unsafe { destroy("mylib_bakery_destroy", l) }
}

/// Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_bakery_lock(l: *mut mylib_bakery_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { lock("mylib_bakery_lock", l, thread_id) }
}

/// Releases the lock, which must be held through `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_bakery_unlock(l: *mut mylib_bakery_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { unlock("mylib_bakery_unlock", l, thread_id) }
}

/// Anderson's array lock. First come, first served.
pub struct mylib_anderson_t;

impl Handle for mylib_anderson_t {
    type Lock = RawAnderson;
}

/// A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_anderson_create(num_threads: c_int) -> *mut mylib_anderson_t {
    create(num_threads)
}

/// Frees the lock, which nobody may hold or wait for. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_anderson_destroy(l: *mut mylib_anderson_t) {
    // SAFETY: the contract of the C API.
    unsafe { destroy("mylib_anderson_destroy", l) }
}

/// Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_anderson_lock(l: *mut mylib_anderson_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { lock("mylib_anderson_lock", l, thread_id) }
}

/// Releases the lock, which must be held through `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_anderson_unlock(l: *mut mylib_anderson_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { unlock("mylib_anderson_unlock", l, thread_id) }
}

/// The queue lock of Graunke and Thakkar. First come, first served.
pub struct mylib_graunke_thakkar_t;

impl Handle for mylib_graunke_thakkar_t {
    type Lock = RawGraunkeThakkar;
}

/// A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_graunke_thakkar_create(num_threads: c_int) -> *mut mylib_graunke_thakkar_t {
    create(num_threads)
}

/// Frees the lock, which nobody may hold or wait for. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_graunke_thakkar_destroy(l: *mut mylib_graunke_thakkar_t) {
    // SAFETY: the contract of the C API.
    unsafe { destroy("mylib_graunke_thakkar_destroy", l) }
}

/// Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_graunke_thakkar_lock(
    l: *mut mylib_graunke_thakkar_t,
    thread_id: c_int,
) {
    // SAFETY: the contract of the C API.
    unsafe { lock("mylib_graunke_thakkar_lock", l, thread_id) }
}

/// Releases the lock, which must be held through `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_graunke_thakkar_unlock(
    l: *mut mylib_graunke_thakkar_t,
    thread_id: c_int,
) {
    // SAFETY: the contract of the C API.
    unsafe { unlock("mylib_graunke_thakkar_unlock", l, thread_id) }
}

/// The tournament of Yang and Anderson, made of loads and stores. Nobody starves.
pub struct mylib_tournament_t;

impl Handle for mylib_tournament_t {
    type Lock = RawTournament;
}

/// A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_tournament_create(num_threads: c_int) -> *mut mylib_tournament_t {
    create(num_threads)
}

/// Frees the lock, which nobody may hold or wait for. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_tournament_destroy(l: *mut mylib_tournament_t) {
    // SAFETY: the contract of the C API.
    unsafe { destroy("mylib_tournament_destroy", l) }
}

/// Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_tournament_lock(l: *mut mylib_tournament_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { lock("mylib_tournament_lock", l, thread_id) }
}

/// Releases the lock, which must be held through `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_tournament_unlock(l: *mut mylib_tournament_t, thread_id: c_int) {
    // SAFETY: the contract of the C API.
    unsafe { unlock("mylib_tournament_unlock", l, thread_id) }
}
