//! `mylib cc` and `mylib c++`: the compiler, with the library's headers and code at hand.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};

use crate::install;

pub enum Driver {
    C,
    Cxx,
}

#[derive(clap::Args)]
pub struct Args {
    /// The compiler's own arguments
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<OsString>,
}

pub fn run(driver: Driver, args: Args) -> Result<ExitCode> {
    let compiler = match driver {
        Driver::C => "cc",
        Driver::Cxx => "c++",
    };
    let error = Command::new(compiler)
        .args(args.arguments)
        .arg("-I")
        .arg(install::include_dir()?)
        .arg("-Xlinker")
        .arg(install::library("libmylib.a")?)
        .exec();
    Err(error).with_context(|| format!("cannot run {compiler}"))
}
