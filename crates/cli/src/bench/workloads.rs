//! The C program that holds the workloads, and what it says that it has. Its source is in bench_c.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use mylib_install as install;
use serde::Deserialize;

/// From `Shape` on, each family is a workload of its own, and no other can stand in for it.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Deserialize)]
pub enum Kind {
    #[default]
    Exclusive,
    ReadWrite,
    Barrier,
    Shape,
    Structure,
    Example,
    Program,
}

/// `struct contender` in bench.h explains the fields.
#[derive(Default, PartialEq, Deserialize)]
pub struct Lock {
    pub library: String,
    pub family: String,
    pub kind: Kind,
    pub max_threads: u32,
    pub only_spins: bool,
    pub allocates: bool,
    pub by_name_only: bool,
    pub has_fixed_work: bool,
}

/// `struct shape` in bench.h explains the fields.
#[derive(Deserialize)]
pub struct Shape {
    pub name: String,
    summary: String,
    pub a: u32,
    pub b: u32,
    pub least_threads: u32,
    pub least_a: u32,
    pub most_b: u32,
    pub has_latency: bool,
}

#[derive(Deserialize)]
pub struct Workloads {
    #[serde(skip)]
    path: PathBuf,
    /// The numbers of the cores that this process may use.
    pub cores: Vec<u32>,
    pub locks: Vec<Lock>,
    shapes: Vec<Shape>,
}

impl Workloads {
    pub fn load(path: Option<PathBuf>) -> Result<Self> {
        let path = path.map_or_else(|| install::library("mylib/workloads"), Ok)?;
        let context = || format!("cannot run {}", path.display());
        let mut command = Command::new(&path);
        let listed = command.arg("list").stderr(Stdio::inherit()).output();
        let listed = listed.with_context(context)?;
        ensure!(listed.status.success(), "{}: {}", context(), listed.status);
        let mut workloads: Self = serde_json::from_slice(&listed.stdout).with_context(context)?;
        workloads.path = path;

        // Whole commands are timed from outside, so the C program does not know them.
        let examples = ["mylib", "glibc", "one_thread", "scalar", "sort"];
        let examples = examples.map(|library| (library, "example", Kind::Example));
        for (library, family, kind) in
            [&examples[..], &[("glibc", "program", Kind::Program)]].concat()
        {
            workloads.locks.push(Lock {
                library: library.into(),
                family: family.into(),
                kind,
                by_name_only: true,
                has_fixed_work: true,
                ..Lock::default()
            });
        }
        Ok(workloads)
    }

    pub fn command(&self) -> Command {
        Command::new(&self.path)
    }

    pub fn core_count(&self) -> u32 {
        self.cores.len() as u32
    }

    pub fn kind_of(&self, family: &str) -> Option<Kind> {
        Some(self.locks.iter().find(|lock| lock.family == family)?.kind)
    }

    pub fn shape(&self, family: &str) -> Option<&Shape> {
        self.shapes.iter().find(|shape| shape.name == family)
    }

    /// Whether this build has `name`, which is LIBRARY or LIBRARY:FAMILY.
    pub fn has(&self, name: &str) -> bool {
        let full_name = |lock: &Lock| format!("{}:{}", lock.library, lock.family);
        (self.locks.iter()).any(|lock| lock.library == name || full_name(lock) == name)
    }

    /// The lock that `name` puts up against `family`. A library that lacks the family has its plain
    /// lock of that kind stand in.
    pub fn find(&self, name: &str, family: &str) -> Option<&Lock> {
        let exact = |library: &str, family: &str| {
            (self.locks.iter()).find(|lock| lock.library == library && lock.family == family)
        };
        let kind = self.kind_of(family)?;
        let plain = match kind {
            Kind::Exclusive => "mutex",
            Kind::ReadWrite => "rwlock",
            Kind::Barrier => "barrier",
            _ => family,
        };
        let lock = match name.split_once(':') {
            Some((library, family)) => exact(library, family)?,
            None => exact(name, family).or_else(|| exact(name, plain))?,
        };
        let fits = match kind {
            Kind::Exclusive | Kind::ReadWrite => lock.kind <= Kind::ReadWrite,
            Kind::Barrier => lock.kind == Kind::Barrier,
            _ => lock.family == family,
        };
        fits.then_some(lock)
    }

    /// The end of `--help`.
    pub fn describe(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "\nIn this build:")?;
        let locks = self.locks.iter().filter(|lock| lock.kind < Kind::Shape);
        for (library, locks) in mylib_report::group_by(locks, |lock| &lock.library) {
            let families: Vec<_> = locks.iter().map(|lock| lock.family.as_str()).collect();
            write!(out, "\n  {library:<12} {}", families.join(" "))?;
        }
        write!(out, "\n\nShapes, with their default A/B, on")?;
        for lock in self.locks.iter().filter(|lock| lock.family == "queue") {
            write!(out, " {}", lock.library)?;
        }
        writeln!(out, " preload:")?;
        for it in &self.shapes {
            writeln!(out, "  {:<12} {} ({}/{})", it.name, it.summary, it.a, it.b)?;
        }
        Ok(())
    }
}
