//! A schedule, and the token that stores it.
//!
//! Version 1 is `v1`, then `p` if time-outs never fire early, `c` if a cycle of waits ends the run,
//! and `@` with the date in seconds if that matters. Then comes `_THREAD.POSITION` for each
//! [`Segment`], with an `s` after it if it starts with a spurious wake-up.
//!
//! Positions count scheduling points. So adding or removing a point needs a new version too.

use std::fmt;
use std::str::FromStr;

use crate::board::{MAX_SEGMENTS, MAX_THREADS, Plan, Segment};

const VERSION: u32 = 1;
/// The date in a replay whose token has none: 1 January 2026.
pub const USUAL_EPOCH: u64 = 1_767_225_600;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    pub is_patient: bool,
    pub stops_at_cycle: bool,
    pub epoch: u64,
    pub segments: Vec<Segment>,
}

impl Schedule {
    /// The plan that follows it for at most `limit` nanoseconds.
    pub fn plan(&self, limit: u64) -> Plan {
        Plan {
            is_patient: self.is_patient,
            stops_at_cycle: self.stops_at_cycle,
            epoch: self.epoch,
            limit,
            ..Plan::default()
        }
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let letter = |is_set, letter| if is_set { letter } else { "" };
        let (patient, cycle) = (
            letter(self.is_patient, "p"),
            letter(self.stops_at_cycle, "c"),
        );
        write!(out, "v{VERSION}{patient}{cycle}")?;
        if self.epoch != USUAL_EPOCH {
            write!(out, "@{}", self.epoch)?;
        }
        self.segments.iter().try_for_each(|it| {
            write!(
                out,
                "_{}.{}{}",
                it.thread,
                it.until,
                letter(it.spurious != 0, "s")
            )
        })
    }
}

impl FromStr for Schedule {
    type Err = String;

    fn from_str(token: &str) -> Result<Self, String> {
        const DAMAGED: &str =
            "it is not a token that `mylib explore` has printed, or not all of one";
        let token = token.trim().strip_prefix('v').ok_or(DAMAGED)?;
        let rest = token.trim_start_matches(|it: char| it.is_ascii_digit());
        match token[..token.len() - rest.len()].parse() {
            Ok(VERSION) => Ok(parse(rest).ok_or(DAMAGED)?),
            Ok(other) => Err(format!(
                "the token is of version {other}, and this mylib reads version {VERSION}"
            )),
            Err(_) => Err(DAMAGED.into()),
        }
    }
}

fn parse(text: &str) -> Option<Schedule> {
    let mut parts = text.split('_');
    let head = parts.next()?;
    let (flags, epoch) = match head.split_once('@') {
        Some((flags, epoch)) => (flags, epoch.parse::<u32>().ok()?.into()),
        None => (head, USUAL_EPOCH),
    };
    let segment = |part: &str| {
        let (thread, until) = part.strip_suffix('s').unwrap_or(part).split_once('.')?;
        Some(Segment {
            thread: thread
                .parse()
                .ok()
                .filter(|&it| usize::from(it) < MAX_THREADS)?,
            spurious: part.ends_with('s').into(),
            until: until.parse().ok()?,
        })
    };
    let segments: Vec<_> = parts.map(segment).collect::<Option<_>>()?;
    let is_valid = ["", "p", "c", "pc"].contains(&flags) && segments.len() <= MAX_SEGMENTS;
    is_valid.then(|| Schedule {
        is_patient: flags.contains('p'),
        stops_at_cycle: flags.contains('c'),
        epoch,
        segments,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_one_keeps_its_meaning() {
        let token = "v1pc@1700000000_0.13_101.7s";
        let segment = |thread, spurious, until| Segment {
            thread,
            spurious,
            until,
        };
        let schedule = Schedule {
            is_patient: true,
            stops_at_cycle: true,
            epoch: 1_700_000_000,
            segments: vec![segment(0, 0, 13), segment(101, 1, 7)],
        };
        assert_eq!(token.parse(), Ok(schedule.clone()));
        assert_eq!(schedule.to_string(), token);
        assert_eq!("v1".parse::<Schedule>().unwrap().epoch, 1_767_225_600);
    }

    #[test]
    fn damage_and_other_versions_are_refused() {
        for token in [
            "",
            "v",
            "1_0.1",
            "v1x",
            "v1_",
            "v1_0",
            "v1_0.",
            "v1_4096.1",
            "v1@",
            "v1_0.1ss",
            "v1é",
        ] {
            assert!(
                token
                    .parse::<Schedule>()
                    .unwrap_err()
                    .contains("not a token"),
                "{token}"
            );
        }
        assert!(
            "v2_anything"
                .parse::<Schedule>()
                .unwrap_err()
                .contains("version 2")
        );
    }
}
