//! Simulated threads. Each is a coroutine, and a machine decides which one runs next.

use crate::error::Error;
use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use std::cell::Cell;
use std::marker::PhantomData;

/// The most threads that a machine runs.
pub const MOST_THREADS: u32 = 1024;

/// Ample for a lock call, and for printing a failed assertion. Untouched pages cost nothing.
const STACK_BYTES: usize = 128 << 10;

thread_local! {
    static RUNNING: Cell<Option<u32>> = const { Cell::new(None) };
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
}

pub struct Threads<'body> {
    coroutines: Vec<Coroutine<(), (), ()>>,
    body: PhantomData<&'body ()>,
}

impl<'body> Threads<'body> {
    /// Threads that will each call `body` with their number.
    pub fn new(count: u32, body: &'body dyn Fn(u32)) -> Result<Self, Error> {
        let make = |id| {
            let stack = DefaultStack::new(STACK_BYTES).map_err(Error::Memory)?;
            let main = move |yielder: &Yielder<(), ()>, ()| {
                YIELDER.set(yielder);
                body(id);
            };
            // SAFETY: only `self`, which borrows `body`, resumes the coroutine.
            Ok(unsafe { Coroutine::with_stack_unchecked(stack, main) })
        };
        Ok(Self {
            coroutines: (0..count).map(make).collect::<Result<_, _>>()?,
            body: PhantomData,
        })
    }

    /// Runs a thread until it calls [`suspend`]. Returns whether it has ended instead.
    pub fn resume(&mut self, id: u32) -> bool {
        RUNNING.set(Some(id));
        let coroutine = &mut self.coroutines[id as usize];
        coroutine.resume(());
        RUNNING.set(None);
        coroutine.done()
    }

    pub fn unfinished(&self) -> usize {
        self.coroutines.iter().filter(|each| !each.done()).count()
    }

    /// Frees the stacks of threads that have not ended.
    ///
    /// # Safety
    /// Nothing on those stacks may need dropping, or be used again.
    pub unsafe fn abandon(mut self) {
        for coroutine in &mut self.coroutines {
            // SAFETY: the caller's promise.
            unsafe { coroutine.force_reset() };
        }
    }
}

impl Drop for Threads<'_> {
    fn drop(&mut self) {
        RUNNING.set(None);
        // Dropping a thread that has not ended would unwind it, which a release build cannot do.
        (self.coroutines.drain(..))
            .filter(|coroutine| !coroutine.done())
            .for_each(std::mem::forget);
    }
}

/// The simulated thread that calls this, if it is one.
#[inline]
pub fn running() -> Option<u32> {
    RUNNING.get()
}

/// Returns to the machine, until that resumes the calling thread.
#[inline]
pub fn suspend() {
    assert!(running().is_some(), "only a simulated thread can wait");
    let yielder = YIELDER.get();
    // SAFETY: it is the running coroutine's own, which lasts as long as that does.
    unsafe { &*yielder }.suspend(());
    YIELDER.set(yielder);
}
