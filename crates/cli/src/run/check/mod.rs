//! `mylib run --check`: finding hangs, and orders of locks that could hang, in the program's records.

mod findings;
mod graph;
mod hangs;
mod look;
mod orders;
mod suppressions;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::{Duration, Instant};

use anyhow::Result;
use mylib_names::plural;
use mylib_records::event::{Call, Event, What};
use mylib_records::layout::ADDRESS_BITS;

use super::launch::seconds;
use super::watch::{Memory, Stacks};
use findings::Findings;
use hangs::{Process, Trouble};
use look::{Look, Records, Threads};
use orders::{Order, Orders};
pub use suppressions::Suppressions;

/// As in the library's own checks.
const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(3);
/// Each cycle may take a search of the whole graph, and nobody reads more than this many.
const MOST_CYCLES: u64 = 1024;
/// Looking for hangs takes at most one part in this many of a core.
const REST_PER_LOOK: u32 = 20;
const SHORTEST_REST: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// Exit with this status if the command succeeds, but --check has found something or has not
    /// seen everything
    #[arg(long, value_name = "N", requires = "check")]
    pub check_status: Option<u8>,
    /// Report a deadlock but leave the process as it is, say for a debugger
    #[arg(long, requires = "check")]
    no_abort: bool,
    /// Do not report the orders and waits that this file names, in lines such as `order: a -> b`
    #[arg(long, value_name = "FILE", requires = "check")]
    suppressions: Option<PathBuf>,
}

pub struct Checker<'a> {
    memory: &'a Memory,
    may_abort: bool,
    time_limit: Duration,
    suppressions: Suppressions,
    /// The names of the calls that suppressions have been tried on, by place, origin and stack.
    names: HashMap<(u64, u16, u16), Vec<String>>,
    findings: Findings<'a>,
    orders: Orders,
    cycles: u64,
    /// By their own ids.
    processes: BTreeMap<u32, Process>,
    /// Their executables' module numbers, which outlast them.
    programs: HashMap<u32, u32>,
    /// The ids of the processes that have numbers.
    numbered: HashMap<u16, u32>,
    next_look: Instant,
    has_mentioned_permission: bool,
    /// What has yet to be printed.
    text: String,
}

impl<'a> Checker<'a> {
    pub fn new(
        options: &Options,
        memory: &'a Memory,
        stacks: &'a Stacks,
        depth: usize,
    ) -> Result<Self> {
        // The library complains of a bad value.
        let time_limit = std::env::var("MYLIB_CHECK_SECONDS")
            .ok()
            .and_then(|it| seconds(&it).ok());
        let suppressions = options.suppressions.as_deref().map(Suppressions::read);
        Ok(Self {
            memory,
            may_abort: !options.no_abort,
            time_limit: time_limit.unwrap_or(DEFAULT_TIME_LIMIT),
            suppressions: suppressions.transpose()?.unwrap_or_default(),
            names: HashMap::new(),
            findings: Findings {
                stacks,
                depth,
                alike: HashMap::new(),
            },
            orders: Orders::default(),
            cycles: 0,
            processes: BTreeMap::new(),
            programs: HashMap::new(),
            numbered: HashMap::new(),
            next_look: Instant::now(),
            has_mentioned_permission: false,
            text: String::new(),
        })
    }

    pub fn count(&self) -> u64 {
        self.findings.count()
    }

    /// The text of the findings since the last call.
    pub fn take_text(&mut self) -> String {
        std::mem::take(&mut self.text)
    }

    /// The last words, given what the command as a whole has missed.
    pub fn summary(&self, gaps: &[String]) -> String {
        let mut lines = vec![match (self.count(), gaps) {
            (_, []) => self.findings.summary(),
            (0, _) => "incomplete, with nothing found in what could be seen".into(),
            _ => format!("incomplete, with {}", self.findings.summary()),
        }];
        lines.extend(
            gaps.iter()
                .cloned()
                .chain(self.findings.stacks.listing.hint()),
        );
        lines
            .iter()
            .map(|line| format!("mylib check: {line}\n"))
            .collect()
    }

    /// What the checks alone have missed.
    pub fn gaps(&self) -> Vec<String> {
        let dropped = self
            .memory
            .profile()
            .header
            .tallies
            .dropped_holders
            .load(Relaxed);
        let holds = (dropped != 0).then(|| {
            format!(
                "dropped {}: too many locks were held at once, or memory ran out",
                plural(dropped, "hold")
            )
        });
        let cycles = (self.cycles >= MOST_CYCLES)
            .then(|| format!("stopped checking orders after {MOST_CYCLES} cycles"));
        holds.into_iter().chain(cycles).collect()
    }

    pub fn note(&mut self, event: &Event) {
        let id = event.process_id;
        match event.what {
            What::Loaded(program) | What::Forked(program) => {
                self.programs.insert(id, program);
                self.processes
                    .insert(id, Process::new(matches!(event.what, What::Forked(_))));
            }
            What::Executes(_) | What::Continues => {
                if let Some(process) = self.processes.get_mut(&id) {
                    process.has_left = matches!(event.what, What::Executes(_));
                }
            }
            What::HandedOver => self.processes.entry(id).or_default().hands_locks_over = true,
            What::Numbered { process, parent } => {
                self.numbered.insert(process, id);
                self.orders.begin(process, id, parent);
            }
            What::Order { held, wanted } if self.cycles < MOST_CYCLES => {
                let thread = event.thread;
                self.add_order(
                    id,
                    Order {
                        thread,
                        held,
                        wanted,
                    },
                );
            }
            What::Forgotten(key) => self.orders.forget(key),
            _ => {}
        }
    }

    fn add_order(&mut self, id: u32, order: Order) {
        if self.suppressions.has_orders() {
            let [held, wanted] = [order.held, order.wanted].map(|call| self.learn_names(&call));
            if self
                .suppressions
                .covers_order(&self.names[&held], &self.names[&wanted])
            {
                return;
            }
        }
        let Some(cycle) = self.orders.add(order) else {
            return;
        };
        self.cycles += 1;
        if self
            .findings
            .admit(cycle.iter().flat_map(|it| [it.held.stack, it.wanted.stack]))
        {
            self.tell(id, &self.findings.cycle(&cycle));
        }
    }

    /// Gives the call's key in `names`.
    fn learn_names(&mut self, call: &Call) -> (u64, u16, u16) {
        let key = (call.place, call.origin, call.stack);
        (self.names.entry(key)).or_insert_with(|| self.findings.names_of(call));
        key
    }

    fn tell(&mut self, id: u32, text: &str) {
        let program = self
            .findings
            .stacks
            .module_name(self.programs.get(&id).map_or(0, |&it| it.into()));
        self.text += &format!("mylib check: {program} (pid {id}): {text}\n\n");
    }

    /// Looks at every process, if that is due.
    pub fn look_for_hangs(&mut self) {
        let start = Instant::now();
        if start < self.next_look {
            return;
        }
        let records = Records::read(self.memory.profile());
        let (mut troubled, mut ended) = (Vec::new(), HashSet::new());
        let none = Threads::new();
        for &id in records.processes.keys() {
            self.processes.entry(id).or_default();
        }
        self.processes.retain(|&id, process| {
            let threads = records.processes.get(&id).unwrap_or(&none);
            process.outer =
                (process.outer).or_else(|| look::locate(self.memory, id, !threads.is_empty()));
            let look = Look::new(&records, threads, process.outer);
            let is_running = !threads.is_empty() || !look.tasks.is_empty();
            if !process.has_left {
                troubled.push((id, process.judge(look, self.time_limit)));
            }
            ended.extend((!is_running).then_some(id));
            is_running
        });
        if !ended.is_empty() {
            self.sweep(&ended);
        }
        self.next_look = Instant::now() + SHORTEST_REST.max(start.elapsed() * REST_PER_LOOK);
        for (id, troubles) in troubled {
            if let Some(mut process) = self.processes.remove(&id) {
                self.handle(id, &mut process, &troubles);
                self.processes.insert(id, process);
            }
        }
    }

    fn handle(&mut self, id: u32, process: &mut Process, troubles: &[Trouble]) {
        // The id may have passed to a stranger, so it is looked up again before each signal.
        let memory = self.memory;
        let locate = || look::locate(memory, id, true);
        if process.is_aborted() {
            if let Some(outer) = process.has_survived_abort().then(locate).flatten() {
                // SAFETY: the call takes no pointer.
                unsafe { libc::kill(outer as libc::pid_t, libc::SIGKILL) };
            }
            return;
        }
        if process.look.is_forbidden()
            && !std::mem::replace(&mut self.has_mentioned_permission, true)
        {
            let note =
                "its system calls may not be read, so only the hangs at its locks can be found";
            self.tell(id, note);
        }
        let mut victim = None;
        for trouble in troubles.iter().filter(|it| it.is_new || it.is_hopeless) {
            let (look, blockage) = (&process.look, trouble.blockage.as_ref());
            let calls: Vec<_> = match blockage {
                Some(blockage) => blockage
                    .threads
                    .iter()
                    .filter_map(|id| look.calls.get(id))
                    .collect(),
                None => look.calls.values().collect(),
            };
            let keys: Vec<_> = calls.iter().map(|call| self.learn_names(call)).collect();
            if keys
                .iter()
                .any(|key| self.suppressions.covers_wait(&self.names[key]))
            {
                continue;
            }
            if trouble.is_new && self.findings.admit(calls.iter().map(|call| call.stack)) {
                self.tell(id, &self.findings.hang(trouble, look, self.time_limit));
            }
            victim = victim.or(trouble
                .is_hopeless
                .then(|| blockage.map(|blockage| blockage.threads[0])));
        }
        if let Some(thread) = victim.filter(|_| self.may_abort)
            && let Some(outer) = locate()
        {
            self.tell(id, "it cannot go on. Aborting.");
            process.abort(outer, thread);
        }
    }

    /// Frees what was kept for the processes that a look has found to have ended.
    fn sweep(&mut self, ended: &HashSet<u32>) {
        self.orders.sweep(|id| self.processes.contains_key(&id));
        let numbers: HashSet<_> = self
            .numbered
            .extract_if(|_, id| ended.contains(id))
            .map(|it| it.0)
            .collect();
        for entry in self.memory.profile().holders.used() {
            if numbers.contains(&((entry.key.load(Relaxed) >> ADDRESS_BITS) as u16)) {
                entry.thread.store(0, Relaxed);
                // Pairs with the claim of the entry's next user.
                entry.key.store(0, Release);
            }
        }
    }
}
