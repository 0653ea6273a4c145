//! The processes that a command has left running, as a daemon's first process does.

use std::fs;

use super::layout::VARIABLE;
use super::memory::Memory;

/// A process in the middle of an `exec` has not mapped the memory yet, and some servers write
/// their title over their environment. Either sign will do.
pub fn find(memory: &Memory) -> Vec<u32> {
    let setting = format!("{VARIABLE}={}", memory.path());
    let inode = memory.inode().map(|inode| inode.to_string());
    let read = |process: u32, name| {
        let bytes = fs::read(format!("/proc/{process}/{name}")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let is_mapping = |line: &str| {
        line.contains("memfd:mylib-profile") && line.split_whitespace().nth(4) == inode.as_deref()
    };
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .filter(|&process| process != std::process::id())
        .filter(|&process| {
            read(process, "environ")
                .split('\0')
                .any(|entry| entry == setting)
                || read(process, "maps").lines().any(is_mapping)
        })
        .collect()
}

pub fn describe(processes: &[u32]) -> String {
    const LISTED: usize = 5;
    let name = |process: &u32| {
        let name = fs::read_to_string(format!("/proc/{process}/comm")).unwrap_or_default();
        format!("{} (pid {process})", name.trim_end().escape_debug())
    };
    let mut names: Vec<_> = processes.iter().take(LISTED).map(name).collect();
    if processes.len() > LISTED {
        names.push(format!("{} more", processes.len() - LISTED));
    }
    names.join(", ")
}

/// A process that has ended, but has not been reaped, has no executable.
pub fn is_running(process: u32) -> bool {
    fs::read_link(format!("/proc/{process}/exe")).is_ok()
}
