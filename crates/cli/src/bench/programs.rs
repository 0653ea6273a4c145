//! The rows that time a whole command: an example, or a real program. Each checks its own work, and
//! says so in its status.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, iter};

use anyhow::{Context, Result};
use mylib_install as install;

use super::rows::Row;
use super::workloads::{Kind, Lock};

/// False for an example's peer that the row gives nothing to do.
pub fn has_job(row: &Row, lock: &Lock) -> bool {
    match (row.kind, lock.library.as_str()) {
        (Kind::Example, "sort") => row.rival.is_some(),
        (Kind::Example, "scalar") => row.timer == Some("vector_seconds"),
        _ => true,
    }
}

/// The line of the command's report that has its time. Without one the process is timed.
pub fn timer(row: &Row, lock: &Lock) -> Option<&'static str> {
    (lock.library == "scalar")
        .then_some("scalar_seconds")
        .or(row.timer)
}

/// Only a checkout has them built.
fn examples() -> PathBuf {
    let command = env::current_exe().unwrap_or_default();
    command.with_file_name("../examples")
}

/// The name of the row's program, if it is not installed.
pub fn missing(row: &Row) -> Option<&'static str> {
    let folders = match row.kind {
        Kind::Example => vec![examples()],
        Kind::Program => env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect(),
        _ => return None,
    };
    let program = row.command.split(' ').next()?;
    (!folders.iter().any(|it| it.join(program).is_file())).then_some(program)
}

/// The command for one run in `folder`, where it will find its input.
pub fn command(row: &Row, lock: &Lock, folder: &Path) -> Result<Command> {
    let (home, line, threads) = match (row.kind, lock.library.as_str(), row.rival) {
        (Kind::Program, ..) => (PathBuf::new(), row.command, None),
        (_, "sort", Some(rival)) => (PathBuf::new(), rival, None),
        (_, "glibc", _) => (examples().join("glibc"), row.command, Some("2")),
        (_, "one_thread", _) => (examples(), row.command, Some("1")),
        _ => (examples(), row.command, Some("2")),
    };
    let words: Vec<_> = line.split(' ').collect();
    for word in &words {
        let file = folder.join(word);
        provide(word, &file).with_context(|| format!("cannot write {}", file.display()))?;
    }
    let mut command = Command::new(home.join(words[0]));
    command
        .args(&words[1..])
        .current_dir(folder)
        .env("LC_ALL", "C");
    command.args(threads.iter().flat_map(|count| ["--threads", count]));
    Ok(command)
}

/// Makes the file that a word of the command stands for, if there is one.
fn provide(word: &str, file: &Path) -> Result<()> {
    // Marsaglia's xorshift generator.
    let next = |number: &u64| {
        let number = number ^ (number << 13);
        let number = number ^ (number >> 7);
        Some(number ^ (number << 17))
    };
    let random = iter::successors(Some(0x9e37_79b9_7f4a_7c15), next).map(|it| it as i64);
    match word {
        // Or the next sort would pay to free the last one's output.
        "out" if file.exists() => Ok(fs::remove_file(file)?),
        _ if file.exists() => Ok(()),
        // About 40 MB of text: over a hundred times the sort's smaller memories.
        "random.txt" => write_lines(file, random.take(2_000_000)),
        // About 23 MB, for the compressors.
        "ascending.txt" => write_lines(file, 1..=3_000_000),
        "threads.py" => Ok(fs::copy(install::library("mylib/threads.py")?, file).map(drop)?),
        _ => Ok(()),
    }
}

fn write_lines(file: &Path, mut numbers: impl Iterator<Item = i64>) -> Result<()> {
    let mut out = BufWriter::new(File::create(file)?);
    numbers.try_for_each(|number| writeln!(out, "{number}"))?;
    Ok(out.flush()?)
}
