//! The watcher: a hidden thread that keeps a run going where the program leaves the model.
//!
//! - A thread that sleeps in the kernel, on a pipe or in a lock inside glibc, loses the turn and is
//!   *outside*. It joins in again at its next scheduling point. Before each choice the watcher waits
//!   until such threads are asleep or parked, so that the same choices give the same run.
//! - A thread that runs for a tick without a scheduling point is preempted by a signal. That comes
//!   from a timer on its CPU time, which interrupts no system call.
//! - When no thread can go on, the watcher decides whether anything could still change that.
//!
//! It is made by `clone`, so glibc does not count it, and it has no thread-local data of its own.

use std::sync::atomic::Ordering::Acquire;

use libc::{c_int, c_void};

use crate::board::{ending, kind};
use crate::scheduler::{self, BELL, PREEMPT, Scheduler, has_handlers};
use crate::spin;
use crate::strategy::Choice;
use crate::sys::{self, MICROSECOND, MILLISECOND, call};
use crate::thread::{Caller, caller};
use crate::world::{Id, Op, State, Wait};

/// The pauses between looks. They are short after a look that found work, and then double.
const SHORTEST_PAUSE: u64 = 50 * MICROSECOND;
const LONGEST_PAUSE: u64 = 2 * MILLISECOND;
/// Most runs of a small program are over before the first look.
const FIRST_PAUSE: u64 = MILLISECOND;
/// The CPU time after which a thread is preempted, at the kernel's next tick.
const SLICE: u64 = MILLISECOND;
/// The real time instead, once the program can make no system call for a signal to interrupt.
const SEALED_SLICE: u64 = 40 * MICROSECOND;

/// How long threads outside are waited for, once others wait for each other.
const CYCLE_PATIENCE: u64 = 200 * MILLISECOND;

pub fn prepare() {
    sys::handle(PREEMPT, preempt, libc::SA_RESTART);
}

pub fn start() {
    static mut STACK: [u128; 4096] = [0; 4096];
    use libc::{CLONE_FILES, CLONE_FS, CLONE_SIGHAND, CLONE_SYSVSEM, CLONE_THREAD, CLONE_VM};
    let flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM;
    let (all, mut old) = (u64::MAX, 0u64);
    // SAFETY: the stack serves only the new thread, which inherits a mask that blocks every signal.
    unsafe {
        let _ = call!(
            SYS_rt_sigprocmask,
            libc::SIG_SETMASK,
            &raw const all,
            &raw mut old,
            8
        );
        libc::clone(
            watch,
            (&raw mut STACK).add(1).cast(),
            flags,
            std::ptr::null_mut(),
        );
        old &= !(1 << (PREEMPT - 1));
        let _ = call!(SYS_rt_sigprocmask, libc::SIG_SETMASK, &raw const old, 0, 8);
    }
}

struct Watcher {
    /// The number of steps at the last look.
    steps: u64,
    /// The time of the last look, and of the last one before the latest step.
    looked_at: u64,
    quiet_since: u64,
    has_own_files: bool,
}

extern "C" fn watch(_: *mut c_void) -> c_int {
    let (mut pause, mut rings) = (FIRST_PAUSE, 0);
    sys::wait(&BELL, rings, Some(pause));
    let start = scheduler::lock().run().start;
    let mut watcher = Watcher {
        steps: 0,
        looked_at: start,
        quiet_since: start,
        has_own_files: false,
    };
    loop {
        rings = BELL.load(Acquire);
        pause = match watcher.look(&mut scheduler::lock()) {
            true => SHORTEST_PAUSE,
            false => LONGEST_PAUSE.min(2 * pause),
        };
        sys::wait(&BELL, rings, Some(pause));
    }
}

impl Watcher {
    /// Returns whether it found work.
    fn look(&mut self, scheduler: &mut Scheduler) -> bool {
        let (now, run) = (sys::now(), scheduler.run());
        let steps = run.record.summary.steps;
        let has_moved = std::mem::replace(&mut self.steps, steps) != steps;
        let before = std::mem::replace(&mut self.looked_at, now);
        if has_moved {
            self.quiet_since = before;
        }
        if now - run.start > run.plan.limit {
            scheduler.end(scheduler.ending_if_cut_off());
        }
        if scheduler.is_in_real_time {
            scheduler.world.now += now - before;
        }
        if has_moved && scheduler.current.is_some() {
            return false;
        }
        self.take_own_files();
        let mut is_settled = true;
        for id in 0..scheduler.world.threads.len() {
            is_settled &= self.settle(scheduler, id);
        }
        if !is_settled || scheduler.current.is_some() {
            return false;
        }
        scheduler.is_unsettled = false;
        match scheduler.choose() {
            Choice::Run(..) => {
                (self.steps, self.quiet_since) = (steps + 1, now);
                return true;
            }
            Choice::Nobody if is_deadlocked(scheduler) => scheduler.end(ending::DEADLOCK),
            Choice::Nobody
                if now - self.quiet_since > CYCLE_PATIENCE && scheduler.world.has_cycle() =>
            {
                scheduler.end(ending::CYCLE)
            }
            Choice::Nobody | Choice::Later => {}
        }
        has_moved
    }

    /// Keeps the files that it opens out of the program's table, from Linux 5.9 on.
    fn take_own_files(&mut self) {
        if !std::mem::replace(&mut self.has_own_files, true) {
            // SAFETY: the files are closed in a copy of the table. Standard error stays, for messages.
            let _ = unsafe { call!(SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_UNSHARE) };
        }
    }

    /// Returns whether the thread is at rest. If it is not, it is made to come to rest.
    fn settle(&self, scheduler: &mut Scheduler, id: Id) -> bool {
        let now = scheduler.world.now;
        let thread = &mut scheduler.world.threads[id];
        let (state, tid) = (thread.state, thread.tid);
        if state == State::Ended || (state == State::Parked && !scheduler.is_unsettled) {
            return true;
        }
        // A thread that waits for the scheduler's lock is asleep too.
        let is_asleep = tid != 0 && sys::is_asleep(tid) && !scheduler::is_contended();
        match (state, is_asleep) {
            (State::Running, true) if thread.grace > 0 => thread.grace -= 1,
            (State::Running, true) => {
                thread.lag = self.quiet_since.wrapping_sub(now);
                scheduler.leave(id, State::Outside, false);
            }
            (State::Running | State::Outside, false) if tid != 0 && thread.timer.is_none() => {
                scheduler.arm(id, cpu_clock(tid), SLICE);
            }
            _ => {}
        }
        is_asleep
    }
}

/// The kernel's number for the clock of a thread's CPU time.
fn cpu_clock(tid: c_int) -> libc::clockid_t {
    (!tid << 3) | 6
}

/// Whether nothing can ever wake a thread, given that none can go on now.
fn is_deadlocked(scheduler: &mut Scheduler) -> bool {
    let world = &scheduler.world;
    let parked = || world.threads.iter().filter(|it| it.state == State::Parked);
    let ops = || parked().map(|thread| &thread.op);
    let may_be_signalled = || {
        let can_be_woken = ops().any(|op| op.is_interruptible);
        (can_be_woken || scheduler.has_timers || sys::has_children()) && has_handlers()
    };
    let is_stuck = world.count(State::Outside) == 0
        && parked().next().is_some()
        && ops().all(|op| op.deadline.is_none())
        && !ops().any(|op| op.wait == Wait::Semaphore && sys::is_shared(op.object))
        && !may_be_signalled()
        && scheduler.knows_every_thread()
        // One of them may be in a signal handler.
        && parked().all(|thread| sys::is_asleep(thread.tid));
    // A thread that has just gone may have posted a semaphore since the choice.
    let is_ready =
        |id: Id| world.threads[id].state == State::Parked && world.readiness(id).is_some();
    is_stuck && !(0..world.threads.len()).any(is_ready)
}

extern "C" fn preempt(_: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Caller::Thread(me) = caller() else { return };
    // SAFETY: these are a signal handler's arguments.
    let (code, (registers, address)) =
        unsafe { ((*info).si_code, spin::registers_at_signal(context)) };
    if code != libc::SI_TIMER {
        return;
    }
    let op = Op {
        site: address + 1,
        yields: true,
        ..Op::new(kind::PREEMPTED, "", 0)
    };
    me.take_turn(op, Some(registers));
    // It is likely to go on spinning, so this does not wait for the watcher to notice.
    me.with(|scheduler| {
        let thread = &scheduler.world.threads[me.0];
        match (thread.timer, scheduler.proof.is_sealed) {
            (None, true) => scheduler.arm(me.0, libc::CLOCK_MONOTONIC, SEALED_SLICE),
            (None, false) => scheduler.arm(me.0, cpu_clock(thread.tid), SLICE),
            (Some(_), _) => {}
        }
    });
    me.pass_on_cancellation();
}
