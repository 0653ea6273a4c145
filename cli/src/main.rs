//! The `mylib` command.

use clap::Parser;

/// Fast locks and barriers for C programs.
#[derive(Parser)]
#[command(name = "mylib", version, arg_required_else_help = true)]
struct Cli {}

fn main() {
    Cli::parse();
}
