//! A folder of links to this command, named after the compilers, to go first on PATH.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result};

/// A file that only such a folder has.
const MARK: &str = ".mylib-stand-ins";

/// `mylib build` sets these: a file for a stand-in to create, and whether `--mylib-force` holds.
pub const USED: &str = "MYLIB_BUILD_USED";
pub const FORCED: &str = "MYLIB_BUILD_FORCED";

/// Whether `word` names a compiler, as `cc`, `/usr/bin/g++-12` and `x86_64-linux-gnu-gcc` do.
pub fn is_compiler(word: impl AsRef<OsStr>) -> bool {
    let (path, word) = (Path::new(&word), word.as_ref().to_string_lossy());
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = match name.rsplit_once('-') {
        Some((name, version)) if version.chars().all(|it| it.is_ascii_digit() || it == '.') => name,
        _ => &name,
    };
    let last = name.rsplit('-').next().unwrap_or_default();
    let known = "cc c++ gcc g++ clang clang++ c89 c99 ccache";
    let is_known = known.split(' ').any(|it| it == last);
    is_known && !word.starts_with(['-', '@'])
}

fn search_path() -> Vec<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect()
}

fn is_stand_in_folder(folder: &Path) -> bool {
    folder.join(MARK).exists()
}

/// PATH as the real compiler should see it, if that is not as it is.
pub fn path_without() -> Option<OsString> {
    let all = search_path().into_iter();
    let (ours, others): (Vec<_>, Vec<_>) = all.partition(|it| is_stand_in_folder(it));
    env::join_paths(others).ok().filter(|_| !ours.is_empty())
}

/// The name alone of a stand-in, by which PATH leads to the real compiler. Anything else stays.
pub fn by_name(compiler: OsString) -> OsString {
    let path = Path::new(&compiler);
    let is_stand_in = path.parent().is_some_and(is_stand_in_folder);
    let name = path.file_name().filter(|_| is_stand_in);
    name.unwrap_or(&compiler).to_owned()
}

pub fn note_use() {
    if let Some(path) = env::var_os(USED) {
        // It fails only if `mylib build` has ended, and then nobody is asking.
        let _ = fs::File::create(path);
    }
}

pub fn is_forced() -> bool {
    env::var_os(FORCED).is_some()
}

/// PATH with a stand-in in front of each compiler on it. CMake and meson remember where they found
/// their compiler, so the folder is kept in the user's cache; failing that, it goes into `scratch`.
pub fn path_with(scratch: &Path) -> Result<OsString> {
    let command = env::current_exe().context("cannot tell where the mylib command is")?;
    let mut path = search_path();
    path.retain(|it| !is_stand_in_folder(it));
    let files = path.iter().flat_map(fs::read_dir).flatten().flatten();
    let is_real = |name: &OsString| {
        is_compiler(name) && name != "ccache" && !name.to_string_lossy().starts_with("mylib-")
    };
    let names: BTreeSet<_> = files.map(|it| it.file_name()).filter(is_real).collect();

    let mut hasher = DefaultHasher::new();
    (&command, &names).hash(&mut hasher);
    let cache = env::var_os("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .or(env::home_dir().map(|it| it.join(".cache")));
    let kept = cache
        .filter(|it| it.is_absolute())
        .map(|it| it.join(format!("mylib/compilers-{:x}", hasher.finish())));
    let folder = match kept.filter(|it| fill(it, &command, &names).is_ok()) {
        Some(folder) => folder,
        None => {
            fill(scratch, &command, &names)
                .with_context(|| format!("cannot make links in {}", scratch.display()))?;
            scratch.to_owned()
        }
    };
    path.insert(0, folder);
    env::join_paths(path).context("cannot put the stand-ins for the compilers on PATH")
}

/// Another build may be doing the same at this moment.
fn fill(folder: &Path, command: &Path, names: &BTreeSet<OsString>) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    fs::write(folder.join(MARK), "")?;
    for name in names {
        match symlink(command, folder.join(name)) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn compilers_are_told_from_other_arguments() {
        for word in "cc /usr/bin/g++-12 x86_64-linux-gnu-gcc clang++-14.0 ccache".split(' ') {
            assert!(is_compiler(word), "{word}");
        }
        let others = "a.cc gcc.o gcc-ar clang-format-14 -static-libgcc -B/opt/gcc @gcc mylib";
        for word in others.split(' ') {
            assert!(!is_compiler(word), "{word}");
        }
    }
}
