//! What the figures were measured on.

use std::fs::read_to_string;
use std::process::Command;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// One line, such as "2 cores of AMD EPYC (virtual), Linux 6.1, glibc 2.36".
pub fn describe() -> String {
    let cpuinfo = read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let line = cpuinfo.lines().find(|line| line.starts_with(name))?;
        Some(line.split_once(':')?.1.trim())
    };
    let mut text = format!(
        "{} core{} of {}",
        cores(),
        if cores() == 1 { "" } else { "s" },
        field("model name").unwrap_or(std::env::consts::ARCH)
    );
    if field("flags").is_some_and(|flags| flags.contains("hypervisor")) {
        text += " (virtual)";
    }
    if let Ok(release) = read_to_string("/proc/sys/kernel/osrelease") {
        let version: Vec<_> = release.trim().split('.').take(2).collect();
        text += &format!(", Linux {}", version.join("."));
    }
    if let Ok(output) = Command::new("getconf").arg("GNU_LIBC_VERSION").output()
        && output.status.success()
    {
        text += &format!(", {}", String::from_utf8_lossy(&output.stdout).trim());
    }
    text
}
