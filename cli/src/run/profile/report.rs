//! Printing a profile.

use std::collections::BTreeMap;
use std::io::{Result, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Memory;
use super::layout::{ADDRESS_BITS, Access, Profile};
use super::locks::{self, Lock, Waits};
use super::symbols::{Frame, Symbols};

const SITES_PER_LOCK: usize = 5;
/// The lock call and two callers, since many programs lock through wrappers of their own.
const FRAMES_PER_SITE: usize = 3;

pub fn report(memory: &Memory, top: usize, out: &mut impl Write) -> Result<()> {
    let profile = memory.profile();
    let summary = locks::summarise(profile);
    writeln!(
        out,
        "mylib profile: {} of {}; {} had waiters",
        plural(summary.acquisitions, "acquisition"),
        plural(summary.locks as u64, "lock"),
        summary.contended.len(),
    )?;
    let symbols = Symbols::of(profile);
    for (index, lock) in summary.contended.iter().take(top).enumerate() {
        writeln!(out, "\n#{} {}", index + 1, title(lock, &symbols))?;
        writeln!(
            out,
            "   {}, {}",
            plural(lock.acquisitions, "acquisition"),
            describe(lock.waits)
        )?;
        write_sites(lock, &symbols, out)?;
    }
    if let Some(more @ 1..) = summary.contended.len().checked_sub(top) {
        writeln!(
            out,
            "\n{} with waiters not shown; see --top",
            plural(more as u64, "more lock")
        )?;
    }
    write_losses(profile, out)
}

fn title(lock: &Lock, symbols: &Symbols) -> String {
    let kind = match lock.callers[0].access {
        Access::Mutex => "mutex",
        Access::Read | Access::Write => "rwlock",
        Access::Spin => "spinlock",
    };
    let name = symbols
        .variable(lock.place)
        .map_or(String::new(), |name| name + " ");
    let address = lock.key % (1 << ADDRESS_BITS);
    let program = symbols.module_name(lock.program);
    format!(
        "{kind} {name}at {address:#x} in {program} (pid {})",
        lock.process_id
    )
}

fn write_sites(lock: &Lock, symbols: &Symbols, out: &mut impl Write) -> Result<()> {
    let mut sites = BTreeMap::<_, Waits>::new();
    for caller in &lock.callers {
        let stack = caller
            .frames
            .iter()
            .flat_map(|&place| symbols.frames(place));
        let site = (caller.access, telling_frames(stack.collect()));
        sites.entry(site).or_default().add(caller.waits);
    }
    let mut sites: Vec<_> = sites.into_iter().collect();
    sites.sort_by_key(|(_, waits)| (waits.unfinished == 0, waits.rank()));
    for ((access, frames), waits) in sites.iter().take(SITES_PER_LOCK) {
        let purpose = match access {
            Access::Read => "to read: ",
            Access::Write => "to write: ",
            Access::Mutex | Access::Spin => "",
        };
        writeln!(out, "   - {purpose}{}", describe(*waits))?;
        if frames.is_empty() {
            writeln!(out, "       at an unknown call site")?;
        }
        for (depth, Frame { function, location }) in frames.iter().enumerate() {
            let word = if depth == 0 { "at" } else { "from" };
            writeln!(
                out,
                "       {word} {} ({location})",
                function.as_deref().unwrap_or("?")
            )?;
        }
    }
    if let Some(more @ 1..) = sites.len().checked_sub(SITES_PER_LOCK) {
        writeln!(out, "   - {}", plural(more as u64, "more call site"))?;
    }
    Ok(())
}

/// The frames from the program's own lock call outwards, without those of the runtime.
fn telling_frames(stack: Vec<Frame>) -> Vec<Frame> {
    let own = stack.iter().filter(|frame| !is_runtime(frame));
    let own: Vec<_> = own.take(FRAMES_PER_SITE).cloned().collect();
    if own.is_empty() {
        stack.into_iter().take(FRAMES_PER_SITE).collect()
    } else {
        own
    }
}

/// Whether the frame is in C++'s standard library, or in what starts a thread or a program.
fn is_runtime(frame: &Frame) -> bool {
    const PREFIXES: [&str; 4] = ["std::", "void std::", "__gthread_", "__libc_start_"];
    const STARTERS: [&str; 4] = ["_start", "start_thread", "clone3", "__clone3"];
    const LOCATIONS: [&str; 3] = ["/include/c++/", "libc.so", "libstdc++.so"];
    let function = frame.function.as_deref().unwrap_or("");
    PREFIXES.iter().any(|prefix| function.starts_with(prefix))
        || STARTERS.contains(&function)
        || LOCATIONS.iter().any(|part| frame.location.contains(part))
}

fn describe(waits: Waits) -> String {
    let [total, longest] = [waits.total, waits.longest].map(Duration::from_nanos);
    let text = format!(
        "{} waited, total {total:.1?}, longest {longest:.1?}",
        waits.count
    );
    match waits.unfinished {
        0 => text,
        unfinished => format!("{text}, {unfinished} still waiting at the end"),
    }
}

fn write_losses(profile: &Profile, out: &mut impl Write) -> Result<()> {
    let most_processes = u64::MAX >> ADDRESS_BITS;
    let losses = [
        (
            profile.dropped_waits.load(Relaxed),
            "waits: too many pairs of a lock and a call stack",
        ),
        (
            profile.dropped_acquisitions.load(Relaxed),
            "acquisitions: too many locks, so a lock's count, and the number of locks, may be low",
        ),
        (
            profile
                .processes
                .load(Relaxed)
                .saturating_sub(most_processes),
            "processes: too many of them",
        ),
    ];
    for (count, what) in losses.into_iter().filter(|&(count, _)| count != 0) {
        writeln!(out, "\ndropped {count} {what}")?;
    }
    Ok(())
}

fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
