//! A condition whose waiters all sleep on one word. Its signals must be sent under the mutex.

use crate::primitive::{Condition, Lock};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::SeqCst;
use crate::sys::futex;
use crate::wait::ANYONE;

/// Below this the word counts signals that no waiter has taken, and from here up broadcasts.
const ONE_BROADCAST: u32 = 1 << 16;

#[derive(Default)]
#[repr(align(64))]
pub struct FutexCondition {
    word: AtomicU32,
    /// The waiters that no signal has been sent for. Without any, a signal makes no system call.
    waiters: AtomicU32,
}

impl Condition for FutexCondition {
    fn wait(&self, _: &dyn Lock, unlock: &dyn Fn()) {
        self.waiters.fetch_add(1, SeqCst);
        let before = self.word.load(SeqCst);
        unlock();
        let unsignalled = before - before % ONE_BROADCAST;
        let take_signal = |word: u32| {
            (1..ONE_BROADCAST)
                .contains(&word.wrapping_sub(unsignalled))
                .then(|| word - 1)
        };
        while self.word.fetch_update(SeqCst, SeqCst, take_signal) == Err(unsignalled) {
            futex::wait((&self.word).into(), unsignalled, ANYONE, None);
        }
    }

    fn signal(&self) {
        if self.waiters.load(SeqCst) != 0 {
            self.waiters.fetch_sub(1, SeqCst);
            self.word.fetch_add(1, SeqCst);
            futex::wake((&self.word).into(), 1, ANYONE);
        }
    }

    fn broadcast(&self) {
        if self.waiters.load(SeqCst) != 0 {
            self.waiters.store(0, SeqCst);
            let next = |word: u32| Some((word | (ONE_BROADCAST - 1)).wrapping_add(1));
            let _ = self.word.fetch_update(SeqCst, SeqCst, next);
            futex::wake((&self.word).into(), ANYONE, ANYONE);
        }
    }
}
