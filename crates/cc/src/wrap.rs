//! `mylib build`: runs a build in which every compiler that is found on PATH is `mylib cc`.

use std::ffi::OsString;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::compiler::exit_code;
use super::stand_in::{self, FORCED, USED};

#[derive(clap::Args)]
pub struct Args {
    /// As for `mylib cc`
    #[arg(long = "mylib-force")]
    force: bool,

    /// The build command, such as `make -j4`
    #[arg(required = true, allow_hyphen_values = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub fn run(Args { force, command }: Args) -> Result<ExitCode> {
    let scratch = TempDir::with_prefix("mylib-").context("cannot make a temporary folder")?;
    let used = scratch.path().join("used");
    let status = Command::new(&command[0])
        .args(&command[1..])
        .env("PATH", stand_in::path_with(scratch.path())?)
        .env(USED, &used)
        .envs(force.then_some((FORCED, "1")))
        .status()
        .with_context(|| format!("cannot run `{}`", command[0].display()))?;
    if status.success() && !used.exists() {
        eprintln!(
            "mylib: warning: nothing replaced: the build ran no compiler from PATH\n\
             mylib: note: clean it first; if it names its compiler by a full path, give it mylib-cc in place of that"
        );
    }
    Ok(exit_code(status))
}
