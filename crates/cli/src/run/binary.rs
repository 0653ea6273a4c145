//! Noticing the programs that a preload cannot reach.

use std::env;
use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use object::read::ReadCache;
use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Endianness, FileKind};

/// Linux follows `#!` this many times, and reads this much of the line.
const MOST_INTERPRETERS: usize = 4;
const LONGEST_LINE: u64 = 256;

pub fn warn_if_out_of_reach(program: &OsStr) {
    let executable = find(program).and_then(|path| {
        let chain = std::iter::successors(Some(path), |path| interpreter(path));
        chain.take(MOST_INTERPRETERS + 1).last()
    });
    if let Some(path) = executable
        && let Some(obstacle) = privilege(&path).or_else(|| linkage(&path))
    {
        eprintln!("mylib: warning: {} {obstacle}", path.display());
    }
}

/// The file that `execvp` would run.
fn find(program: &OsStr) -> Option<PathBuf> {
    if program.as_bytes().contains(&b'/') {
        return Some(program.into());
    }
    let search = env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    let mut candidates = env::split_paths(&search).map(|dir| dir.join(program));
    candidates.find(|path| {
        path.metadata()
            .is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0)
    })
}

/// Opening anything but a regular file could block.
fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

fn interpreter(script: &Path) -> Option<PathBuf> {
    let mut start = Vec::new();
    open(script)?
        .take(LONGEST_LINE)
        .read_to_end(&mut start)
        .ok()?;
    let line = start
        .strip_prefix(b"#!")?
        .split(|&byte| byte == b'\n')
        .next()?;
    let name = line
        .split(u8::is_ascii_whitespace)
        .find(|word| !word.is_empty())?;
    Some(OsStr::from_bytes(name).into())
}

fn privilege(path: &Path) -> Option<&'static str> {
    const SETGID: u32 = libc::S_ISGID | libc::S_IXGRP;
    let mode = path.metadata().ok().filter(|file| file.is_file())?.mode();
    let name = CString::new(path.as_os_str().as_bytes()).ok()?;
    // SAFETY: both names are C strings, and with a size of 0 nothing is written.
    let capabilities = unsafe {
        libc::getxattr(
            name.as_ptr(),
            c"security.capability".as_ptr(),
            std::ptr::null_mut(),
            0,
        )
    };
    if mode & libc::S_ISUID != 0 {
        Some("is setuid, so the preload does nothing unless its owner runs it")
    } else if mode & SETGID == SETGID {
        Some("is setgid, so the preload does nothing unless its group runs it")
    } else {
        (capabilities > 0)
            .then_some("has capabilities, so the preload does nothing unless root runs it")
    }
}

fn linkage(path: &Path) -> Option<&'static str> {
    let data = &ReadCache::new(open(path)?);
    if FileKind::parse(data).ok()? == FileKind::Elf32 {
        return Some("is a 32-bit program, so the preload does nothing");
    }
    let elf = ElfFile64::<Endianness, _>::parse(data).ok()?;
    let mut headers = elf.elf_program_headers().iter();
    match headers.find_map(|header| header.interpreter(elf.endian(), data).ok()?) {
        None => Some("is statically linked, so the preload does nothing"),
        Some(loader) => String::from_utf8_lossy(loader)
            .contains("ld-musl")
            .then_some("uses musl, and the preload needs glibc"),
    }
}
