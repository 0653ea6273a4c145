//! Chooses and runs the real compiler.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, ExitStatus, Output, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::command::Driver;
use super::{response, stand_in};

/// Set for the compiler, to notice one that is a script which calls us again.
const NESTED: &str = "MYLIB_CC_NESTED";

/// Longer commands go through a response file: Linux may allow as little as 128 KiB.
const LONGEST_COMMAND: usize = 100_000;

pub struct Compiler {
    /// A program and its first arguments, as in `ccache gcc`.
    words: Vec<OsString>,
    is_clang: OnceLock<bool>,
    scratch: TempDir,
    scratch_files: AtomicUsize,
}

/// Appends anything that can be an argument to a `Vec<OsString>`.
macro_rules! push {
    ($words:expr, $($word:expr),+ $(,)?) => {
        $words.extend([$(std::ffi::OsString::from($word)),+])
    };
}
pub(super) use push;

impl Compiler {
    /// `launched` is the compiler that the command itself starts with, if any.
    pub fn choose(
        driver: Driver,
        launched: Vec<OsString>,
        asked_for: Option<OsString>,
    ) -> Result<Compiler> {
        let (own_variable, usual_variable, default) = match driver {
            Driver::C => ("MYLIB_CC", "CC", "cc"),
            Driver::Cxx => ("MYLIB_CXX", "CXX", "c++"),
        };
        ensure!(
            env::var_os(NESTED).is_none(),
            "the compiler runs `mylib {default}` again; set {own_variable} to the real one"
        );
        // Under `make CC="mylib cc"`, CC names this very command.
        let ours = ["mylib", "mylib-cc", "mylib-c++"];
        let is_us = |word: &OsString| ours.iter().any(|it| Path::new(word).ends_with(it));
        let variables = [own_variable, usual_variable].map(|it| env::var_os(it).map(words_of));
        // A stand-in that is named by its path would only lead back here.
        let launched = launched.into_iter().map(stand_in::by_name).collect();
        let choices = [[asked_for.map(words_of), Some(launched)], variables].concat();
        let is_other = |words: &Vec<OsString>| !words.is_empty() && !words.iter().any(is_us);
        let words = choices.into_iter().flatten().find(is_other);
        let words = words.unwrap_or_else(|| vec![default.into()]);
        let scratch = TempDir::with_prefix("mylib-").context("cannot make a temporary folder")?;
        Ok(Compiler {
            words,
            is_clang: OnceLock::new(),
            scratch,
            scratch_files: AtomicUsize::new(0),
        })
    }

    /// A new path that ends in `name` and is removed when the command ends.
    pub fn scratch(&self, name: impl AsRef<OsStr>) -> Result<PathBuf> {
        let number = self.scratch_files.fetch_add(1, Ordering::Relaxed);
        let dir = self.scratch.path().join(number.to_string());
        fs::create_dir(&dir).with_context(|| format!("cannot make {}", dir.display()))?;
        Ok(dir.join(name.as_ref()))
    }

    pub fn write_scratch(&self, name: impl AsRef<OsStr>, contents: &[u8]) -> Result<PathBuf> {
        let path = self.scratch(name)?;
        fs::write(&path, contents).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    /// Splitting one command into several leaves each with options that it does not need, and
    /// clang would warn about them.
    pub fn allow_unused_options(&self) -> Option<OsString> {
        self.is_clang().then(|| "-Qunused-arguments".into())
    }

    pub fn is_clang(&self) -> bool {
        *self.is_clang.get_or_init(|| {
            let version = self.capture(&["--version".into()], Stdio::null());
            version.is_ok_and(|it| String::from_utf8_lossy(&it.stdout).contains("clang"))
        })
    }

    /// Runs it for the user to see.
    pub fn show(&self, arguments: &[OsString]) -> Result<ExitStatus> {
        self.show_with(arguments, Stdio::inherit(), Stdio::inherit())
    }

    pub fn show_with(&self, words: &[OsString], stdin: Stdio, stdout: Stdio) -> Result<ExitStatus> {
        let status = self.command(words)?.stdin(stdin).stdout(stdout).status();
        status.with_context(|| self.cannot_run())
    }

    /// Runs it for us to read, so in English.
    pub fn capture(&self, arguments: &[OsString], stdin: Stdio) -> Result<Output> {
        let mut command = self.command(arguments)?;
        let output = command.env("LC_ALL", "C").stdin(stdin).output();
        output.with_context(|| self.cannot_run())
    }

    /// Runs a step of our own, which is expected to work.
    pub fn require(&self, arguments: &[OsString], step: &str) -> Result<Output> {
        let output = self.capture(arguments, Stdio::null())?;
        let messages = String::from_utf8_lossy(output.stderr.trim_ascii_end());
        ensure!(output.status.success(), "cannot {step}:\n{messages}");
        Ok(output)
    }

    fn command(&self, arguments: &[OsString]) -> Result<Command> {
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]).env(NESTED, "1");
        command.envs(stand_in::path_without().map(|path| ("PATH", path)));
        if arguments.iter().map(|word| word.len() + 1).sum::<usize>() > LONGEST_COMMAND {
            let mut word = OsString::from("@");
            word.push(self.write_scratch("arguments", &response::join(arguments))?);
            command.arg(word);
        } else {
            command.args(arguments);
        }
        Ok(command)
    }

    fn cannot_run(&self) -> String {
        format!("cannot run the compiler `{}`", self.words[0].display())
    }
}

/// A command killed by a signal is reported as a shell would report it.
pub fn exit_code(status: ExitStatus) -> ExitCode {
    let code = status.code().or(status.signal().map(|signal| 128 + signal));
    ExitCode::from(code.unwrap_or(1) as u8)
}

/// A path with spaces is one word; anything else is split as a shell would.
fn words_of(command: OsString) -> Vec<OsString> {
    if Path::new(&command).is_file() {
        vec![command]
    } else {
        response::split(command.as_bytes())
    }
}
