//! A barrier whose last arrival wakes all the others.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::SeqCst;
use crate::sys::futex;
use crate::wait::ANYONE;

#[derive(Default)]
#[repr(align(64))]
pub struct FutexBarrier {
    arrivals: AtomicU32,
    episodes: AtomicU32,
    /// POSIX lets a barrier be destroyed once any thread has left, so the rest are counted out.
    departures: AtomicU32,
}

impl FutexBarrier {
    pub fn wait(&self, threads: u32) {
        let ticket = self.arrivals.fetch_add(1, SeqCst);
        let episode = ticket / threads;
        if ticket % threads == threads - 1 {
            self.episodes.store(episode + 1, SeqCst);
            futex::wake((&self.episodes).into(), ANYONE, ANYONE);
        }
        while self.episodes.load(SeqCst) == episode {
            futex::wait((&self.episodes).into(), episode, ANYONE, None);
        }
        self.departures.fetch_add(1, SeqCst);
    }
}
