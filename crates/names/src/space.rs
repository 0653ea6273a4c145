//! Names for the addresses of a running process.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use object::read::ReadCache;
use object::{Object, ObjectSegment};

use crate::{Frame, Module};

/// The executables and shared libraries of one process, and where they are loaded.
pub struct AddressSpace(Vec<Loaded>);

pub struct Loaded {
    /// It includes the zero-filled data, which `maps` does not put down to the file.
    pub range: Range<u64>,
    /// An address in the process, less the same address in the file.
    pub bias: u64,
    pub module: Module,
}

impl AddressSpace {
    /// From the text of a `/proc/PID/maps` file. If the `process` is given, its files are reached
    /// through `/proc`, which works for one in a container and for files that have been replaced.
    pub fn new(maps: &[u8], process: Option<u32>) -> Self {
        let mut all = Vec::<Loaded>::new();
        for (addresses, path) in maps.split(|&byte| byte == b'\n').filter_map(start_of_file) {
            let start = addresses.split('-').next().unwrap_or("");
            let Ok(start) = u64::from_str_radix(start, 16) else {
                continue;
            };
            // Some linkers start several segments in a file's first page.
            if all.last().is_some_and(|last| last.range.contains(&start)) {
                continue;
            }
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let file = process.map_or_else(|| path.into(), |it| reach(it, addresses, path));
            if let Some(extent) = extent(&file) {
                all.push(Loaded {
                    range: start..start.saturating_add(extent.end - extent.start),
                    bias: start.wrapping_sub(extent.start),
                    module: Module::named(name.trim_end_matches(" (deleted)"), file),
                });
            }
        }
        Self(all)
    }

    pub fn modules(&self) -> &[Loaded] {
        &self.0
    }

    /// The module that has this address, and the same address in its file.
    pub fn find(&self, address: u64) -> Option<(&Module, u64)> {
        let before = &self.0[..self.0.partition_point(|it| it.range.start <= address)];
        let loaded = before.last().filter(|it| it.range.contains(&address))?;
        Some((&loaded.module, address.wrapping_sub(loaded.bias)))
    }

    /// The static variable at `address`, and the offset into it.
    pub fn variable(&self, address: u64) -> Option<(String, u64)> {
        let (module, address) = self.find(address)?;
        module.variable(address)
    }

    /// The functions that the instruction at `address` belongs to, innermost first. A return
    /// address may belong to the line after the call, so subtract one from it.
    pub fn frames(&self, address: u64) -> Vec<Frame> {
        match self.find(address) {
            Some((module, address)) => module.frames(address),
            None => vec![Frame {
                function: None,
                location: format!("{address:#x}"),
                lacks_lines: None,
                is_runtime: false,
            }],
        }
    }
}

/// The addresses and the path in a line of `maps`, if it maps the start of a file privately.
fn start_of_file(line: &[u8]) -> Option<(&str, &Path)> {
    let fields: Vec<_> = line.splitn(6, |&byte| byte == b' ').collect();
    let [addresses, access, offset, _, _, path] = fields[..] else {
        return None;
    };
    let path = Path::new(OsStr::from_bytes(path.trim_ascii_start()));
    let is_start = offset.iter().all(|&digit| digit == b'0');
    (is_start && access.ends_with(b"p") && path.is_absolute())
        .then_some((str::from_utf8(addresses).ok()?, path))
}

/// A path by which we can read the file that the process has mapped at these addresses.
fn reach(process: u32, addresses: &str, path: &Path) -> PathBuf {
    let folder = PathBuf::from(format!("/proc/{process}"));
    let executable = folder.join("exe");
    let in_its_root = folder
        .join("root")
        .join(path.strip_prefix("/").unwrap_or(path));
    // The plain paths come first, since a separate debug file is looked for beside them.
    if in_its_root.is_file() {
        in_its_root
    } else if path.is_file() {
        path.into()
    } else if executable.read_link().is_ok_and(|target| target == path) {
        executable
    } else {
        let addresses = addresses.split('-').map(|it| it.trim_start_matches('0'));
        folder
            .join("map_files")
            .join(Vec::from_iter(addresses).join("-"))
    }
}

/// The addresses that the file's segments cover, from that of its first byte.
fn extent(path: &Path) -> Option<Range<u64>> {
    let data = ReadCache::new(crate::open(path)?);
    let file = object::File::parse(&data).ok()?;
    let first = file.segments().next()?;
    let start = first.address().checked_sub(first.file_range().0)?;
    let ends = file
        .segments()
        .map(|it| it.address().saturating_add(it.size()));
    Some(start..ends.max()?.max(start))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU8;

    use super::*;

    static ZEROS: [AtomicU8; 1 << 16] = [const { AtomicU8::new(0) }; 1 << 16];

    #[test]
    fn a_process_names_its_own_data_and_code() {
        let maps = std::fs::read("/proc/self/maps").unwrap();
        for process in [None, Some(std::process::id())] {
            let space = AddressSpace::new(&maps, process);
            let (name, offset) = space.variable(ZEROS[60_000].as_ptr() as u64).unwrap();
            assert!(name.contains("tests::ZEROS"), "{name}");
            assert_eq!(offset, 60_000);
            let frames = space.frames(start_of_file as *const () as u64);
            assert!(frames[0].location.contains("space.rs:"), "{frames:?}");
            assert_eq!(space.frames(16)[0].to_string(), "? (0x10)");
        }
    }
}
