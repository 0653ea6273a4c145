//! Runs the commands that do not link.

use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use anyhow::Result;

use super::build::{Build, header_path};
use super::command::{Argument, Kind, Stage};
use super::job::Job;
use super::launcher::{self, Link};
use super::names::Family;
use super::record::Record;
use super::{messages, trial};

pub fn pass_through(build: &Build) -> Result<ExitStatus> {
    let mut words = build.line.typed.clone();
    let is_header_or_stdin =
        |input: &Argument| input.is_header() || input.path().as_os_str() == "-";
    if build.line.arguments.iter().any(is_header_or_stdin) && !build.line.lacks_a_value {
        words.extend(header_path()?);
    }
    build.compiler.show(&words)
}

/// Runs a command that does not link. Like the compiler, it goes on after a file has failed.
pub fn each_source(build: &Build) -> Result<ExitStatus> {
    use Kind::{Dependencies, General, Input, Linker, Messages, Preprocessor, Stage};
    let line = &build.line;
    let options = line.words(&[Stage, Preprocessor, Dependencies, Messages, Linker, General]);
    let mut statuses = Vec::new();
    for (source, language) in line.sources() {
        let output = line.output.clone();
        let output = output.unwrap_or_else(|| default_output(build, source));
        let job = Job::new(build, source, language, output)?;
        let (status, record) = job.run([options.clone(), line.words(&[Kind::Output])].concat())?;
        let link = launcher::claim_link(build, record.is_some())?;
        record.iter().for_each(|it| announce(link, it));
        statuses.push(status);
    }
    let others = line.words(&[Input]);
    if !others.is_empty() {
        let unused = Vec::from_iter(build.compiler.allow_unused_options());
        let words = [options, header_path()?, unused, others].concat();
        statuses.push(build.compiler.show(&words)?);
    }
    let failure = statuses.into_iter().find(|it| !it.success());
    Ok(failure.unwrap_or_default())
}

fn default_output(build: &Build, source: &Argument) -> PathBuf {
    let extension = match (build.line.stage, build.line.has("-emit-llvm")) {
        (Stage::Assembly, false) => "s",
        (Stage::Assembly, true) => "ll",
        (_, false) => "o",
        (_, true) => "bc",
    };
    Path::new(source.path().file_name().unwrap_or_default()).with_extension(extension)
}

/// Says what could be replaced. Warnings are left to the link, unless that will be a plain one.
fn announce(link: Link, record: &Record) {
    for family in Family::ALL {
        let names: Vec<_> = record.defined(family).collect();
        if names.is_empty() || trial::is_namesake(&[record], family) {
            continue;
        }
        let mut obstacles = record.obstacles_to(family, &[record]);
        obstacles.extend(trial::study(&[record], family).1);
        // Each file that includes a copy would say the same of it.
        let is_copied = record.code.iter().any(|it| it.is_copied) && link == Link::Ours;
        if obstacles.is_empty() && !is_copied {
            let (file, names) = (&record.file, names.join(", "));
            eprintln!("mylib: {file}: linking with mylib can replace {names}");
            link.ask_for(family);
        } else if link == Link::Plain {
            messages::say(&messages::of_obstacles(family, &obstacles));
        }
    }
    if link == Link::Plain && record.defines.is_empty() && record.uses.is_empty() {
        let line = |it| messages::of_sighting(it, false);
        messages::say(&Vec::from_iter(record.sightings.iter().map(line)));
    }
}
