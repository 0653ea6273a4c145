//! The processes that a command has left running, as a daemon's first process does.

use std::fs;

use mylib_names::printable;
use mylib_records::layout::VARIABLE;

use super::memory::Memory;
use crate::waits::kernel;

/// A process in the middle of an `exec` has not mapped the memory yet, and some servers write
/// their title over their environment. Either sign will do.
pub fn find(memory: &Memory) -> Vec<u32> {
    let setting = format!("{VARIABLE}={}", memory.setting());
    let is_ours = |process: u32| {
        let environment = fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
        environment
            .split(|&byte| byte == 0)
            .any(|entry| entry == setting.as_bytes())
            || kernel::maps(process).is_ok_and(|(_, maps)| memory.is_in(&maps))
    };
    let mut processes = kernel::numbers_in("/proc");
    processes.retain(|&process| process != std::process::id() && is_ours(process));
    processes
}

pub fn describe(processes: &[u32]) -> String {
    const LISTED: usize = 5;
    let name = |process: &u32| {
        let name = fs::read_to_string(format!("/proc/{process}/comm")).unwrap_or_default();
        format!("{} (pid {process})", printable(name.trim_end()))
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
