//! Standard input, kept so that every run can read the same.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::interrupt;
use crate::server::memory_file;

const MOST_BYTES: u64 = 256 << 20;

/// The input may be a pipe that stays open for ever, and the program may not care. So it is copied
/// in the background, and waited for only once the program has been seen to read it.
pub struct Input {
    file: File,
    copier: Option<JoinHandle<io::Result<u64>>>,
    copy: Arc<File>,
}

impl Input {
    /// It is empty if it is a terminal, or is not wanted.
    pub fn capture(is_wanted: bool) -> Result<Self> {
        let copy = Arc::new(memory_file()?);
        let mut sink = copy.clone();
        let copier = thread::spawn(move || match !is_wanted || io::stdin().is_terminal() {
            true => Ok(0),
            false => io::copy(&mut io::stdin().take(MOST_BYTES + 1), &mut sink),
        });
        let mut input = Self {
            file: memory_file()?,
            copier: Some(copier),
            copy,
        };
        // Until then a run gets one byte, so that a read shows in the file's offset.
        input.file.write_all_at(b"\n", 0)?;
        if input.has_ended(Duration::from_millis(50))? && input.copy.metadata()?.len() <= MOST_BYTES
        {
            input.complete(Duration::ZERO)?;
        }
        Ok(input)
    }

    pub fn is_complete(&self) -> bool {
        self.copier.is_none()
    }

    /// Waits for the end of the input, and puts it in the place of the stand-in.
    pub fn complete(&mut self, patience: Duration) -> Result<()> {
        const ADVICE: &str = "every run gets the same input, so take it from a file or /dev/null";
        ensure!(
            self.has_ended(patience)?,
            "the program reads its standard input, which has not ended; {ADVICE}"
        );
        if let Some(Ok(copied)) = self.copier.take().map(JoinHandle::join) {
            let length = copied.context("cannot read standard input")?;
            ensure!(
                length <= MOST_BYTES,
                "standard input is longer than {} MiB",
                MOST_BYTES >> 20
            );
        }
        self.file = self.copy.try_clone()?;
        Ok(())
    }

    fn has_ended(&self, patience: Duration) -> Result<bool> {
        let start = Instant::now();
        while self.copier.as_ref().is_some_and(|it| !it.is_finished()) {
            interrupt::check()?;
            if start.elapsed() > patience {
                return Ok(false);
            }
            thread::sleep(Duration::from_millis(1));
        }
        Ok(true)
    }

    /// The input, with an offset of its own.
    pub fn open(&self) -> io::Result<File> {
        File::open(format!("/proc/self/fd/{}", self.file.as_raw_fd()))
    }
}
