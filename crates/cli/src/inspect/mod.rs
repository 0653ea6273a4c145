//! `mylib inspect`: who waits for whom in a process that nobody prepared.
//!
//! | File | Its job |
//! |---|---|
//! | `process` | Opens the process, or says why it may not, and reads its memory |
//! | `registers` | Stops a thread for a moment, where that does no harm |
//! | `stack`, `machine_code` | Unwind a stack, and find the functions that it has called |
//! | `objects` | Tells from those and the futex what a thread waits for, and who has it |
//! | `report` | Gives the verdict, as text or JSON |

mod machine_code;
mod objects;
mod process;
mod registers;
mod report;
mod stack;

use std::collections::HashSet;
use std::io::{self, Write};
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::waits::kernel::{self, Task};
use crate::waits::{Blockage, Graph, Thread};
use process::Process;
use report::Report;
use stack::Unwinder;

/// A wait that is the same after this long is not just ordinary contention.
const TIME_BETWEEN_LOOKS: Duration = Duration::from_millis(100);
const TEXT_DEPTH: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// How to print the report
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// How many frames of each call stack to show [default: 5 in text, and otherwise all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    depth: Option<u16>,
    /// The id of the process, or of any of its threads
    pid: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

/// The threads are read one after another while the process runs, so one look alone can mislead.
#[derive(Default)]
struct Look {
    graph: Graph,
    /// Whether every thread is blocked with no time limit.
    is_at_rest: bool,
    is_stopped: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let depth = match (args.depth, args.format) {
        (Some(depth), _) => depth.into(),
        (None, Format::Text) => TEXT_DEPTH,
        (None, Format::Json) => usize::MAX,
    };
    // When a thread ends, the kernel lets go of all that it traces. So nothing can stay stopped
    // while we wait for a pager to read the report.
    let report = thread::spawn(move || examine(args.pid, depth)).join();
    let report = report.expect("the examination does not panic");
    let report = report.with_context(|| format!("cannot inspect process {}", args.pid))?;
    let text = match args.format {
        Format::Text => report.text(),
        Format::Json => report.json().to_string(),
    };
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn examine(id: u32, depth: usize) -> Result<Report> {
    let process = Process::open(id)?;
    let unwinder = Unwinder::new(&process);
    let first = look(&process, &unwinder, depth)?;
    let (mut latest, mut blockages) = (first, Vec::new());
    if latest.is_at_rest || !latest.graph.blockages().is_empty() {
        thread::sleep(TIME_BETWEEN_LOOKS);
        let earlier = std::mem::replace(&mut latest, look(&process, &unwinder, depth)?);
        let is_steady = |id: &_| earlier.graph.wait_of(*id) == latest.graph.wait_of(*id);
        blockages = latest.graph.blockages();
        blockages.retain(|blockage: &Blockage| blockage.threads.iter().all(is_steady));
        latest.is_at_rest &= earlier.is_at_rest && latest.graph.threads.keys().all(is_steady);
    }
    Ok(Report {
        pid: process.id,
        program: process.name.clone(),
        look: latest,
        blockages,
    })
}

fn look(process: &Process, unwinder: &Unwinder, depth: usize) -> Result<Look> {
    process.forget_memory();
    let tasks: Vec<_> = kernel::tasks(process.id)
        .filter(|it| !it.has_exited())
        .collect();
    ensure!(!tasks.is_empty(), "it has exited");
    let ids: HashSet<_> = tasks.iter().map(|task| task.id).collect();
    let mut look = Look {
        is_at_rest: true,
        is_stopped: tasks.iter().all(Task::is_stopped),
        ..Look::default()
    };
    look.graph.is_forked = process.is_forked;
    // A thread may have moved on while the others were listed.
    for task in tasks
        .iter()
        .filter_map(|it| Task::read(process.id, it.outer))
    {
        let (task, stack) = unwinder.capture(task);
        let wait = objects::wait_of(process, &task, &stack, &ids);
        // Our locks may nap, though the caller has set no time limit.
        let is_locked_out =
            (wait.as_ref()).is_some_and(|it| it.kind.is_lock() && !it.is_timed && !it.is_shared);
        look.is_at_rest &= is_locked_out || task.is_at_rest(|id| ids.contains(&id));
        let outside_vdso = stack.instructions().filter(|it| !process.vdso.contains(it));
        let frames = outside_vdso.flat_map(|it| process.space.frames(it));
        let thread = Thread {
            name: Some(task.name),
            wait,
            stack: mylib_names::own_frames(frames.collect(), depth),
        };
        look.graph.threads.insert(task.id, thread);
    }
    Ok(look)
}
