//! Peterson's lock (1981): say that you want to enter, then offer to wait.

use super::register::Register;
use super::{CreateError, RawClassicLock, addresses_of, check_count};
use crate::wait::{self, Freeable};
use crossbeam_utils::CachePadded;
use std::ops::Range;

/// A lock for two threads, made of three shared words.
pub struct RawPeterson(Freeable<Fields>);

struct Fields {
    shared: CachePadded<Shared>,
    threads: u32,
}

#[derive(Default)]
struct Shared {
    wants: [Register; 2],
    /// Who offered last, and so waits if both want to enter.
    victim: Register,
}

// SAFETY: of two threads that both want to enter, the one that wrote `victim` last waits.
unsafe impl RawClassicLock for RawPeterson {
    fn new(threads: u32) -> Result<Self, CreateError> {
        check_count(threads, 2)?;
        Ok(Self(Freeable::new(Fields {
            shared: CachePadded::default(),
            threads,
        })))
    }

    #[inline]
    fn threads(&self) -> u32 {
        self.0.threads
    }

    #[inline]
    fn lock(&self, id: u32) {
        let Shared { wants, victim } = &*self.0.shared;
        let (me, other) = (id as usize, id as usize ^ 1);
        wants[me].write(1);
        victim.write(id);
        wants[me].rouse();
        wants[other].wait(|| wants[other].read() == 0 || victim.read() != id);
    }

    #[inline]
    fn unlock(&self, id: u32) {
        self.0.shared.wants[id as usize].write(0);
        wait::step_aside();
    }

    /// Both threads spin on `victim`, so no place for it is local to both.
    fn local_memory(&self, id: u32) -> Range<usize> {
        addresses_of(&self.0.shared.wants[id as usize ^ 1])
    }
}
