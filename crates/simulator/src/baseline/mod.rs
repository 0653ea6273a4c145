//! Plain futex primitives, of the kind that a C library has: a waiter sleeps at once, and each
//! object is one cache line. Only the simulator runs them, so their orderings are all alike.

mod barrier;
mod condition;
mod mutex;
mod rwlock;

pub use barrier::FutexBarrier;
pub use condition::FutexCondition;
pub use mutex::FutexMutex;
pub use rwlock::FutexRwLock;
