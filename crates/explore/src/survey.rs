//! What the first few runs show of a program, and the plans that are made from it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use fastrand::Rng;

use crate::board::{self, Plan, Setup, Step, Strategy, kind};

/// An address's accesses, told apart by thread and by whether they write.
type Users = HashSet<(u16, bool)>;

#[derive(Default)]
pub struct Survey {
    /// For the bit of each site that accessed memory, whether it ever met a conflict.
    sites: HashMap<usize, bool>,
    /// The most steps of any run, and the largest share of a log that was not private.
    steps: u64,
    shared_part: f64,
    /// For each object that threads have shared, the steps of each thread on it. Object 0 is for all.
    counts: BTreeMap<u64, Vec<u32>>,
    pub threads: usize,
    /// The time of the slowest run that came to an end.
    pub slowest: Option<Duration>,
}

pub fn is_access(step: &Step) -> bool {
    (kind::READ..=kind::ATOMIC_UPDATE).contains(&step.kind)
}

/// Returns a test for the steps whose object is used by several threads, and is changed by one.
pub fn conflicts(log: &[Step]) -> impl Fn(&Step) -> bool + use<> {
    // Accesses of different sizes may overlap, so they are compared by the word.
    let word = |step: &Step| step.object & !7;
    let mut users = HashMap::<u64, Users>::new();
    for step in log
        .iter()
        .filter(|it| is_access(it) || it.kind == kind::CALL)
    {
        let writes = !matches!(step.kind, kind::READ | kind::ATOMIC_READ);
        users
            .entry(word(step))
            .or_default()
            .insert((step.thread, writes));
    }
    users.retain(|_, users| {
        let writer = users.iter().find(|(_, writes)| *writes);
        writer.is_some_and(|(writer, _)| users.iter().any(|(other, _)| other != writer))
    });
    move |step| users.contains_key(&word(step))
}

impl Survey {
    /// Takes in a run of this many steps, of which the log may have only some.
    pub fn learn(&mut self, log: &[Step], steps: u64) {
        let is_shared = conflicts(log);
        let mut counts = BTreeMap::<u64, Vec<u32>>::new();
        for step in log {
            self.threads = self
                .threads
                .max(board::MAX_THREADS.min(usize::from(step.thread) + 1));
            if is_access(step) {
                *self.sites.entry(board::site(step.stack[0])).or_default() |= is_shared(step);
            }
            if (is_access(step) || step.kind == kind::CALL) && is_shared(step) {
                for object in [0, step.object] {
                    let (counts, thread) =
                        (counts.entry(object).or_default(), usize::from(step.thread));
                    counts.resize(counts.len().max(thread + 1), 0);
                    counts[thread] += 1;
                }
            }
        }
        self.counts.extend(counts);
        let private = log
            .iter()
            .filter(|it| is_access(it) && !is_shared(it))
            .count();
        self.shared_part = (self.shared_part).max(1.0 - private as f64 / log.len().max(1) as f64);
        self.steps = self.steps.max(steps);
    }

    pub fn mark_private_sites(&self, setup: &mut Setup) {
        for (site, _) in self.sites.iter().filter(|(_, is_shared)| !**is_shared) {
            setup.private_sites[site / 8] |= 1 << (site % 8);
        }
    }

    /// Fills in the strategy of the run with this index. `plan.seed` decides the rest.
    pub fn complete(&self, plan: &mut Plan, index: u64, setup: &mut Setup) {
        use Strategy::{PartialOrder, Pct, Sites, Walk, Weighted};
        const MIX: [Strategy; 8] = [
            Pct,
            Sites,
            PartialOrder,
            Weighted,
            Pct,
            Sites,
            PartialOrder,
            Walk,
        ];
        let mut random = Rng::with_seed(!plan.seed);
        plan.strategy = MIX[index as usize % MIX.len()];
        plan.hurries = random.bool();
        plan.wakes_spuriously &= random.bool();
        // A few runs look everywhere, since the survey may have missed a conflict.
        plan.skips_private_sites = random.u8(..8) != 0;
        plan.length = match plan.skips_private_sites {
            true => (self.steps as f64 * self.shared_part) as u64,
            false => self.steps,
        };
        if plan.strategy == Weighted {
            let any = random.usize(..self.counts.len().max(1));
            let chosen = self
                .counts
                .iter()
                .nth(if random.u8(..4) == 0 { 0 } else { any });
            if let Some((&focus, counts)) = chosen {
                (plan.focus, plan.threads) = (focus, counts.len().min(board::MAX_THREADS));
                setup.weights.fill(0);
                setup.weights[..plan.threads].copy_from_slice(&counts[..plan.threads]);
            }
        }
    }
}
