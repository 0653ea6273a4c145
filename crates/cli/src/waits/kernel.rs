//! What `/proc` says of another process's threads. Reading it does not disturb them.

use std::fs;
use std::io;

use libc::c_int;
use mylib_names::printable;

use super::{Id, Kind, Wait};

#[derive(Clone)]
pub struct Task {
    /// The id as we see it, and as its process does. They differ for one in a container.
    pub outer: u32,
    pub id: Id,
    pub name: String,
    /// The letter that `ps` shows.
    pub state: char,
    /// How often it has gone to sleep.
    pub sleeps: u64,
    pub blocked_signals: u64,
    pub call: State,
}

#[derive(Clone, PartialEq)]
pub enum State {
    /// It is on a core or wants one, or has ended.
    Running,
    /// Only one who may trace the process may know.
    Forbidden,
    Blocked(Call),
}

#[derive(Clone, PartialEq)]
pub struct Call {
    /// -1 for a thread that is stopped outside any system call.
    pub number: libc::c_long,
    pub arguments: [u64; 6],
    pub stack_pointer: u64,
    pub address: u64,
}

/// A sleep on a futex.
pub struct Sleep {
    pub word: u64,
    pub operation: c_int,
    pub value: u32,
    /// Which wake-ups it heeds.
    pub mask: u32,
    pub is_timed: bool,
    pub is_private: bool,
}

/// The fields of a `status` file.
pub struct Status(String);

impl Status {
    pub fn of(process: u32) -> io::Result<Self> {
        Self::read(format!("/proc/{process}/status"))
    }

    fn read(path: String) -> io::Result<Self> {
        Ok(Self(String::from_utf8_lossy(&fs::read(path)?).into_owned()))
    }

    pub fn field(&self, name: &str) -> &str {
        let mut lines = self.0.split('\n');
        let value = lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(":\t"));
        value.unwrap_or("")
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        self.field(name).split('\t').next()?.parse().ok()
    }

    fn signals(&self, name: &str) -> u64 {
        u64::from_str_radix(self.field(name), 16).unwrap_or(0)
    }

    /// The id as the process itself sees it.
    pub fn own_id(&self) -> Option<Id> {
        let innermost = self.field("NSpid").rsplit('\t').next()?.parse().ok();
        innermost.or_else(|| self.number("Pid"))
    }

    /// Whether a signal from outside would run code of the program's, which might wake a thread.
    pub fn has_handlers(&self) -> bool {
        use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPIPE, SIGSEGV, SIGSYS, SIGTRAP, SIGXFSZ};
        /// Those that a running thread brings on itself, and the two that glibc keeps.
        const OTHERS: [c_int; 11] = [
            SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPIPE, SIGSEGV, SIGSYS, SIGTRAP, SIGXFSZ, 32, 33,
        ];
        self.signals("SigCgt") & !OTHERS.map(bit).iter().sum::<u64>() != 0
    }
}

/// A signal's place in a set.
pub fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// The names in a folder that are numbers, in order.
pub fn numbers_in(folder: &str) -> Vec<u32> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut numbers =
        Vec::from_iter(entries.filter_map(|it| it.file_name().to_str()?.parse().ok()));
    numbers.sort_unstable();
    numbers
}

/// Reads each thread when the iterator comes to it.
pub fn tasks(process: u32) -> impl Iterator<Item = Task> {
    let threads = numbers_in(&format!("/proc/{process}/task")).into_iter();
    threads.filter_map(move |thread| Task::read(process, thread))
}

/// The process's `maps` file, and a thread through which its memory can be reached. The first
/// thread will not do once it has exited.
pub fn maps(process: u32) -> io::Result<(u32, Vec<u8>)> {
    for thread in numbers_in(&format!("/proc/{process}/task")) {
        match fs::read(format!("/proc/{process}/task/{thread}/maps")) {
            Ok(maps) if !maps.is_empty() => return Ok((thread, maps)),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error),
            _ => {}
        }
    }
    Err(io::ErrorKind::NotFound.into())
}

impl Task {
    pub fn read(process: u32, outer: u32) -> Option<Self> {
        let folder = format!("/proc/{process}/task/{outer}");
        let call = match fs::read_to_string(format!("{folder}/syscall")) {
            Ok(line) => Call::parse(&line).map_or(State::Running, State::Blocked),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => State::Forbidden,
            Err(_) => State::Running,
        };
        let status = Status::read(format!("{folder}/status")).ok()?;
        Some(Self {
            outer,
            id: status.own_id()?,
            name: printable(status.field("Name")),
            state: status.field("State").chars().next()?,
            sleeps: status.field("voluntary_ctxt_switches").parse().ok()?,
            blocked_signals: status.signals("SigBlk"),
            call,
        })
    }

    pub fn has_exited(&self) -> bool {
        matches!(self.state, 'Z' | 'X')
    }

    pub fn is_stopped(&self) -> bool {
        matches!(self.state, 'T' | 't')
    }

    pub fn sleep(&self) -> Option<Sleep> {
        const LOCK_PI2: c_int = 13;
        const SLEEPS: [c_int; 4] = [
            libc::FUTEX_WAIT,
            libc::FUTEX_WAIT_BITSET,
            libc::FUTEX_LOCK_PI,
            LOCK_PI2,
        ];
        let State::Blocked(Call {
            number, arguments, ..
        }) = self.call
        else {
            return None;
        };
        let [word, flags, value, time, _, mask] = arguments;
        let operation = flags as c_int & libc::FUTEX_CMD_MASK;
        // A timed sleep that has been interrupted goes on under another number, with its arguments.
        let is_futex = number == libc::SYS_futex
            || number == libc::SYS_restart_syscall
                && (operation == libc::FUTEX_WAIT_BITSET && flags < 512
                    || flags == (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG) as u64);
        (is_futex && SLEEPS.contains(&operation)).then_some(Sleep {
            word,
            operation: if operation == LOCK_PI2 {
                libc::FUTEX_LOCK_PI
            } else {
                operation
            },
            value: value as u32,
            mask: mask as u32,
            is_timed: time != 0 || number == libc::SYS_restart_syscall,
            is_private: flags as c_int & libc::FUTEX_PRIVATE_FLAG != 0,
        })
    }

    /// Whether only another thread of the process, or a signal, can make it run again.
    pub fn is_at_rest(&self, is_thread: impl Fn(Id) -> bool) -> bool {
        let is_endless = |sleep: Sleep| {
            !sleep.is_timed && (sleep.is_private || sleep.joined().is_some_and(is_thread))
        };
        self.has_exited() || self.state == 'S' && self.sleep().is_some_and(is_endless)
    }
}

impl Sleep {
    /// The thread that is being joined, if the value is the id of one. glibc waits for the kernel to
    /// clear the word in which it keeps that id.
    pub fn joined(&self) -> Option<Id> {
        (!self.is_private && self.operation == libc::FUTEX_WAIT_BITSET).then_some(self.value)
    }
}

impl Call {
    /// The line has the number, the arguments if there is a call, and then the two addresses.
    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        let number = words.next()?.parse().ok()?;
        let numbers = words.map(|word| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok());
        let numbers: Vec<_> = numbers.collect::<Option<_>>()?;
        let (arguments, &[stack_pointer, address]) = numbers.split_last_chunk()?;
        Some(Self {
            number,
            arguments: arguments.try_into().unwrap_or_default(),
            stack_pointer,
            address,
        })
    }
}

impl Task {
    /// As much as the system call alone tells of what the thread waits for.
    pub fn wait(&self, is_thread: impl Fn(Id) -> bool) -> Option<Wait> {
        let State::Blocked(call) = &self.call else {
            return None;
        };
        let sleep = self.sleep();
        let is_timed = sleep.as_ref().is_some_and(|sleep| sleep.is_timed);
        if let Some(thread) = sleep
            .as_ref()
            .and_then(Sleep::joined)
            .filter(|&id| is_thread(id))
        {
            return Some(Wait::join(thread, is_timed));
        }
        let name = match (call.number, self.state) {
            (-1, 'T' | 't') => "a stop".into(),
            (-1, _) => "the kernel".into(),
            _ if sleep.is_some() => "futex".into(),
            (libc::SYS_restart_syscall, _) => "a sleep".into(),
            (number, _) => syscalls::Sysno::new(number as usize)
                .map_or(format!("system call {number}"), |call| call.name().into()),
        };
        Some(Wait {
            name: Some(name),
            is_timed,
            ..Wait::new(Kind::Call, sleep.map(|sleep| sleep.word))
        })
    }
}
