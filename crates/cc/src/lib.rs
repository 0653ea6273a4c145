//! `mylib cc` and `mylib c++`: the compiler, with pasted textbook code giving way to the library.
//!
//! Whether a family can be replaced depends on every file of the program, so the work is split:
//!
//! 1. Compiling ([`compile`], [`source`]) starts each pasted function with "if this pointer is set,
//!    call it and return". No inlining or link-time optimisation can lose that test. The function's
//!    [`code`], and what speaks against replacing it, are written into the object as a [`record`].
//! 2. Linking ([`link`]) reads the records of everything linked, puts the code on [`trial`], and
//!    sets the pointers of each family that behaves as the library's does.

mod build;
mod code;
mod command;
mod compile;
mod compiler;
mod explore;
mod job;
mod launcher;
mod link;
mod messages;
mod names;
mod record;
mod response;
mod source;
mod stand_in;
#[cfg(test)]
mod tests;
mod trial;
pub mod wrap;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

use build::Build;
pub use command::Driver;
use command::{CommandLine, Stage};
use compiler::Compiler;
use mylib_install as install;

#[derive(clap::Args, Default)]
#[command(disable_help_flag = true)]
pub struct Args {
    /// Replace a family even where a function's body does more than the book's; that work is dropped
    #[arg(long = "mylib-force")]
    force: bool,

    /// Build for `mylib explore`: threads can also switch at memory accesses, and pasted code is kept
    #[arg(long = "mylib-explore")]
    explore: bool,

    /// The compiler to run [default: $MYLIB_CC, $CC or cc; for C++, $MYLIB_CXX, $CXX or c++]
    #[arg(long = "mylib-compiler", value_name = "COMMAND")]
    compiler: Option<OsString>,

    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,

    /// The compiler's own arguments. The first may be the compiler itself, as for a launcher
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<OsString>,
}

/// Runs as a compiler, if that is what the command has been called as: `mylib-cc`, `mylib-c++`, one
/// of the stand-ins of `mylib build`, or `mylib` with a compiler's path after it.
pub fn run_if_called_as_compiler(mut words: Vec<OsString>) -> Option<Result<ExitCode>> {
    let name = Path::new(words.first()?).file_name()?.to_str()?;
    let is_compilers_path = |it| Path::new(it).is_absolute() && stand_in::is_compiler(it);
    let (driver, first_argument) = match name {
        "mylib-cc" => (Driver::C, 1),
        "mylib-c++" => (Driver::Cxx, 1),
        _ if stand_in::is_compiler(name) => {
            words[0] = name.into();
            (Driver::C, 0)
        }
        _ if words.get(1).is_some_and(is_compilers_path) => (Driver::C, 1),
        _ => return None,
    };
    let mut args = Args::default();
    args.arguments.extend(words.drain(first_argument..));
    Some(run(driver, args))
}

pub fn run(mut driver: Driver, mut args: Args) -> Result<ExitCode> {
    stand_in::note_use();
    let words = args.arguments.iter();
    let named = words.take_while(|it| stand_in::is_compiler(it)).count();
    let launched: Vec<_> = args.arguments.drain(..named).collect();
    if let Some(compiler) = launched.last().and_then(|it| Path::new(it).file_name()) {
        let is_cxx = compiler.to_string_lossy().contains("++");
        driver = if is_cxx { Driver::Cxx } else { Driver::C };
    }
    let line = CommandLine::parse(response::expand(args.arguments)?, driver)?;
    let build = Build {
        is_launcher: launched
            .last()
            .is_some_and(|it| Path::new(it).is_absolute()),
        compiler: Compiler::choose(driver, launched, line.compiler.clone().or(args.compiler))?,
        force: args.force || line.force || stand_in::is_forced(),
        line,
    };
    let status = match build.line.stage {
        _ if args.explore || build.line.explore => explore::run(&build)?,
        Stage::Other => compile::pass_through(&build)?,
        Stage::Check | Stage::Assembly | Stage::Object => compile::each_source(&build)?,
        Stage::Link => link::run(&build)?,
    };
    Ok(compiler::exit_code(status))
}
