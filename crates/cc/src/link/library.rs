//! Finds our library on a command line, and says how to link it.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::Result;

use super::archive;
use crate::build::Build;
use crate::command::{Argument, Kind};
use crate::compiler::push;
use crate::install;
use crate::names::HALLMARK;

pub const SONAME: &str = "libmylib.so.0";

/// Rust's own library mentions these, and glibc warns about any static link that does.
const UNUSED_BY_US: [&str; 2] = ["getaddrinfo", "getpwuid_r"];

/// How to get at a function of the library, when the program may have one of the same name.
pub enum Reach {
    /// Ask the shared library with this SONAME.
    Loaded(&'static str),
    /// It is linked in, and these functions go by their private names.
    Linked(Vec<String>),
}

pub fn has_our_name(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|it| it.as_bytes().starts_with(b"libmylib."))
}

/// The file that `argument` names, if that is our library: it must come last, and be seen to.
pub fn named_by(build: &Build, argument: &Argument) -> Option<PathBuf> {
    let path = if argument.value_of("-l").is_some_and(|name| name == "mylib") {
        let names = &["libmylib.so", "libmylib.a"][usize::from(build.line.is_static())..];
        let dirs = search_path(build);
        let mut paths = dirs
            .iter()
            .flat_map(|dir| names.iter().map(|name| dir.join(name)));
        match paths.find(|path| path.is_file()) {
            Some(path) => path,
            None => return Some(SONAME.into()),
        }
    } else {
        (argument.kind == Kind::Input && has_our_name(argument.path()))
            .then(|| argument.path().to_owned())?
    };
    let contents = fs::read(&path).ok()?;
    let mut windows = contents.windows(HALLMARK.len());
    windows.any(|it| it == HALLMARK.as_bytes()).then_some(path)
}

/// Where the linker looks for `-l`, in its order.
fn search_path(build: &Build) -> Vec<PathBuf> {
    let given = build.line.matching("-L* --library-directory*");
    let given = given.filter_map(|it| {
        it.value_of("-L")
            .or(it.long_value_of("--library-directory"))
    });
    let mut dirs: Vec<PathBuf> = given.map(PathBuf::from).collect();

    let mut query = build.line.words(&[Kind::General]);
    push!(query, "-print-search-dirs");
    let answer = build.compiler.capture(&query, Stdio::null());
    let answer = answer.map(|it| it.stdout).unwrap_or_default();
    let lines = answer.split(|&byte| byte == b'\n');
    let lists = lines.filter_map(|it| it.strip_prefix(b"libraries: ="));
    let lists = lists.map(|it| OsStr::from_bytes(it).to_owned());
    let lists = lists.chain(std::env::var_os("LIBRARY_PATH"));
    lists.for_each(|list| dirs.extend(std::env::split_paths(&list)));

    let passed = build.line.matching("-Wl,* -Xlinker");
    let passed = passed.filter_map(|it| it.value_of("-Wl,").or(it.value_of("-Xlinker")));
    let mut words = passed.flat_map(|it| it.as_bytes().split(|&byte| byte == b','));
    while let Some(word) = words.next() {
        let dir = match word {
            b"-L" | b"--library-path" => words.next(),
            _ => word
                .strip_prefix(b"-L")
                .or(word.strip_prefix(b"--library-path=")),
        };
        dirs.extend(dir.map(|it| OsStr::from_bytes(it).into()));
    }
    dirs.push("/usr/local/lib".into());
    dirs
}

/// How to link the library, and how the glue then reaches it. `taken` are the library's names
/// that the program defines too.
pub fn words(wants_archive: bool, taken: &[&str], build: &Build) -> Result<(Vec<OsString>, Reach)> {
    // Cargo's own folder has no file under the SONAME, and a run path cannot hold these two signs.
    let can_be_run_path = |path: &PathBuf| !path.to_string_lossy().contains([':', '$']);
    let is_static = build.line.is_static();
    let shared = install::library(SONAME).ok();
    let shared = shared.filter(|path| !wants_archive && !is_static && can_be_run_path(path));
    let mut words = Vec::new();
    let reach = if let Some(shared) = shared {
        let dir = shared.parent().unwrap_or(&shared);
        push!(words, "-Wl,--push-state,--no-as-needed,-Bdynamic");
        push!(words, "-Xlinker", &shared, "-Wl,--pop-state");
        push!(words, "-Xlinker", "-rpath", "-Xlinker", dir);
        Reach::Loaded(SONAME)
    } else {
        let mut archive = install::library("libmylib.a")?;
        let unused = if is_static { &UNUSED_BY_US[..] } else { &[] };
        let names = [taken, unused].concat();
        if !names.is_empty() {
            let renamed = archive::with_private_names(&archive, &names)?;
            archive = build.compiler.write_scratch("libmylib.a", &renamed)?;
        }
        for name in unused.iter().map(|it| archive::private_name(it)) {
            push!(words, format!("-Wl,--defsym={name}=0"));
        }
        push!(words, archive, "-lm");
        Reach::Linked(taken.iter().map(|name| name.to_string()).collect())
    };
    push!(words, "-ldl", "-lpthread");
    Ok((words, reach))
}
