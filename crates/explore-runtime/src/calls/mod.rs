//! The functions that this library replaces.
//!
//! Each takes its arguments as seven machine words, which on both our processors serves for any
//! function of integers and pointers. A call that is not to be scheduled goes on to the real
//! function with all seven.

use std::ffi::CStr;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use libc::{c_int, c_void};

use crate::board::kind;
use crate::scheduler::{self, HAS_STRAY_WAKEUP, Scheduler};
use crate::thread::{Caller, Me, caller};
use crate::world::{Op, SEATS, Wake};

/// Exports each name, with the handler after the arrow, and lists them all in `FUNCTIONS`. The
/// handlers of `threads` see only calls from scheduled threads, and those of `anyone` see all.
macro_rules! replace {
    ($($audience:ident { $($($name:ident)+ => $handler:expr;)* })*) => {
        #[allow(non_camel_case_types)]
        enum Index { $($($($name,)+)*)* }

        pub static FUNCTIONS: [super::Function; [$($($(Index::$name,)+)*)*].len()] =
            [$($($(super::Function::named(concat!(stringify!($name), "\0")),)+)*)*];

        $($($(
            #[unsafe(no_mangle)]
            extern "C" fn $name(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize, g: usize) -> isize {
                super::$audience(&FUNCTIONS[Index::$name as usize], [a, b, c, d, e, f, g], $handler)
            }
        )+)*)*
    };
}

mod locks;
mod memory;
mod threads;
mod time;
mod waits;

pub use threads::cancel_self;

type Arguments = [usize; 7];

/// The function that one of ours stands in front of.
pub struct Function {
    /// It ends in a NUL.
    name: &'static str,
    address: AtomicPtr<c_void>,
    /// It has one of libmylib's names, but belongs to a library of the program's own.
    is_namesake: AtomicBool,
}

impl Function {
    const fn named(name: &'static str) -> Self {
        Self {
            name,
            address: AtomicPtr::new(null_mut()),
            is_namesake: AtomicBool::new(false),
        }
    }

    fn address(&self) -> *mut c_void {
        if self.address.load(Relaxed).is_null() {
            self.address.store(self.find(), Relaxed);
        }
        self.address.load(Relaxed)
    }

    #[cold]
    fn find(&self) -> *mut c_void {
        let name = self.name.as_ptr().cast();
        // SAFETY: the names are C strings, and zeros are a valid `Dl_info`.
        unsafe {
            // Before glibc 2.36, `dlsym` gave these in the version of 2002, with another layout.
            let has_old_version =
                self.name.starts_with("pthread_cond_") && !self.name.contains("clock");
            let mut address = match has_old_version && cfg!(target_arch = "x86_64") {
                true => libc::dlvsym(libc::RTLD_NEXT, name, c"GLIBC_2.3.2".as_ptr()),
                false => libc::dlsym(libc::RTLD_NEXT, name),
            };
            if self.name.starts_with("mylib_") {
                if address.is_null() {
                    // A plug-in may have brought the library in for itself alone.
                    let library = libc::dlopen(
                        c"libmylib.so.0".as_ptr(),
                        libc::RTLD_NOW | libc::RTLD_NOLOAD,
                    );
                    address = library
                        .as_mut()
                        .map_or(null_mut(), |it| libc::dlsym(it, name));
                }
                let mut info: libc::Dl_info = std::mem::zeroed();
                if libc::dladdr(address, &mut info) != 0 {
                    let mut path = CStr::from_ptr(info.dli_fname)
                        .to_bytes()
                        .rsplit(|&it| it == b'/');
                    let is_ours = path.next().is_some_and(|it| it.starts_with(b"libmylib.so"));
                    self.is_namesake.store(!is_ours, Relaxed);
                }
            }
            address
        }
    }

    fn call(&self, [a, b, c, d, e, f, g]: Arguments) -> isize {
        type Real = extern "C" fn(usize, usize, usize, usize, usize, usize, usize) -> isize;
        let address = self.address();
        assert!(
            !address.is_null(),
            "mylib: cannot find the real {}",
            self.name
        );
        // SAFETY: these are the arguments that the program passed, and any surplus is ignored.
        unsafe { std::mem::transmute::<*mut c_void, Real>(address)(a, b, c, d, e, f, g) }
    }
}

/// Makes the look-ups once for all runs. A parked thread may later hold the loader's lock.
pub fn prepare() {
    let has_mylib = !Function::named("mylib_mutex_lock\0").address().is_null();
    let lists: [&[Function]; 4] = [
        &locks::FUNCTIONS,
        &threads::FUNCTIONS,
        &time::FUNCTIONS,
        &waits::FUNCTIONS,
    ];
    for function in lists.into_iter().flatten() {
        if has_mylib || !function.name.starts_with("mylib_") {
            function.address();
        }
    }
    waits::prepare();
    // SAFETY: this clears the error of a missing name, which the program might take for its own.
    unsafe { libc::dlerror() };
}

/// A call that the program has made. `Who` is [`Me`] if a scheduled thread made it.
#[derive(Clone, Copy)]
pub struct Call<Who = Me> {
    me: Who,
    function: &'static Function,
    arguments: Arguments,
}

fn anyone(
    function: &'static Function,
    arguments: Arguments,
    handler: fn(&Call<Caller>) -> isize,
) -> isize {
    function.address();
    if function.is_namesake.load(Relaxed) {
        return function.call(arguments);
    }
    let me = caller();
    let result = handler(&Call {
        me,
        function,
        arguments,
    });
    if let Caller::Thread(me) = caller() {
        me.pass_on_cancellation();
    }
    result
}

fn threads(
    function: &'static Function,
    arguments: Arguments,
    handler: fn(&Call) -> isize,
) -> isize {
    function.address();
    match caller() {
        Caller::Thread(me) if !function.is_namesake.load(Relaxed) => {
            let result = handler(&Call {
                me,
                function,
                arguments,
            });
            me.pass_on_cancellation();
            result
        }
        _ => function.call(arguments),
    }
}

impl<Who> Call<Who> {
    fn name(&self) -> &'static str {
        &self.function.name[..self.function.name.len() - 1]
    }

    fn object(&self) -> usize {
        self.arguments[0]
    }

    fn int(&self, index: usize) -> c_int {
        self.arguments[index] as c_int
    }

    /// What the argument points to, unless it is null.
    fn read<T>(&self, index: usize) -> Option<T> {
        let pointer = self.arguments[index] as *const T;
        // SAFETY: the handler knows the function's types, and the program vouches for the pointer.
        (!pointer.is_null()).then(|| unsafe { pointer.read_unaligned() })
    }

    /// Stores a result where the argument points, unless it is null.
    fn write<T>(&self, index: usize, value: T) {
        let pointer = self.arguments[index] as *mut T;
        if !pointer.is_null() {
            // SAFETY: as in `read`.
            unsafe { pointer.write_unaligned(value) };
        }
    }

    /// Calls the real function, for its `int`.
    fn real(&self) -> isize {
        self.function.call(self.arguments) as c_int as isize
    }

    /// What the function returns for an error number of pthreads. C11's have their own codes.
    fn error(&self, number: c_int) -> isize {
        let is_c11 = ["mtx_", "cnd_", "thrd_"]
            .iter()
            .any(|it| self.name().starts_with(it));
        match number {
            libc::EBUSY if is_c11 => 1,
            libc::ETIMEDOUT if is_c11 => 4,
            1.. if is_c11 => 2,
            _ => number as isize,
        }
    }
}

impl Call<Caller> {
    fn scheduled(&self) -> Option<Call> {
        let Caller::Thread(me) = self.me else {
            return None;
        };
        let (function, arguments) = (self.function, self.arguments);
        Some(Call {
            me,
            function,
            arguments,
        })
    }

    /// Uses the scheduler's state, if this caller may.
    fn with<T>(&self, body: impl FnOnce(&mut Scheduler) -> T) -> Option<T> {
        match self.me {
            Caller::Thread(me) => Some(me.with(body)),
            Caller::Stranger => Some(body(&mut scheduler::lock())),
            Caller::Handler(_) | Caller::Free => None,
        }
    }

    /// Runs `body`, which may let another thread go on, between two scheduling points.
    fn releasing(&self, body: impl FnOnce() -> isize) -> isize {
        let call = self.scheduled();
        call.inspect(|call| call.point());
        let result = body();
        call.inspect(|call| call.resume());
        result
    }

    /// Wakes waiters in the model. A handler cannot, so then the scheduler wakes all that it may.
    fn wake<T>(&self, body: impl FnOnce(&mut Scheduler) -> T) -> Option<T> {
        if let Caller::Handler(_) = self.me {
            HAS_STRAY_WAKEUP.store(true, Relaxed);
        }
        self.with(body)
    }
}

impl Call {
    fn op(&self) -> Op {
        Op::new(kind::CALL, self.name(), self.object())
    }

    fn point(&self) {
        self.me.step(self.op());
    }

    /// A point after the call. Without it, the code that follows could never be overtaken.
    fn resume(&self) {
        self.me.step(Op::new(kind::RESUME, self.name(), 0));
    }

    /// Unwinds the thread if `wake` says that it is cancelled.
    fn heed(&self, wake: Wake) -> Wake {
        if wake == Wake::Cancelled {
            self.me.pass_on_cancellation();
            // Its clean-up handlers may wait without being cancelled again.
            SEATS[self.me.0].cancellation.store(0, Relaxed);
            threads::test_cancellation();
        }
        wake
    }
}

/// A point, and then the real function.
fn plain(call: &Call) -> isize {
    call.point();
    call.function.call(call.arguments)
}

/// What a function that sets `errno` returns.
fn fail(number: c_int) -> isize {
    // SAFETY: the location is the calling thread's.
    unsafe { *libc::__errno_location() = number };
    -1
}
