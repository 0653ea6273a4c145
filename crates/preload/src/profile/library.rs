//! Recording the calls of the library's own C API, which its `observe::recorder` passes on.

use super::subject::Subject;
use super::{Access, Watched, memory, orders, waits};
use crate::timeout::Timeout;
use crate::{settings, try_result};
use libc::c_int;
use mylib::recorder::{Kind, Life, Limit, Recorder, Request};
use std::sync::atomic::Ordering::Relaxed;

#[unsafe(no_mangle)]
extern "C" fn mylib_preload_recorder_1() -> Option<&'static Recorder> {
    static RECORDER: Recorder = Recorder {
        is_checking,
        take,
        release,
        renew,
        pause,
        resume,
        note_loss,
    };
    settings::get().is_profiling.then_some(&RECORDER)
}

impl Watched for Request {
    fn attempt(&self, _: Access) -> c_int {
        // SAFETY: the request is in use only during `take`.
        try_result(unsafe { (self.run)(self.context, false) })
    }

    /// The library keeps the deadline itself.
    fn wait(&self, _: Access, _: Timeout) -> c_int {
        // SAFETY: as above.
        try_result(unsafe { (self.run)(self.context, true) })
    }

    fn holds_readers_back(&self) -> bool {
        self.kind == Kind::Read
    }

    fn address(&self) -> usize {
        self.lock
    }
}

fn access_of(kind: Kind) -> Access {
    match kind {
        Kind::Mutex => Access::Mutex,
        Kind::Read | Kind::ReadPastWriters => Access::Read,
        Kind::Write => Access::Write,
        Kind::Condition => Access::Condition,
        Kind::Barrier => Access::Barrier,
    }
}

extern "C" fn is_checking() -> bool {
    memory::attach().is_some_and(|header| header.checks.load(Relaxed))
}

extern "C" fn take(request: &Request) -> bool {
    // SAFETY: zeros are a valid time. Only its presence matters.
    let some_time = unsafe { std::mem::zeroed() };
    let timeout = match request.limit {
        Limit::NotAtAll => None,
        Limit::UntilDeadline => Some(Timeout::realtime(Some(&some_time))),
        Limit::ForEver => Some(Timeout::NEVER),
    };
    let access = access_of(request.kind);
    super::take(request, access, timeout, || request.attempt(access)) == 0
}

extern "C" fn release(lock: usize) {
    super::release_at(lock, || true, || 0);
}

extern "C" fn renew(object: usize, life: Life) {
    match (life, Subject::of(object)) {
        (_, None) => {}
        (Life::Initialised, Some(subject)) => super::note_initialised(subject),
        (Life::Destroyed, Some(subject)) => super::reset_address(subject, 0),
        (Life::FirstUsed, Some(subject)) if super::is_checked(subject) => orders::forget(subject),
        (Life::FirstUsed, _) => {}
    }
}

extern "C" fn pause(object: usize, kind: Kind, limit: Limit) {
    super::begin_wait_at(object, access_of(kind), limit != Limit::ForEver);
}

extern "C" fn resume() {
    waits::current().end();
}

extern "C" fn note_loss() {
    if let Some(header) = memory::attach() {
        header.tallies.dropped_holders.fetch_add(1, Relaxed);
    }
}
