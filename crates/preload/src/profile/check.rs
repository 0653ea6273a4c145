//! `mylib run --check`: tells the core's checks of each call, and posts their findings.

use super::layout::{Access, Finding, Profile};
use super::subject::Subject;
use super::{memory, modules, origins};
use crate::timeout::Timeout;
use libc::{CLOCK_MONOTONIC, EINVAL, ETIMEDOUT, c_int};
use mylib::foreign::{self, Narrator, Use};
use mylib::sys::{self, keeping_errno};
use std::cell::Cell;
use std::fmt::{self, Write};
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Duration;

mylib::per_thread!(unsafe fn is_checking() -> Cell<bool>);

#[inline(always)]
pub fn is_on(subject: &Subject) -> bool {
    subject.profile.checks.load(Relaxed)
}

/// Runs `check`, unless this is a signal handler that has interrupted one.
fn unless_nested(check: impl FnOnce()) {
    if !is_checking().replace(true) {
        keeping_errno(check);
        is_checking().set(false);
    }
}

pub fn describe(lock: usize, access: Access, yields_to_writers: bool, site: u32) -> Use {
    let access = match access {
        Access::Read => foreign::Access::Read,
        Access::Write => foreign::Access::Write,
        Access::Mutex | Access::Spin => foreign::Access::Exclusive,
    };
    Use {
        lock,
        access,
        yields_to_writers,
        site,
    }
}

pub fn asks(profile: &Profile, call: Use) {
    unless_nested(|| foreign::asks(call, &Post(profile)));
}

/// Stands in for `wait(Timeout::NEVER)`.
pub fn wait(profile: &Profile, call: Use, wait: &dyn Fn(Timeout) -> c_int) -> c_int {
    let mut result = None;
    let mut attempt = |limit: Option<Duration>| {
        let end = limit.map(|limit| Duration::from_nanos(sys::now()) + limit);
        let time = end.map(|end| libc::timespec {
            tv_sec: end.as_secs() as _,
            tv_nsec: end.subsec_nanos().into(),
        });
        let (clock, time) = (CLOCK_MONOTONIC, time.as_ref());
        result = match wait(Timeout { clock, time }) {
            ETIMEDOUT if limit.is_some() => return false,
            // An older kernel cannot time a priority-inheriting mutex by this clock.
            EINVAL if limit.is_some() => None,
            result => Some(result),
        };
        true
    };
    unless_nested(|| foreign::wait(call, &Post(profile), &mut attempt));
    result.unwrap_or_else(|| wait(Timeout::NEVER))
}

pub fn took(call: Use) {
    unless_nested(|| foreign::took(call));
}

pub fn releases(lock: usize) {
    unless_nested(|| foreign::releases(lock));
}

pub fn forget(lock: usize) {
    unless_nested(|| foreign::forget(lock));
}

/// Leaves the names to the command, which can read the program's symbols.
struct Post<'a>(&'a Profile);

impl Narrator for Post<'_> {
    fn lock(&self, lock: usize, out: &mut fmt::Formatter) -> fmt::Result {
        let (place, origin) = (modules::place(self.0, lock), origins::get(lock));
        write!(out, "{{lock {lock} {place} {origin}}}")
    }

    fn site(&self, site: u32, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{{stack {site}}}")
    }

    fn tell(&self, text: fmt::Arguments) {
        let index = self.0.findings_begun.fetch_add(1, Relaxed);
        let Some(finding) = self.0.findings.get(index as usize) else {
            return;
        };
        let mut writer = Writer { finding, length: 0 };
        // The command knows a full one to be cut short.
        let _ = writer.write_fmt(text);
        finding.process_id.store(memory::process_id(), Relaxed);
        finding.program.store(modules::program(self.0), Relaxed);
        // Pairs with the command's load.
        finding.length.store(writer.length, Release);
    }
}

struct Writer<'a> {
    finding: &'a Finding,
    length: u32,
}

impl Write for Writer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            let place = self.finding.text.get(self.length as usize);
            place.ok_or(fmt::Error)?.store(byte, Relaxed);
            self.length += 1;
        }
        Ok(())
    }
}
