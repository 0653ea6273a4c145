//! The `mylib` command.

mod cc;
mod install;
mod man;
mod rmr;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
    /// Count the remote memory references of each algorithm on up to 1024 simulated processors
    Rmr(rmr::Args),
    /// Write this command's man pages
    #[command(hide = true)]
    Man(man::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Cc(args) => cc::run(cc::Driver::C, args),
        Command::Cxx(args) => cc::run(cc::Driver::Cxx, args),
        Command::Rmr(args) => rmr::run(args),
        Command::Man(args) => man::run(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("mylib: {error:#}");
        ExitCode::FAILURE
    })
}
