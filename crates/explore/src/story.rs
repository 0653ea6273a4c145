//! Turning the log of a run into a short story, with names for its objects and places.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use mylib_names::{AddressSpace, Frame, member, own_frames, plural, printable};
use serde::Serialize;

use crate::board::{LOG_LENGTH, Step, kind, note};
use crate::server::{Outcome, Server};
use crate::survey::{conflicts, is_access};

/// The longest run of steps whose repeats are folded.
const LONGEST_PERIOD: usize = 24;
/// A longer story keeps its first quarter of this, and its end.
const MOST_LINES: usize = 80;
const FRAMES: usize = 3;

/// A step that a thread took or waits to take, or a remark on steps that are left out.
#[derive(Serialize)]
pub struct Line {
    /// 0 is the main thread, and the others are numbered in the order of their creation.
    pub thread: Option<u16>,
    /// The function, or a word such as `read`.
    pub call: Option<String>,
    pub object: Option<String>,
    pub text: String,
    pub frames: Vec<Frame>,
}

#[derive(Default, Serialize)]
pub struct Story {
    pub switches: usize,
    pub steps: Vec<Line>,
    pub waiting: Vec<Line>,
    /// Steps in the middle of a long run are missing, even from the counts of repeats.
    pub is_abridged: bool,
    pub needs_spurious_wakeup: bool,
    pub needs_early_timeout: bool,
    pub output: String,
    #[serde(skip)]
    pub has_read_input: bool,
    #[serde(skip)]
    pub modules_without_lines: BTreeSet<String>,
}

pub fn thread_name(number: impl Into<i64>) -> String {
    match number.into() {
        0 => "main".into(),
        number => format!("thread {number}"),
    }
}

/// What tells a step from others, apart from its object.
fn place(step: &Step) -> impl Eq + std::hash::Hash + use<> {
    // A preemption hits any instruction of a loop.
    let stack = (step.kind != kind::PREEMPTED).then_some(step.stack);
    (step.thread, step.kind, step.name, stack)
}

impl Story {
    /// The story of the server's last run. Unless that `was_traced`, it has only the output.
    pub fn of(server: &mut Server, outcome: Outcome, was_traced: bool) -> Self {
        let mut story = Self {
            output: server.output(),
            has_read_input: server.has_read_input(),
            ..Self::default()
        };
        if !was_traced {
            return story;
        }
        let (mut log, next) = (server.log(), server.next_steps());
        let mut is_whole = server.summary().logged == log.len();
        let is_shared = conflicts(&[&log[..], &next[..]].concat());
        let mut looping = Vec::new();
        if outcome == Outcome::Spin {
            looping = cut_endless_loop(&mut log);
            is_whole |= log.len() < LOG_LENGTH / 2;
        } else {
            story.needs_early_timeout = log.iter().any(|it| it.note == note::HURRIED);
        }
        story.needs_spurious_wakeup = log.iter().any(|it| it.note == note::SPURIOUS);
        story.switches = log
            .chunk_by(|a, b| a.thread == b.thread)
            .count()
            .saturating_sub(1);

        if !is_whole {
            story.switches = server.summary().segments.saturating_sub(1);
        }
        story.is_abridged = !is_whole;

        let polled: HashSet<_> = looping.iter().map(|it| it.object).collect();
        let mut shown = Vec::new();
        for turn in log.chunk_by(|a, b| a.thread == b.thread) {
            let is_telling = |(index, step): &(usize, &Step)| match step.kind {
                kind::RESUME | kind::PREEMPTED | kind::RELOCK => *index == 0,
                kind::READ | kind::WRITE => is_shared(step) || polled.contains(&step.object),
                _ => true,
            };
            shown.extend(
                turn.iter()
                    .enumerate()
                    .filter(is_telling)
                    .map(|(_, step)| *step),
            );
        }
        let mut namer = Namer {
            space: AddressSpace::new(server.maps(), None),
            numbers: HashMap::new(),
        };
        for part in shorten(fold(&shown)) {
            story.steps.push(match part {
                Part::Step(step) => namer.taken(step),
                Part::Remark(text) => remark(text),
            });
        }
        for step in &next {
            match looping.iter().find(|it| it.thread == step.thread) {
                Some(step) => story.waiting.push(namer.awaited(step, true)),
                None if matches!(step.note, note::BLOCKED | note::HELD) => {
                    story.waiting.push(namer.awaited(step, false))
                }
                None => {}
            }
        }
        let innermost = story
            .steps
            .iter()
            .chain(&story.waiting)
            .filter_map(|it| it.frames.first());
        story.modules_without_lines = innermost.filter_map(|it| it.lacks_lines.clone()).collect();
        story
    }
}

/// Ends the log where nothing new happens any more. Returns the most telling step in the loop of
/// each thread that spins.
fn cut_endless_loop(log: &mut Vec<Step>) -> Vec<Step> {
    let interest = |step: &Step| {
        (
            step.kind > kind::WRITE && is_access(step),
            step.note == note::VALUE,
            step.note == note::BUSY,
            step.kind == kind::CALL,
        )
    };
    let mut ending = log[log.len() * 3 / 4..].to_vec();
    ending.sort_by_key(interest);
    let spinners: BTreeMap<_, _> = ending.into_iter().map(|it| (it.thread, it)).collect();
    let mut seen = HashSet::new();
    let news: Vec<_> = log
        .iter()
        .map(|it| seen.insert((place(it), it.object, it.value)))
        .collect();
    log.truncate(
        news.iter()
            .rposition(|&is_new| is_new)
            .map_or(0, |last| last + 1),
    );
    spinners.into_values().collect()
}

enum Part<'a> {
    Step(&'a Step),
    Remark(String),
}

/// Keeps only the first and the last round of a loop.
fn fold(mut steps: &[Step]) -> Vec<Part<'_>> {
    let mut parts = Vec::new();
    while !steps.is_empty() {
        let rounds = |period: usize| {
            let pairs = steps.iter().zip(steps.iter().skip(period));
            1 + pairs
                .take_while(|(a, b)| place(a) == place(b) && a.note == b.note)
                .count()
                / period
        };
        let looped = (1..=LONGEST_PERIOD).map(|period| (period, rounds(period)));
        let (period, rounds) = looped
            .filter(|&(period, rounds)| rounds >= 4 && period * rounds >= 8)
            .min()
            .unwrap_or((1, 1));
        parts.extend(steps[..period].iter().map(Part::Step));
        if rounds > 1 {
            let (what, times) = (
                if period == 1 {
                    "step".into()
                } else {
                    format!("{period} steps")
                },
                plural(rounds as u64 - 2, "more time"),
            );
            parts.push(Part::Remark(format!("the last {what}, {times}")));
        }
        steps = &steps[period * (rounds - 1).max(1)..];
    }
    parts
}

fn shorten(mut parts: Vec<Part>) -> Vec<Part> {
    if let surplus @ 2.. = parts.len().saturating_sub(MOST_LINES) {
        let gap = Part::Remark(format!("{surplus} more lines"));
        parts.splice(MOST_LINES / 4..MOST_LINES / 4 + surplus, [gap]);
    }
    parts
}

fn remark(text: String) -> Line {
    Line {
        thread: None,
        call: None,
        object: None,
        text,
        frames: Vec::new(),
    }
}

struct Namer {
    space: AddressSpace,
    /// Objects on the heap or a stack are numbered as they appear.
    numbers: HashMap<u64, usize>,
}

impl Namer {
    fn object(&mut self, step: &Step, call: &str) -> Option<String> {
        if step.kind == kind::THREAD_CALL {
            return Some(thread_name(step.object as i64));
        }
        let address = Some(step.object).filter(|&it| it != 0)?;
        if let Some(variable) = self.space.variable(address) {
            return Some(member(&variable));
        }
        const NOUNS: [(&str, &str); 9] = [
            ("cond", "condition"),
            ("cnd_", "condition"),
            ("rwlock", "rwlock"),
            ("mutex", "mutex"),
            ("mtx_", "mutex"),
            ("lock", "lock"),
            ("barrier", "barrier"),
            ("sem_", "semaphore"),
            ("once", "flag"),
        ];
        let call = if step.kind == kind::RELOCK {
            "mutex"
        } else {
            call
        };
        let noun = NOUNS
            .iter()
            .find(|(part, _)| call.contains(part))
            .map_or("memory", |it| it.1);
        let next = self.numbers.len() + 1;
        Some(format!(
            "{noun} #{}",
            self.numbers.entry(address).or_insert(next)
        ))
    }

    /// A line whose text names the call and its object.
    fn line(&mut self, step: &Step) -> Line {
        let call = match step.kind {
            kind::READ => "read".into(),
            kind::WRITE => "write".into(),
            kind::ATOMIC_READ => "atomic read".into(),
            kind::ATOMIC_WRITE => "atomic write".into(),
            kind::ATOMIC_UPDATE => "atomic update".into(),
            kind::START => "start".into(),
            kind::END => "end".into(),
            kind::CRASH => "crash".into(),
            kind::PREEMPTED => "run".into(),
            _ => printable(String::from_utf8_lossy(&step.name).trim_end_matches('\0')),
        };
        let object = self.object(step, &call);
        let text = match &object {
            Some(object) if is_access(step) => format!("{call} of {object}"),
            Some(object) => format!("{call}({object})"),
            None => call.clone(),
        };
        let addresses = step.stack.iter().take_while(|&&it| it != 0);
        let mut frames: Vec<_> = addresses.flat_map(|it| self.space.frames(it - 1)).collect();
        frames.retain(|it| !it.is_runtime && it.function.as_deref() != Some("_start"));
        Line {
            thread: Some(step.thread),
            call: Some(call),
            object,
            text,
            frames: own_frames(frames, FRAMES),
        }
    }

    fn taken(&mut self, step: &Step) -> Line {
        let mut line = self.line(step);
        let (text, call) = (&line.text, line.call.as_deref().unwrap_or(""));
        let is_sleep = step.kind == kind::CALL && step.object == 0;
        line.text = match (step.kind, step.note) {
            (kind::START, _) => "starts".into(),
            (kind::END, _) => "ends".into(),
            (kind::CRASH, _) => "crashes".into(),
            (kind::PREEMPTED, _) => "goes on running".into(),
            (kind::RESUME, _) => format!("returns from {call}"),
            (kind::RELOCK, _) => format!("takes {} back", line.object.as_deref().unwrap_or("")),
            (_, note::SPURIOUS) => format!("{text} wakes spuriously"),
            (_, note::TIMED_OUT) if is_sleep => text.clone(),
            (_, note::HURRIED) if is_sleep => format!("{text} ends before the others move"),
            (_, note::TIMED_OUT) => format!("{text} times out"),
            (_, note::HURRIED) => format!("{text} times out before the others move"),
            (_, note::CANCELLED) => format!("{text} is asked to cancel"),
            (_, note::INTERRUPTED) => format!("{text} is interrupted"),
            (_, note::BUSY) => format!("{text} fails"),
            (_, note::BLOCKED) => format!("{text} has to wait"),
            (_, note::UNHEARD) => format!("{text} wakes nobody"),
            (_, note::VALUE) if step.value.unsigned_abs() >> 32 != 0 => {
                format!("{text} sees {:#x}", step.value)
            }
            (_, note::VALUE) => format!("{text} sees {}", step.value),
            (kind::WAKE, _) => format!("{text} is woken"),
            _ => text.clone(),
        };
        line
    }

    fn awaited(&mut self, step: &Step, is_spinning: bool) -> Line {
        let mut line = self.line(step);
        let (text, holder) = (&line.text, thread_name(step.value));
        line.text = match (step.kind, step.note) {
            (kind::PREEMPTED, _) => "spins".into(),
            _ if is_spinning => format!("spins at {text}"),
            (kind::THREAD_CALL, _) | (_, note::BLOCKED) => format!("waits in {text}"),
            _ if step.value == i64::from(step.thread) => format!("waits in {text}, held by itself"),
            _ => format!("waits in {text}, held by {holder}"),
        };
        line
    }
}
