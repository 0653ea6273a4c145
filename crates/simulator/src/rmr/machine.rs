//! Simulated processors, each a coroutine, which run in the order of simulated time.
//!
//! Time is counted in *ticks*. A remote access takes one, after those that are queued at its line;
//! a local one takes none. The seed orders the processors that are due at the same tick.

use super::memory::{Access, Memory, Model};
use super::spin::{Looks, Outlook};
use crate::error::Error;
use crate::threads::{MOST_THREADS, Threads, suspend};
use crate::variables;
use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::marker::PhantomData;
use std::ops::Range;

#[derive(Default)]
struct Processor {
    rmrs: u64,
    looks: Looks,
    /// It is spinning in vain, and is off the agenda until a write wakes it.
    is_parked: bool,
    /// The ticks by which it is ahead of the others, having done nothing that they could notice.
    idle_ticks: u64,
}

pub(crate) struct State {
    memory: Memory,
    processors: Vec<Processor>,
    running: Option<u32>,
    now: u64,
    /// The tick, a random rank, and the processor that is due then.
    agenda: BinaryHeap<Reverse<(u64, u32, u32)>>,
    random: fastrand::Rng,
}

thread_local!(static STATE: RefCell<Option<State>> = const { RefCell::new(None) });

/// `action` must not switch processors.
pub(crate) fn with<T>(action: impl FnOnce(&mut State) -> T) -> T {
    STATE.with_borrow_mut(|state| action(state.as_mut().expect("this thread has no `Machine`")))
}

impl State {
    pub(crate) fn now(&self) -> u64 {
        let idle = |id: u32| self.processors[id as usize].idle_ticks;
        self.now + self.running.map_or(0, idle)
    }

    pub(crate) fn processors(&self) -> u32 {
        self.processors.len() as u32
    }

    pub(crate) fn running(&self) -> u32 {
        self.running
            .expect("only a simulated processor can do this")
    }

    fn processor(&mut self) -> &mut Processor {
        let running = self.running();
        &mut self.processors[running as usize]
    }

    fn schedule(&mut self, processor: u32, tick: u64) {
        self.agenda
            .push(Reverse((tick, self.random.u32(..), processor)));
    }

    /// Moves on to the next processor that is due.
    fn advance(&mut self) -> Option<u32> {
        self.running = self.agenda.pop().map(|Reverse((tick, _, processor))| {
            self.now = tick;
            processor
        });
        self.running
    }
}

/// The simulated machine of the calling thread. Caches and variables last from one run to the next.
pub struct Machine(PhantomData<*const ()>);

impl Machine {
    /// # Panics
    /// If the calling thread has a machine already, or with more than [`MOST_THREADS`] processors.
    pub fn new(model: Model, processors: u32, seed: u64) -> Self {
        assert!(processors <= MOST_THREADS && STATE.with_borrow(Option::is_none));
        STATE.set(Some(State {
            memory: Memory::new(model),
            processors: (0..processors).map(|_| Processor::default()).collect(),
            running: None,
            now: 0,
            agenda: BinaryHeap::new(),
            random: fastrand::Rng::with_seed(seed),
        }));
        variables::begin(processors);
        Self(PhantomData)
    }

    /// Puts words that have not been accessed yet in a processor's own memory. Only DSM has any.
    pub fn place(&mut self, addresses: Range<usize>, processor: u32) {
        with(|state| state.memory.place(addresses, processor));
    }

    /// Runs `body` on every processor, from the same tick. Returns the ticks until the last is done.
    pub fn run(&mut self, body: impl Fn(u32)) -> Result<u64, Error> {
        let (count, start) = with(|state| (state.processors(), state.now));
        let mut threads = Threads::new(count, &body)?;
        (0..count).for_each(|id| with(|state| state.schedule(id, start)));
        while let Some(id) = with(State::advance) {
            threads.resume(id);
        }
        match threads.unfinished() {
            0 => Ok(with(|state| state.now) - start),
            stuck => Err(Error::Deadlock(stuck)),
        }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        STATE.set(None);
        variables::end();
    }
}

/// Keeps the running processor busy for that many ticks, away from shared memory.
pub fn work(ticks: u64) {
    with(|state| {
        let idle_ticks = std::mem::take(&mut state.processor().idle_ticks);
        state.schedule(state.running(), state.now + idle_ticks + ticks);
    });
    suspend();
}

/// The remote references that the running processor has made so far.
pub fn rmrs() -> u64 {
    with(|state| state.processor().rmrs)
}

/// Returns at the moment when the access takes effect. Outside a run, accesses are free.
pub(crate) fn access(address: usize, access: Access) {
    if STATE.with_borrow(|state| state.as_ref().is_some_and(|state| state.now() > state.now)) {
        work(0);
    }
    let request = STATE.with_borrow_mut(|state| {
        let state = state.as_mut()?;
        let id = state.running?;
        let unit = state.memory.unit(address, id);
        let is_remote = state.memory.is_remote(unit, id);
        if is_remote {
            let served = state.memory.enqueue(unit, state.now);
            state.schedule(id, served);
            state.processor().rmrs += 1;
        }
        Some((id, unit, is_remote))
    });
    let Some((id, unit, is_remote)) = request else {
        return;
    };
    if is_remote {
        suspend();
    }
    with(|state| {
        for watcher in state.memory.perform(unit, id, access) {
            if std::mem::take(&mut state.processors[watcher as usize].is_parked) {
                state.schedule(watcher, state.now);
            }
        }
        state.processors[id as usize]
            .looks
            .note(&state.memory, unit, access);
    });
}

/// One turn of a spin. If further turns would read the same values, they are skipped until a write
/// may change that; where they would be remote, each tick of the wait is charged as one.
pub fn pause() {
    enum Next {
        Look,
        Dawdle,
        Park { since: u64, rmrs_per_tick: u64 },
    }
    let next = with(|state| {
        let id = state.running();
        let processor = &mut state.processors[id as usize];
        match processor.looks.pause(&state.memory) {
            Outlook::Unknown => Next::Look,
            Outlook::Idle => {
                processor.idle_ticks += 1;
                Next::Look
            }
            Outlook::Busy => Next::Dawdle,
            Outlook::Futile(units) => {
                units.iter().for_each(|&unit| state.memory.watch(unit, id));
                processor.is_parked = true;
                let is_remote = units.iter().any(|&unit| state.memory.is_remote(unit, id));
                Next::Park {
                    since: state.now,
                    rmrs_per_tick: is_remote.into(),
                }
            }
        }
    });
    match next {
        Next::Look => {}
        // Its accesses may all be local, and then time would stand still.
        Next::Dawdle => work(1),
        Next::Park {
            since,
            rmrs_per_tick,
        } => {
            suspend();
            with(|state| state.processor().rmrs += (state.now - since) * rmrs_per_tick);
        }
    }
}
