//! Compiles one source file.
//!
//! The file is first compiled as typed, which gives the compiler's own messages, status and
//! dependency file. If it has anything of the book's, a marked-up copy of its preprocessed text is
//! then compiled quietly to the same output.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Output, Stdio};

use anyhow::{Context, Result};

use super::Build;
use super::command::{Argument, Kind, Language, Stage};
use super::compiler::push;
use super::names::Family;
use super::record::{self, Record};
use super::source::{self, Unit};
use crate::install;

pub fn pass_through(build: &Build) -> Result<ExitStatus> {
    let mut words = build.line.typed.clone();
    let is_header_or_stdin = |input: &Argument| input.is_header() || input.path() == "-";
    if build.line.arguments.iter().any(is_header_or_stdin) {
        words.splice(0..0, header_path()?);
    }
    build
        .compiler
        .show(&words, Stdio::inherit(), Stdio::inherit())
}

/// As a system folder it is searched after every `-I`, so a program's own `mylib.h` wins.
fn header_path() -> Result<Vec<OsString>> {
    let dir = install::include_dir()?;
    // Naming this one again would move it ahead of the C++ library's, and break `#include_next`.
    let is_default = dir == Path::new("/usr/include");
    Ok(if is_default {
        vec![]
    } else {
        vec!["-isystem".into(), dir.into()]
    })
}

/// Runs a command that does not link. Like the compiler, it goes on after a file has failed.
pub fn each_source(build: &Build) -> Result<ExitStatus> {
    use Kind::{Dependencies, General, Input, Linker, Messages, Preprocessor, Stage};
    let line = &build.line;
    let options = line.words(&[Stage, Preprocessor, Dependencies, Messages, Linker, General]);
    let mut statuses = Vec::new();
    for (source, language) in line.sources() {
        let output = line
            .output
            .clone()
            .unwrap_or_else(|| default_output(build, source));
        let job = Job::new(build, source, language, output)?;
        let (status, record) = job.run([options.clone(), line.words(&[Kind::Output])].concat())?;
        record.iter().for_each(announce);
        statuses.push(status);
    }
    let others = line.words(&[Input]);
    if !others.is_empty() {
        let words = [
            options,
            header_path()?,
            build.compiler.allow_unused_options().into_iter().collect(),
            others,
        ]
        .concat();
        statuses.push(
            build
                .compiler
                .show(&words, Stdio::inherit(), Stdio::inherit())?,
        );
    }
    Ok(statuses
        .into_iter()
        .find(|status| !status.success())
        .unwrap_or_default())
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

/// Says what is known so far; the link has the last word.
fn announce(record: &Record) {
    for family in Family::ALL {
        let names: Vec<_> = record.defined(family).collect();
        if names.is_empty() {
            continue;
        }
        let obstacles = record.obstacles_to(family, |op| record.has(op));
        if obstacles.is_empty() {
            let (file, names) = (&record.file, names.join(", "));
            eprintln!("mylib: {file}: linking with mylib can replace {names}");
        }
        record::warn(family, &obstacles);
    }
}

pub struct Job<'a> {
    build: &'a Build,
    source: &'a Argument,
    language: Language,
    output: PathBuf,
    /// A copy of standard input, when that is the source: it is read more than once.
    stdin: Option<PathBuf>,
}

impl<'a> Job<'a> {
    pub fn new(
        build: &'a Build,
        source: &'a Argument,
        language: Language,
        output: PathBuf,
    ) -> Result<Job<'a>> {
        let mut stdin = None;
        if source.path() == "-" || source.path() == "/dev/stdin" {
            let mut text = Vec::new();
            io::stdin()
                .read_to_end(&mut text)
                .context("cannot read standard input")?;
            stdin = Some(build.compiler.write_scratch("stdin", &text)?);
        }
        Ok(Job {
            build,
            source,
            language,
            output,
            stdin,
        })
    }

    /// `options` make the compiler write this job's output.
    pub fn run(&self, mut options: Vec<OsString>) -> Result<(ExitStatus, Option<Record>)> {
        let text = self.preprocess_with_headers(&mut options)?;
        let unit = text
            .as_deref()
            .and_then(|text| Unit::read(text, self.language.cxx));
        let unit = unit.filter(|unit| unit.matters() && self.build.line.stage != Stage::Check);

        options.extend(self.source.words.iter().cloned());
        let repeats =
            unit.is_some() && (self.output == Path::new("-") || self.output.starts_with("/dev"));
        let stdout = if repeats {
            Stdio::null()
        } else {
            Stdio::inherit()
        };
        let status = self.build.compiler.show(&options, self.stdin()?, stdout)?;
        let Some(unit) = unit.filter(|_| status.success()) else {
            return Ok((status, None));
        };
        // An unmarked object must not be left to look up to date.
        let record = self.compile_marked(&unit).inspect_err(|_| {
            if self.output.is_file() {
                let _ = fs::remove_file(&self.output);
            }
        })?;
        Ok((status, Some(record)))
    }

    /// The preprocessed text, if it has no error. Adds the headers that it needs to `options`.
    fn preprocess_with_headers(&self, options: &mut Vec<OsString>) -> Result<Option<Vec<u8>>> {
        let path = self.stdin.as_deref().unwrap_or(self.source.path());
        if self.language.preprocessed {
            return Ok(fs::read(path).ok());
        }
        options.extend(header_path()?);
        // A pipe can be read only once, and that is the compiler's turn.
        if !path.is_file() {
            return Ok(None);
        }
        let mut output = self.preprocess(&[])?;
        let errors = String::from_utf8_lossy(&output.stderr);
        let unit = Unit::read(&output.stdout, self.language.cxx);
        if let Some(mut macros) = unit.and_then(|unit| unit.wants_legacy_header(&errors)) {
            macros.extend(source::feature_macros(&fs::read(path)?));
            let mut legacy: Vec<_> = macros.iter().map(|it| format!("-D{it}").into()).collect();
            push!(
                legacy,
                "-include",
                install::include_dir()?.join("mylib/legacy.h")
            );
            output = self.preprocess(&legacy)?;
            options.extend(legacy);
        }
        Ok(output.status.success().then_some(output.stdout))
    }

    fn preprocess(&self, more: &[OsString]) -> Result<Output> {
        let mut words = self.build.line.words(&[Kind::Preprocessor, Kind::General]);
        push!(words, "-E", "-w");
        words.extend([&header_path()?, more, &self.source.words].concat());
        self.build.compiler.capture(&words, self.stdin()?)
    }

    fn compile_marked(&self, unit: &Unit) -> Result<Record> {
        let file = self.source.path().display().to_string();
        let mut record = unit.examine(&|text| self.check(text))?;
        record.forced = self.build.force;
        record.file = file.clone();

        let mut words = self.words_for(&unit.marked(&record)?)?;
        let stage = if self.build.line.stage == Stage::Assembly {
            "-S"
        } else {
            "-c"
        };
        push!(words, "-w", stage, "-o", &self.output);
        let step = format!("compile {file} with its pasted functions marked");
        io::stdout().write_all(&self.build.compiler.require(&words, &step)?)?;
        Ok(record)
    }

    /// Whether `text` compiles, and the compiler's messages about it.
    fn check(&self, text: &[u8]) -> Result<(bool, String)> {
        // These would write their files even when only the syntax is checked.
        const WRITE_FILES: [&str; 3] = ["--coverage", "-ftest-coverage", "-fstack-usage"];
        let mut words = self.words_for(text)?;
        words.retain(|word| !WRITE_FILES.iter().any(|option| word == option));
        for word in words
            .iter_mut()
            .filter(|word| *word == "-Wno-int-conversion")
        {
            // One of the probes listens for this very warning.
            *word = "-Wno-error=int-conversion".into();
        }
        push!(words, "-fsyntax-only", "-fdiagnostics-color=never");
        let output = self.build.compiler.capture(&words, Stdio::null())?;
        let messages = String::from_utf8_lossy(&output.stderr).into_owned();
        Ok((output.status.success(), messages))
    }

    fn words_for(&self, preprocessed: &[u8]) -> Result<Vec<OsString>> {
        let language = Language {
            preprocessed: true,
            ..self.language
        };
        let name = self.source.path().file_name().unwrap_or_default();
        let copy = self.build.compiler.write_scratch(name, preprocessed)?;
        let mut words = self.build.line.words(&[Kind::General]);
        push!(words, "-x", language.name(), copy);
        Ok(words)
    }

    fn stdin(&self) -> Result<Stdio> {
        Ok(match &self.stdin {
            Some(copy) => File::open(copy)?.into(),
            None => Stdio::inherit(),
        })
    }
}
