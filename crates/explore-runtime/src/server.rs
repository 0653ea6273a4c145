//! The start of the program: the fork server, and the beginning of each run.
//!
//! The process that the command starts stops before the program's own constructors. For each byte
//! that arrives on its socket it forks a run, and answers with the run's wait status.

use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use libc::{c_int, c_void};

use crate::board::{Board, Setup, Summary, VARIABLE, kind};
use crate::scheduler::{self, Run};
use crate::strategy::Chooser;
use crate::sys::{self, call};
use crate::thread::{self, Caller, Me};
use crate::world::State;
use crate::{calls, record, watcher};

static BOARD: AtomicPtr<Board> = AtomicPtr::new(null_mut());

unsafe extern "C" {
    /// `fork` without the handlers of `pthread_atfork`.
    fn _Fork() -> libc::pid_t;
    static stdout: *mut libc::FILE;
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = start;

/// A fork copies only one thread, so this is also called before a library's constructor starts one.
pub extern "C" fn start() {
    static HAS_STARTED: AtomicBool = AtomicBool::new(false);
    if HAS_STARTED.swap(true, Relaxed) {
        return;
    }
    let Some(board) = map_board() else { return };
    BOARD.store(board, Relaxed);
    // SAFETY: the board stays mapped, and the command leaves it alone while the program runs.
    let (server, run, setup, threads) = unsafe {
        let threads = (*board).record.summary.threads;
        (&(*board).server, &(*board).run, &(*board).setup, threads)
    };
    // SAFETY: the names are C strings, and the process has one thread.
    unsafe {
        // The command sets this for the server alone, and not for the programs that it starts.
        let binding = libc::getenv(c"LD_BIND_NOW".as_ptr());
        if !binding.is_null() && std::ffi::CStr::from_ptr(binding) == c"mylib" {
            libc::unsetenv(c"LD_BIND_NOW".as_ptr());
        }
    }
    let process = std::process::id() as c_int;
    let is_server = server
        .compare_exchange(0, process, Relaxed, Relaxed)
        .is_ok();
    // A wrapper such as `env` replaces itself with the program.
    let has_replaced_run = run.load(Relaxed) == process && threads <= 1;
    if is_server || has_replaced_run {
        calls::prepare();
        thread::prepare();
        watcher::prepare();
        buffer_output(libc::_IOFBF);
        if is_server && setup.socket >= 0 {
            serve(setup.socket, run);
        }
        begin(board);
    }
}

pub fn setup() -> Option<&'static Setup> {
    let board = BOARD.load(Relaxed);
    // SAFETY: as in `start`.
    (!board.is_null()).then(|| unsafe { &(*board).setup })
}

/// Tells the command that a thread has been started which it cannot schedule.
pub fn report_thread_elsewhere() {
    let board = BOARD.load(Relaxed);
    if !board.is_null() {
        // SAFETY: as in `start`.
        unsafe { &(*board).threads_elsewhere }.store(1, Relaxed);
    }
}

fn map_board() -> Option<*mut Board> {
    // SAFETY: the names are C strings, and a file of the board's size is one.
    unsafe {
        let path = libc::getenv(VARIABLE.as_ptr()).as_ref()?;
        let file = call!(
            SYS_openat,
            libc::AT_FDCWD,
            std::ptr::from_ref(path),
            libc::O_RDWR
        )
        .ok()? as c_int;
        let map = |sharing| {
            let access = libc::PROT_READ | libc::PROT_WRITE;
            let address = libc::mmap(null_mut(), size_of::<Board>(), access, sharing, file, 0);
            (address != libc::MAP_FAILED).then_some(address.cast::<Board>())
        };
        let is_board = libc::lseek(file, 0, libc::SEEK_END) == size_of::<Board>() as i64;
        let mut board = is_board.then(|| map(libc::MAP_SHARED)).flatten();
        // A debugger may start the program many times, and each must find the board as it was.
        if board.is_some_and(|board| (*board).setup.socket < 0) {
            libc::unsetenv(VARIABLE.as_ptr());
            board = map(libc::MAP_PRIVATE);
        }
        libc::close(file);
        board
    }
}

/// Returns in each run.
fn serve(socket: c_int, run: &std::sync::atomic::AtomicI32) {
    let mut status: c_int = 0;
    // SAFETY: the calls get buffers of the stated sizes, and the process has one thread.
    unsafe {
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1);
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        while libc::write(socket, (&raw const status).cast(), size_of::<c_int>()) > 0
            && libc::read(socket, [0u8].as_mut_ptr().cast(), 1) > 0
        {
            let child = _Fork();
            if child == 0 {
                // Each page of glibc that a run touches costs it a fault.
                let _ = call!(SYS_setpgid, 0, 0);
                let _ = call!(SYS_prctl, libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                let _ = call!(SYS_close, socket);
                return run.store(sys::thread_id(), Relaxed);
            }
            if child < 0 {
                break;
            }
            // Until the run is reaped, no other process can get the id of its group.
            let (mut info, options) = (std::mem::zeroed(), libc::WEXITED | libc::WNOWAIT);
            while libc::waitid(libc::P_PID, child as libc::id_t, &mut info, options) != 0 {}
            run.store(0, Relaxed);
            let _ = call!(SYS_kill, -child, libc::SIGKILL);
            libc::waitpid(child, &mut status, 0);
            // What the run has left behind, even in another group, is now ours to end.
            while let Some(orphan) = sys::has_children().then(sys::first_child).flatten() {
                let _ = call!(SYS_kill, orphan, libc::SIGKILL);
                libc::waitpid(orphan, null_mut(), libc::__WALL);
            }
        }
    }
    sys::exit(0)
}

fn begin(board: *mut Board) {
    // SAFETY: as in `start`. From here on, the record is reached only under the scheduler's lock.
    let (plan, setup, record) = unsafe { ((*board).plan, &(*board).setup, &mut (*board).record) };
    record.summary = Summary {
        threads: 1,
        ..Summary::default()
    };
    record.extend(0, 1, false);
    let mut scheduler = scheduler::lock();
    static mut RUN: MaybeUninit<Run> = MaybeUninit::uninit();
    let place = &raw mut RUN;
    // SAFETY: a process begins one run.
    scheduler.run = Some(unsafe { &mut *place }.write(Run {
        plan,
        chooser: Chooser::new(plan, setup),
        record,
        board: board.addr(),
        start: sys::now(),
        is_debugged: setup.socket < 0,
        is_short: setup.is_short,
    }));
    scheduler.world.add_thread(0, 0);
    scheduler.current = Some(0);
    let main = &mut scheduler.world.threads[0];
    // SAFETY: the call has no arguments.
    (main.state, main.position, main.handle) = (State::Running, 1, unsafe { libc::pthread_self() });
    drop(scheduler);

    if plan.traces {
        buffer_output(libc::_IOLBF);
    }
    if plan.traces && setup.socket >= 0 {
        for signal in [
            libc::SIGABRT,
            libc::SIGBUS,
            libc::SIGFPE,
            libc::SIGILL,
            libc::SIGSEGV,
            libc::SIGTRAP,
        ] {
            sys::handle(signal, log_crash, libc::SA_RESETHAND);
        }
    }
    Me(0).introduce();
    Me(0).set_inside(false);
    thread::start_exploring(&plan);
    watcher::start();
}

/// Every run gets this buffer, so that the heap is the same whether it is traced or not.
fn buffer_output(mode: c_int) {
    const LENGTH: usize = 4096;
    static mut BUFFER: [libc::c_char; LENGTH] = [0; LENGTH];
    // SAFETY: the buffer serves only this stream.
    unsafe { libc::setvbuf(stdout, (&raw mut BUFFER).cast(), mode, LENGTH) };
}

extern "C" fn log_crash(signal: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    if let Caller::Thread(me) = thread::caller() {
        me.with(|scheduler| {
            me.log(scheduler, kind::CRASH, record::stack(0));
            if let Some(run) = &mut scheduler.run {
                run.record.describe(&scheduler.world);
            }
        });
    }
    // SAFETY: the signal's default action is back, and ends the process once this handler returns.
    let _ = unsafe { call!(SYS_tkill, sys::thread_id(), signal) };
}
