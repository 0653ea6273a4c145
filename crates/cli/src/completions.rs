//! Prints shell completions from the command's definition, so that the two cannot differ.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap_complete::Shell;

#[derive(clap::Args)]
pub struct Args {
    /// The shell. `make install` installs the scripts for bash, zsh and fish
    shell: Shell,
}

pub fn run(Args { shell }: Args, command: clap::Command) -> Result<ExitCode> {
    // The generators would offer hidden subcommands too.
    let visible = command.get_subcommands().filter(|it| !it.is_hide_set());
    let mut command = clap::Command::new("mylib")
        .version(env!("CARGO_PKG_VERSION"))
        .subcommands(visible.cloned());
    // They also panic if a write fails, so they write to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "mylib", &mut script);
    (io::stdout().write_all(&script)).context("cannot write to standard output")?;
    Ok(ExitCode::SUCCESS)
}
