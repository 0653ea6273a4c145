//! `--lock`: building a plug-in into a program with `lock_driver.c`, and naming what it got wrong.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
use mylib_install as install;

use crate::report::Report;

/// Returns the program, which is in `folder`.
pub fn build(source: &Path, folder: &Path) -> Result<PathBuf> {
    let name = source.display();
    let is_file = source
        .metadata()
        .with_context(|| format!("cannot read {name}"))?
        .is_file();
    let (variable, usual) = match source.extension().and_then(OsStr::to_str) {
        Some("c") if is_file => ("CC", "cc"),
        Some("cc" | "cpp" | "cxx") if is_file => ("CXX", "c++"),
        _ => bail!("--lock takes the source of a plug-in, in C or C++, and {name} is not that"),
    };
    let compiler = env::var(variable)
        .ok()
        .filter(|it| !it.trim().is_empty())
        .unwrap_or(usual.into());
    let include = install::include_dir()?;
    let compile = |arguments: &[&dyn AsRef<OsStr>], cause: &str| {
        let mut words = compiler.split_whitespace();
        let mut command = Command::new(words.next().unwrap_or(usual));
        // Without optimisation, each access in the source is one in the program.
        command
            .args(words)
            .args(["-g", "-O0", "-pthread", "-I"])
            .arg(&include);
        let status = command.args(arguments).stdout(io::stderr()).status();
        ensure!(
            status
                .with_context(|| format!("cannot run {compiler}"))?
                .success(),
            "{name} {cause}"
        );
        Ok(())
    };
    let [driver, driver_object, object, program] =
        ["driver.c", "driver.o", "lock.o", "lock"].map(|it| folder.join(it));
    fs::write(&driver, include_str!("lock_driver.c"))?;
    let hooks = install::library("libmylib_explore_hooks.a")?;
    let prefix = format!("-fdebug-prefix-map={}=mylib", folder.display());
    compile(
        &[
            &"-fsanitize=thread",
            &"-w",
            &"-c",
            &std::path::absolute(source)?,
            &"-o",
            &object,
        ],
        "does not compile",
    )?;
    compile(
        &[&prefix, &"-c", &"-xc", &driver, &"-o", &driver_object],
        "has no driver, as that does not compile",
    )?;
    compile(
        &[&driver_object, &object, &hooks, &"-o", &program],
        "does not link; <mylib/plugin.h> says what it must define",
    )?;
    Ok(program)
}

pub fn name_the_promise(report: &mut Report) {
    let mut frames = report.story.waiting.iter().flat_map(|line| &line.frames);
    let is_in_try = frames.any(|it| it.function.as_deref() == Some("mylib_plugin_trylock"));
    let Some(failure) = &mut report.failure else {
        return;
    };
    let (promise, description) = match (failure.kind, failure.status) {
        (_, Some(101)) => (
            "exclusion",
            "a breach of exclusion (two threads hold the lock at once)",
        ),
        (_, Some(102)) => ("try", "a try that refuses a free lock"),
        (_, Some(103)) => ("try", "a try that returns neither 0 nor EBUSY"),
        ("deadlock" | "spin", _) if is_in_try => ("try", "a try that waits for the lock's holder"),
        ("deadlock" | "spin", _) => (
            "progress",
            "a loss of progress (a thread never gets the lock)",
        ),
        _ => return,
    };
    (failure.promise, failure.description) = (Some(promise), description.into());
}
