//! Compiles one source file.
//!
//! The file is compiled as typed, which gives the compiler's own messages, status and dependency
//! file. If it has anything of the book's, a marked-up copy of its preprocessed text is compiled
//! quietly at the same time, and that takes the place of the output.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Output, Stdio};
use std::{panic, thread};

use anyhow::{Context, Result};
use tree_sitter::Tree;

use super::build::{Build, header_path};
use super::command::{Argument, Kind, Language, Stage};
use super::compiler::push;
use super::names::Family;
use super::record::{Record, STAMP, WhatIf};
use super::source::{Outline, Probes, Text, Unit, header};
use crate::{install, trial};

/// Preprocessed text of this size, which is most of the C++ library, takes seconds to compile.
const HEAVY_BYTES: usize = 500_000;

pub struct Job<'a> {
    build: &'a Build,
    source: &'a Argument,
    language: Language,
    output: PathBuf,
    /// A copy of standard input, when that is the source: it is read more than once.
    stdin: Option<PathBuf>,
}

struct Preprocessed {
    text: Text,
    tree: Option<Tree>,
    messages: Vec<u8>,
}

/// Runs both at once.
fn together<A: Send, B>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B) -> (A, B) {
    thread::scope(|scope| {
        let (a, b) = (scope.spawn(a), b());
        (a.join().unwrap_or_else(|it| panic::resume_unwind(it)), b)
    })
}

impl<'a> Job<'a> {
    pub fn new(
        build: &'a Build,
        source: &'a Argument,
        language: Language,
        output: PathBuf,
    ) -> Result<Job<'a>> {
        let mut stdin = None;
        if matches!(source.path().to_str(), Some("-" | "/dev/stdin")) {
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
        let file = self.preprocess_with_headers(&mut options)?;
        options.extend(self.source.words.iter().cloned());
        let Build { compiler, line, .. } = self.build;
        let as_typed = |stdout| compiler.show_with(&options, self.stdin()?, stdout);
        let Some(file) = file.filter(|_| line.stage != Stage::Check) else {
            return Ok((as_typed(Stdio::inherit())?, None));
        };
        let tree = file.tree.as_ref();
        let outline = tree.map(|tree| Outline::read(&file.text, tree));
        let unit = outline.as_ref().zip(tree).map(|it| Unit::new(it.0, it.1));
        let Some((mut record, unit)) = unit.and_then(|it| Some((it.record()?, it))) else {
            let status = as_typed(Stdio::inherit())?;
            if status.success() && (file.text.contains("pthread_") || file.text.contains("sem_")) {
                self.stamp()?;
            }
            return Ok((status, None));
        };
        record.forced = self.build.force;
        record.file = self.source.path().display().to_string();

        let is_stream = self.output == Path::new("-") || self.output.starts_with("/dev");
        let (status, marked) = if is_stream || line.has_side_files() {
            let status = as_typed(is_stream.then(Stdio::null).unwrap_or_else(Stdio::inherit))?;
            if !status.success() {
                return Ok((status, None));
            }
            let marked = self.compile_marked(&unit, &mut record, &self.output);
            let shown = marked.and_then(|it| Ok(io::stdout().write_all(&it.stdout)?));
            (status, shown)
        } else if file.text.bytes() > HEAVY_BYTES && self.needs_only_output() {
            match self.compile_marked(&unit, &mut record, &self.output) {
                Ok(marked) => {
                    io::stderr().write_all(&[&file.messages[..], &marked.stderr].concat())?;
                    (marked.status, Ok(()))
                }
                Err(error) => (as_typed(Stdio::inherit())?, Err(error)),
            }
        } else {
            let name = self.output.file_name().unwrap_or("output".as_ref());
            let copy = compiler.scratch(name)?;
            let marked = || self.compile_marked(&unit, &mut record, &copy);
            match together(|| as_typed(Stdio::inherit()), marked) {
                (Ok(status), Ok(_)) if status.success() => (status, self.replace_output(&copy)),
                (status, marked) => (status?, marked.map(drop)),
            }
        };
        if !status.success() {
            return Ok((status, None));
        }
        // An unmarked object must not be left to look up to date.
        if marked.is_err() && !is_stream {
            let _ = fs::remove_file(&self.output);
        }
        marked.map(|()| (status, Some(record)))
    }

    /// Whether the marked copy can stand for the file itself. With no warning asked for, gcc has
    /// the same to say about both; clang takes expanded macros for careless code.
    fn needs_only_output(&self) -> bool {
        let asked = self.build.line.words(&[Kind::Messages, Kind::Dependencies]);
        asked.iter().all(|it| it == "-w") && !self.build.compiler.is_clang()
    }

    fn replace_output(&self, copy: &Path) -> Result<()> {
        let copied = fs::read(copy).and_then(|bytes| fs::write(&self.output, bytes));
        copied.with_context(|| format!("cannot write {}", self.output.display()))
    }

    /// Linkers read no further than an ELF file's own tables say.
    fn stamp(&self) -> Result<()> {
        if self.output.is_file()
            && !self.output.starts_with("/dev")
            && fs::read(&self.output)?.starts_with(&object::elf::ELFMAG)
        {
            let mut file = File::options().append(true).open(&self.output)?;
            file.write_all(STAMP)?;
        }
        Ok(())
    }

    /// The preprocessed text, if it has no error. Adds the headers that it needs to `options`.
    fn preprocess_with_headers(&self, options: &mut Vec<OsString>) -> Result<Option<Preprocessed>> {
        let parse = |source, messages| {
            let mut text = Text::new(source, self.language.cxx);
            Preprocessed {
                tree: Unit::parse(&mut text),
                text,
                messages,
            }
        };
        let path = self.stdin.as_deref().unwrap_or(self.source.path());
        if self.language.preprocessed {
            return Ok(fs::read(path).ok().map(|it| parse(it, Vec::new())));
        }
        options.extend(header_path()?);
        // A pipe can be read only once, and that is the compiler's turn.
        if !path.is_file() {
            return Ok(None);
        }
        let output = self.preprocess(&[])?;
        let file = parse(output.stdout, output.stderr);
        let errors = String::from_utf8_lossy(&file.messages).into_owned();
        let macros = file.tree.as_ref().and_then(|tree| {
            header::legacy_macros(&Outline::read(&file.text, tree), tree.root_node(), &errors)
        });
        let Some(mut macros) = macros else {
            return Ok(output.status.success().then_some(file));
        };
        macros.extend(header::feature_macros(&fs::read(path)?));
        let mut legacy: Vec<_> = macros.iter().map(|it| format!("-D{it}").into()).collect();
        let header = install::include_dir()?.join("mylib/legacy.h");
        push!(legacy, "-include", header);
        let output = self.preprocess(&legacy)?;
        options.extend(legacy);
        let file = parse(output.stdout, output.stderr);
        Ok(output.status.success().then_some(file))
    }

    fn preprocess(&self, more: &[OsString]) -> Result<Output> {
        let mut words = self.build.line.words(&[Kind::Preprocessor, Kind::General]);
        push!(words, "-E");
        words.extend(self.build.line.has("-w").then(|| "-w".into()));
        words.extend([&header_path()?, more, &self.source.words].concat());
        self.build.compiler.capture(&words, self.stdin()?)
    }

    /// Adds what the compiler knows to `record`. That can mostly be guessed, so the work starts
    /// at once on the guess, and is done again if it was wrong.
    fn compile_marked(&self, unit: &Unit, record: &mut Record, output: &Path) -> Result<Output> {
        let probes = Probes::new(unit);
        let check = |text: &[u8]| self.check(text);
        let (known, likely) = (record.obstacles.len(), probes.likely_obstacles());
        record.obstacles.extend(likely.clone());
        let hopeful = unit.marked(record, probes.size_assertions())?;
        let (compiled, found) = together(
            || self.compile_text(&hopeful, output),
            || probes.obstacles(&check, false),
        );
        let found = match compiled {
            Ok(_) => found?,
            Err(_) => probes.obstacles(&check, true)?,
        };
        let was_right = compiled.is_ok() && found == likely;
        record.obstacles.truncate(known);
        record.obstacles.extend(found);
        record.if_uncalled = self.if_uncalled(unit, record)?;
        let flags = unit.renaming_flags(&record.sightings);
        if !flags.is_empty() && !self.language.preprocessed {
            let words: Vec<_> = flags.iter().map(OsString::from).collect();
            let renamed = self.examine(self.preprocess(&words)?.stdout, record)?;
            record.if_renamed = Some((flags, renamed));
        }
        match was_right && record.if_uncalled.is_none() && record.if_renamed.is_none() {
            true => compiled,
            false => self.compile_text(&unit.marked(record, Vec::new())?, output),
        }
    }

    fn if_uncalled(&self, unit: &Unit, record: &Record) -> Result<WhatIf> {
        // A trial blames only the family's own functions, and takes time.
        let families = Family::ALL.iter().filter(|_| unit.has_uncalled_member());
        let known = Family::ALL.map(|it| record.obstacles_to(it, &[record]));
        let mut obstacles = known.concat();
        obstacles.extend(families.flat_map(|it| trial::study(&[record], *it).1));
        let Some((names, rest)) = unit.without_uncalled(&obstacles) else {
            return Ok(None);
        };
        Ok(Some((names, self.examine(rest, record)?)))
    }

    /// The record of a changed text of the file whose own record is `original`.
    fn examine(&self, changed: Vec<u8>, original: &Record) -> Result<Box<Record>> {
        let mut text = Text::new(changed, self.language.cxx);
        let tree = text.parse().context("cannot parse the file")?;
        let outline = Outline::read(&text, &tree);
        let unit = Unit::new(&outline, &tree);
        let mut record = Box::new(unit.record().unwrap_or_default());
        (record.file, record.forced) = (original.file.clone(), original.forced);
        let found = Probes::new(&unit).obstacles(&|text| self.check(text), true)?;
        record.obstacles.extend(found);
        record.if_uncalled = self.if_uncalled(&unit, &record)?;
        Ok(record)
    }

    fn compile_text(&self, text: &[u8], output: &Path) -> Result<Output> {
        let mut words = self.words_for(text)?;
        let is_assembly = self.build.line.stage == Stage::Assembly;
        push!(words, if is_assembly { "-S" } else { "-c" }, "-o", output);
        words.extend((self.build.line.has("-w") || !self.needs_only_output()).then(|| "-w".into()));
        let name = self.source.path().display();
        let step = format!("compile {name} with its pasted functions marked");
        self.build.compiler.require(&words, &step)
    }

    /// Whether `text` compiles, and the compiler's messages about it.
    fn check(&self, text: &[u8]) -> Result<(bool, String)> {
        // These would write their files even when only the syntax is checked.
        const WRITE_FILES: [&str; 3] = ["--coverage", "-ftest-coverage", "-fstack-usage"];
        let mut words = self.words_for(text)?;
        words.retain(|word| !WRITE_FILES.iter().any(|option| word == option));
        for word in words.iter_mut().filter(|it| *it == "-Wno-int-conversion") {
            // One of the probes listens for this very warning.
            *word = "-Wno-error=int-conversion".into();
        }
        push!(words, "-fsyntax-only", "-fdiagnostics-color=never");
        let output = self.build.compiler.capture(&words, Stdio::null())?;
        let messages = String::from_utf8_lossy(&output.stderr).into_owned();
        Ok((output.status.success(), messages))
    }

    fn words_for(&self, preprocessed: &[u8]) -> Result<Vec<OsString>> {
        let mut language = self.language;
        language.preprocessed = true;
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
