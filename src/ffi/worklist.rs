//! `mylib_worklist_*`.

use super::arguments::{non_null, thread_index};
use crate::lockfree::{WorkList, WorkListError};
use crate::observe::{self, Observable};
use libc::{EINVAL, ENOMEM, c_int};
use std::alloc::{Layout, alloc};
use std::ptr;

/// Hands out each of a range of job numbers exactly once. Every thread starts with an equal part,
/// and one that runs out steals the second half of the largest part left, so a thread that is slow
/// or never turns up strands no job.
pub struct mylib_worklist_t(WorkList);

impl Observable for mylib_worklist_t {
    const WHAT: &'static str = "work list";
}

fn refuse(errno: c_int) -> *mut mylib_worklist_t {
    // SAFETY: the address is that of this thread's errno.
    unsafe { *libc::__errno_location() = errno };
    ptr::null_mut()
}

/// Returns a list of the jobs 0 to `jobs` - 1, for the thread ids 0 to `num_threads` - 1.
/// Returns NULL with errno ENOMEM, or with EINVAL if `jobs` is above MYLIB_WORKLIST_MAX_JOBS or
/// `num_threads` is not from 1 to MYLIB_WORKLIST_MAX_THREADS.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_worklist_create(jobs: usize, num_threads: c_int) -> *mut mylib_worklist_t {
    let list = match WorkList::new(jobs, usize::try_from(num_threads).unwrap_or(0)) {
        Ok(list) => list,
        Err(WorkListError::TooManyJobs | WorkListError::BadThreadCount) => return refuse(EINVAL),
        Err(WorkListError::OutOfMemory) => return refuse(ENOMEM),
    };
    // SAFETY: the type has a size. (`Box::new` would abort rather than fail.)
    let w = unsafe { alloc(Layout::new::<mylib_worklist_t>()) }.cast::<mylib_worklist_t>();
    if w.is_null() {
        return refuse(ENOMEM);
    }
    // SAFETY: `w` was just allocated for this type.
    unsafe { w.write(mylib_worklist_t(list)) };
    w
}

/// Frees the list. No thread may be using it. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_worklist_destroy(w: *mut mylib_worklist_t) {
    if !w.is_null() {
        // SAFETY: `mylib_worklist_create` allocated it as a box would, and the caller gives it up.
        drop(unsafe { Box::from_raw(w) });
    }
}

/// Stores in `job` a job that no other call gets, and returns true. Returns false, with `job`
/// unchanged, when every job has been handed out or stolen by a thread that is still asking for
/// jobs. It never waits. Only one thread at a time may use each `thread_id`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_worklist_next(
    w: *mut mylib_worklist_t,
    thread_id: c_int,
    job: *mut usize,
) -> bool {
    // Taking a job orders nothing, so a race detector is told of no edge.
    observe::enter(
        "mylib_worklist_next",
        w,
        #[inline(always)]
        move |call, w| {
            non_null(call.function(), "place for the job", job);
            // SAFETY: the contract of the C API.
            let list = unsafe { &(*w).0 };
            let id = thread_index(call.function(), thread_id, list.threads() as u32);
            call.claims_id(id);
            let next = list.next(id as usize);
            call.returns_id(id);
            // SAFETY: the contract of the C API.
            next.map(|next| unsafe { job.write(next) }).is_some()
        },
    )
}
