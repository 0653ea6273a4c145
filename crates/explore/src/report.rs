//! The report, as text and as JSON.

use std::ffi::CStr;
use std::fmt;

use mylib_names::{plural, printable};
use serde::Serialize;

use crate::server::Outcome;
use crate::story::{Line, Story, thread_name};

/// How many lines of the program's output, and how many waiting threads, the text shows.
const OUTPUT_LINES: usize = 15;
const WAITING_LINES: usize = 20;
/// A longer description of a step pushes its place to the right.
const WIDEST_TEXT: usize = 56;

#[derive(Default, Serialize)]
pub struct Report {
    /// The sentence that the text starts with.
    pub summary: String,
    pub failure: Option<Failure>,
    pub schedules: u64,
    pub cut_off: u64,
    pub seconds: f64,
    pub seed: Option<u64>,
    #[serde(flatten)]
    pub story: Story,
    pub notes: Vec<String>,
    pub replay: Option<String>,
    pub replay_command: Option<String>,
}

#[derive(Serialize)]
pub struct Failure {
    /// `deadlock`, `spin`, `assertion`, `crash` or `status`.
    pub kind: &'static str,
    pub description: String,
    pub signal: Option<i32>,
    pub status: Option<i32>,
    /// For `--lock`, the promise that broke.
    pub promise: Option<&'static str>,
}

impl Failure {
    pub fn of(outcome: Outcome, story: &Story) -> Option<Self> {
        let is_assertion = story
            .output
            .lines()
            .rev()
            .take(3)
            .any(|it| it.contains("Assertion"));
        let (kind, description, signal, status) = match outcome {
            Outcome::Passed | Outcome::CutOff | Outcome::TooManyThreads => return None,
            Outcome::Deadlock => ("deadlock", "a deadlock".into(), None, None),
            Outcome::Cycle => (
                "deadlock",
                "a deadlock of some of the threads".into(),
                None,
                None,
            ),
            Outcome::Spin => ("spin", "spinning that can never end".into(), None, None),
            Outcome::Signal(signal @ libc::SIGABRT) if is_assertion => {
                ("assertion", "a failed assertion".into(), Some(signal), None)
            }
            Outcome::Signal(signal) => {
                // SAFETY: the function gives a C string, and no other thread calls it.
                let name = unsafe { CStr::from_ptr(libc::strsignal(signal)) }.to_string_lossy();
                (
                    "crash",
                    format!("a crash by signal {signal} ({name})"),
                    Some(signal),
                    None,
                )
            }
            Outcome::Status(status) => (
                "status",
                format!("an exit with status {status}"),
                None,
                Some(status),
            ),
        };
        Some(Self {
            kind,
            description,
            signal,
            status,
            promise: None,
        })
    }
}

impl Report {
    /// Takes in the story of a failure, with the notes that it calls for.
    pub fn tell(&mut self, outcome: Outcome, story: Story) {
        let mut note = |applies: bool, text: &str| self.notes.extend(applies.then(|| text.into()));
        note(
            story.needs_spurious_wakeup,
            "This schedule needs a spurious wake-up, which POSIX allows. Test the condition in a loop.",
        );
        note(
            story.needs_early_timeout,
            "In this schedule a sleep or a time-out ends while another thread could still run, as it may on a busy machine. \
             --patient leaves such schedules out.",
        );
        note(
            story.has_read_input,
            "The program read its standard input, so give a replay the same.",
        );
        note(
            story.is_abridged,
            "The run was long, so its middle is missing, even from the counts of repeats.",
        );
        let modules = Vec::from_iter(story.modules_without_lines.iter().cloned()).join(", ");
        note(
            !modules.is_empty(),
            &format!("For files and lines, build {modules} with -g."),
        );
        self.failure = Failure::of(outcome, &story);
        self.story = story;
    }
}

fn table(out: &mut fmt::Formatter, lines: &[Line], frames: usize) -> fmt::Result {
    let steps = || {
        lines
            .iter()
            .filter_map(|line| Some((thread_name(line.thread?), line)))
    };
    let names = steps().map(|(name, _)| name.len()).max().unwrap_or(0);
    let texts = steps()
        .map(|(_, line)| line.text.len())
        .filter(|&it| it <= WIDEST_TEXT)
        .max()
        .unwrap_or(0);
    for line in lines {
        let Some(thread) = line.thread else {
            writeln!(out, "  ... {}", line.text)?;
            continue;
        };
        let places: Vec<_> = line
            .frames
            .iter()
            .take(frames)
            .map(ToString::to_string)
            .collect();
        let row = format!(
            "  {:names$}  {:texts$}  {}",
            thread_name(thread),
            line.text,
            places.join(" from ")
        );
        writeln!(out, "{}", row.trim_end())?;
    }
    Ok(())
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let story = &self.story;
        writeln!(out, "{}", self.summary)?;
        if !story.steps.is_empty() {
            let switches = if story.switches == 1 {
                "switch"
            } else {
                "switches"
            };
            writeln!(
                out,
                "\nThe schedule, with {} {switches} between threads:",
                story.switches
            )?;
            table(out, &story.steps, 1)?;
        }
        if !story.waiting.is_empty() {
            writeln!(out, "\nAt the end:")?;
            table(
                out,
                &story.waiting[..story.waiting.len().min(WAITING_LINES)],
                2,
            )?;
            if let more @ 1.. = story.waiting.len().saturating_sub(WAITING_LINES) {
                writeln!(out, "  ... and {}", plural(more as u64, "more thread"))?;
            }
        }
        if !self.notes.is_empty() {
            writeln!(out, "\n{}", self.notes.join("\n"))?;
        }
        let output: Vec<_> = story.output.trim_end().lines().collect();
        if !output.is_empty() {
            writeln!(out, "\nThe program's last output:")?;
            for line in &output[output.len().saturating_sub(OUTPUT_LINES)..] {
                writeln!(out, "  {}", printable(&line.replace('\t', "    ")))?;
            }
        }
        if let Some(command) = &self.replay_command {
            writeln!(out, "\nTo replay it:\n  {command}")?;
        }
        Ok(())
    }
}
