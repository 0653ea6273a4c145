//! The raw traits of `lock_api` 0.5, each in terms of its namesake in 0.4.
//!
//! In 0.5 a lock call returns a value that the unlock gets back. Our locks need none.

use crate::lock::{RawMcsLock, RawMutex, RawTicketLock};
use crate::rwlock::RawRwLock;
use lock_api as old;
use lock_api_05::{self as new, GuardSend};
use std::time::{Duration, Instant};

/// Defines methods that call their namesakes in the `$old` trait. The first word says what they do.
macro_rules! forward {
    ($old:path: $($kind:ident $name:ident $(($time:ty))?),*) => {
        $(forward!(@$kind $old, $name $(, $time)?);)*
    };
    (@takes $old:path, $name:ident) => {
        #[inline]
        fn $name(&self) -> GuardSend {
            <Self as $old>::$name(self);
            GuardSend::default()
        }
    };
    (@tries $old:path, $name:ident $(, $time:ty)?) => {
        #[inline]
        fn $name(&self $(, time: $time)?) -> Option<GuardSend> {
            <Self as $old>::$name(self $(, time as $time)?).then(GuardSend::default)
        }
    };
    (@releases $old:path, $name:ident) => {
        #[inline]
        unsafe fn $name(&self, _: GuardSend) {
            // SAFETY: both traits ask that the caller holds the lock in this way.
            unsafe { <Self as $old>::$name(self) }
        }
    };
    (@asks $old:path, $name:ident) => {
        #[inline]
        fn $name(&self) -> bool {
            <Self as $old>::$name(self)
        }
    };
}

macro_rules! raw_mutex {
    ($($type:ty),*) => {$(
        // SAFETY: the trait asks for what its namesake does.
        unsafe impl new::RawMutex for $type {
            const INIT: Self = <Self as old::RawMutex>::INIT;
            type Guard = GuardSend;

            forward!(old::RawMutex: takes lock, tries try_lock, releases unlock, asks is_locked);
        }
    )*};
}

raw_mutex!(RawMutex, RawTicketLock, RawMcsLock);

// SAFETY: the trait asks for what its namesake does.
unsafe impl new::RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    forward!(old::RawMutexTimed: tries try_lock_for(Duration), tries try_lock_until(Instant));
}

// SAFETY: likewise.
unsafe impl new::RawRwLock for RawRwLock {
    const INIT: Self = <Self as old::RawRwLock>::INIT;
    type SharedGuard = GuardSend;
    type ExclusiveGuard = GuardSend;

    forward!(old::RawRwLock: takes lock_shared, tries try_lock_shared, releases unlock_shared);
    forward!(old::RawRwLock: takes lock_exclusive, tries try_lock_exclusive, releases unlock_exclusive);
    forward!(old::RawRwLock: asks is_locked, asks is_locked_exclusive);
}

// SAFETY: likewise.
unsafe impl new::RawRwLockDowngrade for RawRwLock {
    unsafe fn downgrade(&self, guard: GuardSend) -> GuardSend {
        Self::downgrade(self);
        guard
    }
}

// SAFETY: likewise.
unsafe impl new::RawRwLockTimed for RawRwLock {
    type Duration = Duration;
    type Instant = Instant;

    forward!(old::RawRwLockTimed: tries try_lock_shared_for(Duration), tries try_lock_shared_until(Instant));
    forward!(old::RawRwLockTimed: tries try_lock_exclusive_for(Duration), tries try_lock_exclusive_until(Instant));
}
