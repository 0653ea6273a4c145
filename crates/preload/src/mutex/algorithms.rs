//! The core's locks behind one interface.

use super::fifo::{Fifo, Queue};
use super::lock::Lock;
use super::plugin::PluginLock;
use crate::settings;
use mylib::lock::{RawCnaLock, RawHemlock, RawMcsLock, RawTicketLock, RawTtasLock};
use mylib::sys::Deadline;
use mylib::sys::atomic::AtomicU16;

/// Evaluates `$ours` with `$lock` as the type for `$algorithm`, or else `$glibc`.
macro_rules! with_algorithm {
    ($algorithm:expr, $lock:ident => $ours:expr, $glibc:expr) => {
        with_algorithm!(@match $algorithm, $lock, $ours, $glibc, Adaptive Ticket Mcs Ttas Hemlock Cna Plugin)
    };
    (@match $algorithm:expr, $lock:ident, $ours:expr, $glibc:expr, $($name:ident)*) => {
        match $algorithm {
            $($crate::settings::Algorithm::$name => {
                type $lock = $crate::mutex::algorithms::$name;
                $ours
            })*
            $crate::settings::Algorithm::Glibc => $glibc,
        }
    };
}
pub(super) use with_algorithm;

pub use super::adaptive::Adaptive;
pub type Ttas = RawTtasLock;
pub type Hemlock = Fifo<RawHemlock>;
pub type Cna = Fifo<RawCnaLock>;
pub type Plugin = Fifo<PluginLock>;
pub type Ticket = Fifo<TicketAfterKind>;
pub type Mcs = Fifo<RawMcsLock>;

impl Lock for RawTtasLock {
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.try_lock()
    }

    #[inline(always)]
    fn acquire(&self, deadline: Option<&Deadline>) -> bool {
        self.lock_until(deadline)
    }

    #[inline(always)]
    fn release(&self) {
        self.unlock();
    }

    fn is_held(&self) -> bool {
        self.is_locked()
    }
}

/// The ticket lock has no unused bits for the mutex's kind, so it is stored behind that.
#[repr(C)]
pub struct TicketAfterKind {
    kind: AtomicU16,
    _gap: [AtomicU16; 3],
    lock: RawTicketLock,
}

mylib::all_atomic!(TicketAfterKind { kind, _gap, lock });

impl Queue for TicketAfterKind {
    #[inline(always)]
    fn join(&self) {
        self.lock.lock();
    }

    #[inline(always)]
    fn join_if_empty(&self) -> bool {
        self.lock.try_lock()
    }

    #[inline(always)]
    fn advance(&self) {
        if self.lock.is_locked() {
            self.lock.unlock();
        }
    }

    fn is_empty(&self) -> bool {
        !self.lock.is_locked()
    }

    #[inline(always)]
    fn join_alone(&self) -> bool {
        self.lock.try_lock_alone()
    }

    #[inline(always)]
    fn clear_alone(&self) {
        self.lock.unlock_alone();
    }
}

/// A thread may hold any number of mutexes, so its node lives only while it waits.
impl Queue for RawMcsLock {
    #[inline(always)]
    fn join(&self) {
        self.lock_without_node();
    }

    #[inline(always)]
    fn join_if_empty(&self) -> bool {
        self.try_lock_without_node()
    }

    #[inline(always)]
    fn advance(&self) {
        if self.is_locked() {
            // SAFETY: the lock is held, and is never taken with a node.
            unsafe { self.unlock_without_node() };
        }
    }

    fn is_empty(&self) -> bool {
        !self.is_locked()
    }

    #[inline(always)]
    fn join_alone(&self) -> bool {
        self.try_lock_alone()
    }

    #[inline(always)]
    fn clear_alone(&self) {
        self.unlock_alone();
    }
}

impl Queue for RawHemlock {
    #[inline(always)]
    fn join(&self) {
        self.lock();
    }

    #[inline(always)]
    fn join_if_empty(&self) -> bool {
        self.try_lock()
    }

    #[inline(always)]
    fn advance(&self) {
        if self.is_locked() {
            self.unlock();
        }
    }

    fn is_empty(&self) -> bool {
        !self.is_locked()
    }
}

impl Queue for RawCnaLock {
    #[inline(always)]
    fn join(&self) {
        self.lock(numa_node);
    }

    #[inline(always)]
    fn join_if_empty(&self) -> bool {
        self.try_lock()
    }

    #[inline(always)]
    fn advance(&self) {
        if self.is_locked() {
            // SAFETY: the lock is held.
            unsafe { self.unlock(numa_node) };
        }
    }

    fn is_empty(&self) -> bool {
        !self.is_locked()
    }
}

/// The caller's NUMA node. Asking can take a system call, so where those are forbidden this gives 0.
fn numa_node() -> u32 {
    unsafe extern "C" {
        safe fn getcpu(cpu: Option<&mut u32>, node: &mut u32) -> libc::c_int;
    }
    let mut node = 0;
    if settings::get().may_make_system_calls {
        mylib::sys::keeping_errno(|| getcpu(None, &mut node));
    }
    node
}
