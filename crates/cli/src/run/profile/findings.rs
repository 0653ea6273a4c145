//! Printing what `--check` finds, with the program's own names.

use std::collections::HashMap;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use regex::{Captures, Regex};

use super::layout::{FINDING_BYTES, Finding};
use super::stacks::Stacks;
use super::symbols::member;
use super::text::plural;

/// One mistake in the code can make a circle of every pair of a thousand locks.
const MOST_ALIKE: u64 = 5;

pub struct Findings<'a> {
    stacks: &'a Stacks<'a>,
    depth: usize,
    token: Regex,
    is_read: Vec<bool>,
    /// How many there have been with each set of call sites.
    alike: HashMap<Vec<u64>, u64>,
}

impl<'a> Findings<'a> {
    pub fn new(stacks: &'a Stacks<'a>, depth: usize) -> Self {
        Self {
            stacks,
            depth,
            token: Regex::new(r"\{(?:lock (\d+) (\d+)|stack) (\d+)\}").expect("a valid pattern"),
            is_read: Vec::new(),
            alike: HashMap::new(),
        }
    }

    pub fn count(&self) -> u64 {
        self.stacks.profile.findings_begun.load(Relaxed)
    }

    /// The text of those that have been posted since the last call.
    pub fn take_new(&mut self) -> String {
        let findings = &self.stacks.profile.findings;
        self.is_read
            .resize(findings.len().min(self.count() as usize), false);
        let mut text = String::new();
        for (index, finding) in findings.iter().enumerate().take(self.is_read.len()) {
            // Pairs with the store that ends the finding.
            let length = finding.length.load(Acquire) as usize;
            if length != 0 && !std::mem::replace(&mut self.is_read[index], true) {
                text += &self.render(finding, length);
            }
        }
        text
    }

    /// The last words.
    pub fn summary(&self) -> String {
        let shown: u64 = self
            .alike
            .values()
            .map(|&count| count.min(MOST_ALIKE))
            .sum();
        let mut text = format!("mylib check: {}", plural(self.count(), "finding"));
        if shown < self.count() {
            text += &format!(
                "; {} not shown, being too many or at the same call sites",
                self.count() - shown
            );
        }
        text + &self
            .stacks
            .hint()
            .map_or(String::new(), |hint| format!("\nmylib check: {hint}"))
    }

    fn render(&mut self, finding: &Finding, length: usize) -> String {
        let bytes: Vec<_> = finding
            .text
            .iter()
            .take(length)
            .map(|byte| byte.load(Relaxed))
            .collect();
        let mut text = String::from_utf8_lossy(&bytes).into_owned();
        if length >= FINDING_BYTES {
            text.truncate(text.rfind('\n').unwrap_or(0));
            text += "\n  and so on";
        }
        let tokens = self.token.captures_iter(&text);
        let stacks = tokens.filter(|token| token.get(1).is_none());
        let mut sites: Vec<_> = stacks.map(|token| number(&token, 3)).collect();
        sites.sort_unstable();
        let alike = self.alike.entry(sites).or_default();
        *alike += 1;
        if *alike > MOST_ALIKE {
            return String::new();
        }
        let program = self
            .stacks
            .symbols
            .module_name(finding.program.load(Relaxed).into());
        let process = finding.process_id.load(Relaxed);
        let text = self
            .token
            .replace_all(&text, |token: &Captures| self.expand(token));
        format!("mylib check: {program} (pid {process}): {text}\n\n")
    }

    fn expand(&self, token: &Captures) -> String {
        let frames = self.stacks.frames(number(token, 3) as u32, self.depth);
        if token.get(1).is_none() {
            return self.stacks.lines("at", &frames);
        }
        let address = number(token, 1);
        match (
            self.stacks.symbols.variable(number(token, 2)),
            frames.first(),
        ) {
            (Some(variable), _) => member(&variable),
            (None, Some(origin)) => format!("the lock {address:#x} from {origin}"),
            (None, None) => format!("the lock {address:#x}"),
        }
    }
}

fn number(token: &Captures, group: usize) -> u64 {
    token[group].parse().unwrap_or(0)
}
