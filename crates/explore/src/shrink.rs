//! Making a failing schedule simpler, and checking that it fails every time.
//!
//! A segment says how far its thread is to get. So deleting one joins it to that thread's next, and
//! the run skips whatever has become impossible. A change is kept if the run fails in the same way
//! and what it really did is simpler.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::board::{Plan, Segment};
use crate::server::{Outcome, Program, Server};
use crate::story::Story;
use crate::token::{Schedule, USUAL_EPOCH};

/// The time for shrinking, and that for replays beyond the least number.
const SHRINKING_TIME: Duration = Duration::from_secs(5);
const CHECKING_TIME: Duration = Duration::from_secs(1);
/// A failure that comes by chance in half of all runs passes this many once in a million times.
const CHECKS: u64 = 20;
const LEAST_CHECKS: u64 = 3;

/// The spurious wake-ups, whether any time-out was early, the segments and the steps.
type Cost = (usize, bool, usize, u64);

struct Shrinker {
    server: Server,
    outcome: Outcome,
    best: Schedule,
    cost: Cost,
    limit: Duration,
    start: Instant,
}

pub fn shrink(
    program: &Program,
    schedule: &Schedule,
    outcome: Outcome,
    limit: Duration,
) -> Result<Schedule> {
    let mut shrinker = Shrinker {
        server: Server::start(program)?,
        outcome,
        best: schedule.clone(),
        cost: (usize::MAX, true, 0, 0),
        limit,
        start: Instant::now(),
    };
    // A token without the date is shorter, and is the same from one day to the next.
    for epoch in [USUAL_EPOCH, schedule.epoch] {
        shrinker.best.epoch = epoch;
        if shrinker.attempt(schedule.segments.clone())? {
            shrinker.cut_short()?;
            while shrinker.delete_segments()? | shrinker.join_segments()? {}
            break;
        }
    }
    Ok(shrinker.best)
}

impl Shrinker {
    /// Keeps the script if it is an improvement.
    fn attempt(&mut self, script: Vec<Segment>) -> Result<bool> {
        let is_first = self.cost.0 == usize::MAX;
        let is_late = || !is_first && self.start.elapsed() > SHRINKING_TIME;
        let plan = Plan {
            is_exact: is_first,
            ..self.best.plan(self.limit.as_nanos() as u64)
        };
        if is_late() || self.server.run_unless(plan, &script, is_late)? != Some(self.outcome) {
            return Ok(false);
        }
        let summary = self.server.summary();
        let mut segments = self.server.segments();
        let mut hurried = summary.hurried > 0;
        if self.outcome == Outcome::Spin {
            // The rest is the spinning, which needs no script.
            segments.truncate(summary.scripted_segments);
            hurried = false;
        }
        let spurious = segments.iter().filter(|it| it.spurious != 0).count();
        let steps = if self.outcome == Outcome::Spin {
            0
        } else {
            summary.steps
        };
        let cost = (spurious, hurried, segments.len(), steps);
        let is_better = cost < self.cost;
        if is_better {
            (self.best.segments, self.cost) = (segments, cost);
        }
        Ok(is_better)
    }

    /// Tries ever longer beginnings, since a run that spins has thousands of needless segments.
    fn cut_short(&mut self) -> Result<()> {
        let mut length = 0;
        while length < self.best.segments.len()
            && !self.attempt(self.best.segments[..length].to_vec())?
        {
            length = 2 * length + 1;
        }
        Ok(())
    }

    /// Tries to do without each half of the segments, then each quarter, and so on down to each one.
    fn delete_segments(&mut self) -> Result<bool> {
        let mut has_improved = false;
        let mut size = self.best.segments.len().div_ceil(2);
        while size > 0 {
            let mut end = self.best.segments.len();
            while end > 0 && self.start.elapsed() < SHRINKING_TIME {
                let start = end.saturating_sub(size);
                let mut script = self.best.segments.clone();
                script.drain(start..end);
                has_improved |= self.attempt(script)?;
                end = start.min(self.best.segments.len());
            }
            size = size.min(self.best.segments.len()) / 2;
        }
        Ok(has_improved)
    }

    /// Tries to let each thread go on with its next segment at once, or to wake for a reason.
    fn join_segments(&mut self) -> Result<bool> {
        let (mut has_improved, mut index) = (false, 0);
        while index < self.best.segments.len() && self.start.elapsed() < SHRINKING_TIME {
            let mut script = self.best.segments.clone();
            let this = script[index];
            if this.spurious != 0 {
                script[index].spurious = 0;
                if self.attempt(script.clone())? {
                    has_improved = true;
                    continue;
                }
            }
            let next = script[index + 1..]
                .iter()
                .find(|it| it.thread == this.thread);
            // With none to come, it may take as many steps again as the whole run had.
            let further = u32::try_from(2 * self.cost.3).unwrap_or(u32::MAX);
            let until = next.map_or(this.until.saturating_add(further), |it| it.until);
            script[index] = Segment { until, ..this };
            match until != this.until && self.attempt(script)? {
                true => has_improved = true,
                false => index += 1,
            }
        }
        Ok(has_improved)
    }
}

/// Runs the schedule once, as `--replay` does.
pub fn replay(
    server: &mut Server,
    schedule: &Schedule,
    limit: Duration,
    skew: u64,
) -> Result<Outcome> {
    let plan = Plan {
        is_exact: true,
        logs: true,
        traces: true,
        skew,
        ..schedule.plan(limit.as_nanos() as u64)
    };
    server.run(plan, &schedule.segments)
}

/// The story of the failure, if it comes again in each of several replays. Each has a new process,
/// and another time on its monotonic clock.
pub fn confirm(
    program: &Program,
    schedule: &Schedule,
    outcome: Outcome,
    limit: Duration,
) -> Result<Option<Story>> {
    let (start, mut story) = (Instant::now(), None);
    for count in 0..CHECKS {
        if count >= LEAST_CHECKS && start.elapsed() > CHECKING_TIME {
            break;
        }
        let mut server = Server::start(program)?;
        // Tracing is slow.
        if replay(&mut server, schedule, 10 * limit, count * 1_234_567_891)? != outcome {
            return Ok(None);
        }
        story.get_or_insert_with(|| Story::of(&mut server, outcome, true));
    }
    Ok(story)
}
