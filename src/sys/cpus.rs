//! How many threads can run at once: the affinity mask, capped by the cgroup's CPU quota.
//!
//! `std::thread::available_parallelism` answers the same question, but allocates.

use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;
use super::syscall::syscall;
use std::io::Write;

static CORES: AtomicU32 = AtomicU32::new(1);

/// The usable cores when the library was loaded. Asking later would mislead: a thread that is
/// pinned to one core would take it for the whole machine.
#[inline]
pub fn cores() -> u32 {
    CORES.load(Relaxed)
}

pub(super) fn count() {
    let mut buffer = [0; 2048];
    let membership = read(format_args!("/proc/self/cgroup"), &mut buffer).unwrap_or("");
    let quota = quota("/sys/fs/cgroup", membership).unwrap_or(u32::MAX);
    CORES.store(affinity().min(quota).max(1), Relaxed);
}

fn affinity() -> u32 {
    // Room for the 8192 CPUs that Linux can be built for.
    let mut mask = [0_u64; 128];
    let args = [
        std::process::id() as usize,
        size_of_val(&mask),
        mask.as_mut_ptr() as usize,
    ];
    // SAFETY: the kernel writes at most the stated size.
    let _ = unsafe { syscall(libc::SYS_sched_getaffinity, args) };
    mask.iter().map(|word| word.count_ones()).sum()
}

/// The tightest quota, in whole cores, on the groups in `membership` and on their ancestors.
fn quota(root: &str, membership: &str) -> Option<u32> {
    let quotas = membership.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let quota_of = match controllers {
            "" => unified_quota,
            _ if controllers.split(',').any(|name| name == "cpu") => legacy_quota,
            _ => return None,
        };
        let ancestors = std::iter::successors(Some(group.trim_end_matches('/')), |group| {
            Some(group.rsplit_once('/')?.0)
        });
        ancestors.filter_map(|group| quota_of(root, group)).min()
    });
    quotas.min()
}

fn unified_quota(root: &str, group: &str) -> Option<u32> {
    let mut buffer = [0; 64];
    let (time, period) =
        read(format_args!("{root}{group}/cpu.max"), &mut buffer)?.split_once(' ')?;
    whole_cores(time, period)
}

fn legacy_quota(root: &str, group: &str) -> Option<u32> {
    let (mut time, mut period) = ([0; 32], [0; 32]);
    whole_cores(
        read(
            format_args!("{root}/cpu{group}/cpu.cfs_quota_us"),
            &mut time,
        )?,
        read(
            format_args!("{root}/cpu{group}/cpu.cfs_period_us"),
            &mut period,
        )?,
    )
}

/// "No limit" is spelt `max` or `-1`, and neither parses.
fn whole_cores(time: &str, period: &str) -> Option<u32> {
    let (time, period): (u64, u64) = (time.trim().parse().ok()?, period.trim().parse().ok()?);
    time.div_ceil(period.max(1)).try_into().ok()
}

fn read<'a>(path: std::fmt::Arguments, buffer: &'a mut [u8]) -> Option<&'a str> {
    let mut name = [0_u8; 512];
    write!(&mut name[..], "{path}\0").ok()?;
    let flags = libc::O_RDONLY | libc::O_CLOEXEC;
    // SAFETY: `name` ends in a NUL, the read stays inside `buffer`, and the descriptor is ours.
    let length = unsafe {
        let file = syscall(
            libc::SYS_openat,
            [
                libc::AT_FDCWD as usize,
                name.as_ptr() as usize,
                flags as usize,
            ],
        )
        .ok()?;
        let length = syscall(
            libc::SYS_read,
            [file, buffer.as_mut_ptr() as usize, buffer.len()],
        );
        let _ = syscall(libc::SYS_close, [file]);
        length.ok()?
    };
    std::str::from_utf8(&buffer[..length]).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quota_with(files: &[(&str, &str)], membership: &str) -> Option<u32> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        quota(root.path().to_str().unwrap(), membership)
    }

    #[test]
    fn the_tightest_ancestor_counts_and_is_rounded_up() {
        let files = [
            ("a/cpu.max", "250000 100000\n"),
            ("a/b/cpu.max", "800000 100000\n"),
        ];
        assert_eq!(quota_with(&files, "0::/a/b\n"), Some(3));
    }

    #[test]
    fn a_container_sees_its_quota_at_the_root() {
        assert_eq!(
            quota_with(&[("cpu.max", "50000 100000\n")], "0::/\n"),
            Some(1)
        );
        let files = [
            ("cpu/cpu.cfs_quota_us", "400000\n"),
            ("cpu/cpu.cfs_period_us", "100000\n"),
        ];
        assert_eq!(
            quota_with(&files, "5:cpuset:/\n4:cpu,cpuacct:/docker/x\n"),
            Some(4)
        );
    }

    #[test]
    fn no_limit_is_no_quota() {
        assert_eq!(quota_with(&[("cpu.max", "max 100000\n")], "0::/\n"), None);
        let files = [
            ("cpu/cpu.cfs_quota_us", "-1\n"),
            ("cpu/cpu.cfs_period_us", "100000\n"),
        ];
        assert_eq!(quota_with(&files, "4:cpu:/\n"), None);
        assert_eq!(quota_with(&[], "nonsense"), None);
    }

    #[test]
    fn the_constructor_has_counted_the_cores() {
        assert!(cores() as usize >= std::thread::available_parallelism().unwrap().get());
    }
}
