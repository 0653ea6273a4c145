//! Links a program or shared library, with the library in place of each family that can give way.

mod archive;
mod glue;
mod survey;
mod verdict;

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};

use anyhow::Result;

use super::Build;
use super::command::{Argument, Kind};
use super::compile::Job;
use super::compiler::push;
use super::names::HALLMARK;
use crate::install;
use survey::Survey;
use verdict::Plan;

const SONAME: &str = "libmylib.so.0";

/// Rust's own library mentions these, and glibc warns about any static link that does.
const UNUSED_BY_US: [&str; 2] = ["getaddrinfo", "getpwuid_r"];

/// Options that make the compiler write further files, named after the object.
const SIDE_FILES: &str = "--coverage -ftest-coverage -fprofile-arcs -fprofile-generate* \
    -fprofile-use* -gsplit-dwarf -fstack-usage -fdump-* -fcallgraph-info* -save-temps*";

pub fn run(build: &Build) -> Result<ExitStatus> {
    let mut objects = Objects(Vec::new());
    let status = compile_sources(build, &mut objects)?;
    if !status.success() {
        return Ok(status);
    }
    let (mut words, wants_archive) = link_words(build, &objects.0);
    let show = |mut words: Vec<OsString>| {
        words.extend(build.line.words(&[Kind::Output, Kind::Messages]));
        build
            .compiler
            .show(&words, Stdio::inherit(), Stdio::inherit())
    };
    // A partial link keeps the records, for the final one.
    if build.line.has("-r -Wl,-r") {
        return show(words);
    }
    let Some(survey) = Survey::take(build, &words)? else {
        // Most likely the real link fails too, and then says why.
        words.extend(library_words(wants_archive || is_static(build), &[], build)?.0);
        let status = show(words)?;
        if status.success() {
            eprintln!("mylib: warning: nothing replaced: cannot tell what this link contains");
        }
        return Ok(status);
    };
    let plan = Plan::make(&survey, build.force, build.line.has("-shared --shared"))?;
    let mut reach = glue::Reach::Loaded(SONAME);
    let mut library = Vec::new();
    if plan.needs_library || wants_archive {
        (library, reach) = library_words(
            wants_archive || is_static(build),
            &plan.taken_names(&survey),
            build,
        )?;
    }
    if let Some(source) = glue::source(&plan, &reach) {
        push!(words, glue::compile(build, &source)?);
    }
    let status = show([words, library].concat())?;
    if status.success() {
        plan.report();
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
    if !build.line.has(SIDE_FILES) {
        let mut name = stem.to_owned();
        name.push(".o");
        return build.compiler.scratch(name);
    }
    let mut path = build
        .line
        .output
        .clone()
        .unwrap_or("a".into())
        .into_os_string();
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
        if let Some(library) = our_library(build, argument) {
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
    let is_named = argument.words[0] == "-x";
    argument.kind == Kind::Input
        && (is_named
            || argument
                .path()
                .extension()
                .is_some_and(|it| it == "S" || it == "sx"))
}

/// The file that `argument` names, if that is our library: it must come last, and be seen to.
fn our_library(build: &Build, argument: &Argument) -> Option<PathBuf> {
    let path = if argument.value_of("-l").is_some_and(|name| name == "mylib") {
        let dirs = build
            .line
            .matching("-L*")
            .filter_map(|it| it.value_of("-L"));
        let mut paths = dirs
            .flat_map(|dir| ["libmylib.so", "libmylib.a"].map(|name| Path::new(dir).join(name)));
        match paths.find(|path| path.is_file()) {
            Some(path) => path,
            None => return Some(SONAME.into()),
        }
    } else {
        let name = argument.path().file_name()?.as_bytes();
        (argument.kind == Kind::Input && name.starts_with(b"libmylib."))
            .then(|| argument.path().to_owned())?
    };
    let contents = fs::read(&path).ok()?;
    contents
        .windows(HALLMARK.len())
        .any(|it| it == HALLMARK.as_bytes())
        .then_some(path)
}

fn is_static(build: &Build) -> bool {
    build.line.has("-static --static -static-pie")
}

/// How to link the library, and how the glue then reaches it. `taken` are the library's names
/// that the program defines too.
fn library_words(
    wants_archive: bool,
    taken: &[&str],
    build: &Build,
) -> Result<(Vec<OsString>, glue::Reach)> {
    // Cargo's own folder has no file under the SONAME, and a run path cannot hold these two signs.
    let can_be_run_path = |path: &PathBuf| {
        !path
            .as_os_str()
            .as_bytes()
            .iter()
            .any(|it| b":$".contains(it))
    };
    let shared = install::library(SONAME)
        .ok()
        .filter(|path| !wants_archive && can_be_run_path(path));
    let mut words = Vec::new();
    let reach = if let Some(shared) = shared {
        let dir = shared.parent().unwrap_or(&shared);
        push!(
            words,
            "-Wl,--push-state,--no-as-needed,-Bdynamic",
            "-Xlinker",
            &shared,
            "-Wl,--pop-state"
        );
        push!(words, "-Xlinker", "-rpath", "-Xlinker", dir);
        glue::Reach::Loaded(SONAME)
    } else {
        let mut archive = install::library("libmylib.a")?;
        let unused = if is_static(build) {
            &UNUSED_BY_US[..]
        } else {
            &[]
        };
        let names = [taken, unused].concat();
        if !names.is_empty() {
            let renamed = archive::with_private_names(&archive, &names)?;
            archive = build.compiler.write_scratch("libmylib.a", &renamed)?;
        }
        for name in unused {
            push!(
                words,
                format!("-Wl,--defsym={}=0", archive::private_name(name))
            );
        }
        push!(words, archive, "-lm");
        glue::Reach::Linked(taken.iter().map(|name| name.to_string()).collect())
    };
    push!(words, "-ldl", "-lpthread");
    Ok((words, reach))
}
