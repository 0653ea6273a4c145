//! Which programs have been started, and which of those have never been heard from.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::path::Path;
use std::time::{Duration, Instant};

use mylib_names::printable;
use mylib_records::event::{Event, Name, What};

/// Loading seldom takes longer. It only decides when to warn, not what the final report says.
const TIME_TO_LOAD: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Roster {
    /// By process id.
    expected: BTreeMap<u32, Expected>,
    /// Processes that have been heard from before they were expected.
    early: HashSet<u32>,
    /// The names of those whose id has been used again since.
    missed: Vec<String>,
    warned_of: HashSet<String>,
}

struct Expected {
    name: String,
    since: Instant,
}

impl Roster {
    /// The process is about to run that program.
    pub fn expect(&mut self, process: u32, program: &OsStr) {
        let name = Path::new(program)
            .file_name()
            .unwrap_or(OsStr::new("a program"));
        self.give_up_on(process);
        let (name, since) = (printable(&name.to_string_lossy()), Instant::now());
        self.expected.insert(process, Expected { name, since });
    }

    fn give_up_on(&mut self, process: u32) {
        self.missed
            .extend(self.expected.remove(&process).map(|it| it.name));
    }

    pub fn note(&mut self, event: &Event) {
        let process = event.process_id;
        match &event.what {
            What::Executes(name) => self.expect(process, text_of(name)),
            What::Spawned(name) if !self.early.remove(&process) => {
                self.expect(process, text_of(name))
            }
            What::Loaded(_) if self.expected.remove(&process).is_none() => {
                _ = self.early.insert(process)
            }
            What::Continues => _ = self.expected.remove(&process),
            What::Forked(_) => self.give_up_on(process),
            _ => {}
        }
    }

    /// The programs that have been silent for a while, and have not been given before.
    pub fn take_overdue(&mut self) -> Vec<String> {
        let overdue = self
            .expected
            .values()
            .filter(|it| it.since.elapsed() >= TIME_TO_LOAD);
        let names = overdue.map(|it| it.name.clone());
        names
            .filter(|name| self.warned_of.insert(name.clone()))
            .collect()
    }

    /// How many processes have not been heard from, by the name of the program.
    pub fn unheard(&self) -> BTreeMap<&str, u64> {
        let mut counts = BTreeMap::new();
        for name in self
            .missed
            .iter()
            .chain(self.expected.values().map(|it| &it.name))
        {
            *counts.entry(name.as_str()).or_default() += 1;
        }
        counts
    }
}

fn text_of(name: &Name) -> &OsStr {
    use std::os::unix::ffi::OsStrExt;
    OsStr::from_bytes(name.split(|&byte| byte == 0).next().unwrap_or(name))
}
