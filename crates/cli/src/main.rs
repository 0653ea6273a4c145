//! The `mylib` command.

mod bench;
mod compare;
mod completions;
mod explore;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod inspect;
mod man;
mod measure;
mod rmr;
mod rows;
mod run;
mod simulate;
mod waits;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use mylib_cc as cc;

/// Fast locks and barriers for C programs.
#[derive(Parser)]
#[command(name = "mylib", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compile and link C, replacing pasted textbook locks and barriers with the library's
    Cc(cc::Args),
    /// The same for C++
    #[command(name = "c++")]
    Cxx(cc::Args),
    /// Run a build, such as `make`, with those two in place of every compiler on PATH
    Build(cc::wrap::Args),
    /// Count the remote memory references of each algorithm on up to 1024 simulated processors
    Rmr(rmr::Args),
    /// Simulate each algorithm, with its waiting policy, on up to 256 cores beside a plain futex version
    Simulate(simulate::Args),
    /// Run any pthreads program on the library's locks
    Run(run::Args),
    /// Explain why a running process hangs: which thread waits for what, and who holds it
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    Inspect(inspect::Args),
    /// Find the schedule that breaks a program, show it, and replay it
    Explore(explore::Args),
    /// Time a program on glibc's locks and on each of the library's
    Compare(compare::Args),
    /// Measure the library's locks, or your own, against glibc's on this machine
    Bench(Box<bench::Args>),
    /// Print the script that completes this command's arguments in a shell
    Completions(completions::Args),
    /// Write this command's man pages
    #[command(hide = true)]
    Man(man::Args),
}

fn run_command() -> anyhow::Result<ExitCode> {
    match Cli::parse().command {
        Command::Cc(args) => cc::run(cc::Driver::C, args),
        Command::Cxx(args) => cc::run(cc::Driver::Cxx, args),
        Command::Build(args) => cc::wrap::run(args),
        Command::Rmr(args) => rmr::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Run(args) => run::run(args),
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        Command::Inspect(args) => inspect::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Bench(args) => Ok(bench::run(*args)),
        Command::Completions(args) => completions::run(args, Cli::command()),
        Command::Explore(args) => explore::run(args),
        Command::Man(args) => man::run(args, Cli::command()),
    }
}

fn main() -> ExitCode {
    let as_compiler = cc::run_if_called_as_compiler(std::env::args_os().collect());
    as_compiler
        .unwrap_or_else(run_command)
        .unwrap_or_else(|error| {
            eprintln!("mylib: {error:#}");
            ExitCode::FAILURE
        })
}
