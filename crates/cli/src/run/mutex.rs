//! The choice of a mutex: an algorithm by name, or a plug-in by path.

use std::env;
use std::ffi::OsString;
use std::path::{self, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

/// The default first.
pub const ALGORITHMS: [&str; 7] = [
    "adaptive", "ticket", "mcs", "ttas", "hemlock", "cna", "glibc",
];

#[derive(Clone, PartialEq, Eq)]
pub enum Mutex {
    Named(&'static str),
    Plugin(PathBuf),
}

impl Default for Mutex {
    fn default() -> Self {
        Self::Named(ALGORITHMS[0])
    }
}

impl Mutex {
    pub fn parse(text: &str) -> Result<Self, String> {
        match ALGORITHMS.into_iter().find(|&name| name == text) {
            Some(name) => Ok(Self::Named(name)),
            None if text.contains('/') || text.ends_with(".so") => Ok(Self::Plugin(text.into())),
            None => Err(format!(
                "valid values are {}, or the path of a plug-in",
                ALGORITHMS.join(", ")
            )),
        }
    }

    pub fn inherited(variable: &str) -> Result<Self> {
        let Some(value) = env::var_os(variable).filter(|value| !value.is_empty()) else {
            return Ok(Self::default());
        };
        Self::parse(&value.to_string_lossy())
            .map_err(|valid| anyhow!("{variable} is {value:?}; {valid}"))
    }

    /// What the preload is told. A path is absolute, since the program may change its directory.
    pub fn setting(&self) -> Result<OsString> {
        match self {
            Self::Named(name) => Ok(name.into()),
            Self::Plugin(path) => {
                let context = || format!("cannot load the plug-in {}", path.display());
                let is_file = path.metadata().with_context(context)?.is_file();
                ensure!(is_file, "{}: it is not a regular file", context());
                Ok(path::absolute(path).with_context(context)?.into())
            }
        }
    }
}
