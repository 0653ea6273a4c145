//! The events of a call, and which tool hears of each.
//!
//! Every method is inlined, so that nothing is left of it in a call that nobody observes.

use super::detector::Edge;
use super::holds::{self, Access};
use super::recorder::{self, Kind, Life, Limit, Recorder};
use super::report::Site;
use super::stall::{self, Wanted};
use super::tools::Tools;
use super::{Observable, episodes};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::Relaxed;

/// One call of the C API, on one object.
#[derive(Clone, Copy)]
pub struct Call {
    site: Site,
    tools: Option<&'static Tools>,
}

impl Call {
    #[inline(always)]
    pub(super) fn new<T: Observable>(
        function: &'static str,
        object: *mut T,
        tools: Option<&'static Tools>,
    ) -> Self {
        let (what, object) = (T::WHAT, object.addr());
        let site = Site {
            function,
            what,
            object,
        };
        Self { site, tools }
    }

    /// The C function's name.
    #[inline(always)]
    pub fn function(self) -> &'static str {
        self.site.function
    }

    /// The same call, as it concerns a second object. Aborts if that is null.
    #[inline(always)]
    pub fn on<T: Observable>(self, object: *mut T) -> Self {
        super::non_null(self.function(), T::WHAT, object);
        self.uses(object, 1);
        Self::new(self.function(), object, self.tools)
    }

    /// The call accesses `count` objects from `first` on.
    #[inline(always)]
    pub fn uses<T>(self, first: *mut T, count: usize) {
        if let Some(tools) = self.tools {
            tools.detector.lend(first.addr(), count * size_of::<T>());
        }
    }

    /// The object's life, in `size` bytes, begins.
    #[inline(always)]
    pub fn initialises(self, size: usize) {
        self.renew(size, Life::Initialised);
    }

    /// The object's life, in `size` bytes, ends.
    #[inline(always)]
    pub fn forget(self, size: usize) {
        self.renew(size, Life::Destroyed);
    }

    /// The object's past no longer counts.
    #[inline(always)]
    fn renew(self, size: usize, life: Life) {
        if let Some(tools) = self.tools {
            episodes::forget(self.site.object);
            tools.detector.forget(self.site.object, size);
        }
        if let Some(recorder) = self.recorder() {
            (recorder.renew)(self.site.object, life);
        }
    }

    /// Sets a word of the object that starts as zero. That shows a new lock at the address of an old
    /// one, where the program makes no init or destroy call.
    #[inline(always)]
    pub fn marks_as_used(self, mark: &AtomicU32) {
        if let Some(recorder) = self.recorder()
            && mark.load(Relaxed) == 0
            && mark.swap(1, Relaxed) == 0
        {
            (recorder.renew)(self.site.object, Life::FirstUsed);
        }
    }

    #[inline(always)]
    fn checks(self) -> bool {
        self.tools.is_some_and(|tools| tools.checks)
    }

    #[inline(always)]
    fn recorder(self) -> Option<&'static Recorder> {
        self.tools?.recorder
    }

    /// Under `mylib run --check` the command judges the waits, with those of pthreads. It does not
    /// know who is missing at a barrier, so that is still told from here.
    #[inline(always)]
    fn waits_for(self, wanted: Wanted) {
        let is_left_to_command = || {
            !matches!(wanted, Wanted::Peers { .. })
                && self.recorder().is_some_and(|it| (it.is_checking)())
        };
        if self.checks() && !is_left_to_command() {
            stall::begin(self.site, wanted);
        }
    }

    #[inline(always)]
    fn has_waited(self) {
        if self.checks() {
            stall::end();
        }
    }

    /// Begins a wait at something other than a lock.
    #[inline(always)]
    fn pauses(self, wanted: Wanted, kind: Kind, limit: Limit) {
        if let Some(recorder) = self.recorder() {
            (recorder.pause)(self.site.object, kind, limit);
        }
        self.waits_for(wanted);
    }

    /// Comes after a wait at a condition.
    #[inline(always)]
    pub fn resumes(self) {
        self.has_waited();
        if let Some(recorder) = self.recorder() {
            (recorder.resume)();
        }
    }
}

/// Locks. In each of these `wait` takes the lock. So does `attempt` if that needs no wait, and it is
/// made only for a recorder, which has to know whether there is one.
impl Call {
    /// Takes the lock, with no deadline.
    #[inline(always)]
    pub fn locks(self, access: Access, attempt: impl Fn() -> bool, wait: impl Fn()) {
        self.locks_as(access, access.into(), attempt, wait);
    }

    /// Takes a read lock that waiting writers cannot hold back for ever.
    #[inline(always)]
    pub fn reads_past_writers(self, attempt: impl Fn() -> bool, wait: impl Fn()) {
        self.locks_as(Access::Read, Kind::ReadPastWriters, attempt, wait);
    }

    /// Takes a classic lock, which has no try.
    #[inline(always)]
    pub fn locks_with_id(self, id: u32, wait: impl Fn()) {
        self.claims_id(id);
        let attempt = || {
            recorder::users_of(self.site.object)
                .join()
                .then(&wait)
                .is_some()
        };
        self.locks(Access::Id(id), attempt, &wait);
    }

    /// Takes the lock, unless `wait` gives up at a deadline.
    #[inline(always)]
    pub fn locks_in_time(
        self,
        access: Access,
        attempt: impl Fn() -> bool,
        wait: impl Fn() -> bool,
    ) -> bool {
        self.acquire(access, access.into(), Limit::UntilDeadline, attempt, wait)
    }

    #[inline(always)]
    fn locks_as(self, access: Access, kind: Kind, attempt: impl Fn() -> bool, wait: impl Fn()) {
        self.acquire(
            access,
            kind,
            Limit::ForEver,
            attempt,
            #[inline(always)]
            || {
                wait();
                true
            },
        );
    }

    #[inline(always)]
    fn acquire(
        self,
        access: Access,
        kind: Kind,
        limit: Limit,
        attempt: impl Fn() -> bool,
        wait: impl Fn() -> bool,
    ) -> bool {
        let forever = limit == Limit::ForEver;
        self.waits_for(Wanted::Lock { access, forever });
        let is_taken = match self.recorder() {
            Some(recorder) => {
                let mut run = |may_wait| if may_wait { wait() } else { attempt() };
                recorder.lock(self.site.object, kind, limit, &mut run)
            }
            None => wait(),
        };
        self.has_waited();
        if is_taken {
            self.note_hold(access);
        }
        is_taken
    }

    /// Comes after the lock has been taken without a wait.
    #[inline(always)]
    pub fn took(self, access: Access) {
        if let Some(recorder) = self.recorder() {
            recorder.lock(
                self.site.object,
                access.into(),
                Limit::NotAtAll,
                &mut |_| true,
            );
        }
        self.note_hold(access);
    }

    #[inline(always)]
    fn note_hold(self, access: Access) {
        let Some(tools) = self.tools else { return };
        if tools.checks {
            holds::taken(self.site.object, access);
        }
        tools.detector.acquire(Edge::of(self.site.object));
        // Readers are not ordered among themselves, so a write under a read lock is a race.
        if access == Access::Write {
            tools.detector.acquire(Edge::of_readers(self.site.object));
        }
    }

    /// Comes after an attempt, and passes on whether it `succeeded`.
    #[inline(always)]
    pub fn tried(self, access: Access, succeeded: bool) -> bool {
        if succeeded {
            self.took(access);
        }
        succeeded
    }

    /// Comes before a release. The closures ask the lock how it is held and, if it can say, whether.
    #[inline(always)]
    pub fn releases(self, access: impl FnOnce() -> Access, is_held: impl Fn() -> Option<bool>) {
        let Some(tools) = self.tools else { return };
        let access = access();
        if tools.checks {
            holds::released(self.site, access, &is_held);
        }
        if let Some(recorder) = tools.recorder {
            (recorder.release)(self.site.object);
            if let Access::Id(_) = access {
                recorder::users_of(self.site.object).leave();
            }
        }
        tools.detector.release(match access {
            Access::Read => Edge::of_readers(self.site.object),
            _ => Edge::of(self.site.object),
        });
    }

    /// Comes before a step that needs the rwlock to be held for `access`, which `is_held` asks it.
    #[inline(always)]
    pub fn relies_on(self, access: Access, is_held: impl FnOnce() -> bool) {
        if self.checks() && !is_held() {
            holds::not_held(self.site, access);
        }
    }

    /// No other thread may use `id` until [`Self::returns_id`].
    #[inline(always)]
    pub fn claims_id(self, id: u32) {
        if self.checks() {
            holds::claim_id(self.site, id);
        }
    }

    #[inline(always)]
    pub fn returns_id(self, id: u32) {
        if self.checks() {
            holds::returned(self.site, id);
        }
    }
}

/// Barriers.
impl Call {
    /// Comes before the wait. Only the logarithmic barrier has an `id`.
    #[inline(always)]
    pub fn arrives(self, threads: u32, id: Option<u32>) {
        let Some(tools) = self.tools else { return };
        episodes::arrive(self.site, threads, id, tools.checks);
        tools.detector.release(Edge::of(self.site.object));
        let has_ids = id.is_some();
        self.pauses(
            Wanted::Peers { threads, has_ids },
            Kind::Barrier,
            Limit::ForEver,
        );
    }

    /// Comes after the wait.
    #[inline(always)]
    pub fn passed(self) {
        let Some(tools) = self.tools else { return };
        self.resumes();
        tools.detector.acquire(Edge::of(self.site.object));
        episodes::leave(self.site.object);
    }
}

/// Conditions and containers, which pass on what a thread has done without being held.
impl Call {
    /// Comes before a step that another thread may learn of, under `key`.
    #[inline(always)]
    pub fn publishes(self, key: u64) {
        if let Some(tools) = self.tools {
            tools.detector.release(Edge::keyed(self.site.object, key));
        }
    }

    /// Comes after learning of such a step. The object may have been freed by then.
    #[inline(always)]
    pub fn learnt(self, key: u64) {
        if let Some(tools) = self.tools {
            tools.detector.acquire(Edge::keyed(self.site.object, key));
        }
    }

    /// Comes before a wait on a condition.
    #[inline(always)]
    pub fn awaits_signal(self, is_timed: bool) {
        let limit = if is_timed {
            Limit::UntilDeadline
        } else {
            Limit::ForEver
        };
        self.pauses(Wanted::Signal, Kind::Condition, limit);
    }
}
