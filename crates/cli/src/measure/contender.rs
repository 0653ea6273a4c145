//! One entry of `--with`.

use std::path::Path;
use std::process::Command;

use anyhow::Result;
use clap::ValueEnum;

use crate::run::mutex::Mutex;
use crate::run::preload::{self, Others, Wait};
use crate::run::watch::Memory;

#[derive(Clone, PartialEq, Eq)]
pub struct Contender {
    /// As the user spelt it.
    pub name: String,
    /// `None` for glibc, which has no preload at all.
    pub mutex: Option<Mutex>,
    pub wait: Option<Wait>,
    pub is_profiled: bool,
    /// Whether `$MYLIB_MUTEX` takes the place of `mutex`.
    pub inherits_mutex: bool,
}

impl Contender {
    pub fn glibc() -> Self {
        Self {
            name: "glibc".into(),
            mutex: None,
            wait: None,
            is_profiled: false,
            inherits_mutex: false,
        }
    }

    /// The preload as `mylib run` would set it up.
    pub fn preload() -> Self {
        Self {
            name: "preload".into(),
            mutex: Some(Mutex::default()),
            inherits_mutex: true,
            ..Self::glibc()
        }
    }

    /// Reads `LOCK` or `LOCK:WAIT`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (lock, wait) = match text.rsplit_once(':') {
            Some((lock, wait)) if !wait.contains('/') && !wait.ends_with(".so") => {
                let unknown = |_| {
                    format!("\"{wait}\" is no way to wait; valid values are adaptive, sleep, spin")
                };
                (lock, Some(Wait::from_str(wait, false).map_err(unknown)?))
            }
            _ => (text, None),
        };
        let mutex = match lock {
            "glibc" if wait.is_some() => return Err("glibc has only its own way to wait".into()),
            "glibc" => None,
            "profile" => Some(Mutex::default()),
            _ => Some(Mutex::parse(lock).map_err(|valid| valid + ", or profile")?),
        };
        Ok(Self {
            name: text.into(),
            mutex,
            wait,
            is_profiled: lock == "profile",
            inherits_mutex: false,
        })
    }

    /// Puts the command on these locks, from `library` or else from the installed preload. The
    /// result is the profile, which has to outlive the run.
    pub fn prepare(
        &self,
        command: &mut Command,
        mut others: Others,
        library: Option<&Path>,
    ) -> Result<Option<Memory>> {
        let Some(mutex) = &self.mutex else {
            preload::remove(command);
            return Ok(None);
        };
        others.wait = self.wait.or(others.wait);
        let mutex = Some(mutex).filter(|_| !self.inherits_mutex);
        preload::add_library(command, mutex, others, library)?;
        if !self.is_profiled {
            return Ok(None);
        }
        let memory = Memory::new(true, false)?;
        memory.share_with(command);
        memory.start_ticks()?;
        Ok(Some(memory))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_last_word_after_a_colon_is_a_way_to_wait() {
        for (text, path, wait) in [
            ("./a.so:spin", "./a.so", Some(Wait::Spin)),
            ("./12:30/a", "./12:30/a", None),
            ("./a:b.so", "./a:b.so", None),
        ] {
            let contender = Contender::parse(text).unwrap();
            assert!(contender.mutex == Some(Mutex::Plugin(path.into())) && contender.wait == wait);
        }
        for bad in ["mcs:", "mcs:fast", ":spin", "glibc:spin", ""] {
            assert!(Contender::parse(bad).is_err(), "{bad}");
        }
    }
}
