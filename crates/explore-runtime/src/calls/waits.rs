//! Conditions, barriers, semaphores, `pthread_once` and futexes.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use libc::{EINTR, EINVAL, ETIMEDOUT, c_int, c_long};

use super::time::Limit::{self, Never, OnClock, Realtime};
use super::{Call, fail, locks, plain, time};
use crate::board::{kind, note};
use crate::sys;
use crate::thread::Caller;
use crate::world::{Cancel, Mode, Op, Wait, Wake, World};

replace! {
    threads {
        pthread_cond_wait cnd_wait mylib_cond_wait => |call| wait(call, Never);
        pthread_cond_timedwait => |call| wait(call, Limit::At(clock_of(call), 2));
        cnd_timedwait mylib_cond_timedwait => |call| wait(call, Realtime(2));
        pthread_cond_clockwait mylib_cond_clockwait => |call| wait(call, OnClock(2));

        pthread_barrier_wait => pthread_barrier;
        mylib_barrier => |call| barrier(call, call.int(1));
        mylib_logbarrier => |call| barrier(call, if (0..call.int(1)).contains(&call.int(2)) { call.int(1) } else { 0 });

        sem_wait => |call| take_unit(call, Never);
        sem_timedwait => |call| take_unit(call, Realtime(1));
        sem_clockwait => |call| take_unit(call, OnClock(1));
        sem_trywait => try_unit;
        sem_getvalue => plain;

        pthread_once call_once => once;
    }
    anyone {
        pthread_cond_signal cnd_signal => |call| notify(call, |world, it| _ = world.signal(it));
        mylib_cond_signal => |call| notify(call, World::wake_oldest);
        pthread_cond_broadcast cnd_broadcast mylib_cond_broadcast
            => |call| notify(call, |world, it| _ = world.wake_all(it));
        sem_post => |call| call.releasing(|| call.real());
        syscall => system_call;
    }
}

type Bits = [u64; 6];

/// The bits of a `pthread_cond_t` that say it is process-shared, and that its clock is monotonic.
/// Their place differs between versions of glibc.
static CONDITION_BITS: OnceLock<[Bits; 2]> = OnceLock::new();

pub fn prepare() {
    // SAFETY: the objects have glibc's sizes, and are initialised before they are used.
    let made = |sharing, clock| unsafe {
        let (mut attributes, mut bits) = (std::mem::zeroed(), Bits::default());
        libc::pthread_condattr_init(&mut attributes);
        libc::pthread_condattr_setpshared(&mut attributes, sharing);
        libc::pthread_condattr_setclock(&mut attributes, clock);
        libc::pthread_cond_init((&raw mut bits).cast(), &attributes);
        bits
    };
    let _ = CONDITION_BITS.set([
        made(libc::PTHREAD_PROCESS_SHARED, libc::CLOCK_REALTIME),
        made(libc::PTHREAD_PROCESS_PRIVATE, libc::CLOCK_MONOTONIC),
    ]);
}

fn condition_has(call: &Call, property: usize) -> bool {
    let both = CONDITION_BITS.get().zip(call.read::<Bits>(0));
    both.is_some_and(|(masks, bits)| {
        masks[property]
            .iter()
            .zip(bits)
            .any(|(mask, it)| mask & it != 0)
    })
}

fn clock_of(call: &Call) -> libc::clockid_t {
    match condition_has(call, 1) {
        true => libc::CLOCK_MONOTONIC,
        false => libc::CLOCK_REALTIME,
    }
}

fn wait(call: &Call, limit: Limit) -> isize {
    let (me, mutex) = (call.me, call.arguments[1]);
    let is_mylib = call.name().starts_with("mylib_");
    let (unlock, lock, rule) = locks::for_condition(is_mylib);
    let arguments = [mutex, 0, 0, 0, 0, 0, 0];
    call.point();
    if !is_mylib && condition_has(call, 0) && sys::is_shared(call.object()) {
        // Another process may signal it, so the wait is real.
        me.with(|it| it.world.release(Some(me.0), mutex));
        let result = time::in_real_time(call, limit);
        me.with(|it| it.world.acquire(me.0, mutex, Mode::Exclusive));
        return result;
    }
    let Ok(deadline) = limit.deadline(call) else {
        return call.error(EINVAL);
    };
    me.with(|it| it.world.enqueue(me.0, call.object()));
    let refusal = locks::release(&Call {
        me: Caller::Thread(me),
        function: unlock,
        arguments,
    });
    if refusal != 0 && !is_mylib {
        me.with(|it| it.world.dequeue(me.0));
        return call.error(refusal as c_int);
    }
    let wake = me.step(Op {
        kind: kind::WAKE,
        wait: Wait::Wakeup,
        deadline,
        cancel: if is_mylib {
            Cancel::Never
        } else {
            Cancel::Point
        },
        may_wake_spuriously: !is_mylib,
        ..call.op()
    });
    let lock = Call {
        me,
        function: lock,
        arguments,
    };
    me.step(Op {
        wait: locks::ask(&lock, rule).wait,
        cancel: Cancel::Never,
        ..Op::new(kind::RELOCK, call.name(), mutex)
    });
    let result = locks::take(&lock, Mode::Exclusive);
    match call.heed(wake) {
        _ if result != 0 && !is_mylib => call.error(result as c_int),
        Wake::TimedOut => call.error(ETIMEDOUT),
        _ => 0,
    }
}

/// The real function is called too, for any thread that waits outside the model.
fn notify(call: &Call<Caller>, wake: fn(&mut World, usize)) -> isize {
    call.releasing(|| {
        let is_unheard = call.wake(|it| {
            let is_unheard = it.world.waiters(call.object()).next().is_none();
            wake(&mut it.world, call.object());
            is_unheard
        });
        if let (Some(call), Some(true)) = (call.scheduled(), is_unheard) {
            call.me.note(note::UNHEARD, || 0);
        }
        call.real()
    })
}

fn pthread_barrier(call: &Call) -> isize {
    // glibc keeps the count in the third word, and in the fourth whether it is process-shared.
    match call.read::<[c_int; 4]>(0) {
        Some([_, _, count, sharing]) if sharing == 0 || !sys::is_shared(call.object()) => {
            barrier(call, count)
        }
        _ => plain(call),
    }
}

fn barrier(call: &Call, count: c_int) -> isize {
    let (me, object) = (call.me, call.object());
    if count < 1 || object == 0 {
        return plain(call);
    }
    call.point();
    let is_last = me.with(|it| {
        it.world.enqueue(me.0, object);
        it.world.waiters(object).count() >= count as usize && it.world.wake_all(object) > 0
    });
    me.step(Op {
        kind: if is_last { kind::RESUME } else { kind::WAKE },
        wait: Wait::Wakeup,
        ..call.op()
    });
    if is_last {
        libc::PTHREAD_BARRIER_SERIAL_THREAD as isize
    } else {
        0
    }
}

fn take_unit(call: &Call, limit: Limit) -> isize {
    let Ok(deadline) = limit.deadline(call) else {
        return plain(call);
    };
    std::hint::black_box(call.read::<u8>(0));
    loop {
        let wake = call.me.step(Op {
            wait: Wait::Semaphore,
            deadline,
            cancel: Cancel::Point,
            is_interruptible: true,
            ..call.op()
        });
        match call.heed(wake) {
            Wake::TimedOut => return fail(ETIMEDOUT),
            Wake::Interrupted => return fail(EINTR),
            // Another process may have taken the unit first.
            _ if FUNCTIONS[Index::sem_trywait as usize].call(call.arguments) as c_int == 0 => {
                return 0;
            }
            _ => {}
        }
    }
}

fn try_unit(call: &Call) -> isize {
    call.point();
    let result = call.real();
    if result != 0 {
        call.was_busy();
    }
    result
}

fn once(call: &Call) -> isize {
    /// What glibc stores when the routine has returned.
    const DONE: c_int = 2;
    if call.read::<c_int>(0) != Some(DONE) {
        call.me.step(Op {
            wait: Wait::Once,
            ..call.op()
        });
    }
    call.real()
}

fn system_call(call: &Call<Caller>) -> isize {
    static FUTEX: super::Function = super::Function::named("futex\0");
    let real = || call.function.call(call.arguments);
    // The same call, as if the system call were a function.
    let mut inner = Call {
        function: &FUTEX,
        ..*call
    };
    inner.arguments.rotate_left(1);
    match (call.arguments[0] as c_long, call.me) {
        (_, Caller::Free) => real(),
        (libc::SYS_futex, _) => futex(&inner, real),
        (libc::SYS_sched_yield, Caller::Thread(me)) => time::give_way(me, "sched_yield"),
        (libc::SYS_clock_gettime, _) => time::read_clock(&inner).unwrap_or_else(real),
        _ => real(),
    }
}

fn futex(call: &Call<Caller>, real: impl Fn() -> isize) -> isize {
    let (operation, word) = (call.int(1), call.object());
    let wake = |count: c_int, second: usize| {
        call.releasing(|| {
            let outside = real();
            let woken = call.wake(|it| match count {
                1 => it.world.signal(word).into(),
                // Any futex may wake spuriously, so waking too many is never wrong.
                _ => (it.world.wake_all(word) + it.world.wake_all(second)).min(count as usize),
            });
            if outside < 0 {
                outside
            } else {
                outside + woken.unwrap_or(0) as isize
            }
        })
    };
    let clock = match operation & libc::FUTEX_CLOCK_REALTIME {
        0 => libc::CLOCK_MONOTONIC,
        _ => libc::CLOCK_REALTIME,
    };
    let limit = match operation & libc::FUTEX_CMD_MASK {
        libc::FUTEX_WAKE => return wake(call.int(2), 0),
        libc::FUTEX_WAKE_BITSET if call.int(5) == -1 => return wake(call.int(2), 0),
        libc::FUTEX_WAKE_BITSET => return wake(c_int::MAX, 0),
        libc::FUTEX_REQUEUE | libc::FUTEX_CMP_REQUEUE | libc::FUTEX_WAKE_OP => {
            return wake(c_int::MAX, call.arguments[4]);
        }
        libc::FUTEX_WAIT => Limit::After(3),
        libc::FUTEX_WAIT_BITSET => Limit::At(clock, 3),
        _ => return real(),
    };
    let is_ours = word != 0
        && word.is_multiple_of(4)
        && (operation & libc::FUTEX_PRIVATE_FLAG != 0 || !sys::is_shared(word));
    let call = call.scheduled().filter(|_| is_ours);
    let Some((call, Ok(deadline))) = call.map(|call| (call, limit.deadline(&call))) else {
        return real();
    };
    call.point();
    let must_wait = call.me.with(|it| {
        // SAFETY: the program vouches for the word.
        let must_wait =
            unsafe { AtomicU32::from_ptr(word as _) }.load(SeqCst) == call.int(2) as u32;
        must_wait
            .then(|| it.world.enqueue(call.me.0, word))
            .is_some()
    });
    if !must_wait {
        return fail(libc::EAGAIN);
    }
    let wake = call.me.step(Op {
        kind: kind::WAKE,
        wait: Wait::Wakeup,
        deadline,
        is_interruptible: true,
        ..call.op()
    });
    match wake {
        Wake::TimedOut => fail(ETIMEDOUT),
        Wake::Interrupted => fail(EINTR),
        _ => 0,
    }
}
