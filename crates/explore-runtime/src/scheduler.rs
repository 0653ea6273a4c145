//! Passing the turn from thread to thread.
//!
//! A thread that reaches a scheduling point announces its next step, chooses who goes next, wakes
//! that thread and parks. If the choice depends on the world outside, it rings for the watcher to
//! make it instead.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use libc::c_int;

use crate::board::{Plan, Record, ending, kind, note};
use crate::record::Stack;
use crate::spin::{self, Proof};
use crate::strategy::{Candidates, Choice, Chooser};
use crate::sys::{self, Guard, Lock, MICROSECOND, MILLISECOND, call};
use crate::world::{Id, Op, SEATS, State, Wait, Wake, World};

/// The signal that preempts a thread. Few programs use it, and debuggers pass it on silently.
pub const PREEMPT: c_int = libc::SIGURG;

/// The futex on which the watcher sleeps.
pub static BELL: AtomicU32 = AtomicU32::new(0);
/// A signal handler has woken a condition or a futex while it could not enter the scheduler.
pub static HAS_STRAY_WAKEUP: AtomicBool = AtomicBool::new(false);

static STATE: Lock<Scheduler> = Lock::new(Scheduler {
    run: None,
    current: None,
    is_unsettled: false,
    is_in_real_time: false,
    has_timers: false,
    clock_reads: 0,
    world: World::new(),
    candidates: Candidates::new_const(),
    proof: Proof::new(),
});

pub fn lock() -> Guard<Scheduler> {
    STATE.lock()
}

pub fn is_contended() -> bool {
    STATE.is_contended()
}

/// What the scheduler is given at the start of a run.
pub struct Run {
    pub plan: Plan,
    pub chooser: Chooser,
    pub record: &'static mut Record,
    /// The address of the board.
    pub board: usize,
    /// The real monotonic time.
    pub start: u64,
    pub is_debugged: bool,
    pub is_short: bool,
}

/// The large parts come last, so that a small program touches few pages.
#[repr(C)]
pub struct Scheduler {
    pub run: Option<&'static mut Run>,
    /// The thread that has the turn.
    pub current: Option<Id>,
    /// A parked thread may be running a signal handler, and the next choice has to wait for that.
    pub is_unsettled: bool,
    /// The clock cannot skip ahead, since another process or a real timer would not keep up.
    pub is_in_real_time: bool,
    /// The program has called `timer_create`.
    pub has_timers: bool,
    pub clock_reads: u64,
    pub world: World,
    candidates: Candidates,
    pub proof: Proof,
}

impl Scheduler {
    pub fn run(&mut self) -> &mut Run {
        self.run.as_mut().expect("the run has begun")
    }

    /// Parks the calling thread before `op`, and passes the turn on. `registers` are given if a
    /// signal has interrupted it.
    pub fn arrive(&mut self, id: Id, op: Op, stack: Stack, registers: Option<(u64, usize)>) {
        let had_turn = self.leave(id, State::Parked, op.kind != kind::PREEMPTED);
        self.world.threads[id].op = op;
        let run = self.run.as_mut().expect("the run has begun");
        if run.plan.logs {
            run.record.announce(id, &op, stack);
        }
        // This is for a run that ends without warning. Doing it at each step would be slow.
        if run.plan.traces && (run.record.summary.steps + 1).is_power_of_two() {
            run.record.describe(&self.world);
        }
        let is_fair = run.chooser.is_fair();
        let registers = || registers.unwrap_or_else(spin::registers_at_call);
        if had_turn && run.chooser.keeps(&self.world, id) {
            return self.grant(id, Wake::Ready);
        }
        if is_fair && self.proof.count(&op) && had_turn {
            self.world.threads[id].registers = registers();
            self.look_for_endless_spinning();
        }
        self.pass_turn();
        if is_fair && self.current != Some(id) {
            self.world.threads[id].registers = registers();
        }
    }

    /// Takes the thread out of the program's code. Returns whether it had the turn.
    pub fn leave(&mut self, id: Id, state: State, is_at_point: bool) -> bool {
        self.disarm(id);
        let thread = &mut self.world.threads[id];
        (thread.state, thread.grace) = (state, 0);
        thread.position = thread.position.wrapping_add(is_at_point.into());
        let position = thread.position;
        let had_turn = self.current.take_if(|it| *it == id).is_some();
        if had_turn {
            self.run().record.extend(id, position, false);
        }
        had_turn
    }

    /// If nobody has the turn, gives it to a thread, or else leaves that to the watcher.
    pub fn pass_turn(&mut self) {
        let is_simple = !self.is_unsettled && self.world.count(State::Outside) == 0;
        if self.current.is_none() && !(is_simple && matches!(self.choose(), Choice::Run(..))) {
            // The end of the last thread needs nobody's attention.
            if !is_simple || self.world.count(State::Parked) > 0 {
                BELL.fetch_add(1, Release);
                sys::wake(&BELL);
            }
        }
    }

    /// Chooses a thread and gives it the turn, if there is one.
    pub fn choose(&mut self) -> Choice {
        if HAS_STRAY_WAKEUP.swap(false, Relaxed) {
            for id in 0..self.world.threads.len() {
                let op = self.world.threads[id].op;
                if op.wait == Wait::Wakeup && (op.may_wake_spuriously || op.is_interruptible) {
                    self.world.wake_all(op.object);
                }
            }
        }
        let was_in_real_time = self.is_in_real_time;
        let parked = self
            .world
            .threads
            .iter()
            .filter(|it| it.state == State::Parked);
        let earliest = parked.filter_map(|it| it.op.deadline).min();
        self.is_in_real_time = earliest.is_some_and(|deadline| {
            let rings_first = |left| left <= deadline.saturating_sub(self.world.now);
            self.has_timers || sys::has_children() || alarm().is_some_and(rings_first)
        });
        if was_in_real_time && !self.is_in_real_time {
            // The alarm may just have rung.
            self.is_unsettled = true;
            return Choice::Later;
        }
        let run = self.run.as_mut().expect("the run has begun");
        if run.plan.stops_at_cycle && self.world.has_cycle() {
            self.end(ending::CYCLE);
        }
        let choice =
            (run.chooser).choose(&mut self.world, &mut self.candidates, !self.is_in_real_time);
        run.record.summary.has_diverged = run.chooser.has_diverged.into();
        for &id in &self.candidates {
            self.world.threads[id as Id].could_run_at = run.record.summary.steps + 1;
        }
        if let Choice::Run(id, wake) = choice {
            self.grant(id, wake);
        }
        choice
    }

    fn grant(&mut self, id: Id, wake: Wake) {
        let op = self.world.threads[id].op;
        let note = match wake {
            Wake::Ready => 0,
            Wake::TimedOut => self.skip_time(op.deadline.unwrap_or(0)),
            Wake::Spurious => note::SPURIOUS,
            Wake::Cancelled => note::CANCELLED,
            Wake::Interrupted => note::INTERRUPTED,
        };
        let run = self.run.as_mut().expect("the run has begun");
        // Where no deadline is reached early, polling has to use up the time.
        self.world.now += match op.kind {
            kind::PREEMPTED if run.plan.is_patient => 10 * MILLISECOND,
            kind::PREEMPTED => 0,
            _ if op.yields && run.plan.is_patient => 100 * MICROSECOND,
            _ => MICROSECOND / 10,
        };
        let summary = &mut run.record.summary;
        summary.steps += 1;
        let is_handover = wake == Wake::Ready && matches!(op.wait, Wait::Wakeup | Wait::Semaphore);
        summary.has_handovers |= u8::from(is_handover && self.proof.is_sealed);
        summary.hurried += u32::from(note == note::HURRIED);
        let thread = &mut self.world.threads[id];
        (thread.state, thread.wake, thread.ran_at) = (State::Running, wake, summary.steps);
        thread.position |= 1;
        run.record
            .extend(id, thread.position, wake == Wake::Spurious);
        if run.chooser.is_scripted() {
            run.record.summary.scripted_segments = run.record.summary.segments;
        }
        if run.plan.logs {
            run.record.log(id, note);
        }
        if op.wait == Wait::Wakeup && (wake != Wake::Cancelled || op.may_wake_spuriously) {
            self.world.dequeue(id);
        }
        self.current = Some(id);
        // This is done under the lock, so that the watcher never finds the thread still asleep.
        if SEATS[id].turn.swap(GIVEN, Release) == AWAITED {
            sys::wake(&SEATS[id].turn);
        }
    }

    /// Moves the clock to `deadline`. Returns the note for the step.
    fn skip_time(&mut self, deadline: u64) -> u8 {
        let world = &self.world;
        let gap = deadline.saturating_sub(world.now);
        let is_overtaken = |id: Id| {
            let thread = &world.threads[id];
            let is_ready = world.readiness(id).is_some() && !thread.op.yields;
            is_ready || thread.op.deadline.is_some_and(|other| other < deadline)
        };
        let mut parked =
            (0..world.threads.len()).filter(|&it| world.threads[it].state == State::Parked);
        let is_hurried = gap > 0 && parked.any(is_overtaken);
        // An alarm is often a watchdog, so it is brought forward only by time that had to pass.
        let is_idle = self.candidates.len() == 1 && world.count(State::Outside) == 0;
        if is_idle && !is_hurried {
            bring_alarm_forward(gap);
        }
        // A wait "for ever" must not make the program's arithmetic overflow.
        self.world.now = self.world.now.max(deadline.min(i64::MAX as u64 / 2));
        if is_hurried {
            note::HURRIED
        } else {
            note::TIMED_OUT
        }
    }

    fn look_for_endless_spinning(&mut self) {
        let run = self.run.as_mut().expect("the run has begun");
        if run.is_short && self.proof.is_long() {
            self.end(ending::SPIN);
        }
        let (step, board) = (run.record.summary.steps, run.board);
        let has_returned = self.world.count(State::Outside) == 0
            && (self.proof).has_returned(&self.world, step, self.clock_reads, board);
        if !has_returned || !self.knows_every_thread() || has_handlers() || sys::has_children() {
            return;
        }
        if self.proof.is_sealed {
            self.end(ending::SPIN);
        }
        // This stands if the seal is broken.
        self.run().record.summary.ending = self.ending_if_cut_off();
        self.proof.seal();
    }

    pub fn ending_if_cut_off(&self) -> u8 {
        match self.world.has_cycle() {
            true => ending::CYCLE,
            false => ending::CUT_OFF,
        }
    }

    /// False while a thread is still on its way out, or glibc has started one of its own.
    pub fn knows_every_thread(&self) -> bool {
        // The kernel counts the main thread even after its end, and the watcher.
        let others = self.world.threads[1..].iter();
        let known = 2 + others.filter(|it| it.state != State::Ended).count();
        sys::status("Threads:", 10) == Some(known as u64)
    }

    /// Sends the thread [`PREEMPT`] each time that `period` passes on `clock`, until it next parks.
    pub fn arm(&mut self, id: Id, clock: libc::clockid_t, period: u64) {
        let thread = &mut self.world.threads[id];
        let mut timer: c_int = 0;
        let times = [sys::to_timespec(period); 2];
        // SAFETY: zeros are a valid `sigevent`, and the calls get the types that they expect.
        unsafe {
            let mut event: libc::sigevent = std::mem::zeroed();
            (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, PREEMPT);
            event.sigev_notify_thread_id = thread.tid;
            if call!(SYS_timer_create, clock, &raw const event, &raw mut timer).is_ok() {
                let _ = call!(SYS_timer_settime, timer, 0, &raw const times, 0);
                thread.timer = Some(timer);
            }
        }
    }

    fn disarm(&mut self, id: Id) {
        if let Some(timer) = self.world.threads[id].timer.take() {
            // SAFETY: the timer is ours.
            let _ = unsafe { call!(SYS_timer_delete, timer) };
        }
    }

    /// Ends the run, for the reason in `ending`.
    pub fn end(&mut self, ending: u8) -> ! {
        let run = self.run.as_mut().expect("the run has begun");
        run.record.summary.ending = ending;
        if run.plan.traces {
            run.record.describe(&self.world);
        }
        if run.is_debugged {
            let message = match ending {
                ending::SPIN => "mylib: the program spins, and can never end\n",
                ending::DEADLOCK | ending::CYCLE => "mylib: the program is deadlocked\n",
                _ => "mylib: the replay cannot go on\n",
            };
            // SAFETY: the message has that length, and the signal only stops the debugger.
            unsafe {
                let _ = call!(SYS_write, 2, message.as_ptr(), message.len());
                let mask = 1u64 << (libc::SIGTRAP - 1);
                let _ = call!(SYS_rt_sigprocmask, libc::SIG_UNBLOCK, &raw const mask, 0, 8);
                let _ = call!(SYS_tkill, sys::thread_id(), libc::SIGTRAP);
            }
        }
        sys::exit(1)
    }
}

/// The values of a seat's `turn` besides 0.
const GIVEN: u32 = 1;
const AWAITED: u32 = 2;

/// Sleeps until the calling thread has the turn. The kernel restarts an untimed sleep after a
/// handler with `SA_RESTART`, but never a timed one, so this is timed if the program's call is.
pub fn await_turn(id: Id, is_timed: bool) {
    let seat = &SEATS[id];
    while (seat.turn.compare_exchange(0, AWAITED, Acquire, Acquire)) != Err(GIVEN) {
        if sys::wait(&seat.turn, AWAITED, is_timed.then_some(u64::MAX >> 2)) {
            seat.is_interrupted.store(true, Relaxed);
        }
    }
    seat.turn.store(0, Relaxed);
    seat.is_interrupted.store(false, Relaxed);
}

/// Whether the program handles a signal that can come from outside.
pub fn has_handlers() -> bool {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPIPE, SIGSEGV, SIGSYS, SIGTRAP};
    // glibc keeps 32 and 33 for itself.
    let internal = [
        SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPIPE, SIGSEGV, SIGSYS, SIGTRAP, PREEMPT, 32, 33,
    ];
    let mask = internal.iter().fold(0, |mask, it| mask | 1 << (it - 1));
    sys::status("SigCgt:", 16).is_none_or(|caught| caught & !mask != 0)
}

/// The interval and the remainder of the timer behind `alarm`, in seconds and microseconds.
fn alarm_timer() -> [u64; 4] {
    let mut timer = [0; 4];
    // SAFETY: the array has the layout of an `itimerval`.
    let _ = unsafe { call!(SYS_getitimer, libc::ITIMER_REAL, &raw mut timer) };
    timer
}

/// The time until the alarm, if one is set.
fn alarm() -> Option<u64> {
    let [_, _, seconds, microseconds] = alarm_timer();
    Some(seconds * sys::SECOND + microseconds * MICROSECOND).filter(|&left| left > 0)
}

fn bring_alarm_forward(by: u64) {
    if let Some(left) = alarm() {
        let (mut timer, left) = (alarm_timer(), left.saturating_sub(by).max(MICROSECOND));
        timer[2..].copy_from_slice(&[left / sys::SECOND, left % sys::SECOND / MICROSECOND]);
        // SAFETY: the array has the layout of an `itimerval`.
        let _ = unsafe { call!(SYS_setitimer, libc::ITIMER_REAL, &raw const timer, 0) };
    }
}
