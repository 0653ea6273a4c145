//! glibc's own functions, for the objects that stay with it.

use libc::{
    c_char, c_int, c_uint, c_void, clockid_t, dl_phdr_info, pid_t, pthread_barrier_t,
    pthread_barrierattr_t, pthread_cond_t, pthread_condattr_t, pthread_mutex_t,
    pthread_mutexattr_t, pthread_rwlock_t, pthread_rwlockattr_t, pthread_spinlock_t, sched_param,
    timespec,
};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU8};

/// A type of ours that overlays glibc's `T`.
///
/// # Safety
/// Each reference to it points at a `T`, which glibc may change meanwhile.
pub unsafe trait Overlays<T> {}

/// A function of the next library in the search order.
pub struct Symbol {
    name: &'static str,
    address: AtomicPtr<c_void>,
}

impl Symbol {
    /// The `name` ends in a NUL.
    const fn named(name: &'static str) -> Self {
        let address = AtomicPtr::new(std::ptr::null_mut());
        Self { name, address }
    }

    #[inline(always)]
    pub fn address(&self) -> *mut c_void {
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
        let name = self.name.as_ptr().cast::<c_char>();
        // SAFETY: the strings end in a NUL.
        let address = mylib::sys::keeping_errno(|| unsafe {
            let address = look_up(name);
            // Before glibc 2.36, `dlsym` gave these in the version of 2002, with another layout.
            let has_old_version = cfg!(target_arch = "x86_64")
                && self.name.starts_with("pthread_cond_")
                && !self.name.contains("clock");
            match has_old_version && is_in_glibc(address) {
                true => search(|scope| libc::dlvsym(scope, name, c"GLIBC_2.3.2".as_ptr())),
                false => address,
            }
        });
        assert!(!address.is_null(), "mylib: glibc lacks {}", self.name);
        self.address.store(address, Relaxed);
        address
    }
}

/// The address of a symbol of glibc's, or of a wrapper's between us and glibc, or null.
///
/// # Safety
/// `name` is a C string.
pub unsafe fn look_up(name: *const c_char) -> *mut c_void {
    // SAFETY: the caller's promise.
    search(|scope| unsafe { libc::dlsym(scope, name) })
}

/// glibc comes before us in the search order if only a library of the program is linked with
/// mylib-pthread. No call reaches us then, but the constructor still runs.
fn search(find: impl Fn(*mut c_void) -> *mut c_void) -> *mut c_void {
    match find(libc::RTLD_NEXT) {
        address if address.is_null() => find(libc::RTLD_DEFAULT),
        address => address,
    }
}

/// Unlike `dladdr`, this searches no symbol table.
fn is_in_glibc(function: *mut c_void) -> bool {
    /// A function that only glibc has, and that nobody wraps.
    static IN_GLIBC: Symbol = Symbol::named("gnu_get_libc_version\0");

    extern "C" fn holds_both(module: *mut dl_phdr_info, _: usize, pair: *mut c_void) -> c_int {
        // SAFETY: the loader passes a module with that many segments, and our own argument.
        let (bias, segments, pair) = unsafe {
            let module = &*module;
            let segments = std::slice::from_raw_parts(module.dlpi_phdr, module.dlpi_phnum.into());
            (module.dlpi_addr, segments, *pair.cast::<[u64; 2]>())
        };
        let holds = |address: u64| {
            let offset = address.wrapping_sub(bias);
            let mut loaded = segments.iter().filter(|part| part.p_type == libc::PT_LOAD);
            loaded.any(|part| offset.wrapping_sub(part.p_vaddr) < part.p_memsz)
        };
        pair.into_iter().all(holds).into()
    }

    let mut pair = [function, IN_GLIBC.address()].map(|address| address.addr() as u64);
    // SAFETY: the callback takes its argument for what it is.
    unsafe { libc::dl_iterate_phdr(Some(holds_both), (&raw mut pair).cast()) != 0 }
}

/// Whether a library between us and glibc wraps the timed waits of conditions.
pub fn are_timed_waits_wrapped() -> bool {
    /// 0 until it is known, and then one more than the answer.
    static KNOWN: AtomicU8 = AtomicU8::new(0);
    if KNOWN.load(Relaxed) == 0 {
        let are_glibcs =
            is_in_glibc(COND_TIMEDWAIT.address()) && is_in_glibc(COND_CLOCKWAIT.address());
        KNOWN.store(1 + u8::from(!are_glibcs), Relaxed);
    }
    KNOWN.load(Relaxed) == 2
}

// A cancellation can unwind out of these, so only C may call them.
pub static COND_WAIT: Symbol = Symbol::named("pthread_cond_wait\0");
pub static COND_TIMEDWAIT: Symbol = Symbol::named("pthread_cond_timedwait\0");
pub static COND_CLOCKWAIT: Symbol = Symbol::named("pthread_cond_clockwait\0");
pub static SEM_WAIT: Symbol = Symbol::named("sem_wait\0");
pub static SEM_TIMEDWAIT: Symbol = Symbol::named("sem_timedwait\0");
pub static SEM_CLOCKWAIT: Symbol = Symbol::named("sem_clockwait\0");
pub static CANCEL: Symbol = Symbol::named("pthread_cancel\0");

/// Makes every look-up, so that no later call needs the loader.
pub fn find_all() {
    find_functions();
    for symbol in [
        &COND_WAIT,
        &COND_CLOCKWAIT,
        &SEM_WAIT,
        &SEM_TIMEDWAIT,
        &SEM_CLOCKWAIT,
        &CANCEL,
    ] {
        symbol.address();
    }
    are_timed_waits_wrapped();
}

/// Defines `name(..)`, which calls glibc's function of that name behind the prefix. Our callers
/// vouch for the arguments.
macro_rules! functions {
    ($($prefix:literal { $($name:ident($($argument:ident: $type:ty),*);)* })*) => {
        struct Symbols {
            $($($name: Symbol,)*)*
        }

        static SYMBOLS: Symbols = Symbols {
            $($($name: Symbol::named(concat!($prefix, stringify!($name), "\0")),)*)*
        };

        fn find_functions() {
            $($(SYMBOLS.$name.address();)*)*
        }

        $($(
            #[inline(always)]
            pub fn $name($($argument: $type),*) -> c_int {
                let function: extern "C" fn($(functions!(@inferred $argument)),*) -> c_int =
                    // SAFETY: the arguments are of the function's own types, or overlay them.
                    unsafe { std::mem::transmute(SYMBOLS.$name.address()) };
                function($($argument),*)
            }
        )*)*
    };
    (@inferred $argument:ident) => { _ };
}

functions! {
    "pthread_" {
        mutex_init(mutex: &impl Overlays<pthread_mutex_t>, attributes: &pthread_mutexattr_t);
        mutex_destroy(mutex: &impl Overlays<pthread_mutex_t>);
        mutex_lock(mutex: &impl Overlays<pthread_mutex_t>);
        mutex_trylock(mutex: &impl Overlays<pthread_mutex_t>);
        mutex_clocklock(mutex: &impl Overlays<pthread_mutex_t>, clock: clockid_t, time: &timespec);
        mutex_unlock(mutex: &impl Overlays<pthread_mutex_t>);
        mutex_consistent(mutex: &impl Overlays<pthread_mutex_t>);
        mutex_getprioceiling(mutex: &impl Overlays<pthread_mutex_t>, ceiling: *mut c_int);
        mutex_setprioceiling(mutex: &impl Overlays<pthread_mutex_t>, ceiling: c_int, old: *mut c_int);

        cond_init(cond: &impl Overlays<pthread_cond_t>, attributes: Option<&pthread_condattr_t>);
        cond_destroy(cond: &impl Overlays<pthread_cond_t>);
        cond_signal(cond: &impl Overlays<pthread_cond_t>);
        cond_broadcast(cond: &impl Overlays<pthread_cond_t>);

        rwlock_init(lock: &impl Overlays<pthread_rwlock_t>, attributes: Option<&pthread_rwlockattr_t>);
        rwlock_destroy(lock: &impl Overlays<pthread_rwlock_t>);
        rwlock_rdlock(lock: &impl Overlays<pthread_rwlock_t>);
        rwlock_wrlock(lock: &impl Overlays<pthread_rwlock_t>);
        rwlock_tryrdlock(lock: &impl Overlays<pthread_rwlock_t>);
        rwlock_trywrlock(lock: &impl Overlays<pthread_rwlock_t>);
        rwlock_clockrdlock(lock: &impl Overlays<pthread_rwlock_t>, clock: clockid_t, time: &timespec);
        rwlock_clockwrlock(lock: &impl Overlays<pthread_rwlock_t>, clock: clockid_t, time: &timespec);
        rwlock_unlock(lock: &impl Overlays<pthread_rwlock_t>);

        barrier_init(
            barrier: &impl Overlays<pthread_barrier_t>,
            attributes: Option<&pthread_barrierattr_t>,
            count: c_uint
        );
        barrier_destroy(barrier: &impl Overlays<pthread_barrier_t>);
        barrier_wait(barrier: &impl Overlays<pthread_barrier_t>);

        spin_lock(lock: &impl Overlays<pthread_spinlock_t>);
    }
    "sched_" {
        setscheduler(thread: pid_t, policy: c_int, parameters: *const sched_param);
        setparam(thread: pid_t, parameters: *const sched_param);
    }
}
