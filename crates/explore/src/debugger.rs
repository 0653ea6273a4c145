//! A replay under gdb, which is a single run with the terminal for its input and output.

use std::ffi::OsString;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::board::Plan;
use crate::server::{Program, SharedBoard, prepare_exec};
use crate::token::Schedule;

fn is_gdb(word: &OsString) -> bool {
    let name = Path::new(word)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    name == "gdb" || name.ends_with("-gdb") || name.starts_with("gdb-")
}

/// Whether the command is gdb, or gdb has started us.
pub fn is_wanted(words: &[OsString]) -> bool {
    let tracer = || {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let process = status
            .lines()
            .find_map(|it| it.strip_prefix("TracerPid:"))?
            .trim();
        std::fs::read_link(format!("/proc/{process}/exe")).ok()
    };
    words.first().is_some_and(is_gdb) || tracer().is_some_and(|it| is_gdb(&it.into()))
}

/// Replaces this process, so it returns only an error.
pub fn replay(program: &Program, schedule: &Schedule) -> Result<std::convert::Infallible> {
    let mut board = SharedBoard::new(program, -1)?;
    let plan = Plan {
        is_exact: true,
        traces: true,
        ..schedule.plan(u64::MAX)
    };
    board.post(plan, &schedule.segments);
    let mut command = board.command(program, &program.words)?;
    if is_gdb(&program.words[0]) {
        // The variables are for the program alone, and not for gdb or its shell.
        let mut wrapper = String::from("set exec-wrapper env");
        for (name, value) in command.get_envs() {
            let setting = format!("{}={}", name.display(), value.unwrap_or_default().display());
            wrapper = format!("{wrapper} {}", shlex::try_quote(&setting)?);
        }
        command = Command::new(&program.words[0]);
        command.args(["-iex", &wrapper]).args(&program.words[1..]);
    }
    prepare_exec(board.file.as_raw_fd());
    Err(command.exec()).with_context(|| format!("cannot run {}", program.name()))
}
