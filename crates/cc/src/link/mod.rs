//! Links a program or shared library, with the library in place of each family that can give way.

mod archive;
mod glue;
mod hazards;
mod library;
mod survey;
mod verdict;
mod what_if;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use anyhow::Result;

use super::build::Build;
use super::command::{Argument, Kind};
use super::compiler::push;
use super::job::Job;
use super::messages;
use library::{Reach, SONAME};
use survey::Survey;
use verdict::Plan;

pub fn run(build: &Build) -> Result<ExitStatus> {
    let mut objects = Objects(Vec::new());
    let status = compile_sources(build, &mut objects)?;
    if !status.success() {
        return Ok(status);
    }
    let (mut words, wants_archive) = link_words(build, &objects.0);
    let show = |mut words: Vec<OsString>| {
        words.extend(build.line.words(&[Kind::Output, Kind::Messages]));
        build.compiler.show(&words)
    };
    // A partial link keeps the records, for the final one.
    if build.line.has("-r -Wl,-r") {
        return show(words);
    }
    let Some(mut survey) = Survey::take(build, &words)? else {
        // Most likely the real link fails too, and then says why.
        words.extend(library::words(wants_archive, &[], build)?.0);
        let status = show(words)?;
        if status.success() {
            eprintln!("mylib: warning: nothing replaced: cannot tell what this link contains");
        }
        return Ok(status);
    };
    let mut plan = Plan::new(build.line.has("-shared --shared"), build.force);
    let decided = plan.decide_all(&mut survey);
    messages::say(&plan.warnings);
    decided?;
    let (mut library, mut reach) = (Vec::new(), Reach::Loaded(SONAME));
    if plan.needs_library || wants_archive {
        // The loader goes by names, and could take either of two libraries for the other.
        let mut shared = survey.shared.iter();
        let has_namesake = shared.any(|it| library::has_our_name(Path::new(&it.path)));
        let taken = plan.taken_names(&survey);
        (library, reach) = library::words(wants_archive || has_namesake, &taken, build)?;
    }
    if let Some(source) = glue::source(&plan, &reach) {
        push!(words, glue::compile(build, &source)?);
    }
    let status = show([words, library].concat())?;
    if status.success() {
        messages::say(&plan.report);
    }
    Ok(status)
}

/// The objects of the command's sources, in order. Some lie outside the temporary folder.
struct Objects(Vec<PathBuf>);

impl Drop for Objects {
    fn drop(&mut self) {
        for object in &self.0 {
            let _ = fs::remove_file(object);
        }
    }
}

fn compile_sources(build: &Build, objects: &mut Objects) -> Result<ExitStatus> {
    use Kind::*;
    let line = &build.line;
    let mut status = ExitStatus::default();
    for (source, language) in line.sources() {
        let object = object_path(build, source)?;
        objects.0.push(object.clone());
        let mut options = line.words(&[Preprocessor, Dependencies, Messages, General]);
        options.extend(dependency_names(build, source));
        options.extend(build.compiler.allow_unused_options());
        push!(options, "-c", "-o", &object);
        let (this_status, _) = Job::new(build, source, language, object)?.run(options)?;
        if status.success() {
            status = this_status;
        }
    }
    Ok(status)
}

/// Side files must outlive the command, and have the names that gcc would give them.
fn object_path(build: &Build, source: &Argument) -> Result<PathBuf> {
    let stem = source.path().file_stem().unwrap_or_default();
    if !build.line.has_side_files() {
        let mut name = stem.to_owned();
        name.push(".o");
        return build.compiler.scratch(name);
    }
    let output = build.line.output.clone();
    let mut path = output.unwrap_or("a".into()).into_os_string();
    if Path::new(&path).file_name() != Some(stem) || build.line.sources().count() > 1 {
        path.push("-");
        path.push(stem);
    }
    path.push(".mylib-object");
    Ok(path.into())
}

/// `-MD` names its file and its target after the output, which is not our temporary object.
fn dependency_names(build: &Build, source: &Argument) -> Vec<OsString> {
    let line = &build.line;
    let object = Path::new(source.path().file_name().unwrap_or_default()).with_extension("o");
    let target = line.output.clone().unwrap_or(object);
    let mut words = Vec::new();
    if line.has("-MD -MMD") && !line.has("-MF*") {
        push!(words, "-MF", target.with_extension("d"));
    }
    if line.has("-MD -MMD") && !line.has("-MT* -MQ*") {
        push!(words, "-MQ", target);
    }
    words
}

/// The link without its output and without our library, and whether it named our static library.
fn link_words(build: &Build, objects: &[PathBuf]) -> (Vec<OsString>, bool) {
    let mut words = Vec::new();
    let mut objects = objects.iter();
    let mut wants_archive = false;
    for argument in &build.line.arguments {
        if let Some(library) = library::named_by(build, argument) {
            wants_archive |= library.extension().is_some_and(|it| it == "a");
            continue;
        }
        match argument.kind {
            Kind::Source(_) => words.extend(objects.next().map(OsString::from)),
            Kind::Output | Kind::Messages => {}
            // Assembly may need the preprocessor's options.
            Kind::Preprocessor | Kind::Dependencies
                if !build.line.arguments.iter().any(is_assembly) => {}
            _ => words.extend(argument.self_contained()),
        }
    }
    if build.line.sources().next().is_some() {
        words.extend(build.compiler.allow_unused_options());
    }
    (words, wants_archive)
}

fn is_assembly(argument: &Argument) -> bool {
    let extension = argument.path().extension().unwrap_or_default();
    let is_named = argument.words[0] == "-x";
    argument.kind == Kind::Input && (is_named || extension == "S" || extension == "sx")
}
