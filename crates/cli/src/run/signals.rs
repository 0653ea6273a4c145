//! Standing between a command and its caller without either noticing.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::sync::OnceLock;
use std::time::Duration;

use libc::{SIG_DFL, SIGCHLD, SIGHUP, SIGPIPE, c_int, sighandler_t, siginfo_t, sigset_t};

/// The signals that ask a program to end.
pub const STOPS: [c_int; 4] = [SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

/// What this process was started with, and Rust's runtime or this command then changes.
struct Inheritance {
    handlers: [(c_int, sighandler_t); 3],
    mask: sigset_t,
    is_closed: [bool; 3],
}

static INHERITANCE: OnceLock<Inheritance> = OnceLock::new();

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = note_inheritance;

extern "C" fn note_inheritance() {
    // SAFETY: these calls only read the process's state, into values for which zeros are valid.
    INHERITANCE.get_or_init(|| unsafe {
        let mut mask = std::mem::zeroed();
        libc::sigprocmask(libc::SIG_BLOCK, std::ptr::null(), &mut mask);
        let handlers = [SIGPIPE, SIGCHLD, libc::SIGXFSZ].map(|signal| {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action);
            (signal, action.sa_sigaction)
        });
        let is_closed = [0, 1, 2].map(|stream| libc::fcntl(stream, libc::F_GETFD) == -1);
        Inheritance {
            handlers,
            mask,
            is_closed,
        }
    });
}

fn inheritance() -> &'static Inheritance {
    INHERITANCE.get().expect("noted before main")
}

/// Gives the command the ignored and blocked signals, and the closed streams, that we were given.
pub fn inherit_as_we_did(command: &mut Command) {
    let inheritance = inheritance();
    // SAFETY: all these calls are safe between `fork` and `exec`.
    unsafe {
        command.pre_exec(move || {
            for (signal, handler) in inheritance.handlers {
                libc::signal(signal, handler);
            }
            for stream in (0..3).filter(|&stream| inheritance.is_closed[stream]) {
                libc::fcntl(stream as c_int, libc::F_SETFD, libc::FD_CLOEXEC);
            }
            Ok(())
        })
    };
}

fn set_of(signals: impl IntoIterator<Item = c_int>) -> sigset_t {
    // SAFETY: zeros are the empty set.
    unsafe {
        let mut set = std::mem::zeroed();
        for signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

/// A thread that `start` starts leaves every signal to the main one.
pub fn with_all_blocked<R>(start: impl FnOnce() -> R) -> R {
    let (mut all, mut before) = (set_of([]), set_of([]));
    // SAFETY: both sets are valid.
    unsafe {
        libc::sigfillset(&mut all);
        libc::sigprocmask(libc::SIG_SETMASK, &all, &mut before);
    }
    let result = start();
    // SAFETY: the set is valid.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, &before, std::ptr::null_mut()) };
    result
}

/// While this lives, its signals and `SIGCHLD` do nothing but wait to be taken with [`Self::next`].
pub struct Held(sigset_t);

impl Held {
    pub fn new(signals: impl IntoIterator<Item = c_int>) -> Self {
        let set = set_of(signals.into_iter().chain([SIGCHLD]));
        // SAFETY: the set is valid. An ignored SIGCHLD would discard the children's statuses.
        unsafe {
            libc::signal(SIGCHLD, SIG_DFL);
            libc::sigprocmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
        }
        Self(set)
    }

    /// Starts a command in which the signals are not held, and which dies if we are killed.
    pub fn spawn(&self, command: &mut Command) -> io::Result<Child> {
        let mask = &inheritance().mask;
        // SAFETY: both calls are safe between `fork` and `exec`.
        unsafe {
            command.pre_exec(move || {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::sigprocmask(libc::SIG_SETMASK, mask, std::ptr::null_mut());
                Ok(())
            })
        };
        command.spawn()
    }

    /// The next signal, unless the time runs out or the wait is interrupted.
    pub fn next(&self, within: Duration) -> Option<siginfo_t> {
        let time = libc::timespec {
            tv_sec: within.as_secs().try_into().unwrap_or(libc::time_t::MAX),
            tv_nsec: within.subsec_nanos() as _,
        };
        // SAFETY: the pointers come from references, and zeros are a valid `siginfo_t`.
        unsafe {
            let mut signal = std::mem::zeroed();
            (libc::sigtimedwait(&self.0, &mut signal, &time) > 0).then_some(signal)
        }
    }
}

impl Drop for Held {
    /// Signals that are still pending were meant for a command that has ended.
    fn drop(&mut self) {
        while self.next(Duration::ZERO).is_some() {}
        // SAFETY: the set is valid.
        unsafe { libc::sigprocmask(libc::SIG_SETMASK, &inheritance().mask, std::ptr::null_mut()) };
    }
}

/// While this lives, the signals that a caller might send to the command wait for us to take them.
pub struct Relay(Held);

impl Relay {
    pub fn new() -> Self {
        use libc::{SIGABRT, SIGALRM, SIGUSR1, SIGUSR2, SIGWINCH};
        let others = [SIGABRT, SIGALRM, SIGUSR1, SIGUSR2, SIGWINCH];
        let real_time = libc::SIGRTMIN()..=libc::SIGRTMAX();
        Self(Held::new(STOPS.into_iter().chain(others).chain(real_time)))
    }

    pub fn spawn(&self, command: &mut Command) -> io::Result<Child> {
        self.0.spawn(command)
    }

    /// Passes on the signals until the child has ended, and calls `tick` in every `period`.
    pub fn wait_for(
        &self,
        mut child: Child,
        period: Duration,
        mut tick: impl FnMut(),
    ) -> io::Result<ExitStatus> {
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            tick();
            if let Some(signal) = self.0.next(period).filter(is_for_us_alone) {
                // SAFETY: the child has not been reaped, so the id is still its own.
                unsafe { libc::kill(child.id() as libc::pid_t, signal.si_signo) };
            }
        }
    }

    pub fn is_told_to_stop(&self, within: Duration) -> bool {
        (self.0.next(within)).is_some_and(|signal| STOPS.contains(&signal.si_signo))
    }
}

/// The terminal signals the whole group, except that a hang-up goes to the session's leader.
fn is_for_us_alone(signal: &siginfo_t) -> bool {
    // SAFETY: neither call takes a pointer.
    let leads_session = unsafe { libc::getsid(0) == libc::getpid() };
    match signal.si_signo {
        SIGCHLD => false,
        libc::SIGALRM => true,
        SIGHUP if leads_session => true,
        _ => signal.si_code != libc::SI_KERNEL,
    }
}

/// Ends this process as the command ended. A shell's loop stops only if Ctrl-C has *killed* a child.
pub fn end_like(status: ExitStatus) -> ExitCode {
    const SIGNALLED: c_int = 128;
    let Some(signal) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or(1) as u8);
    };
    // SAFETY: the set is valid. Our core dump would overwrite the command's.
    unsafe {
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        libc::signal(signal, SIG_DFL);
        libc::sigprocmask(libc::SIG_UNBLOCK, &set_of([signal]), std::ptr::null_mut());
        libc::raise(signal);
    }
    ExitCode::from((SIGNALLED + signal) as u8)
}
