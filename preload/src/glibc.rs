//! glibc's own functions, for the objects that stay with it.

use crate::barrier::Barrier;
use crate::cond::Cond;
use crate::mutex::Mutex;
use crate::rwlock::RwLock;
use crate::spin::Spinlock;
use libc::{
    c_char, c_int, c_uint, c_void, clockid_t, pthread_barrierattr_t, pthread_condattr_t,
    pthread_mutexattr_t, pthread_rwlockattr_t, timespec,
};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

/// A function of the next library in the search order.
struct Symbol {
    /// Ends in a NUL.
    name: &'static str,
    address: AtomicPtr<c_void>,
}

impl Symbol {
    #[inline(always)]
    fn address(&self) -> *mut c_void {
        let address = self.address.load(Relaxed);
        if address.is_null() {
            self.find()
        } else {
            address
        }
    }

    /// A look-up that succeeds allocates nothing.
    #[cold]
    #[inline(never)]
    fn find(&self) -> *mut c_void {
        // Before glibc 2.36, `dlsym` gave these in the version of 2002, with another layout.
        let has_old_version = cfg!(target_arch = "x86_64")
            && self.name.starts_with("pthread_cond_")
            && !self.name.contains("clock");
        let name = self.name.as_ptr().cast::<c_char>();
        // SAFETY: both strings end in a NUL.
        let address = mylib::sys::keeping_errno(|| unsafe {
            if has_old_version {
                libc::dlvsym(libc::RTLD_NEXT, name, c"GLIBC_2.3.2".as_ptr())
            } else {
                libc::dlsym(libc::RTLD_NEXT, name)
            }
        });
        assert!(!address.is_null(), "mylib: glibc lacks {}", self.name);
        self.address.store(address, Relaxed);
        address
    }
}

/// Defines `name(..)`, which calls glibc's `pthread_name`. Our callers vouch for the arguments.
macro_rules! functions {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {
        struct Symbols {
            $($name: Symbol,)*
        }

        static SYMBOLS: Symbols = Symbols {
            $($name: Symbol {
                name: concat!("pthread_", stringify!($name), "\0"),
                address: AtomicPtr::new(std::ptr::null_mut()),
            },)*
        };

        pub fn find_all() {
            $(SYMBOLS.$name.address();)*
        }

        $(
            #[inline(always)]
            pub fn $name($($argument: $type),*) -> c_int {
                type Function = extern "C" fn($($type),*) -> c_int;
                // SAFETY: that is the function's signature.
                let function = unsafe {
                    std::mem::transmute::<*mut c_void, Function>(SYMBOLS.$name.address())
                };
                function($($argument),*)
            }
        )*
    };
}

functions! {
    mutex_init(mutex: &Mutex, attributes: &pthread_mutexattr_t);
    mutex_destroy(mutex: &Mutex);
    mutex_lock(mutex: &Mutex);
    mutex_trylock(mutex: &Mutex);
    mutex_clocklock(mutex: &Mutex, clock: clockid_t, time: &timespec);
    mutex_unlock(mutex: &Mutex);
    mutex_consistent(mutex: &Mutex);
    mutex_getprioceiling(mutex: &Mutex, ceiling: *mut c_int);
    mutex_setprioceiling(mutex: &Mutex, ceiling: c_int, old: *mut c_int);

    cond_init(cond: &Cond, attributes: Option<&pthread_condattr_t>);
    cond_destroy(cond: &Cond);
    cond_signal(cond: &Cond);
    cond_broadcast(cond: &Cond);
    cond_wait(cond: &Cond, mutex: &Mutex);
    cond_timedwait(cond: &Cond, mutex: &Mutex, time: &timespec);
    cond_clockwait(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: &timespec);

    rwlock_init(lock: &RwLock, attributes: Option<&pthread_rwlockattr_t>);
    rwlock_destroy(lock: &RwLock);
    rwlock_rdlock(lock: &RwLock);
    rwlock_wrlock(lock: &RwLock);
    rwlock_tryrdlock(lock: &RwLock);
    rwlock_trywrlock(lock: &RwLock);
    rwlock_clockrdlock(lock: &RwLock, clock: clockid_t, time: &timespec);
    rwlock_clockwrlock(lock: &RwLock, clock: clockid_t, time: &timespec);
    rwlock_unlock(lock: &RwLock);

    barrier_init(barrier: &Barrier, attributes: Option<&pthread_barrierattr_t>, count: c_uint);
    barrier_destroy(barrier: &Barrier);
    barrier_wait(barrier: &Barrier);

    spin_lock(lock: &Spinlock);
}
