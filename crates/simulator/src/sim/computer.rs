//! The simulated computer of the calling thread, and the loop that runs it.

use super::cache::Caches;
pub use super::cache::{MOST_CORES, MOST_SOCKETS};
use super::costs::Costs;
use super::scheduler::{Scheduler, Thread};
use crate::error::Error;
use crate::threads::{self, MOST_THREADS, Threads};
use crate::variables;
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

/// A switch of coroutines takes the simulator about as long as this many accesses.
const EFFORT_OF_SWITCH: u64 = 6;

#[derive(Clone, Copy, Debug)]
pub struct Hardware {
    pub cores: u32,
    /// The cores are divided between them as evenly as can be.
    pub sockets: u32,
    pub costs: Costs,
}

/// The sleepers on one futex, with their masks, and the kernel's lock on them.
#[derive(Default)]
pub(super) struct Futex {
    pub sleepers: VecDeque<(u32, u32)>,
    pub locked_until: u64,
    pub last_core: u32,
}

pub(super) struct State {
    pub scheduler: Scheduler,
    pub caches: Caches,
    pub futexes: FxHashMap<usize, Futex>,
    pub random: fastrand::Rng,
    /// Whether the library has noted each core, and how many it has.
    pub noted: (Vec<bool>, u32),
    pub wakes: u64,
    pub effort: u64,
    /// Beyond this effort the run has failed.
    pub effort_limit: u64,
    pub is_halted: bool,
}

impl State {
    #[inline]
    pub fn thread(&mut self, id: u32) -> &mut Thread {
        &mut self.scheduler.threads[id as usize]
    }
}

thread_local! {
    static STATE: RefCell<Option<State>> = const { RefCell::new(None) };
    static IS_ON: Cell<bool> = const { Cell::new(false) };
}

/// Whether the caller is a thread of a [`Computer`].
#[inline]
pub fn is_running() -> bool {
    IS_ON.get()
}

#[inline]
fn with_state<T>(action: impl FnOnce(&mut State) -> T) -> T {
    STATE.with_borrow_mut(|state| action(state.as_mut().expect("no `Computer` is running")))
}

/// Gives `action`, which must not suspend, the number of the calling thread too.
#[inline]
pub(super) fn with<T>(action: impl FnOnce(&mut State, u32) -> T) -> T {
    let id = threads::running().expect("only a simulated thread can do this");
    with_state(|state| action(state, id))
}

/// Returns once everything that happens before the caller's own time has happened.
#[inline]
pub(super) fn catch_up() {
    if !with(|state, id| state.scheduler.is_next(id)) {
        threads::suspend();
    }
}

/// What all threads have used so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub time: u64,
    pub cpu_time: u64,
    /// The threads that others have woken.
    pub wakes: u64,
}

/// For a simulated thread to call. It costs that nothing.
pub fn usage() -> Usage {
    catch_up();
    with_state(|state| Usage {
        time: state.scheduler.time,
        cpu_time: state.scheduler.cpu_time(),
        wakes: state.wakes,
    })
}

/// Ends the run, with every thread where it is.
///
/// # Safety
/// Nothing on any thread's stack may need dropping, or be used again.
pub(super) unsafe fn halt() {
    with_state(|state| state.is_halted = true);
    threads::suspend();
}

/// A computer that is ready for one run.
pub struct Computer(State);

impl Computer {
    pub fn new(hardware: Hardware, threads: u32, seed: u64) -> Result<Self, Error> {
        hardware.check()?;
        if !(1..=MOST_THREADS).contains(&threads) {
            let reason = format!("the simulator runs 1 to {MOST_THREADS} threads, not {threads}");
            return Err(Error::Setup(reason));
        }
        Ok(Self(State {
            scheduler: Scheduler::new(hardware.cores, hardware.sockets, threads, hardware.costs),
            caches: Caches::default(),
            futexes: FxHashMap::default(),
            random: fastrand::Rng::with_seed(seed),
            noted: (vec![false; hardware.cores as usize], 0),
            wakes: 0,
            effort: 0,
            effort_limit: u64::MAX,
            is_halted: false,
        }))
    }

    /// Runs `body` in every thread, until all have returned.
    pub fn run(self, body: impl Fn(u32)) -> Result<(), Error> {
        let count = self.0.scheduler.threads.len() as u32;
        let body = |id| {
            body(id);
            catch_up();
        };
        let mut threads = Threads::new(count, &body)?;
        let _power = Power::on(self.0);
        let next = |state: &mut State| {
            state.effort += EFFORT_OF_SWITCH;
            let goes_on = !state.is_halted && state.effort < state.effort_limit;
            goes_on.then(|| state.scheduler.advance())?
        };
        while let Some(id) = with_state(next) {
            if threads.resume(id) {
                with_state(|state| state.scheduler.sleep(id, None));
            }
        }
        if with_state(|state| state.is_halted) {
            // SAFETY: the caller of `halt` has promised it.
            unsafe { threads.abandon() };
            return Ok(());
        }
        match threads.unfinished() {
            0 => Ok(()),
            _ if with_state(|state| state.effort >= state.effort_limit) => Err(Error::Livelock),
            stuck => Err(Error::Deadlock(stuck)),
        }
    }
}

/// While this lasts, the calling thread's `sys` goes to a computer.
struct Power;

impl Power {
    fn on(state: State) -> Self {
        variables::begin(state.scheduler.threads.len() as u32);
        STATE.set(Some(state));
        IS_ON.set(true);
        Self
    }
}

impl Drop for Power {
    fn drop(&mut self) {
        IS_ON.set(false);
        STATE.set(None);
        variables::end();
    }
}

impl Hardware {
    pub(super) fn check(&self) -> Result<(), Error> {
        let Self { cores, sockets, .. } = *self;
        let most_sockets = MOST_SOCKETS.min(cores);
        Err(Error::Setup(if !(1..=MOST_CORES).contains(&cores) {
            format!("the simulator has 1 to {MOST_CORES} cores, not {cores}")
        } else if !(1..=most_sockets).contains(&sockets) {
            format!("{cores} cores can be on 1 to {most_sockets} sockets, not {sockets}")
        } else if self.costs.slice <= 2 * self.costs.switch() {
            "a slice must be more than twice as long as a switch between threads".into()
        } else {
            return Ok(());
        }))
    }
}
