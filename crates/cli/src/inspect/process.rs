//! Another process's memory and modules.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Result, anyhow, bail, ensure};
use mylib_names::{AddressSpace, printable};

use crate::waits::kernel::{self, Status};

/// No page is smaller.
pub const PAGE: u64 = 4096;

pub struct Process {
    pub id: u32,
    pub name: String,
    pub space: AddressSpace,
    /// The kernel's own library, which has no file.
    pub vdso: Range<u64>,
    /// Whether it is the child of a `fork`, and has not called `exec` since.
    pub is_forked: bool,
    /// Whether it has the same ids as we see, and so is not in a container of its own.
    pub shares_our_ids: bool,
    /// Whether the preload, if it is there, has the algorithm that notes a mutex's holder.
    pub has_default_mutex: bool,
    memory: File,
    pages: RefCell<HashMap<u64, Option<Vec<u8>>>>,
}

impl Process {
    /// `id` may be that of any of its threads.
    pub fn open(id: u32) -> Result<Self> {
        let Some(id) = Status::of(id).ok().and_then(|it| it.number("Tgid")) else {
            bail!("there is no such process");
        };
        ensure!(id != std::process::id(), "it is this command");
        let status = Status::of(id)?;
        let explain = |error: io::Error| match error.kind() {
            io::ErrorKind::PermissionDenied => anyhow!(why_forbidden(&status)),
            _ if status.field("Kthread") == "1" => anyhow!("it is a thread of the kernel"),
            io::ErrorKind::NotFound => anyhow!("it has exited"),
            _ => error.into(),
        };
        let (thread, maps) = kernel::maps(id).map_err(explain)?;
        let memory = File::open(format!("/proc/{thread}/mem")).map_err(explain)?;
        let mut header = [0; 5];
        let _ = File::open(format!("/proc/{thread}/exe")).and_then(|it| it.read_at(&mut header, 0));
        ensure!(&header != b"\x7fELF\x01", "it is a 32-bit program");
        let environment = fs::read(format!("/proc/{thread}/environ")).unwrap_or_default();
        let mut variables = environment.split(|&byte| byte == 0);
        let mutex = variables.find_map(|it| it.strip_prefix(b"MYLIB_MUTEX="));
        Ok(Self {
            id,
            name: printable(status.field("Name")),
            space: AddressSpace::new(&maps, Some(thread)),
            vdso: find_vdso(&String::from_utf8_lossy(&maps)).unwrap_or(0..0),
            is_forked: is_forked(id).unwrap_or(false),
            shares_our_ids: !status.field("NSpid").contains('\t'),
            has_default_mutex: matches!(mutex, None | Some(b"" | b"adaptive")),
            memory,
            pages: RefCell::default(),
        })
    }

    /// Each page is read once, until this is called.
    pub fn forget_memory(&self) {
        self.pages.take();
    }

    pub fn bytes<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let (mut bytes, mut pages) = ([0; N], self.pages.borrow_mut());
        let mut done = 0;
        while done < N {
            let address = address.checked_add(done as u64)?;
            let start = address - address % PAGE;
            let page = pages
                .entry(start)
                .or_insert_with(|| self.copy(start..start.checked_add(PAGE)?));
            let part = &page.as_ref()?[(address - start) as usize..];
            let length = part.len().min(N - done);
            bytes[done..done + length].copy_from_slice(&part[..length]);
            done += length;
        }
        Some(bytes)
    }

    pub fn word(&self, address: u64) -> Option<u64> {
        self.bytes(address).map(u64::from_ne_bytes)
    }

    pub fn int(&self, address: u64) -> Option<u32> {
        self.bytes(address).map(u32::from_ne_bytes)
    }

    pub fn copy(&self, range: Range<u64>) -> Option<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.memory.read_exact_at(&mut bytes, range.start).ok()?;
        Some(bytes)
    }
}

fn find_vdso(maps: &str) -> Option<Range<u64>> {
    let line = maps
        .lines()
        .find(|line| line.ends_with(" [vdso]") && !line.contains('/'))?;
    let mut numbers = line
        .split(['-', ' '])
        .map(|it| u64::from_str_radix(it, 16).ok());
    Some(numbers.next()??..numbers.next()??)
}

/// The kernel's flags are the seventh field after the name.
fn is_forked(id: u32) -> Option<bool> {
    let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
    let fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
    let flags: u32 = fields.split_whitespace().nth(6)?.parse().ok()?;
    Some(flags & libc::PF_FORKNOEXEC as u32 != 0)
}

/// Reading a process takes the same permission as attaching a debugger.
fn why_forbidden(status: &Status) -> String {
    // SAFETY: the call takes no argument.
    let me = unsafe { libc::geteuid() };
    let scope = fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    let mut users = status.field("Uid").split('\t');
    explain_refusal(me, users.find(|&it| it != me.to_string()), scope.trim())
}

/// `other_user` is one of the process's user ids that is not ours, and `scope` is Yama's setting.
fn explain_refusal(me: u32, other_user: Option<&str>, scope: &str) -> String {
    match (me, other_user, scope) {
        (_, _, "3") => "kernel.yama.ptrace_scope is 3, which lets nobody attach until a reboot".into(),
        (0, ..) => "root lacks CAP_SYS_PTRACE here, or a security module forbids it; give a container --cap-add SYS_PTRACE".into(),
        (_, Some(user), _) => format!("it belongs to user {user}; run this as that user, or with sudo"),
        (_, _, "1" | "2") => format!("kernel.yama.ptrace_scope is {scope}; use sudo, or set that to 0 with sysctl"),
        _ => "it is not dumpable, as after a change of user, or it has a group or capability that we lack; use sudo".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_the_first_obstacle() {
        assert!(explain_refusal(0, None, "3").contains("ptrace_scope is 3"));
        assert!(explain_refusal(0, Some("7"), "1").contains("CAP_SYS_PTRACE"));
        assert!(explain_refusal(1000, Some("7"), "1").contains("user 7"));
        assert!(explain_refusal(1000, None, "1").contains("ptrace_scope is 1"));
        assert!(explain_refusal(1000, None, "").contains("not dumpable"));
    }
}
