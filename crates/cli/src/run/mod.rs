//! `mylib run`: starts a command on the preload.

pub mod binary;
mod check;
pub mod launch;
pub mod mutex;
pub mod preload;
mod profile;
pub mod signals;
pub mod watch;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::Result;

use mutex::Mutex;
use preload::Others;

#[derive(clap::Args)]
pub struct Args {
    /// The algorithm for mutexes: adaptive, ticket, mcs, ttas, hemlock, cna, glibc, or the path of
    /// a plug-in [default: $MYLIB_MUTEX, or adaptive]
    #[arg(long, value_parser = Mutex::parse)]
    mutex: Option<Mutex>,
    #[command(flatten)]
    others: Others,
    #[command(flatten)]
    watch: watch::Options,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let program = &args.command[0];
    let mut command = Command::new(program);
    command.args(&args.command[1..]);
    preload::add(&mut command, args.mutex.as_ref(), args.others)?;
    signals::inherit_as_we_did(&mut command);
    binary::warn_if_out_of_reach(program);
    if args.watch.is_any() {
        return watch::run(&args.watch, command);
    }
    Ok(launch::cannot_start(program, &command.exec()))
}
