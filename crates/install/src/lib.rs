//! Finds the libraries and headers that belong to this executable.
//!
//! Every path is relative to the executable, so an install can be moved. There are two layouts:
//!
//! | Executable | Libraries | Headers |
//! |---|---|---|
//! | `PREFIX/bin/mylib`, `build/bin/mylib` | `../lib`, `../lib64` or `../lib/TRIPLE` | `../include` |
//! | `target/PROFILE/mylib` | beside it, or in `deps` | the source tree's `include` |

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, anyhow};

/// The absolute path of the library file `name`, such as `libmylib_preload.so`.
pub fn library(name: &str) -> Result<PathBuf> {
    Ok(first_holding(library_dirs(&executable_dir()?), name)?.join(name))
}

/// The absolute path of the folder that holds `mylib.h` and `mylib/legacy.h`.
pub fn include_dir() -> Result<PathBuf> {
    first_holding(include_dirs(&executable_dir()?), "mylib.h")
}

/// Links are resolved, so that a link to the command from a folder on PATH still finds the install.
fn executable_dir() -> Result<PathBuf> {
    let mut path = env::current_exe()
        .and_then(fs::canonicalize)
        .context("cannot tell where the mylib command is")?;
    path.pop();
    Ok(path)
}

fn library_dirs(bin: &Path) -> Vec<PathBuf> {
    if is_cargo_output(bin) {
        return vec![bin.to_owned(), bin.join("deps")];
    }
    let prefix = bin.parent().unwrap_or(bin);
    let mut dirs = vec![prefix.join("lib"), prefix.join("lib64")];
    dirs.extend(multiarch_dirs(&prefix.join("lib")));
    dirs
}

/// Debian's folders of the form `lib/x86_64-linux-gnu`, for this processor only.
fn multiarch_dirs(lib: &Path) -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(lib).into_iter().flatten().flatten();
    let is_ours = |name: &str| name.starts_with(env::consts::ARCH) && name.contains("-linux-");
    let ours = entries.filter(move |it| is_ours(&it.file_name().to_string_lossy()));
    ours.map(|it| it.path())
}

fn include_dirs(bin: &Path) -> Vec<PathBuf> {
    if !is_cargo_output(bin) {
        return vec![bin.parent().unwrap_or(bin).join("include")];
    }
    // CARGO_TARGET_DIR may lie outside the source tree; then only the build knows where that is.
    let source_tree = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2);
    let above_target = bin.ancestors().skip(2).take(2);
    let roots = above_target.chain(source_tree);
    roots.map(|dir| dir.join("include")).collect()
}

fn is_cargo_output(bin: &Path) -> bool {
    bin.join("deps").is_dir()
}

fn first_holding(dirs: Vec<PathBuf>, name: &str) -> Result<PathBuf> {
    let found = dirs.iter().find(|dir| dir.join(name).is_file());
    found.cloned().ok_or_else(|| {
        let tried: Vec<_> = dirs.iter().map(|dir| dir.display().to_string()).collect();
        let tried = tried.join(", ");
        anyhow!("cannot find {name} in {tried}; run `make` or `make install`")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(files: &[&str]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for file in files {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }
        root
    }

    #[test]
    fn an_install_is_found_from_its_bin_folder() {
        let multiarch = format!("lib/{}-linux-gnu", env::consts::ARCH);
        for lib in ["lib", "lib64", &multiarch] {
            let root = tree(&[&format!("{lib}/libmylib.a"), "include/mylib.h"]);
            let bin = root.path().join("bin");
            let found = first_holding(library_dirs(&bin), "libmylib.a");
            assert_eq!(found.unwrap(), root.path().join(lib));
            let found = first_holding(include_dirs(&bin), "mylib.h");
            assert_eq!(found.unwrap(), root.path().join("include"));
        }
    }

    #[test]
    fn cargo_output_uses_the_source_tree_headers() {
        let root = tree(&["target/debug/deps/libmylib.a", "include/mylib.h"]);
        let bin = root.path().join("target/debug");
        let found = first_holding(library_dirs(&bin), "libmylib.a");
        assert_eq!(found.unwrap(), bin.join("deps"));
        let found = first_holding(include_dirs(&bin), "mylib.h");
        assert_eq!(found.unwrap(), root.path().join("include"));
    }

    #[test]
    fn a_missing_file_is_named_with_the_folders_tried() {
        let root = tree(&[]);
        let error = first_holding(library_dirs(&root.path().join("bin")), "libmylib.a");
        let message = error.unwrap_err().to_string();
        assert!(message.contains("libmylib.a") && message.contains("lib64"));
    }
}
