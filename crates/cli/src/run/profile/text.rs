//! Printing a profile for a person.

use std::io::{Result, Write};
use std::time::Duration;

use mylib_names::{Listing, plural};

use super::groups::{Group, Report, Site};
use super::tally::Times;

const SITES_PER_LOCK: usize = 5;

pub fn write(report: &Report, listing: &Listing, top: usize, out: &mut dyn Write) -> Result<()> {
    let when = if report.is_final { " at the end" } else { "" };
    let mut printer = Printer { listing, when, out };
    if let Some(interval) = &report.interval {
        printer.report("mylib profile, this interval", interval, top)?;
        writeln!(printer.out)?;
    }
    let title = if report.is_final {
        "mylib profile"
    } else {
        "mylib profile so far"
    };
    printer.report(title, report, top)?;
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
    ];
    for (count, what) in losses.into_iter().filter(|&(count, _)| count != 0) {
        writeln!(out, "\ndropped {count} {what}")?;
    }
    for gap in &report.gaps {
        writeln!(out, "\nincomplete: {gap}")?;
    }
    listing
        .hint()
        .map_or(Ok(()), |hint| writeln!(out, "\n{hint}"))?;
    if report.is_final {
        Ok(())
    } else {
        writeln!(out)
    }
}

struct Printer<'a> {
    listing: &'a Listing,
    when: &'static str,
    out: &'a mut dyn Write,
}

impl Printer<'_> {
    fn report(&mut self, title: &str, report: &Report, top: usize) -> Result<()> {
        writeln!(
            self.out,
            "{title}: {:.1?} elapsed; {} spent {:.1}% of their time waiting for locks, on {}",
            Duration::from_nanos(report.elapsed_ns),
            plural(report.threads, "thread"),
            100.0 * report.lock_wait_share,
            report.measured,
        )?;
        writeln!(
            self.out,
            "{title}: {} of {}; {} had waiters",
            plural(report.acquisitions, "acquisition"),
            plural(report.locks as u64, "lock"),
            report.locks_with_waiters,
        )?;
        for (index, group) in report.groups.iter().take(top).enumerate() {
            self.lock(index + 1, group)?;
        }
        let hidden = report.groups.iter().skip(top);
        if let more @ 1.. = hidden.map(|group| group.locks as u64).sum() {
            writeln!(
                self.out,
                "\n{} with waiters not shown; see --top",
                plural(more, "more lock")
            )?;
        }
        self.other_waits(report, top)
    }

    /// They are mostly idleness, so each has only its busiest call site.
    fn other_waits(&mut self, report: &Report, top: usize) -> Result<()> {
        if report.other_waits.is_empty() {
            return Ok(());
        }
        let total: f64 = report
            .other_waits
            .iter()
            .map(|it| it.waits.total_ns as f64)
            .sum();
        let share = 100.0 * total / report.thread_time_ns.max(1) as f64;
        writeln!(
            self.out,
            "\nApart from locks, {share:.1}% of the time went to conditions, barriers and semaphores"
        )?;
        for group in report.other_waits.iter().take(top) {
            let stack = group
                .waiters
                .first()
                .map(|site| self.listing.lines("at", &site.stack));
            let (title, waits) = (group.title(), self.describe(group.waits, "waited"));
            writeln!(
                self.out,
                "   - {title} in {}: {waits}{}",
                group.program,
                stack.unwrap_or_default()
            )?;
        }
        match report.other_waits.len().saturating_sub(top) {
            0 => Ok(()),
            more => writeln!(self.out, "   - {more} more; see --top"),
        }
    }

    fn lock(&mut self, rank: usize, group: &Group) -> Result<()> {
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
                self.listing.lines("initialised at", &group.initialised_at)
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
                self.listing.lines("at", stack)
            )?;
        }
        Ok(())
    }

    fn sites(&mut self, sites: &[Site], verb: &str) -> Result<()> {
        for site in sites.iter().take(SITES_PER_LOCK) {
            let purpose = site
                .access
                .map_or(String::new(), |access| format!("to {access}: "));
            let stack = self.listing.lines(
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
