//! Mutexes, rwlocks and spinlocks: those of pthreads, of C11 and of libmylib.

use libc::{EBUSY, ETIMEDOUT, c_int};

use super::time::Limit::{self, Never, OnClock, Realtime};
use super::{Call, plain};
use crate::board::{kind, note};
use crate::thread::Caller;
use crate::world::Mode::{self, Exclusive, Shared, SharedAfterWriters};
use crate::world::{Op, Wait, Wake, World};

replace! {
    threads {
        pthread_mutex_lock __pthread_mutex_lock mtx_lock => |call| lock(call, mutex, Never);
        pthread_mutex_timedlock mtx_timedlock => |call| lock(call, mutex, Realtime(1));
        pthread_mutex_clocklock => |call| lock(call, mutex, OnClock(1));
        pthread_mutex_trylock __pthread_mutex_trylock mtx_trylock pthread_spin_trylock
        pthread_rwlock_trywrlock mylib_mutex_trylock mylib_rwlock_trywlock mylib_ticket_trylock
        mylib_mcs_trylock mylib_mcs_trylock_without_node => |call| attempt(call, exclusive);

        pthread_rwlock_rdlock => |call| lock(call, reader, Never);
        pthread_rwlock_timedrdlock => |call| lock(call, reader, Realtime(1));
        pthread_rwlock_clockrdlock => |call| lock(call, reader, OnClock(1));
        pthread_rwlock_tryrdlock => |call| attempt(call, reader);
        pthread_rwlock_wrlock => |call| lock(call, writer, Never);
        pthread_rwlock_timedwrlock => |call| lock(call, writer, Realtime(1));
        pthread_rwlock_clockwrlock => |call| lock(call, writer, OnClock(1));

        pthread_spin_lock mylib_mutex_lock mylib_ticket_lock mylib_mcs_lock
        mylib_mcs_lock_without_node mylib_peterson_lock mylib_kessels_lock mylib_bakery_lock
        mylib_anderson_lock mylib_graunke_thakkar_lock mylib_tournament_lock
            => |call| lock(call, exclusive, Never);
        mylib_mutex_timedlock => |call| lock(call, exclusive, Realtime(1));
        mylib_mutex_clocklock => |call| lock(call, exclusive, OnClock(1));

        mylib_rwlock_rlock => |call| lock(call, mylib_reader, Never);
        mylib_rwlock_timedrlock => |call| lock(call, mylib_reader, Realtime(1));
        mylib_rwlock_clockrlock => |call| lock(call, mylib_reader, OnClock(1));
        mylib_rwlock_tryrlock => |call| attempt(call, mylib_reader);
        mylib_rwlock_rlock_past_writers mylib_rwlock_rlock_patiently => |call| lock(call, shared, Never);
        mylib_rwlock_tryrlock_past_writers => |call| attempt(call, shared);
        mylib_rwlock_wlock => |call| lock(call, mylib_writer, Never);
        mylib_rwlock_timedwlock => |call| lock(call, mylib_writer, Realtime(1));
        mylib_rwlock_clockwlock => |call| lock(call, mylib_writer, OnClock(1));
        mylib_rwlock_tryupgrade => |call| convert(call, Exclusive);
        mylib_rwlock_downgrade => |call| convert(call, Shared);

        pthread_mutex_init mtx_init pthread_rwlock_init pthread_spin_init mylib_mutex_init
        mylib_rwlock_init mylib_ticket_init mylib_mcs_init => initialise;
        pthread_mutex_destroy mtx_destroy pthread_rwlock_destroy mylib_list_insert
        mylib_list_remove mylib_list_contains mylib_worklist_next => plain;
    }
    anyone {
        pthread_mutex_unlock __pthread_mutex_unlock mtx_unlock pthread_rwlock_unlock
        pthread_spin_unlock mylib_mutex_unlock mylib_rwlock_unlock mylib_ticket_unlock
        mylib_mcs_unlock mylib_mcs_unlock_without_node mylib_peterson_unlock mylib_kessels_unlock
        mylib_bakery_unlock mylib_anderson_unlock mylib_graunke_thakkar_unlock
        mylib_tournament_unlock => unlock;
    }
}

/// How a call asks for its lock.
pub struct Request {
    pub wait: Wait,
    mode: Mode,
    /// While it waits, it holds new readers back.
    queues: bool,
}

type Rule = fn(&World, &Call) -> Request;

fn request(wait: Wait, mode: Mode, queues: bool) -> Request {
    Request { wait, mode, queues }
}

pub fn exclusive(_: &World, _: &Call) -> Request {
    request(Wait::Lock(Exclusive), Exclusive, false)
}

fn shared(_: &World, _: &Call) -> Request {
    request(Wait::Lock(Shared), Shared, false)
}

pub fn mutex(world: &World, call: &Call) -> Request {
    const RECURSIVE: c_int = 1;
    const ERROR_CHECKING: c_int = 2;
    const ROBUST: c_int = 16;
    // glibc keeps the kind in the fifth word.
    let kind = call.read::<[c_int; 5]>(0).map_or(0, |words| words[4]);
    let is_holder = world.hold_of(call.me.0, call.object()).is_some();
    let wait = match kind & 3 {
        RECURSIVE | ERROR_CHECKING if is_holder => Wait::Nothing,
        _ if kind & ROBUST != 0 => Wait::RobustLock,
        _ => Wait::GlibcLock(Exclusive),
    };
    request(wait, Exclusive, false)
}

/// Whether the `pthread_rwlock_t` is of the one kind whose readers wait behind writers.
fn prefers_writers(call: &Call) -> bool {
    call.read::<[c_int; 13]>(0)
        .is_some_and(|words| words[12] == 2)
}

/// A thread that has the write lock gets `EDEADLK` at once.
fn rwlock(world: &World, call: &Call, mode: Mode, queues: bool) -> Request {
    match world.hold_of(call.me.0, call.object()) {
        Some(false) => request(Wait::Nothing, mode, false),
        _ => request(Wait::GlibcLock(mode), mode, queues),
    }
}

fn reader(world: &World, call: &Call) -> Request {
    let mode = if prefers_writers(call) {
        SharedAfterWriters
    } else {
        Shared
    };
    rwlock(world, call, mode, false)
}

fn writer(world: &World, call: &Call) -> Request {
    rwlock(world, call, Exclusive, prefers_writers(call))
}

/// A thread that holds a read lock may take another past a writer.
fn mylib_reader(world: &World, call: &Call) -> Request {
    let mode = (world.hold_of(call.me.0, call.object())).map_or(SharedAfterWriters, |_| Shared);
    request(Wait::Lock(mode), mode, false)
}

fn mylib_writer(_: &World, _: &Call) -> Request {
    request(Wait::Lock(Exclusive), Exclusive, true)
}

/// Calls the real function, and notes the hold if it got one.
pub fn take(call: &Call, mode: Mode) -> isize {
    let result = call.real();
    // libmylib's plain lock functions return nothing.
    let is_void = call.name().starts_with("mylib_")
        && !["try", "timed", "clock"]
            .iter()
            .any(|it| call.name().contains(it));
    if is_void || result == 0 || result == libc::EOWNERDEAD as isize {
        (call.me).with(|it| it.world.acquire(call.me.0, call.object(), mode));
    }
    result
}

/// Applies the rule outside the scheduler's own code, so that a bad pointer is the program's crash.
pub fn ask(call: &Call, rule: Rule) -> Request {
    std::hint::black_box(call.read::<u8>(0));
    call.me.with(|it| rule(&it.world, call))
}

fn lock(call: &Call, rule: Rule, limit: Limit) -> isize {
    let (me, object) = (call.me, call.object());
    let Request { wait, mode, queues } = ask(call, rule);
    let Ok(deadline) = limit.deadline(call) else {
        // The real function refuses the time, unless the lock is free.
        call.point();
        return take(call, mode);
    };
    let mut op = Op {
        wait,
        deadline,
        ..call.op()
    };
    if queues {
        call.point();
        if me.with(|it| it.world.rival(me.0, object, mode)).is_none() {
            return take(call, mode);
        }
        me.note(note::BLOCKED, || 0);
        me.with(|it| it.world.enqueue(me.0, object));
        op.kind = kind::WAKE;
    }
    let wake = me.step(op);
    if queues {
        me.with(|it| it.world.dequeue(me.0));
    }
    match wake {
        Wake::TimedOut => call.error(ETIMEDOUT),
        _ => take(call, mode),
    }
}

fn attempt(call: &Call, rule: Rule) -> isize {
    call.point();
    let mode = ask(call, rule).mode;
    // The real lock does not know of the writers that wait in the model.
    let is_held_back = mode == SharedAfterWriters
        && (call.me).with(|it| it.world.rival(call.me.0, call.object(), mode).is_some());
    let result = if is_held_back {
        call.error(EBUSY)
    } else {
        take(call, mode)
    };
    if result == call.error(EBUSY) {
        call.was_busy();
    }
    result
}

impl Call {
    /// After a try that failed, the thread is likely to try again.
    pub fn was_busy(&self) {
        self.me.note(note::BUSY, || 0);
        self.me.step(Op {
            yields: true,
            ..Op::new(kind::RESUME, self.name(), 0)
        });
    }
}

fn convert(call: &Call, mode: Mode) -> isize {
    call.point();
    let result = call.real();
    if mode == Shared || result == 0 {
        call.me.with(|it| {
            it.world.forget(call.object());
            it.world.acquire(call.me.0, call.object(), mode);
        });
    } else {
        call.was_busy();
    }
    result
}

fn initialise(call: &Call) -> isize {
    call.me.with(|it| it.world.forget(call.object()));
    call.real()
}

fn unlock(call: &Call<Caller>) -> isize {
    call.releasing(|| release(call))
}

pub fn release(call: &Call<Caller>) -> isize {
    let result = call.real();
    if result == 0 || call.name().starts_with("mylib_") {
        let thread = call.scheduled().map(|it| it.me.0);
        call.with(|it| it.world.release(thread, call.object()));
    }
    result
}

/// The functions that unlock and lock the mutex of a condition wait, and the rule for the lock.
pub fn for_condition(is_mylib: bool) -> (&'static super::Function, &'static super::Function, Rule) {
    let (unlock, lock, rule): (_, _, Rule) = match is_mylib {
        true => (
            Index::mylib_mutex_unlock,
            Index::mylib_mutex_lock,
            exclusive,
        ),
        false => (
            Index::pthread_mutex_unlock,
            Index::pthread_mutex_lock,
            mutex,
        ),
    };
    (&FUNCTIONS[unlock as usize], &FUNCTIONS[lock as usize], rule)
}
