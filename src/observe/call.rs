//! The events of a call, and which tool hears of each.
//!
//! Every method is inlined, so that nothing is left of it in a call that nobody observes.

use super::detector::Edge;
use super::holds::{self, Access};
use super::report::Site;
use super::stall::{self, Wanted};
use super::tools::Tools;
use super::{Observable, episodes};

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

    /// The object's life, in `size` bytes, begins or ends: its past no longer counts.
    #[inline(always)]
    pub fn forget(self, size: usize) {
        if let Some(tools) = self.tools {
            episodes::forget(self.site.object);
            tools.detector.forget(self.site.object, size);
        }
    }

    #[inline(always)]
    fn checks(self) -> bool {
        self.tools.is_some_and(|tools| tools.checks)
    }

    #[inline(always)]
    fn waits_for(self, wanted: Wanted) {
        if self.checks() {
            stall::begin(self.site, wanted);
        }
    }

    #[inline(always)]
    fn has_waited(self) {
        if self.checks() {
            stall::end();
        }
    }
}

/// Locks.
impl Call {
    /// Comes before a wait for the lock that has no deadline.
    #[inline(always)]
    pub fn asks(self, access: Access) {
        if let Access::Id(id) = access {
            self.claims_id(id);
        }
        let forever = true;
        self.waits_for(Wanted::Lock { access, forever });
    }

    /// Comes before a wait for the lock that has a deadline.
    #[inline(always)]
    pub fn asks_for_a_while(self, access: Access) {
        let forever = false;
        self.waits_for(Wanted::Lock { access, forever });
    }

    /// Comes after the lock has been taken.
    #[inline(always)]
    pub fn took(self, access: Access) {
        let Some(tools) = self.tools else { return };
        if tools.checks {
            stall::end();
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
        self.waits_for(Wanted::Peers { threads, has_ids });
    }

    /// Comes after the wait.
    #[inline(always)]
    pub fn passed(self) {
        let Some(tools) = self.tools else { return };
        self.has_waited();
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
    pub fn awaits_signal(self) {
        self.waits_for(Wanted::Signal);
    }
}
