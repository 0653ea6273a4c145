//! The memory that the command shares with the program.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::MetadataExt;
use std::process::{self, Command};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use anyhow::{Context, Result};
use memmap2::MmapRaw;

use super::layout::{self, Profile};
use crate::run::signals;

/// An empty profile in a file without a name, so that nothing is left behind however we end.
pub struct Memory {
    file: File,
    map: Arc<MmapRaw>,
}

impl Memory {
    pub fn new() -> Result<Self> {
        let create = || {
            // SAFETY: the name is a C string, and a new descriptor is ours to own.
            let file = unsafe {
                match libc::memfd_create(c"mylib-profile".as_ptr(), libc::MFD_CLOEXEC) {
                    -1 => return Err(io::Error::last_os_error()),
                    descriptor => File::from_raw_fd(descriptor),
                }
            };
            file.set_len(size_of::<Profile>() as u64)?;
            let map = Arc::new(MmapRaw::map_raw(&file)?);
            Ok(Self { file, map })
        };
        let memory = create().context("cannot make the profile's shared memory")?;
        memory.init_claims();
        memory.profile().magic.store(layout::MAGIC, Relaxed);
        Ok(memory)
    }

    /// Starts a thread, for which glibc takes over a signal that a later child might have inherited.
    pub fn start_ticks(&self) -> Result<()> {
        let map = Arc::downgrade(&self.map);
        let tick = move || {
            while let Some(map) = map.upgrade() {
                thread::sleep(layout::TICK);
                profile_in(&map).ticks.0.fetch_add(1, Relaxed);
            }
        };
        signals::with_all_blocked(|| thread::Builder::new().spawn(tick))
            .context("cannot start the profile's clock")?;
        Ok(())
    }

    /// Where robust mutexes are refused the zeros are plain ones, and no table gets a second owner.
    fn init_claims(&self) {
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the attributes are initialised first, and each claim has room for a mutex.
        unsafe {
            libc::pthread_mutexattr_init(attributes);
            libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST);
            for claim in &self.profile().claims {
                libc::pthread_mutex_init(claim.mutex.as_ptr().cast_mut().cast(), attributes);
            }
        }
    }

    /// By path, since programs close the descriptors that they do not know.
    pub fn share_with(&self, command: &mut Command) {
        command.env(layout::VARIABLE, self.path());
    }

    pub(super) fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.file.as_raw_fd())
    }

    pub(super) fn inode(&self) -> Option<u64> {
        self.file.metadata().ok().map(|file| file.ino())
    }

    pub(super) fn profile(&self) -> &Profile {
        profile_in(&self.map)
    }
}

fn profile_in(map: &MmapRaw) -> &Profile {
    // SAFETY: the mapping has that size, and a profile is made of atomics.
    unsafe { &*map.as_ptr().cast() }
}
