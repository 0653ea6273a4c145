//! `mylib cc` and `mylib c++`: the compiler, with pasted textbook code giving way to the library.
//!
//! Whether a family can be replaced depends on every file of the program, so the work is split:
//!
//! 1. Compiling ([`compile`], [`source`]) starts each pasted function with "if this pointer is set,
//!    call it and return". No inlining or link-time optimisation can lose that test. What speaks
//!    against replacing is written into the object as a [`record`].
//! 2. Linking ([`link`]) reads the records of everything linked, and sets the pointers of each
//!    family that nothing speaks against.

mod command;
mod compile;
mod compiler;
mod link;
mod names;
mod record;
mod response;
mod source;

use std::ffi::OsString;
use std::process::{ExitCode, ExitStatus};

use anyhow::Result;

use command::{CommandLine, Stage};
use compiler::Compiler;

#[derive(Clone, Copy, PartialEq)]
pub enum Driver {
    C,
    Cxx,
}

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Args {
    /// Replace a family even where a function's body does more than the book's; that work is dropped
    #[arg(long = "mylib-force")]
    force: bool,

    /// The compiler to run [default: $MYLIB_CC, $CC or cc; for C++, $MYLIB_CXX, $CXX or c++]
    #[arg(long = "mylib-compiler", value_name = "COMMAND")]
    compiler: Option<OsString>,

    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,

    /// The compiler's own arguments
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<OsString>,
}

/// What every step of one command needs.
struct Build {
    compiler: Compiler,
    line: CommandLine,
    force: bool,
}

pub fn run(driver: Driver, args: Args) -> Result<ExitCode> {
    let line = CommandLine::parse(response::expand(args.arguments)?, driver)?;
    let build = Build {
        compiler: Compiler::choose(driver, line.compiler.clone().or(args.compiler))?,
        force: args.force || line.force,
        line,
    };
    let status = match build.line.stage {
        Stage::Other => compile::pass_through(&build)?,
        Stage::Check | Stage::Assembly | Stage::Object => compile::each_source(&build)?,
        Stage::Link => link::run(&build)?,
    };
    Ok(exit_code(status))
}

/// A compiler killed by a signal is reported as a shell would report it.
fn exit_code(status: ExitStatus) -> ExitCode {
    use std::os::unix::process::ExitStatusExt;
    let code = status.code().or(status.signal().map(|signal| 128 + signal));
    ExitCode::from(code.unwrap_or(1) as u8)
}
