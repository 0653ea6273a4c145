//! One way to call every lock, condition and barrier. Threads name themselves by an `id`.

use crate::classic::RawClassicLock;
use crate::error::Error;
use crate::lock::{McsNode, RawCondvar, RawMcsLock, RawMutex};
use crate::rwlock::RawRwLock;
use crossbeam_utils::CachePadded;
use std::any::Any;
use std::ops::Range;

/// Makes an algorithm's object for a number of threads.
#[derive(Clone, Copy, Debug)]
pub enum Make {
    Lock(fn(u32) -> Made),
    Barrier(fn(u32) -> Barrier),
}

pub type Made = Result<Box<dyn Lock>, Error>;

/// The wait of a barrier.
pub type Barrier = Box<dyn Fn(u32)>;

/// Each starts a cache line, so that a run does not depend on the allocator.
pub trait Lock {
    fn lock(&self, id: u32);

    fn unlock(&self, id: u32);

    fn read(&self, id: u32) {
        self.lock(id);
    }

    fn unlock_read(&self, id: u32) {
        self.unlock(id);
    }

    /// This lock, if it is the library's mutex.
    fn as_mutex(&self) -> Option<&RawMutex> {
        None
    }

    /// The addresses that the algorithm wants in that thread's own memory.
    fn local_memory(&self, _id: u32) -> Range<usize> {
        0..0
    }
}

pub trait Condition {
    /// Calls `unlock`, and waits for a signal. The caller takes `lock` again.
    fn wait(&self, lock: &dyn Lock, unlock: &dyn Fn());

    fn signal(&self);

    fn broadcast(&self);
}

/// A lock that starts as its default, and has no use for the `id`.
pub fn plain<L: Default + 'static>(lock: fn(&L), unlock: fn(&L)) -> Made {
    Ok(Box::new(Plain(CachePadded::default(), lock, unlock)))
}

#[repr(C)]
struct Plain<L>(CachePadded<L>, fn(&L), fn(&L));

impl<L: 'static> Lock for Plain<L> {
    fn as_mutex(&self) -> Option<&RawMutex> {
        (&*self.0 as &dyn Any).downcast_ref()
    }

    fn lock(&self, _: u32) {
        self.1(&self.0);
    }

    fn unlock(&self, _: u32) {
        self.2(&self.0);
    }
}

pub fn classic<L: RawClassicLock + 'static>(threads: u32) -> Made {
    let lock = L::new(threads).map_err(|cause| Error::Memory(std::io::Error::other(cause)))?;
    Ok(Box::new(Classic(CachePadded::new(lock))))
}

struct Classic<L>(CachePadded<L>);

impl<L: RawClassicLock> Lock for Classic<L> {
    fn lock(&self, id: u32) {
        self.0.lock(id);
    }

    fn unlock(&self, id: u32) {
        self.0.unlock(id);
    }

    fn local_memory(&self, id: u32) -> Range<usize> {
        self.0.local_memory(id)
    }
}

pub fn mcs(threads: u32) -> Made {
    let nodes = (0..threads).map(|_| CachePadded::default()).collect();
    Ok(Box::new(Mcs(CachePadded::default(), nodes)))
}

#[repr(C)]
struct Mcs(CachePadded<RawMcsLock>, Vec<CachePadded<McsNode>>);

impl Lock for Mcs {
    fn lock(&self, id: u32) {
        // SAFETY: each thread has its own node, which lasts as long as the lock.
        unsafe { self.0.lock(&self.1[id as usize]) }
    }

    fn unlock(&self, id: u32) {
        // SAFETY: every workload unlocks in the thread that has locked, so through that node.
        unsafe { self.0.unlock(&self.1[id as usize]) }
    }

    fn local_memory(&self, id: u32) -> Range<usize> {
        let node = &self.1[id as usize];
        let start = std::ptr::from_ref(node).addr();
        start..start + size_of_val(node)
    }
}

impl Lock for CachePadded<RawRwLock> {
    fn lock(&self, _: u32) {
        self.write();
    }

    fn unlock(&self, _: u32) {
        RawRwLock::unlock(self);
    }

    fn read(&self, _: u32) {
        RawRwLock::read(self);
    }
}

impl Condition for CachePadded<RawCondvar> {
    fn wait(&self, lock: &dyn Lock, unlock: &dyn Fn()) {
        self.wait_returning_to(lock.as_mutex(), None, unlock);
    }

    fn signal(&self) {
        RawCondvar::signal(self);
    }

    fn broadcast(&self) {
        RawCondvar::broadcast(self);
    }
}
