//! `libmylib_preload.so`: glibc's mutexes, conditions, rwlocks, barriers and spinlocks, replaced.
//! Programs that link with mylib-pthread get the same code: see `packaging/pthread`.
//!
//! The rule is that a program which is correct on glibc behaves the same here. All state lives in
//! the caller's objects. Calls arrive before any constructor and from inside `malloc`, so nothing
//! allocates or relies on start-up order.
//!
//! Each exported function has the contract of its namesake in glibc. Its object arrives as a
//! reference to a struct of atomics that overlays glibc's type. `layouts.c` checks those types.
//!
//! An object is *ours* if the library's algorithms run it, and *glibc's* if its calls are passed on,
//! as those of a process-shared object are. A call is *watched* if it is recorded for
//! `mylib run --profile` or `--check`. The *core* is the crate `mylib`.

/// Exports a function under one or more names, each of which answers to every symbol version: see
/// `build.rs`. Each name gets its own copy, so that none is reached through the PLT.
macro_rules! export {
    ($(fn $($name:ident)|+ ($($parameters:tt)*) $body:block)*) => {
        $(export!(@names [$($name)+] ($($parameters)*) $body);)*
    };
    (@names [$($name:ident)+] $parameters:tt $body:block) => {
        $(
            #[unsafe(no_mangle)]
            extern "C" fn $name $parameters -> libc::c_int $body
        )+
    };
}

/// Exports functions of the C files, which rustc would hide, as jumps that leave no frame.
macro_rules! export_from_c {
    ($($name:ident => $function:ident;)*) => {
        $(
            // SAFETY: the jump leaves the arguments and the return address as the caller put them.
            #[unsafe(naked)]
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name() {
                unsafe extern "C" {
                    fn $function();
                }
                #[cfg(target_arch = "x86_64")]
                std::arch::naked_asm!(".cfi_startproc", "jmp {}", ".cfi_endproc", sym $function);
                #[cfg(target_arch = "aarch64")]
                std::arch::naked_asm!(".cfi_startproc", "b {}", ".cfi_endproc", sym $function);
            }
        )*
    };
}

mod barrier;
mod c11;
mod cond;
mod environment;
mod glibc;
mod mutex;
mod priority;
mod profile;
mod rwlock;
mod semaphore;
mod settings;
mod spin;
mod tag;
mod thread;
mod timeout;

/// It runs before the core's constructors.
#[used]
#[unsafe(link_section = ".init_array.00200")]
static START: extern "C" fn() = start;

/// Does early what would otherwise be done on first use, when the program may have changed its
/// environment, entered a sandbox, or be inside the dynamic loader on another thread.
extern "C" fn start() {
    glibc::find_all();
    thread::start();
    priority::start();
    if settings::get().is_profiling {
        profile::start();
    }
    if let Some(path) = settings::plugin_path() {
        mutex::load_plugin(path);
    }
}

/// A program that is linked with mylib-pthread refers to this, so that the linker keeps the library.
#[unsafe(no_mangle)]
extern "C" fn mylib_pthread_anchor() {}

/// What a `trylock` function returns.
#[inline(always)]
fn try_result(succeeded: bool) -> libc::c_int {
    if succeeded { 0 } else { libc::EBUSY }
}

/// Whether `Ours` is small enough, and loosely enough aligned, to overlay `Theirs`.
const fn fits<Ours, Theirs>() -> bool {
    size_of::<Ours>() <= size_of::<Theirs>() && align_of::<Ours>() <= align_of::<Theirs>()
}
