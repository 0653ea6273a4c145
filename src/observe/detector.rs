//! Telling ThreadSanitizer, Helgrind or DRD what orders what, and hiding the library's own accesses.
//!
//! The detectors also have annotations for whole locks. Those insist that the thread that took a
//! lock releases it, and that locks are created and destroyed, which this library does not. So only
//! happens-before edges are described, and they are all that finding races needs.

use crate::hash::spread;
use crate::sys::atomic::AtomicU64;
use crate::sys::valgrind::request;
use crate::sys::{self, tsan};
use std::cell::Cell;

// The request codes of valgrind.h, helgrind.h and drd.h. DRD shares Helgrind's.
const CHANGE_ERROR_DISABLEMENT: usize = 0x1801;
const HELGRIND: usize = u32::from_be_bytes(*b"HG\0\0") as usize;
const CLEAN_MEMORY: usize = HELGRIND;
const HAPPENS_BEFORE: usize = HELGRIND + 256 + 33;
const HAPPENS_AFTER: usize = HELGRIND + 256 + 34;
const FORGET_HAPPENS_BEFORE: usize = HELGRIND + 256 + 35;
const MAKE_UNTRACKED: usize = HELGRIND + 256 + 39;
const MAKE_TRACKED: usize = HELGRIND + 256 + 40;
const GET_ADDRESSABILITY: usize = HELGRIND + 256 + 46;
const DRD: usize = u32::from_be_bytes(*b"DR\0\0") as usize;
const GET_DRD_THREAD_ID: usize = DRD + 1;
const RECORD_LOADS: usize = DRD + 6;
const RECORD_STORES: usize = DRD + 7;

/// Edges that share a place in this table hide the races that either would order.
const SHARED_EDGES: usize = 4096;

// Only the addresses are used. Atomics, so that the table takes no room in the file.
sys::global!(unsafe fn shared_edges() -> [AtomicU64; SHARED_EDGES]);
// Calls nest if the program's `malloc` takes locks, and DRD's switches do not.
sys::per_thread!(unsafe fn is_hidden() -> Cell<bool>);

/// An address that names a happens-before edge: an acquire comes after all earlier releases.
#[derive(Clone, Copy)]
pub struct Edge(usize);

impl Edge {
    /// From those who owned `object`, or met at it. The address is odd because DRD objects to a
    /// pthread mutex where an edge once was.
    pub fn of(object: usize) -> Self {
        Self(object + 1)
    }

    /// From those who held `object` for reading.
    pub fn of_readers(object: usize) -> Self {
        Self(object + 3)
    }

    /// One of any number of edges of `object`, which lasts when the object is freed.
    pub fn keyed(object: usize, key: u64) -> Self {
        let index = spread(
            key.wrapping_add((object as u64).rotate_left(24)),
            SHARED_EDGES,
        );
        Self(std::ptr::from_ref(&shared_edges()[index]).addr())
    }
}

#[derive(Clone, Copy)]
pub enum Detector {
    None,
    ThreadSanitizer(&'static tsan::Runtime),
    Helgrind,
    Drd,
}

impl Detector {
    /// The one that watches this process. Valgrind's other tools see the library as it really runs.
    pub fn find() -> Self {
        const NO_ANSWER: usize = usize::MAX - 1;
        if let Some(runtime) = tsan::runtime() {
            Self::ThreadSanitizer(runtime)
        } else if request(GET_DRD_THREAD_ID, [], NO_ANSWER) != NO_ANSWER {
            Self::Drd
        } else if request(GET_ADDRESSABILITY, [], NO_ANSWER) != NO_ANSWER {
            Self::Helgrind
        } else {
            Self::None
        }
    }

    pub fn is_present(self) -> bool {
        !matches!(self, Self::None)
    }

    /// Whether signal handlers only run once the thread calls the C library.
    pub fn defers_signals(self) -> bool {
        matches!(self, Self::ThreadSanitizer(_))
    }

    /// Call this before the real release.
    #[inline(never)]
    pub fn release(self, Edge(edge): Edge) {
        match self {
            Self::None => {}
            Self::ThreadSanitizer(runtime) => (runtime.release)(edge),
            Self::Helgrind | Self::Drd => tell(HAPPENS_BEFORE, [edge]),
        }
    }

    /// Call this after the real acquisition.
    #[inline(never)]
    pub fn acquire(self, Edge(edge): Edge) {
        match self {
            Self::None => {}
            Self::ThreadSanitizer(runtime) => (runtime.acquire)(edge),
            Self::Helgrind | Self::Drd => tell(HAPPENS_AFTER, [edge]),
        }
    }

    /// Runs `body` so that no race is reported in it. Edges still count.
    pub fn hide<R>(self, body: impl FnOnce() -> R) -> R {
        let was_hidden = is_hidden().replace(true);
        if !was_hidden {
            self.set_hidden(true);
        }
        let result = body();
        if !was_hidden {
            self.set_hidden(false);
        }
        is_hidden().set(was_hidden);
        result
    }

    fn set_hidden(self, hidden: bool) {
        match self {
            Self::None => {}
            // It cannot see the library's accesses, only its calls to `memcpy`, `free` and the like.
            Self::ThreadSanitizer(runtime) if hidden => (runtime.ignore)(&0, 0),
            Self::ThreadSanitizer(runtime) => (runtime.heed)(&0, 0),
            Self::Helgrind if hidden => tell(CHANGE_ERROR_DISABLEMENT, [1]),
            Self::Helgrind => tell(CHANGE_ERROR_DISABLEMENT, [-1_isize as usize]),
            Self::Drd => {
                tell(RECORD_LOADS, [usize::from(!hidden)]);
                tell(RECORD_STORES, [usize::from(!hidden)]);
            }
        }
    }

    /// For the caller's memory that a hidden call accesses. Helgrind remembers even those accesses,
    /// and an unlock's store comes after its edge, so it would blame whoever uses the memory next.
    #[inline(never)]
    pub fn lend(self, start: usize, size: usize) {
        if let Self::Helgrind = self {
            self.ignore_range(start, size);
        }
    }

    /// No race is reported on this memory, whoever accesses it.
    pub fn ignore_range(self, start: usize, size: usize) {
        if let Self::Helgrind | Self::Drd = self {
            tell(MAKE_UNTRACKED, [start, size]);
        }
    }

    /// Forgets the object's edges, and makes its memory ordinary again.
    #[inline(never)]
    pub fn forget(self, object: usize, size: usize) {
        for Edge(edge) in [Edge::of(object), Edge::of_readers(object)] {
            match self {
                Self::None => {}
                Self::ThreadSanitizer(runtime) => (runtime.forget)(edge, 0),
                Self::Helgrind => tell(FORGET_HAPPENS_BEFORE, [edge]),
                Self::Drd => tell(CLEAN_MEMORY, [edge, 1]),
            }
        }
        if let Self::Helgrind = self {
            tell(MAKE_TRACKED, [object, size]);
        }
    }
}

fn tell<const N: usize>(code: usize, args: [usize; N]) {
    request(code, args, 0);
}
