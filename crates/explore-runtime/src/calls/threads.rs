//! Starting, joining, cancelling and signalling threads, and the end of the process.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use libc::{c_char, c_int, pthread_t};

use super::Call;
use super::time::Limit::{self, Never, OnClock, Realtime};
use crate::board::{ending, kind};
use crate::record::Stack;
use crate::scheduler::{self, PREEMPT};
use crate::server;
use crate::thread::{Caller, Me, caller};
use crate::world::{Cancel, Id, Op, PASSED_ON, REQUESTED, SEATS, State, Wait, Wake};

replace! {
    threads {
        pthread_join thrd_join => |call| join(call, Never);
        pthread_timedjoin_np => |call| join(call, Realtime(2));
        pthread_clockjoin_np => |call| join(call, OnClock(2));
        pthread_tryjoin_np => try_join;
        pthread_cancel => cancel;
        pthread_testcancel => |call| {
            super::time::give_way(call.me, call.name());
            call.real()
        };
        pthread_kill pthread_sigqueue kill sigqueue tgkill => send_signal;
        pthread_sigmask sigprocmask => set_mask;
        sched_getaffinity pthread_getaffinity_np => get_affinity;
        exit quick_exit => |call| {
            before_exit(call.me, call.name());
            call.real()
        };
    }
    anyone {
        pthread_create => |call| create(call, 2);
        thrd_create => |call| create(call, 1);
        longjmp _longjmp siglongjmp __longjmp_chk => jump;
        __libc_start_main => |call| {
            MAIN.store(call.arguments[0], Relaxed);
            let mut call = *call;
            call.arguments[0] = run_main as *const () as usize;
            call.real()
        };
    }
}

static MAIN: AtomicUsize = AtomicUsize::new(0);

extern "C" fn run_main(
    count: c_int,
    words: *mut *mut c_char,
    environment: *mut *mut c_char,
) -> c_int {
    type Main = extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char) -> c_int;
    // SAFETY: this is the function that the program gave to `__libc_start_main`.
    let status = unsafe { std::mem::transmute::<usize, Main>(MAIN.load(Relaxed)) }(
        count,
        words,
        environment,
    );
    if let Caller::Thread(me) = caller() {
        before_exit(me, "exit");
    }
    status
}

/// The other threads may still run before the process ends.
fn before_exit(me: Me, name: &'static str) {
    me.step(Op::new(kind::CALL, name, 0));
    me.with(|it| {
        if let Some(run) = it.run.as_mut().filter(|run| run.plan.traces) {
            run.record.describe(&it.world);
        }
    });
}

/// `routine` is the index of the argument that holds the thread's function.
fn create(call: &Call<Caller>, routine: usize) -> isize {
    server::start();
    let Some(mut call) = (Call {
        me: caller(),
        ..*call
    })
    .scheduled() else {
        server::report_thread_elsewhere();
        return call.real();
    };
    let me = call.me;
    me.step(Op::new(kind::THREAD_CALL, call.name(), 0));
    let id = me.with(|it| {
        let added = (it.world).add_thread(call.arguments[routine], call.arguments[routine + 1]);
        let id = added.unwrap_or_else(|| it.end(ending::TOO_MANY_THREADS));
        // It must not be chosen before it exists.
        it.world.threads[id].state = State::Ended;
        let (op, run) = (it.world.threads[id].op, it.run());
        run.record.summary.threads += 1;
        if run.plan.logs {
            run.record.announce(id, &op, Stack::default());
            run.record
                .latest(me.0)
                .into_iter()
                .for_each(|step| step.object = id as u64);
        }
        id
    });
    call.arguments[routine..routine + 2].copy_from_slice(&[run_thread as *const () as usize, id]);
    let attributes = (routine == 2)
        .then(|| call.read(1))
        .flatten()
        .map(with_more_stack);
    if let Some(attributes) = &attributes {
        call.arguments[1] = std::ptr::from_ref(attributes).addr();
    }
    let result = call.real();
    if result == 0 {
        let handle = call.read(0).unwrap_or(0);
        me.with(|it| {
            let thread = &mut it.world.threads[id];
            (thread.state, thread.handle) = (State::Parked, handle);
        });
    }
    call.resume();
    result
}

/// The scheduler and its signal use the thread's stack too, and must not make a small one overflow.
fn with_more_stack(mut attributes: libc::pthread_attr_t) -> libc::pthread_attr_t {
    const MORE: usize = 64 << 10;
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: this is a copy of valid attributes, and is never destroyed.
    unsafe {
        libc::pthread_attr_getstack(&attributes, &mut start, &mut size);
        // glibc stores the top of a stack that the program supplies, and otherwise null.
        if size > 0 && start.addr().wrapping_add(size) == 0 {
            libc::pthread_attr_setstacksize(&mut attributes, size.saturating_add(MORE));
        }
    }
    attributes
}

extern "C" fn run_thread(id: Id) -> usize {
    let me = Me(id);
    me.introduce();
    let mask = 1u64 << (PREEMPT - 1);
    // SAFETY: the call only reads the mask. The thread's attributes may have blocked the signal.
    let _ =
        unsafe { crate::sys::call!(SYS_rt_sigprocmask, libc::SIG_UNBLOCK, &raw const mask, 0, 8) };
    scheduler::await_turn(id, false);
    let (routine, argument) =
        me.with(|it| (it.world.threads[id].routine, it.world.threads[id].argument));
    me.pass_on_cancellation();
    // SAFETY: this is the function that the program gave. C11's returns its `int` in the same register.
    unsafe { std::mem::transmute::<usize, extern "C" fn(usize) -> usize>(routine)(argument) }
}

/// The thread that the call is about, unless it is the caller or unknown.
fn target(call: &Call) -> Option<Id> {
    let found = call.me.with(|it| it.world.find(call.object() as pthread_t));
    found.filter(|&id| id != call.me.0)
}

fn join(call: &Call, limit: Limit) -> isize {
    let (Some(id), Ok(deadline)) = (target(call), limit.deadline(call)) else {
        return call.real();
    };
    let wake = call.me.step(Op {
        wait: Wait::End(id),
        deadline,
        cancel: Cancel::Point,
        ..Op::new(kind::THREAD_CALL, call.name(), id)
    });
    match call.heed(wake) {
        Wake::TimedOut => call.error(libc::ETIMEDOUT),
        _ => reap(call),
    }
}

/// Joins a thread that has ended in the model, but may have some way to go in glibc and the kernel.
fn reap(call: &Call) -> isize {
    /// That takes microseconds, unless a late destructor waits for a parked thread.
    const LOOKS: u32 = 100;
    let set_grace = |looks| call.me.with(|it| it.world.threads[call.me.0].grace = looks);
    let function = match call.name() {
        "thrd_join" => call.function,
        _ => &FUNCTIONS[Index::pthread_join as usize],
    };
    set_grace(LOOKS);
    let result = Call { function, ..*call }.real();
    set_grace(0);
    result
}

fn try_join(call: &Call) -> isize {
    let Some(id) = target(call) else {
        return call.real();
    };
    call.me.step(Op::new(kind::THREAD_CALL, call.name(), id));
    if call
        .me
        .with(|it| it.world.threads[id].state == State::Ended)
    {
        return reap(call);
    }
    call.was_busy();
    call.error(libc::EBUSY)
}

fn cancel(call: &Call) -> isize {
    let Some(id) = call.me.with(|it| it.world.find(call.object() as pthread_t)) else {
        return call.real();
    };
    call.me.step(Op::new(kind::THREAD_CALL, call.name(), id));
    let is_parked = call.me.with(|it| {
        let is_parked = it.world.threads[id].state == State::Parked;
        SEATS[id]
            .cancellation
            .store(if is_parked { REQUESTED } else { PASSED_ON }, Relaxed);
        is_parked
    });
    let result = if is_parked { 0 } else { call.real() };
    call.resume();
    result
}

pub fn cancel_self() {
    // SAFETY: the call has no arguments.
    let handle = unsafe { libc::pthread_self() } as usize;
    FUNCTIONS[Index::pthread_cancel as usize].call([handle, 0, 0, 0, 0, 0, 0]);
}

pub fn test_cancellation() {
    FUNCTIONS[Index::pthread_testcancel as usize].call([0; 7]);
}

/// A parked thread runs its handler at once. The watcher sees to it that the thread is asleep
/// before the signal is sent, and again before the next step.
fn send_signal(call: &Call) -> isize {
    call.me.with(|it| it.is_unsettled = true);
    call.me.step(Op::new(kind::CALL, call.name(), 0));
    let result = call.real();
    call.me.with(|it| it.is_unsettled = true);
    call.resume();
    result
}

/// The signal that preempts threads stays unblocked.
fn set_mask(call: &Call) -> isize {
    let mut call = *call;
    let mut mask = call.read::<[u64; 16]>(1);
    if let Some(mask) = &mut mask {
        mask[0] &= !(1 << (PREEMPT - 1));
        call.arguments[1] = mask.as_ptr().addr();
    }
    call.real()
}

/// A run is pinned to one CPU, but must start as many threads as it would on all.
fn get_affinity(call: &Call) -> isize {
    let result = call.real();
    if let Some(setup) = server::setup().filter(|_| result == 0) {
        let length = call.arguments[1].min(size_of_val(&setup.cpus));
        // SAFETY: the real function has just written at least this much there.
        unsafe { (call.arguments[2] as *mut u8).copy_from((&raw const setup.cpus).cast(), length) };
    }
    result
}

/// A signal handler that jumps out of a parked thread takes it outside.
fn jump(call: &Call<Caller>) -> isize {
    if let Caller::Handler(me) = call.me {
        me.with(|it| {
            let lag = crate::sys::now().wrapping_sub(it.world.now);
            it.world.dequeue(me.0);
            it.world.threads[me.0].lag = lag;
            it.world.threads[me.0].position |= 1;
            it.leave(me.0, State::Outside, false);
            SEATS[me.0].turn.store(0, Relaxed);
        });
    }
    call.real()
}
