//! Writes the command's man pages from its help text, so that the two cannot differ.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

#[derive(clap::Args)]
pub struct Args {
    /// Where to put mylib.1, and a page for each subcommand
    folder: PathBuf,
}

pub fn run(Args { folder }: Args, command: clap::Command) -> Result<ExitCode> {
    fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(command, &folder))
        .with_context(|| format!("cannot write man pages to {}", folder.display()))?;
    Ok(ExitCode::SUCCESS)
}
