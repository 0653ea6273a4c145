//! `mylib run`: starts a command on the preload.

pub mod binary;
pub mod mutex;
pub mod preload;
pub mod profile;
pub mod signals;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};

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
    /// Report the most contended locks when the command ends
    #[arg(long)]
    profile: bool,
    /// How many locks the profile lists
    #[arg(long, value_name = "N", default_value_t = 10, requires = "profile")]
    top: usize,
    /// Write the profile to this file instead of standard error
    #[arg(long, value_name = "FILE", requires = "profile")]
    output: Option<PathBuf>,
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
    if !args.profile {
        return Ok(cannot_start(program, &command.exec()));
    }

    // Opened first, so that a bad path does not cost a long run.
    let output: Box<dyn Write> = match &args.output {
        Some(path) => Box::new(
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?,
        ),
        None => Box::new(io::stderr()),
    };
    let memory = profile::Memory::new()?;
    memory.share_with(&mut command);
    let status = match signals::run_and_relay(&mut command) {
        Ok(status) => status,
        Err(error) => return Ok(cannot_start(program, &error)),
    };
    let mut output = BufWriter::new(output);
    let written = profile::report(&memory, args.top, &mut output).and_then(|()| output.flush());
    if let Err(error) = written {
        let _ = writeln!(io::stderr(), "mylib: cannot write the profile: {error}");
        if status.success() {
            return Ok(ExitCode::FAILURE);
        }
    }
    Ok(signals::end_like(status))
}

/// Says why, and gives the status that a shell would.
pub fn cannot_start(program: &OsStr, error: &io::Error) -> ExitCode {
    const NOT_EXECUTABLE: u8 = 126;
    const NOT_FOUND: u8 = 127;
    eprintln!("mylib: cannot run {}: {error}", program.display());
    ExitCode::from(match error.kind() {
        io::ErrorKind::NotFound => NOT_FOUND,
        _ => NOT_EXECUTABLE,
    })
}
