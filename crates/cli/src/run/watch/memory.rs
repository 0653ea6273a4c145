//! The memory that the command shares with the program.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::{self, Command};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use anyhow::{Context, Result};
use mylib_records::layout::{self, Profile};

use super::collector::Collector;
use crate::run::signals;

const SIZE: usize = size_of::<Profile>();

/// An empty profile without a name, so that nothing is left behind however we end.
pub struct Memory(Arc<Shared>);

struct Shared {
    backing: Backing,
    /// Of the profile, which is aligned as its type demands.
    address: usize,
    collector: Mutex<Collector>,
}

enum Backing {
    File(File),
    /// The id of a System V segment, to which `ulimit -f` does not apply.
    Segment(libc::c_int),
}

impl Memory {
    /// The processes are to count their acquisitions and waits, or to make the checks, or both.
    pub fn new(counts: bool, checks: bool) -> Result<Self> {
        let shared = Shared::new().context("cannot make the profile's shared memory")?;
        let header = &shared.profile().header;
        header.counts.store(counts, Relaxed);
        header.checks.store(checks, Relaxed);
        header.is_heard.store(true, Relaxed);
        header.magic.store(layout::MAGIC, Relaxed);
        Ok(Self(Arc::new(shared)))
    }

    /// Starts a thread, for which glibc takes over a signal that a later child might have inherited.
    pub fn start_ticks(&self) -> Result<()> {
        let shared = Arc::downgrade(&self.0);
        let tick = move || {
            while let Some(memory) = shared.upgrade().map(Self) {
                thread::sleep(layout::TICK);
                memory.collector().tick(memory.profile());
            }
        };
        signals::with_all_blocked(|| thread::Builder::new().spawn(tick))
            .context("cannot start the profile's clock")?;
        Ok(())
    }

    /// Not as an inherited descriptor, since programs close those that they do not know.
    pub fn share_with(&self, command: &mut Command) {
        command.env(layout::VARIABLE, self.setting());
    }

    pub(super) fn setting(&self) -> String {
        match &self.0.backing {
            Backing::File(file) => format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()),
            Backing::Segment(id) => format!("{}{id}", layout::SEGMENT),
        }
    }

    pub(super) fn file(&self) -> Option<&File> {
        match &self.0.backing {
            Backing::File(file) => Some(file),
            Backing::Segment(_) => None,
        }
    }

    /// Whether the process with that `maps` file is one of those that write here.
    pub fn is_in(&self, maps: &[u8]) -> bool {
        let (name, inode) = match &self.0.backing {
            Backing::File(file) => (
                "memfd:mylib-profile",
                file.metadata().map_or(0, |it| it.ino()),
            ),
            Backing::Segment(id) => ("/SYSV00000000", *id as u64),
        };
        let inode = inode.to_string();
        let is_ours =
            |line: &str| line.contains(name) && line.split_whitespace().nth(4) == Some(&inode);
        String::from_utf8_lossy(maps).lines().any(is_ours)
    }

    pub fn profile(&self) -> &Profile {
        self.0.profile()
    }

    pub fn collector(&self) -> MutexGuard<'_, Collector> {
        self.0.collector.lock().expect("no holder panics")
    }
}

impl Shared {
    fn new() -> io::Result<Self> {
        const ALIGNMENT: usize = align_of::<Profile>();
        const ACCESS: libc::c_int = libc::PROT_READ | libc::PROT_WRITE;
        let check = |result: *mut libc::c_void| match result {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            _ => Ok(result),
        };
        // SAFETY: the first mapping is new, and the second replaces a part of it. The segment is
        // ours, and lasts for as long as it is attached.
        unsafe {
            let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            let room = libc::mmap(
                std::ptr::null_mut(),
                SIZE + ALIGNMENT,
                libc::PROT_NONE,
                kind,
                -1,
                0,
            );
            let start = check(room)?.map_addr(|address| address.next_multiple_of(ALIGNMENT));
            let backing = match make_file() {
                Ok(file) => {
                    let kind = libc::MAP_SHARED | libc::MAP_FIXED;
                    check(libc::mmap(start, SIZE, ACCESS, kind, file.as_raw_fd(), 0))?;
                    Backing::File(file)
                }
                Err(error) => {
                    let id = libc::shmget(libc::IPC_PRIVATE, SIZE, 0o600 | libc::SHM_NORESERVE);
                    let attached = check(libc::shmat(id, start, libc::SHM_REMAP));
                    libc::shmctl(id, libc::IPC_RMID, std::ptr::null_mut());
                    attached.map_err(|_| error)?;
                    Backing::Segment(id)
                }
            };
            Ok(Self {
                backing,
                address: start.expose_provenance(),
                collector: Mutex::default(),
            })
        }
    }

    fn profile(&self) -> &Profile {
        // SAFETY: the mapping has that size, and a profile is made of atomics.
        unsafe { &*(self.address as *const Profile) }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.profile().header.is_heard.store(false, Relaxed);
        // SAFETY: the mapping is ours, and nothing borrows from it.
        unsafe { libc::munmap(self.address as *mut libc::c_void, SIZE) };
    }
}

/// It is sealed, since a process that cut it short would crash the others.
fn make_file() -> io::Result<File> {
    let flags = libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING;
    // SAFETY: the name is a C string, and a new descriptor is ours to own. With the signal ignored,
    // passing the limit on the size of files is just an error.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        let file = match libc::memfd_create(c"mylib-profile".as_ptr(), flags) {
            -1 => return Err(io::Error::last_os_error()),
            descriptor => File::from_raw_fd(descriptor),
        };
        file.set_permissions(PermissionsExt::from_mode(0o600))?;
        file.set_len(SIZE as u64)?;
        libc::fcntl(file.as_raw_fd(), libc::F_ADD_SEALS, libc::F_SEAL_SHRINK);
        Ok(file)
    }
}
