//! `mylib explore`: what it shares with `mylib run` about starting a program on a preload.

use std::process::{Command, ExitCode};

use anyhow::Result;
pub use mylib_explorer::Args;

use crate::run::{binary, preload};

pub fn run(args: Args) -> Result<ExitCode> {
    Ok(mylib_explorer::run(args, add_scheduler))
}

fn add_scheduler(command: &mut Command) -> Result<()> {
    binary::refuse_if_unexplorable(command.get_program())?;
    preload::add_first_on_glibc(command, "libmylib_explore.so")
}
