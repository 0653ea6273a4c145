//! The mutex with three states, from Drepper's "Futexes Are Tricky".

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::SeqCst;
use crate::sys::futex;
use crate::wait::ANYONE;

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and a thread may be asleep.
const CONTENDED: u32 = 2;

#[derive(Default)]
pub struct FutexMutex(AtomicU32);

impl FutexMutex {
    pub fn lock(&self) {
        if self.0.compare_exchange(FREE, HELD, SeqCst, SeqCst).is_ok() {
            return;
        }
        while self.0.load(SeqCst) == CONTENDED || self.0.swap(CONTENDED, SeqCst) != FREE {
            futex::wait((&self.0).into(), CONTENDED, ANYONE, None);
        }
    }

    pub fn unlock(&self) {
        if self.0.swap(FREE, SeqCst) == CONTENDED {
            futex::wake((&self.0).into(), 1, ANYONE);
        }
    }
}
