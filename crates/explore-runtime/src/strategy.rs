//! Choosing the thread that goes next.
//!
//! | Strategy | Its choice |
//! |---|---|
//! | Walk | Any thread, with a bias to the last one that differs from run to run |
//! | PCT (Burckhardt et al., 2010) | The highest priority. At a few random steps the running thread gets the lowest |
//! | Partial order (Yuan et al., 2018) | The highest priority. Each step draws its own, and again after a rival's step on its object |
//! | Weighted (SURW, Zhao et al., 2025) | The steps on one object are ordered by how many each thread has left |
//! | Sites | The highest priority. Each place in the code has one, so that a hundred like threads are held up at the same place |
//!
//! Most of them can starve a thread. So a run that lasts much longer than expected goes on with a
//! fair random walk, as does one whose script has run out. A replay depends on what happens after
//! its script, so a change to that needs a new version of the token.

use std::cmp::Reverse;

use arrayvec::ArrayVec;
use fastrand::Rng;

use crate::board::{self, MAX_THREADS, Plan, Setup, Strategy, kind};
use crate::sys::{self, mix};
use crate::world::{Id, Op, State, Wait, Wake, World};

/// How far a run may go beyond what is expected, before it turns to the fair walk. After a script
/// only yields count, and until then the threads take turns of at most `QUANTUM` steps.
const SLACK: u64 = 1000;
const QUANTUM: u64 = 4999;
/// What a preemption and the end of a quantum count for.
const PREEMPTION_COST: u64 = 200;
const QUANTUM_COST: u64 = 200;
/// A thread passes at most this many private accesses between two choices, in case it is spinning.
const LONGEST_SKIP: u32 = 1000;
const MOST_SPURIOUS_WAKEUPS: u32 = 3;
/// How many ticks a script waits for a thread that may be computing or spinning, if it is not exact.
const TICKS_OF_PATIENCE: u32 = 8;
/// How long an exact script waits for a thread to return from a call that is not modelled.
const PATIENCE_OUTSIDE: u64 = sys::SECOND;

pub enum Choice {
    Run(Id, Wake),
    /// The script's next thread is yet to return from outside.
    Later,
    Nobody,
}

pub struct Chooser {
    plan: Plan,
    setup: &'static Setup,
    random: Rng,
    /// The thread that ran last.
    last: Id,
    choices: u64,
    /// What is left of the run's allowance before the fair walk starts.
    allowance: u64,
    /// The choices since the last switch, or since the fair walk started.
    streak: u64,
    skipped: u32,
    spurious_wakeups: u32,
    /// A walk leaves the running thread at one step in this many.
    stickiness: u32,
    /// The choices at which PCT lowers a priority.
    changes: [u64; 4],
    /// The thread that is to take the next step on the focus.
    intended: Option<Id>,
    /// The script's current segment, the ticks spent on it, and when it began to wait.
    cursor: usize,
    ticks: u32,
    waiting_since: Option<u64>,
    pub has_diverged: bool,
}

/// The threads that may go next.
pub type Candidates = ArrayVec<u16, MAX_THREADS>;

impl Chooser {
    pub fn new(plan: Plan, setup: &'static Setup) -> Self {
        let mut random = Rng::with_seed(plan.seed);
        let depth = random.usize(0..=4);
        let mut change = |index| match index < depth {
            true => random.u64(..=plan.length),
            false => u64::MAX,
        };
        Self {
            changes: std::array::from_fn(&mut change),
            stickiness: [1, 1, 4, 16][random.usize(..4)],
            allowance: 2 * plan.length + SLACK,
            streak: 0,
            plan,
            setup,
            random,
            last: 0,
            choices: 0,
            skipped: 0,
            spurious_wakeups: 0,
            intended: None,
            cursor: 0,
            ticks: 0,
            waiting_since: None,
            has_diverged: false,
        }
    }

    pub fn is_scripted(&self) -> bool {
        self.cursor < self.plan.script_length
    }

    pub fn is_fair(&self) -> bool {
        self.allowance == 0
    }

    /// Whether the running thread goes on, where that can be said without a look at the others.
    pub fn keeps(&mut self, world: &World, id: Id) -> bool {
        let thread = &world.threads[id];
        let op = &thread.op;
        if let Some(segment) = self.setup.script[..self.plan.script_length].get(self.cursor) {
            return op.is_access() && segment.thread as Id == id && thread.position < segment.until;
        }
        let site = board::site(op.site as u64);
        let skips = self.plan.skips_private_sites
            && op.is_access()
            && !op.yields
            && self.setup.private_sites[site / 8] & (1 << (site % 8)) != 0
            && self.skipped < LONGEST_SKIP;
        self.skipped = if skips { self.skipped + 1 } else { 0 };
        skips
    }

    /// Unless `may_skip_time`, no deadline is reached early.
    pub fn choose(
        &mut self,
        world: &mut World,
        list: &mut Candidates,
        may_skip_time: bool,
    ) -> Choice {
        let is_fair = self.is_fair();
        let hurries = !self.plan.is_patient && (self.plan.hurries || is_fair);
        self.list_candidates(world, list, may_skip_time, hurries);
        let choice = (self.follow_script(world, list, may_skip_time))
            .or_else(|| self.wake_spuriously(world, list))
            .unwrap_or_else(|| match self.pick(world, list) {
                Some(id) => Choice::Run(id, world.readiness(id).unwrap_or(Wake::TimedOut)),
                None => Choice::Nobody,
            });
        if let Choice::Run(id, _) = choice {
            self.account(id, &world.threads[id].op);
        }
        choice
    }

    fn account(&mut self, id: Id, op: &Op) {
        let is_scripted = self.is_scripted();
        let cost = match self.plan.strategy {
            _ if is_scripted => 0,
            _ if op.kind == kind::PREEMPTED => PREEMPTION_COST,
            Strategy::Script if self.streak >= QUANTUM => QUANTUM_COST,
            Strategy::Script => op.yields.into(),
            _ => 1,
        };
        let goes_on = self.is_fair() || (id == self.last && self.streak < QUANTUM && !is_scripted);
        self.streak = if goes_on { self.streak + 1 } else { 0 };
        self.allowance = self.allowance.saturating_sub(cost);
        (self.last, self.choices) = (id, self.choices + 1);
    }

    /// Those that are ready, and those whose deadline the clock may jump to.
    fn list_candidates(&self, world: &World, list: &mut Candidates, may_skip: bool, hurries: bool) {
        list.clear();
        let mut earliest = None;
        let mut is_idle = true;
        let threads = world.threads.iter().enumerate();
        for (id, thread) in threads.filter(|(_, it)| it.state == State::Parked) {
            if world.readiness(id).is_some() {
                is_idle &= thread.op.yields && !self.plan.is_patient;
                list.push(id as u16);
            } else if let Some(deadline) = thread.op.deadline.filter(|_| may_skip) {
                match hurries {
                    true => list.push(id as u16),
                    false => earliest = earliest.max(Some(Reverse((deadline, id)))),
                }
            }
        }
        list.extend(
            earliest
                .filter(|_| is_idle)
                .map(|Reverse((_, id))| id as u16),
        );
    }

    /// Skips each segment that is over or cannot go on.
    fn follow_script(
        &mut self,
        world: &World,
        list: &Candidates,
        may_skip: bool,
    ) -> Option<Choice> {
        while let Some(segment) = self.setup.script[..self.plan.script_length].get(self.cursor) {
            let id = segment.thread as Id;
            let thread = world.threads.get(id);
            if let Some(thread) = thread.filter(|it| it.position < segment.until) {
                let op = &thread.op;
                let may_time_out = op.deadline.is_some() && may_skip && !self.plan.is_patient;
                let is_new = id != self.last || self.ticks == 0;
                let wake = match thread.state {
                    State::Parked => world.readiness(id).or_else(|| {
                        if segment.spurious != 0 && op.may_wake_spuriously && is_new {
                            return Some(Wake::Spurious);
                        }
                        (may_time_out || list.contains(&segment.thread)).then_some(Wake::TimedOut)
                    }),
                    _ => None,
                };
                let is_slow = op.kind == kind::PREEMPTED && self.ticks > TICKS_OF_PATIENCE;
                if let Some(wake) = wake.filter(|_| self.plan.is_exact || !is_slow) {
                    self.ticks = if op.kind == kind::PREEMPTED {
                        self.ticks + 1
                    } else {
                        1
                    };
                    self.waiting_since = None;
                    return Some(Choice::Run(id, wake));
                }
                // What another process or the kernel does takes real time.
                let may_come =
                    thread.state == State::Outside || (!may_skip && op.deadline.is_some());
                if self.plan.is_exact && may_come {
                    let since = *self.waiting_since.get_or_insert_with(sys::now);
                    if sys::now() - since < PATIENCE_OUTSIDE {
                        return Some(Choice::Later);
                    }
                }
            }
            self.has_diverged |= thread.is_none_or(|it| it.position < segment.until);
            (self.cursor, self.ticks, self.waiting_since) = (self.cursor + 1, 0, None);
        }
        None
    }

    fn wake_spuriously(&mut self, world: &World, list: &Candidates) -> Option<Choice> {
        let is_allowed = self.plan.wakes_spuriously
            && self.spurious_wakeups < MOST_SPURIOUS_WAKEUPS
            && !list.is_empty();
        if !is_allowed || self.random.u64(..=self.plan.length / 8 + 1) != 0 {
            return None;
        }
        let sleepers = (0..world.threads.len()).filter(|&id| {
            let thread = &world.threads[id];
            thread.state == State::Parked
                && thread.op.may_wake_spuriously
                && world.readiness(id).is_none()
        });
        let id = sleepers.max_by_key(|_| self.random.u32(..))?;
        self.spurious_wakeups += 1;
        Some(Choice::Run(id, Wake::Spurious))
    }

    fn pick(&mut self, world: &mut World, list: &Candidates) -> Option<Id> {
        let ids = || list.iter().map(|&id| id as Id);
        let any = self.random.choice(list.as_slice()).map(|&id| id as Id)?;
        let last = self.last;
        let may_stay = ids().any(|id| id == last) && !world.threads[last].op.yields;
        if self.is_fair() {
            // Some ways out of a loop need a switch at one step, and others a long run alone.
            // Switches are slow, so they thin out in a long run.
            let period = if self.streak < 1 << 16 { 2048 } else { 1 << 14 };
            self.stickiness = match self.streak % period {
                0..256 => 2,
                256..512 => 16,
                _ => period as u32 / 8,
            };
        }
        match self.plan.strategy {
            strategy if strategy == Strategy::Walk || self.is_fair() => {
                let stays = may_stay && self.random.u32(..self.stickiness) != 0;
                Some(if stays { last } else { any })
            }
            Strategy::Script if may_stay && self.streak < QUANTUM => Some(last),
            Strategy::Script => ids().min_by_key(|&id| (id <= last, id)),
            Strategy::Weighted => Some(self.pick_by_weight(world, list, any)),
            _ => {
                ids().for_each(|id| self.rank(world, id));
                let chosen = ids().max_by_key(|&id| world.threads[id].priority)?;
                self.rank_again(world, chosen);
                Some(chosen)
            }
        }
    }

    /// Gives the thread a priority if it has none.
    fn rank(&mut self, world: &mut World, id: Id) {
        let thread = &mut world.threads[id];
        let op = &thread.op;
        if thread.priority == 0 {
            let drawn = match self.plan.strategy {
                Strategy::Sites => {
                    let tells_objects_apart = self.plan.seed & 1 == 0 && op.site == 0;
                    let is_object = tells_objects_apart && op.kind != kind::THREAD_CALL;
                    let object = if is_object { op.object } else { 0 };
                    let name = op.name.as_ptr().addr();
                    let count = thread.count as usize;
                    let place = [thread.routine, op.kind.into(), name, op.site, object, count];
                    (place.iter()).fold(self.plan.seed, |hash, &word| mix(hash, word as u64))
                }
                _ => self.random.u64(..),
            };
            thread.priority = drawn | 1 << 63;
        }
    }

    /// Changes the priorities that the chosen thread's step affects.
    fn rank_again(&mut self, world: &mut World, chosen: Id) {
        let thread = &mut world.threads[chosen];
        let op = thread.op;
        let polls = op.yields || op.wait == Wait::Time;
        match self.plan.strategy {
            Strategy::Pct => {
                if self.changes.contains(&self.choices) || (polls && self.random.bool()) {
                    thread.priority = (1 << 62) - self.choices;
                }
            }
            Strategy::Sites => {
                thread.count += u32::from(polls);
                thread.priority = 0;
            }
            _ => {
                thread.priority = 0;
                let rivals = world.threads.iter_mut();
                (rivals.filter(|it| op.object != 0 && it.op.object == op.object))
                    .for_each(|rival| rival.priority = 0);
            }
        }
    }

    /// Draws the thread of the next step on the focus, and holds the others back from theirs until
    /// it gets there. It may be a thread that is yet to be created.
    fn pick_by_weight(&mut self, world: &mut World, list: &Candidates, any: Id) -> Id {
        let (focus, weights) = (self.plan.focus as usize, &self.setup.weights);
        let is_on_focus = |id: Id| {
            let op = &world.threads[id].op;
            (op.kind == kind::CALL || op.is_access()) && (focus == 0 || op.object == focus)
        };
        let left = |id: Id| {
            let taken = world.threads.get(id).map_or(0, |it| it.count);
            u64::from(weights[id].saturating_sub(taken))
        };
        let random = &mut self.random;
        let mut draw = |ids: &mut dyn Iterator<Item = Id>| {
            let mut total = 0;
            ids.filter(|&id| left(id) > 0).fold(None, |drawn, id| {
                total += left(id);
                if random.u64(..total) < left(id) {
                    Some(id)
                } else {
                    drawn
                }
            })
        };
        let ids = || list.iter().map(|&id| id as Id);
        let intended = self.intended.or_else(|| draw(&mut (0..self.plan.threads)));
        let may_move = |&id: &Id| !is_on_focus(id) && !world.threads[id].op.yields;
        let chosen = match ids().find(|&id| Some(id) == intended && is_on_focus(id)) {
            None if ids().any(|id| may_move(&id)) => {
                (ids().filter(may_move).max_by_key(|_| random.u32(..))).unwrap_or(any)
            }
            found => found.or_else(|| draw(&mut ids())).unwrap_or(any),
        };
        let counts = is_on_focus(chosen);
        self.intended = intended.filter(|_| !counts);
        world.threads[chosen].count += u32::from(counts);
        chosen
    }
}
