//! Circles in the order in which locks are taken. Threads that meet in one deadlock.

use super::graph::{Circle, Edge, Graph};
use super::ledger::Use;
use super::pages::Pages;
use super::process::Thread;
use super::threads::{self, Narrator, Told};
use crate::lock::RawMutex;
use crate::sys;
use crate::wait::ForkStamp;
use std::cell::UnsafeCell;
use std::fmt;

/// A request is ordered after this many of the thread's holds. The earlier ones lead to those.
const HOLDS_ORDERED: usize = 16;

struct Known {
    graph: Graph,
    /// The ids of the circles that have been told.
    told: Pages<u64>,
}

struct Shared {
    lock: RawMutex,
    fork: ForkStamp,
    known: UnsafeCell<Known>,
}

// SAFETY: `lock` guards `known`.
unsafe impl Sync for Shared {}

sys::global!(unsafe fn shared() -> [Shared; 1]);

fn with_known<R>(body: impl FnOnce(&mut Known) -> R) -> R {
    let [Shared { lock, fork, known }] = shared();
    // A child keeps what its parent knew, unless that was being changed.
    fork.settle(|| {
        if lock.is_locked() {
            let (graph, told) = (Graph::new(), Pages::new());
            // SAFETY: no thread of this process gets past `settle` until this has returned.
            unsafe { known.get().write(Known { graph, told }) };
        }
        lock.reset();
    });
    lock.lock();
    // SAFETY: we hold the lock.
    let result = body(unsafe { &mut *known.get() });
    lock.unlock();
    result
}

/// The calling thread is prepared to wait for ever.
pub fn asks(wanted: Use, narrator: &dyn Narrator) {
    let thread = Thread::current();
    let taken = threads::latest_taken::<HOLDS_ORDERED>();
    let holds = |call: &Use| threads::still_holds(call.lock);
    let mut again = taken
        .iter()
        .flatten()
        .filter(|call| call.lock == wanted.lock);
    // A second read waits for no holder, and a relock is another finding.
    if again.any(holds) {
        return;
    }
    for held in taken.into_iter().flatten().filter(holds) {
        let circle = with_known(|Known { graph, told }| {
            let circle = graph.add(Edge {
                thread,
                held,
                wanted,
            })?;
            (!told.contains(&circle.id)).then(|| told.push(circle.id))?;
            Some(circle)
        });
        if let Some(circle) = circle {
            narrator.tell(format_args!("{}", Finding(circle, narrator)));
        }
    }
}

pub fn forget(lock: usize) {
    with_known(|known| known.graph.forget(lock));
}

struct Finding<'a>(Circle, &'a dyn Narrator);

impl fmt::Display for Finding<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self(Circle { edges, .. }, narrator) = self;
        write!(
            out,
            "a circle in the order of {} locks, which can hang threads that meet in it",
            edges.len()
        )?;
        // The newest edge is the first, and reads best as the last.
        edges[1..].iter().chain(&edges[..1]).try_for_each(|edge| {
            let [held, wanted] = [edge.held, edge.wanted].map(|call| Told(call, *narrator));
            write!(
                out,
                "\n  {} took {held}\n    and then asked for {wanted}",
                edge.thread
            )
        })
    }
}
