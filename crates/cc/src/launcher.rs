//! Gets the link too, when CMake runs us only as its compiler launcher.
//!
//! CMake's Makefiles keep each target's link command in a generated `link.txt`, which is read when
//! the link runs. Putting our name in front of it is all that a linker launcher would have done.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use super::build::Build;
use super::names::Family;
use super::{response, stand_in};

/// Who will link the object that has just been compiled.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Ours,
    Plain,
    Unknown,
}

impl Link {
    /// Says what it takes to replace `family`, unless that is taken care of.
    pub fn ask_for(self, family: Family) {
        const ADVICE: &str = "the link needs this launcher too, as CMAKE_C_LINKER_LAUNCHER or CMAKE_CXX_LINKER_LAUNCHER";
        match self {
            Link::Ours => {}
            Link::Plain => eprintln!("mylib: warning: {} not replaced: {ADVICE}", family.title()),
            Link::Unknown => eprintln!("mylib: note: {ADVICE}"),
        }
    }
}

/// `has_record` says that the object has something for the link to decide.
pub fn claim_link(build: &Build, has_record: bool) -> Result<Link> {
    if !build.is_launcher {
        return Ok(Link::Ours);
    }
    let is_set = cmake_launchers();
    if is_set("_LINKER_LAUNCHER") {
        return Ok(Link::Ours);
    }
    let Some(script) = build.line.output.as_deref().and_then(link_script) else {
        return Ok(match is_set("_COMPILER_LAUNCHER") {
            true => Link::Plain,
            false => Link::Unknown,
        });
    };
    let failure = || format!("cannot put mylib into {}", script.display());
    if !lead(&script).with_context(failure)? {
        return Ok(Link::Unknown);
    }
    let mut dependencies = build.line.matching("-MF*").filter(|_| has_record);
    if let Some(file) = dependencies.find_map(|it| it.value_of("-MF")) {
        add_dependency(Path::new(file), &script).with_context(failure)?;
    }
    Ok(Link::Ours)
}

/// Tells whether a setting in CMake's cache names us.
fn cmake_launchers() -> impl Fn(&str) -> bool {
    let here = env::current_dir().unwrap_or_default();
    let mut folders = here.ancestors();
    let cache = folders.find_map(|it| fs::read_to_string(it.join("CMakeCache.txt")).ok());
    move |setting| {
        let mut lines = cache.iter().flat_map(|it| it.lines());
        lines.any(|line| line.contains(setting) && line.contains("mylib"))
    }
}

/// A target's objects lie somewhere below `CMakeFiles/TARGET.dir`.
fn link_script(object: &Path) -> Option<PathBuf> {
    let is_target = |it: &&Path| it.parent().is_some_and(|it| it.ends_with("CMakeFiles"));
    let script = object.ancestors().find(is_target)?.join("link.txt");
    path::absolute(script).ok().filter(|it| it.is_file())
}

/// Makes the script start with us. Gives false if it runs no compiler, as that of an archive does.
fn lead(script: &Path) -> io::Result<bool> {
    let (text, us) = (fs::read(script)?, env::current_exe()?);
    let first = response::split(&text).first().cloned().unwrap_or_default();
    let name = Path::new(&first).file_name().map(OsStr::as_bytes);
    if first == us || name.is_some_and(|it| it.starts_with(b"mylib")) {
        return Ok(true);
    } else if !stand_in::is_compiler(&first) {
        return Ok(false);
    }
    // The target's other files may be compiling now, and must see the old script or the new.
    let mut new = NamedTempFile::new_in(script.parent().unwrap_or(script))?;
    new.write_all(&[b"\"", us.as_os_str().as_bytes(), b"\" ", &text].concat())?;
    let old = fs::metadata(script)?;
    new.as_file().set_permissions(old.permissions())?;
    new.as_file().set_modified(old.modified()?)?;
    new.persist(script)?;
    Ok(true)
}

/// CMake writes the script afresh whenever it configures. The object then has to be compiled
/// again, or the next link would quietly be a plain one.
fn add_dependency(rules: &Path, script: &Path) -> io::Result<()> {
    let text = match fs::read(rules) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        text => text?,
    };
    let first_end = (1..text.len()).find(|&at| text[at] == b'\n' && text[at - 1] != b'\\');
    let (first, rest) = text.split_at(first_end.unwrap_or(text.len()));
    let mut word = vec![b' '];
    for &byte in script.as_os_str().as_bytes() {
        match byte {
            b' ' | b'#' => word.extend([b'\\', byte]),
            b'$' => word.extend(b"$$"),
            _ => word.push(byte),
        }
    }
    fs::write(rules, [first, &word, rest].concat())
}
