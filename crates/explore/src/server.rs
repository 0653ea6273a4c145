//! Starting the program as a fork server, and having it make one run after another.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use libc::c_int;
use memmap2::MmapRaw;

use crate::board::{
    self, Board, LOG_LENGTH, MAX_SEGMENTS, MAX_THREADS, Plan, Record, Segment, Setup, Step,
    Summary, ending,
};
use crate::input::Input;
use crate::interrupt;

/// How often a wait looks for a reason to stop.
const TICK: Duration = Duration::from_millis(20);
/// A run ends itself at its limit. One that is stopped, or has replaced itself, is killed this much later.
const GRACE: Duration = Duration::from_secs(1);
const TIME_TO_START: Duration = Duration::from_secs(30);
/// How much of the end of a run's output is kept.
const OUTPUT_BYTES: u64 = 4096;

/// Checks that the library can be preloaded into the command, and arranges that it is.
pub type Preload = fn(&mut Command) -> Result<()>;

pub struct Program {
    pub words: Vec<OsString>,
    pub preload: Preload,
    pub input: Input,
    pub cpus: libc::cpu_set_t,
    /// It is known to be short, so a long run means that it spins.
    pub is_short: bool,
}

impl Program {
    pub fn name(&self) -> String {
        self.words[0].to_string_lossy().into()
    }

    /// If standard input is still open, sees whether the program reads it, and then waits for its end.
    pub fn settle_input(&mut self, patience: Duration) -> Result<()> {
        const TRIAL: Duration = Duration::from_secs(1);
        if !self.input.is_complete() {
            let mut server = Server::start(self)?;
            let plan = Plan {
                epoch: crate::token::USUAL_EPOCH,
                limit: TRIAL.as_nanos() as u64,
                ..Plan::default()
            };
            server.run(plan, &[])?;
            if server.has_read_input() {
                self.input.complete(patience.max(5 * TRIAL))?;
            }
        }
        Ok(())
    }

    /// The CPUs that we may use, from the one that we are on.
    pub fn cpu_numbers(&self) -> Vec<usize> {
        // SAFETY: the numbers are within the set.
        let (mut all, here): (Vec<_>, _) = unsafe {
            let all = (0..libc::CPU_SETSIZE as usize).filter(|&it| libc::CPU_ISSET(it, &self.cpus));
            (all.collect(), libc::sched_getcpu() as usize)
        };
        let first = all.iter().position(|&it| it == here).unwrap_or(0);
        all.rotate_left(first);
        all
    }
}

pub fn own_cpus() -> libc::cpu_set_t {
    // SAFETY: zeros are a valid set, and the call is given its size.
    unsafe {
        let mut cpus = std::mem::zeroed();
        libc::sched_getaffinity(0, size_of::<libc::cpu_set_t>(), &mut cpus);
        cpus
    }
}

/// Keeps the calling thread, and what it starts, on one CPU. There a switch between threads is
/// several times faster, and with `SCHED_BATCH` a thread that is woken waits for its waker to sleep.
pub fn pin(cpu: Option<usize>) {
    // SAFETY: zeros are a valid set and valid parameters. A failure only costs speed.
    unsafe {
        let mut only = std::mem::zeroed();
        libc::CPU_SET(cpu.unwrap_or(0), &mut only);
        libc::sched_setaffinity(0, size_of::<libc::cpu_set_t>(), &only);
        libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed());
    }
}

pub fn memory_file() -> io::Result<File> {
    // SAFETY: the name is a C string, and a new descriptor is ours.
    match unsafe { libc::memfd_create(c"mylib-explore".as_ptr(), libc::MFD_CLOEXEC) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: as above.
        descriptor => Ok(unsafe { File::from_raw_fd(descriptor) }),
    }
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Passed,
    /// It reached the time limit, or was found to go on for ever in a way that may be meant.
    CutOff,
    TooManyThreads,
    Deadlock,
    /// Some threads are deadlocked while others go on.
    Cycle,
    Spin,
    Signal(c_int),
    Status(c_int),
}

impl Outcome {
    pub fn is_failure(self) -> bool {
        !matches!(self, Self::Passed | Self::CutOff | Self::TooManyThreads)
    }

    fn of(ending: u8, status: c_int) -> Self {
        match ending {
            ending::DEADLOCK => Self::Deadlock,
            ending::CYCLE => Self::Cycle,
            ending::SPIN => Self::Spin,
            ending::CUT_OFF => Self::CutOff,
            ending::TOO_MANY_THREADS => Self::TooManyThreads,
            // The program's own watchdog may only have noticed that it is slow here.
            _ if status == libc::SIGALRM => Self::CutOff,
            _ if libc::WIFSIGNALED(status) => Self::Signal(libc::WTERMSIG(status)),
            _ if status == 0 => Self::Passed,
            _ => Self::Status(libc::WEXITSTATUS(status)),
        }
    }
}

/// Our side of a [`Board`].
pub struct SharedBoard {
    pub file: File,
    memory: MmapRaw,
}

impl SharedBoard {
    pub fn new(program: &Program, socket: RawFd) -> Result<Self> {
        let file = memory_file()?;
        file.set_len(size_of::<Board>() as u64)?;
        let memory = MmapRaw::map_raw(&file)?;
        let mut board = Self { file, memory };
        (board.setup().socket, board.setup().cpus) = (socket, program.cpus);
        board.setup().is_short = program.is_short;
        Ok(board)
    }

    fn pointer(&self) -> *mut Board {
        self.memory.as_mut_ptr().cast()
    }

    pub fn setup(&mut self) -> &mut Setup {
        // SAFETY: the memory is a board, and this is called only between runs.
        unsafe { &mut (*self.pointer()).setup }
    }

    fn record(&self) -> &Record {
        // SAFETY: as above.
        unsafe { &(*self.pointer()).record }
    }

    pub fn post(&mut self, mut plan: Plan, script: &[Segment]) {
        self.setup().script[..script.len()].copy_from_slice(script);
        plan.script_length = script.len();
        // SAFETY: as above.
        unsafe {
            (*self.pointer()).plan = plan;
            (*self.pointer()).record.summary = Summary::default();
        }
    }

    /// The command that starts the program on this board.
    pub fn command(&self, program: &Program, words: &[OsString]) -> Result<Command> {
        let mut command = Command::new(&words[0]);
        let path = format!("/proc/{}/fd/{}", std::process::id(), self.file.as_raw_fd());
        command
            .args(&words[1..])
            .env(OsStr::from_bytes(board::VARIABLE.to_bytes()), path);
        // AddressSanitizer wants to be loaded first, and its search for leaks would stop the scheduler.
        let mut options = OsString::from("verify_asan_link_order=0:detect_leaks=0:");
        options.extend(std::env::var_os("ASAN_OPTIONS"));
        command.env("ASAN_OPTIONS", options);
        (program.preload)(&mut command)?;
        Ok(command)
    }
}

/// Lets a descriptor through `exec`, and turns off the randomising of addresses, as debuggers do.
/// Both calls are safe in the child of a fork.
pub fn prepare_exec(descriptor: RawFd) {
    // SAFETY: the calls have no pointers.
    unsafe {
        libc::fcntl(descriptor, libc::F_SETFD, 0);
        libc::personality((libc::personality(0xffff_ffff) | libc::ADDR_NO_RANDOMIZE) as _);
    }
}

pub struct Server {
    pub board: SharedBoard,
    process: Child,
    socket: UnixStream,
    input: File,
    output: File,
}

impl Server {
    /// The server gets the calling thread's CPU, and dies with that thread.
    pub fn start(program: &Program) -> Result<Self> {
        // Binding every symbol once saves each run the work, but a library may lack some.
        Self::start_with(program, true).or_else(|_| Self::start_with(program, false))
    }

    fn start_with(program: &Program, binds_now: bool) -> Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_read_timeout(Some(TICK))?;
        let (descriptor, cpus) = (theirs.as_raw_fd(), program.cpus);
        let board = SharedBoard::new(program, descriptor)?;
        let (input, output) = (program.input.open()?, memory_file()?);
        let mut command = board.command(program, &program.words)?;
        command
            .stdin(input.try_clone()?)
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?);
        if binds_now && std::env::var_os("LD_BIND_NOW").is_none() {
            command.env("LD_BIND_NOW", "mylib");
        }
        // SAFETY: these calls are safe between `fork` and `exec`.
        unsafe {
            libc::fcntl(output.as_raw_fd(), libc::F_SETFL, libc::O_APPEND);
            command.pre_exec(move || {
                libc::setsid();
                // The constructors of libraries may count the CPUs.
                libc::sched_setaffinity(0, size_of_val(&cpus), &cpus);
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                // A limit of 1 stops core dumps to a pipe as well as to a file.
                libc::setrlimit(
                    libc::RLIMIT_CORE,
                    &libc::rlimit {
                        rlim_cur: 1,
                        rlim_max: 1,
                    },
                );
                prepare_exec(descriptor);
                Ok(())
            });
        }
        let name = program.name();
        let process = command
            .spawn()
            .with_context(|| format!("cannot run {name}"))?;
        drop((theirs, command));
        let mut server = Self {
            board,
            process,
            socket,
            input,
            output,
        };
        let start = Instant::now();
        if !matches!(
            server.answer(|| start.elapsed() > TIME_TO_START),
            Ok(Some(_))
        ) {
            interrupt::check()?;
            let output = server.output();
            let colon = if output.is_empty() { "" } else { ":\n" };
            bail!(
                "cannot explore {name}, as the scheduler did not start in it{colon}{}",
                output.trim_end()
            );
        }
        // SAFETY: the call is given the size of the set.
        unsafe {
            libc::sched_setaffinity(
                server.process.id() as c_int,
                size_of_val(&cpus),
                &own_cpus(),
            )
        };
        Ok(server)
    }

    /// The server's next message, or `None` once it is no longer wanted.
    fn answer(&mut self, is_unwanted: impl Fn() -> bool) -> Result<Option<c_int>> {
        let mut status = [0; size_of::<c_int>()];
        loop {
            match self.socket.read_exact(&mut status) {
                Ok(()) => return Ok(Some(c_int::from_ne_bytes(status))),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(_) => bail!("the program's first process, which forks each run, has ended"),
            }
            interrupt::check()?;
            let surplus = self.output.metadata()?.len().saturating_sub(OUTPUT_BYTES);
            let punch = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE;
            // SAFETY: the call has no pointers. It frees the output that will not be shown.
            unsafe { libc::fallocate(self.output.as_raw_fd(), punch, 0, surplus as _) };
            if is_unwanted() {
                return Ok(None);
            }
        }
    }

    pub fn run(&mut self, plan: Plan, script: &[Segment]) -> Result<Outcome> {
        Ok(self
            .run_unless(plan, script, || false)?
            .unwrap_or(Outcome::CutOff))
    }

    /// Makes a run. Returns `None` if it became unwanted before its end.
    pub fn run_unless(
        &mut self,
        plan: Plan,
        script: &[Segment],
        is_unwanted: impl Fn() -> bool,
    ) -> Result<Option<Outcome>> {
        interrupt::check()?;
        self.board.post(plan, script);
        self.input.rewind()?;
        self.output.set_len(0)?;
        let (start, limit) = (Instant::now(), Duration::from_nanos(plan.limit) + GRACE);
        // If this fails, so does the wait for the answer.
        let _ = self.socket.write_all(&[0]);
        // A run that is killed may leave a file that trips up the next, so a short one may finish.
        let must_end = || start.elapsed() > if is_unwanted() { GRACE } else { limit };
        if let Some(status) = self.answer(must_end)? {
            return Ok(Some(Outcome::of(self.summary().ending, status)));
        }
        let start = Instant::now();
        while start.elapsed() < TIME_TO_START {
            self.kill_run();
            if self.answer(|| true)?.is_some() {
                return Ok((!is_unwanted()).then_some(Outcome::CutOff));
            }
        }
        bail!("a run of the program cannot be ended")
    }

    fn kill_run(&self) {
        // SAFETY: the field is atomic. The program could overwrite it, so the session is checked.
        unsafe {
            let run = (*self.board.pointer()).run.load(Relaxed);
            if run > 0 && libc::getsid(run) == self.process.id() as c_int {
                libc::kill(run, libc::SIGKILL);
            }
        }
    }

    pub fn summary(&self) -> Summary {
        self.board.record().summary
    }

    pub fn has_threads_elsewhere(&self) -> bool {
        // SAFETY: the field is atomic.
        unsafe { (*self.board.pointer()).threads_elsewhere.load(Relaxed) != 0 }
    }

    pub fn has_read_input(&mut self) -> bool {
        self.input.stream_position().is_ok_and(|it| it > 0)
    }

    pub fn segments(&self) -> Vec<Segment> {
        self.board.record().segments[..self.summary().segments.min(MAX_SEGMENTS)].to_vec()
    }

    /// The steps of the run, without the middle of a long one.
    pub fn log(&self) -> Vec<Step> {
        let (log, count) = (&self.board.record().log, self.summary().logged);
        let head = count.min(LOG_LENGTH / 2);
        let numbers = (0..head).chain(head.max(count - head)..count);
        numbers.map(|it| log[board::log_slot(it)]).collect()
    }

    /// The steps that the threads were about to take.
    pub fn next_steps(&self) -> Vec<Step> {
        let next = &self.board.record().next[..MAX_THREADS.min(self.summary().threads as usize)];
        next.iter().filter(|step| step.kind != 0).copied().collect()
    }

    pub fn maps(&self) -> &[u8] {
        (self.board.record().maps.get(..self.summary().maps_length)).unwrap_or_default()
    }

    /// The end of what the run wrote to standard output and standard error.
    pub fn output(&self) -> String {
        let length = self.output.metadata().map_or(0, |it| it.len());
        let mut bytes = vec![0; length.min(OUTPUT_BYTES) as usize];
        let _ = (self.output).read_exact_at(&mut bytes, length.saturating_sub(OUTPUT_BYTES));
        String::from_utf8_lossy(&bytes).into()
    }
}

impl Drop for Server {
    /// A server that finds its socket closed ends whatever the run has left, and then itself.
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
        let start = Instant::now();
        while matches!(self.process.try_wait(), Ok(None)) {
            self.kill_run();
            if start.elapsed() > GRACE {
                // SAFETY: the call has no pointers, and the group is that of our own child.
                unsafe { libc::kill(-(self.process.id() as c_int), libc::SIGKILL) };
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
