//! The absolute paths of mapped files, as the command would spell them.

use super::source::{Descriptor, call};
use std::ffi::CStr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};

/// Less than `PATH_MAX`, since the thread's stack may be as small as 16 kB.
const LONGEST: usize = 1024;

/// The folder that the process has made its root, if any. A race only spoils a name.
static ROOT: [AtomicU8; LONGEST] = [const { AtomicU8::new(0) }; LONGEST];
static ROOT_LENGTH: AtomicUsize = AtomicUsize::new(0);

pub fn root() -> impl ExactSizeIterator<Item = u8> + Clone {
    let root = &ROOT[..ROOT_LENGTH.load(Relaxed)];
    root.iter().map(|byte| byte.load(Relaxed))
}

/// The process has made `folder` its root. The path is absolute, below the root that it had before.
pub fn note_root(folder: &[u8]) {
    let start = ROOT_LENGTH.load(Relaxed);
    (ROOT[start..].iter().zip(folder)).for_each(|(to, &byte)| to.store(byte, Relaxed));
    ROOT_LENGTH.store(LONGEST.min(start + folder.len()), Relaxed);
}

/// Passes on, in parts, the path of the file that is mapped at `address`. Without `/proc` it can
/// only guess, from the `name` by which the file was opened.
#[inline(never)]
pub fn of_mapping<R>(address: usize, name: &[u8], then: impl FnOnce(&[&[u8]]) -> R) -> R {
    let mut buffer = [0; LONGEST];
    if let Some(path) = search_maps(address, &mut buffer) {
        return then(&[path]);
    }
    if name.starts_with(b"/") {
        return then(&[name]);
    }
    // SAFETY: the buffer has that size.
    let found = unsafe { call(libc::SYS_getcwd, [buffer.as_mut_ptr() as usize, LONGEST]) };
    let folder = found.and_then(|_| CStr::from_bytes_until_nul(&buffer).ok());
    then(&[folder.unwrap_or(c".").to_bytes(), b"/", name])
}

/// Reads `/proc/self/maps` a line at a time. Each is `START-END` and more fields, and then the path.
fn search_maps(address: usize, line: &mut [u8]) -> Option<&[u8]> {
    let file = Descriptor::open(c"/proc/self/maps", libc::O_RDONLY)?;
    let (mut part, mut length) = ([0_u8; 256], 0);
    let holds_address = |line: &[u8]| {
        let fields = line.split(|byte| b"- ".contains(byte));
        let mut numbers = fields.map(|it| usize::from_str_radix(str::from_utf8(it).ok()?, 16).ok());
        Some((numbers.next()??..numbers.next()??).contains(&address))
    };
    loop {
        // SAFETY: the buffer has that size.
        let read = unsafe {
            call(
                libc::SYS_read,
                [file.0, part.as_mut_ptr() as usize, part.len()],
            )
        };
        for &byte in &part[..read.filter(|&count| count != 0)?] {
            if byte != b'\n' {
                if let Some(place) = line.get_mut(length) {
                    *place = byte;
                    length += 1;
                }
            } else if holds_address(&line[..length])? {
                let start = line[..length].iter().position(|&byte| byte == b'/')?;
                return Some(&line[start..length]);
            } else {
                length = 0;
            }
        }
    }
}
