//! What `libmylib_follow.so` sees a watched program do: see `follow/follow.c`.

use super::event::{Name, What};
use super::{memory, modules, paths, queue, stack};
use crate::settings;
use libc::c_char;
use std::ffi::CStr;

#[repr(C)]
#[expect(dead_code, reason = "the values come from C")]
enum Step {
    WillExecute,
    FailedToExecute,
    Spawned,
    Unloaded,
    WillChangeRoot,
    ChangedRoot,
    WillEnterSandbox,
}

/// This may run in the child of a `vfork`, so the steps of an `exec` change nothing that is private.
///
/// # Safety
/// `path` is null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn mylib_preload_follow(step: Step, process_id: u32, path: *const c_char) {
    let Some(header) = settings::get().is_profiling.then(memory::attach).flatten() else {
        return;
    };
    // SAFETY: the caller's promise.
    let path = unsafe { path.as_ref().map_or(c"", |_| CStr::from_ptr(path)) }.to_bytes();
    let process_id = match (&step, process_id) {
        (Step::WillExecute | Step::FailedToExecute, 0) => memory::process_id(),
        _ => process_id,
    };
    let send = |what| queue::send_about(header, process_id, what);
    match step {
        Step::WillExecute => send(What::Executes(name_of(path))),
        Step::FailedToExecute => send(What::Continues),
        Step::Spawned => send(What::Spawned(name_of(path))),
        Step::Unloaded => stack::note_unload(),
        Step::WillChangeRoot => modules::enter_relative(),
        Step::ChangedRoot => paths::note_root(path),
        Step::WillEnterSandbox => super::enter_sandbox(),
    }
}

fn name_of(path: &[u8]) -> Name {
    let file = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    std::array::from_fn(|index| file.get(index).copied().unwrap_or(0))
}
