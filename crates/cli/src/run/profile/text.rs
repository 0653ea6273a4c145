//! Printing a profile for a person.

use std::io::{Result, Write};
use std::time::Duration;

use super::groups::{Group, Report, Site};
use super::locks::Times;
use super::stacks::Stacks;

const SITES_PER_LOCK: usize = 5;

pub fn write(report: &Report, stacks: &Stacks, top: usize, out: &mut dyn Write) -> Result<()> {
    writeln!(
        out,
        "mylib profile{}: {} of {}; {} had waiters",
        if report.is_final { "" } else { " so far" },
        plural(report.acquisitions, "acquisition"),
        plural(report.locks as u64, "lock"),
        report.locks_with_waiters,
    )?;
    let when = if report.is_final { " at the end" } else { "" };
    let mut printer = Printer { stacks, when, out };
    for (index, group) in report.groups.iter().take(top).enumerate() {
        printer.group(index + 1, group)?;
    }
    let hidden = report.groups.iter().skip(top);
    if let more @ 1.. = hidden.map(|group| group.locks as u64).sum() {
        writeln!(
            out,
            "\n{} with waiters not shown; see --top",
            plural(more, "more lock")
        )?;
    }
    let numbered = (1..).zip(&report.groups);
    let unfinished = numbered.filter(|(_, group)| group.waits.unfinished != 0);
    let unfinished: Vec<_> = unfinished.map(|(rank, _)| format!("#{rank}")).collect();
    if report.is_final && !unfinished.is_empty() {
        writeln!(
            out,
            "\nthreads were left waiting for {}; a program may park them on purpose, and --check tells whether they were stuck",
            unfinished.join(", ")
        )?;
    }
    let losses = [
        (
            report.dropped_waits,
            "waits or holds: too many pairs of a lock and a call stack",
        ),
        (
            report.dropped_acquisitions,
            "acquisitions: too many locks, so a lock's count, and the number of locks, may be low",
        ),
        (report.dropped_processes, "processes: too many of them"),
    ];
    for (count, what) in losses.into_iter().filter(|&(count, _)| count != 0) {
        writeln!(out, "\ndropped {count} {what}")?;
    }
    stacks
        .hint()
        .map_or(Ok(()), |hint| writeln!(out, "\n{hint}"))?;
    if report.is_final {
        Ok(())
    } else {
        writeln!(out)
    }
}

struct Printer<'a> {
    stacks: &'a Stacks<'a>,
    when: &'static str,
    out: &'a mut dyn Write,
}

impl Printer<'_> {
    fn group(&mut self, rank: usize, group: &Group) -> Result<()> {
        let Group {
            address,
            program,
            pid,
            ..
        } = group;
        let at = if group.locks == 1 {
            " at"
        } else {
            ", the busiest at"
        };
        writeln!(
            self.out,
            "\n#{rank} {}{at} {address} in {program} (pid {pid})",
            group.title()
        )?;
        let acquisitions = plural(group.acquisitions, "acquisition");
        write!(
            self.out,
            "   {acquisitions}, {}",
            self.describe(group.waits, "waited")
        )?;
        if !group.initialised_at.is_empty() {
            write!(
                self.out,
                "{}",
                self.stacks.lines("initialised at", &group.initialised_at)
            )?;
        }
        writeln!(self.out)?;
        self.sites(&group.waiters, "waited")?;
        self.sites(&group.holders, "held while others waited")?;
        for stack in group.still_held_from.iter().take(SITES_PER_LOCK) {
            writeln!(
                self.out,
                "   - still held{}{}",
                self.when,
                self.stacks.lines("at", stack)
            )?;
        }
        Ok(())
    }

    fn sites(&mut self, sites: &[Site], verb: &str) -> Result<()> {
        for site in sites.iter().take(SITES_PER_LOCK) {
            let purpose = site
                .access
                .map_or(String::new(), |access| format!("to {access}: "));
            let stack = self.stacks.lines(
                if site.is_release { "released at" } else { "at" },
                &site.stack,
            );
            writeln!(
                self.out,
                "   - {purpose}{}{stack}",
                self.describe(site.times, verb)
            )?;
        }
        if let Some(more @ 1..) = sites.len().checked_sub(SITES_PER_LOCK) {
            writeln!(
                self.out,
                "   - {} {verb}",
                plural(more as u64, "more call site")
            )?;
        }
        Ok(())
    }

    fn describe(&self, times: Times, verb: &str) -> String {
        let [total, longest] = [times.total_ns, times.longest_ns].map(Duration::from_nanos);
        let text = format!(
            "{} {verb}, total {total:.1?}, longest {longest:.1?}",
            times.count
        );
        match times.unfinished {
            1.. if verb == "waited" => {
                format!("{text}, {} still waiting{}", times.unfinished, self.when)
            }
            _ => text,
        }
    }
}

pub fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
