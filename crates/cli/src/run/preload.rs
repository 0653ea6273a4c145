//! The environment that puts a command on the preload.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, anyhow, ensure};
use clap::ValueEnum;

use super::mutex::Mutex;
use mylib_install as install;

const LIBRARY: &str = "libmylib_preload.so";
const FOLLOWER: &str = "libmylib_follow.so";

#[derive(Clone, Copy, Default, ValueEnum)]
enum Source {
    #[default]
    Mylib,
    Glibc,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Wait {
    /// Spin or yield for as long as that saves CPU time, and otherwise sleep
    #[default]
    Adaptive,
    /// Sleep at once, with no system call but futex: for sandboxes
    Sleep,
    /// Never sleep: for experiments
    Spin,
}

/// The choices besides the mutex.
#[derive(Clone, Copy, clap::Args)]
pub struct Others {
    /// Whose rwlocks to use [default: $MYLIB_RWLOCK, or mylib]
    #[arg(long, value_enum)]
    rwlock: Option<Source>,
    /// Whose barriers to use [default: $MYLIB_BARRIER, or mylib]
    #[arg(long, value_enum)]
    barrier: Option<Source>,
    /// Whose way to wait for semaphores to use [default: $MYLIB_SEMAPHORE, or mylib]
    #[arg(long, value_enum)]
    semaphore: Option<Source>,
    /// How threads wait [default: $MYLIB_WAIT, or adaptive]
    #[arg(long, value_enum)]
    pub wait: Option<Wait>,
}

pub fn add(command: &mut Command, mutex: Option<&Mutex>, others: Others) -> Result<()> {
    add_library(command, mutex, others, None)
}

/// Puts `library`, or else the installed preload, after those already there, so that one which
/// wraps locks wraps ours.
pub fn add_library(
    command: &mut Command,
    mutex: Option<&Mutex>,
    others: Others,
    library: Option<&Path>,
) -> Result<()> {
    #[cfg(target_env = "gnu")]
    refuse_old_glibc()?;
    let inherited = || Mutex::inherited("MYLIB_MUTEX");
    let mutex = mutex.cloned().map_or_else(inherited, Ok)?;
    command.env("MYLIB_MUTEX", mutex.setting()?);
    choose(command, "MYLIB_RWLOCK", others.rwlock)?;
    choose(command, "MYLIB_BARRIER", others.barrier)?;
    choose(command, "MYLIB_SEMAPHORE", others.semaphore)?;
    choose(command, "MYLIB_WAIT", others.wait)?;
    let mut preloads = other_preloads();
    let library = library.map_or_else(installed, |path| Ok(path.into()))?;
    preloads.push(loadable_name(command, &library)?);
    command.env("LD_PRELOAD", preloads.join(OsStr::new(":")));
    Ok(())
}

pub fn installed() -> Result<PathBuf> {
    install::library(LIBRARY)
}

/// On such a system `make` leaves the preload out, and one that was built elsewhere would not load.
#[cfg(target_env = "gnu")]
fn refuse_old_glibc() -> Result<()> {
    // SAFETY: the function gives a constant C string.
    let version =
        unsafe { std::ffi::CStr::from_ptr(libc::gnu_get_libc_version()) }.to_string_lossy();
    let numbers = version
        .split('.')
        .map_while(|number| number.parse::<u32>().ok());
    ensure!(
        numbers.ge([2, 34]),
        "the preload needs glibc 2.34 or later, and this is {version}"
    );
    Ok(())
}

/// Adds the library that tells the tools of each program that is started. It follows [`add`].
pub fn add_follower(command: &mut Command) -> Result<()> {
    let mut preloads = other_preloads();
    preloads.retain(|entry| !Path::new(entry).ends_with(FOLLOWER));
    for library in [FOLLOWER, LIBRARY] {
        preloads.push(loadable_name(command, &install::library(library)?)?);
    }
    command.env("LD_PRELOAD", preloads.join(OsStr::new(":")));
    Ok(())
}

/// Leaves the command on glibc, even if we were ourselves started on the preload. The variables
/// are for any program in it that is linked with mylib-pthread.
pub fn remove(command: &mut Command) {
    for variable in [
        "MYLIB_MUTEX",
        "MYLIB_RWLOCK",
        "MYLIB_BARRIER",
        "MYLIB_SEMAPHORE",
    ] {
        command.env(variable, "glibc");
    }
    match other_preloads().as_slice() {
        [] => command.env_remove("LD_PRELOAD"),
        preloads => command.env("LD_PRELOAD", preloads.join(OsStr::new(":"))),
    };
}

/// Leaves the command on glibc's locks, with another of our libraries in front of all others.
pub fn add_first_on_glibc(command: &mut Command, library: &str) -> Result<()> {
    #[cfg(target_env = "gnu")]
    refuse_old_glibc()?;
    remove(command);
    let mut preloads = other_preloads();
    preloads.insert(0, loadable_name(command, &install::library(library)?)?);
    command.env("LD_PRELOAD", preloads.join(OsStr::new(":")));
    Ok(())
}

fn other_preloads() -> Vec<OsString> {
    let list = env::var_os("LD_PRELOAD").unwrap_or_default();
    let entries = list.as_bytes().split(|byte| b" :".contains(byte));
    entries
        .map(OsStr::from_bytes)
        .filter(|entry| !entry.is_empty() && !Path::new(entry).ends_with(LIBRARY))
        .map(OsString::from)
        .collect()
}

/// `LD_PRELOAD` cannot hold a space, but the search path can.
fn loadable_name(command: &mut Command, library: &Path) -> Result<OsString> {
    let contains = |byte| library.as_os_str().as_bytes().contains(&byte);
    ensure!(
        !(contains(b':') || contains(b' ') && contains(b';')),
        "the loader cannot preload {}, because of the punctuation in its path",
        library.display()
    );
    if !contains(b' ') {
        return Ok(library.into());
    }
    let mut path = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    if !path.is_empty() {
        path.push(":");
    }
    path.push(library.parent().unwrap_or(library));
    command.env("LD_LIBRARY_PATH", path);
    Ok(library.file_name().unwrap_or_default().into())
}

/// Sets `variable` from the option. Without one it keeps its value, which has to be valid.
fn choose<T: ValueEnum + Default>(
    command: &mut Command,
    variable: &str,
    option: Option<T>,
) -> Result<()> {
    let inherited = env::var_os(variable).filter(|value| !value.is_empty());
    let choice = match (option, inherited) {
        (Some(choice), _) => choice,
        (None, None) => T::default(),
        (None, Some(value)) => T::from_str(&value.to_string_lossy(), false).map_err(|_| {
            let valid: Vec<_> = T::value_variants().iter().map(name_of).collect();
            anyhow!(
                "{variable} is {value:?}; valid values are {}",
                valid.join(", ")
            )
        })?,
    };
    command.env(variable, name_of(&choice));
    Ok(())
}

/// The value as it is spelt on the command line.
pub fn name_of(value: &impl ValueEnum) -> String {
    let value = value.to_possible_value().expect("no value is skipped");
    value.get_name().to_owned()
}
