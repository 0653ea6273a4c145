//! `libmylib_preload.so`: glibc's mutexes, conditions, rwlocks, barriers and spinlocks, replaced.
//!
//! The rule is that a program which is correct on glibc behaves the same here. All state lives in
//! the caller's objects. Calls arrive before any constructor and from inside `malloc`, so nothing
//! allocates or relies on start-up order.
//!
//! Each exported function has the contract of its namesake in glibc. Its object arrives as a
//! reference to a struct of atomics that lies over glibc's type.

#[cfg(not(all(
    target_env = "gnu",
    target_pointer_width = "64",
    target_endian = "little"
)))]
compile_error!("the preload knows the layouts of 64-bit little-endian glibc only");

/// Exports a function under one or more names, without a symbol version: that binds references to
/// every version. Each name gets its own copy, so that none is reached through the PLT.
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

mod barrier;
mod cond;
mod glibc;
mod mutex;
mod profile;
mod rwlock;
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
    if settings::get().is_profiling {
        profile::attach();
    }
}

/// The result of a try.
#[inline(always)]
fn tried(succeeded: bool) -> libc::c_int {
    if succeeded { 0 } else { libc::EBUSY }
}

/// Whether our `Ours` can lie over glibc's `Theirs`.
const fn fits<Ours, Theirs>() -> bool {
    size_of::<Ours>() <= size_of::<Theirs>() && align_of::<Ours>() <= align_of::<Theirs>()
}
