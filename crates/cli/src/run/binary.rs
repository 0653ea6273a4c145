//! Noticing the programs that a preload cannot reach, and those that have its code linked in.

use std::env;
use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use object::read::ReadCache;
use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Endianness, FileKind, Object, ObjectSymbol};

/// Linux follows `#!` this many times, and reads this much of the line.
const MOST_INTERPRETERS: usize = 4;
const LONGEST_LINE: u64 = 256;

/// The owner and the type of the ELF note in `packaging/pthread/anchor.c`.
const LINKED_NOTE: (&[u8], u32) = (b"mylib", 2);

pub fn warn_if_out_of_reach(program: &OsStr) {
    let Some(path) = executable(program) else {
        return;
    };
    let obstacle = match is_linked(&path) {
        true => privilege(&path)
            .map(|(what, who)| format!("{what}, so it ignores the options unless {who} runs it")),
        false => privilege(&path)
            .map(|(what, who)| format!("{what}, so the preload does nothing unless {who} runs it"))
            .or_else(|| linkage(&path).map(String::from)),
    };
    if let Some(obstacle) = obstacle {
        eprintln!("mylib: warning: {} {obstacle}", path.display());
    }
}

/// `mylib explore` needs its library in the program, and ThreadSanitizer's out of it.
pub fn refuse_if_unexplorable(program: &OsStr) -> Result<()> {
    let Some(path) = executable(program) else {
        return Ok(());
    };
    let has_sanitizer = || {
        let data = &ReadCache::new(open(&path)?);
        let elf = ElfFile64::<Endianness, _>::parse(data).ok()?;
        let mut symbols = elf.dynamic_symbols();
        symbols.any(|it| it.name() == Ok("__tsan_init")).then_some(
            "is linked with ThreadSanitizer; build it with `mylib cc --mylib-explore` instead",
        )
    };
    match linkage(&path).or_else(has_sanitizer) {
        Some(obstacle) => bail!("cannot explore {}: it {obstacle}", path.display()),
        None => Ok(()),
    }
}

/// Says how a program that is linked with mylib-pthread is put on glibc's locks, or that it cannot be.
pub fn explain_baseline(program: &OsStr) -> Result<()> {
    let Some(path) = executable(program).filter(|path| is_linked(path)) else {
        return Ok(());
    };
    let name = path.display();
    if let Some((what, _)) = privilege(&path) {
        bail!(
            "{name} {what} and is linked with mylib-pthread, so it cannot be put on glibc's locks"
        );
    }
    eprintln!(
        "mylib: {name} is linked with mylib-pthread, which passes each call on in the runs on glibc"
    );
    Ok(())
}

/// The file that ends up running: the program, or the interpreter of a script.
fn executable(program: &OsStr) -> Option<PathBuf> {
    let chain = std::iter::successors(find(program), |path| interpreter(path));
    chain.take(MOST_INTERPRETERS + 1).last()
}

/// Whether the file is linked with mylib-pthread, shared or static.
fn is_linked(path: &Path) -> bool {
    let search = || {
        let data = &ReadCache::new(open(path)?);
        let elf = ElfFile64::<Endianness, _>::parse(data).ok()?;
        let endian = elf.endian();
        let headers = elf.elf_program_headers().iter();
        headers
            .filter_map(|header| header.notes(endian, data).ok()?)
            .flat_map(|notes| notes.map_while(Result::ok))
            .any(|note| (note.name(), note.n_type(endian)) == LINKED_NOTE)
            .then_some(())
    };
    search().is_some()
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

/// What makes the program privileged, and who can run it without gaining a privilege.
fn privilege(path: &Path) -> Option<(&'static str, &'static str)> {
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
        Some(("is setuid", "its owner"))
    } else if mode & SETGID == SETGID {
        Some(("is setgid", "its group"))
    } else {
        (capabilities > 0).then_some(("has capabilities", "root"))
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
