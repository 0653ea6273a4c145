//! Recording which marked paths have run, in a file that many processes may share.
//!
//! The file is mapped, so a mark makes no system call and survives a crash. It holds zeros, and each
//! name at a place that depends on the name alone.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

/// Two names with one place would spoil each other, and fail the test that looks for them.
const PLACES: usize = 4096;
type Place = [AtomicU8; 64];

static FILE: OnceLock<&[Place; PLACES]> = OnceLock::new();

/// Notes that the path of this name has run.
pub fn reached(path: &'static str) {
    let Some(file) = FILE.get() else {
        return;
    };
    let mut hasher = DefaultHasher::new();
    path.hash(&mut hasher);
    let place = &file[hasher.finish() as usize % PLACES];
    for (cell, byte) in place.iter().zip(path.bytes()) {
        if cell.load(Relaxed) != byte {
            cell.store(byte, Relaxed);
        }
    }
}

pub fn record_in(path: &Path) {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false);
    let length = size_of::<[Place; PLACES]>();
    let file = (options.open(path))
        .and_then(|file| file.set_len(length as u64).map(|()| file))
        .unwrap_or_else(|error| panic!("MYLIB_TEST_REACHED is {path:?}: {error}"));
    let (access, file) = (libc::PROT_READ | libc::PROT_WRITE, file.as_raw_fd());
    // SAFETY: the kernel picks a free address. The mapping stays, and any bytes are valid atomics.
    FILE.get_or_init(|| unsafe {
        let start = libc::mmap(
            std::ptr::null_mut(),
            length,
            access,
            libc::MAP_SHARED,
            file,
            0,
        );
        assert_ne!(start, libc::MAP_FAILED, "cannot map {path:?}");
        &*start.cast()
    });
}
