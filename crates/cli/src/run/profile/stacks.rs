//! The call stacks of a profile, as the program's author knows them.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::sync::atomic::Ordering::Relaxed;

use super::layout::Profile;
use super::symbols::{Frame, Symbols};

pub struct Stacks<'a> {
    pub profile: &'a Profile,
    pub symbols: Symbols<'a>,
    by_place: RefCell<HashMap<u64, Vec<Frame>>>,
    /// The modules of the frames that [`Self::lines`] has shown without a line.
    bare_modules: RefCell<BTreeSet<String>>,
}

impl<'a> Stacks<'a> {
    pub fn of(profile: &'a Profile) -> Self {
        Self {
            profile,
            symbols: Symbols::of(profile),
            by_place: RefCell::default(),
            bare_modules: RefCell::default(),
        }
    }

    /// At most `depth` frames, from the program's own call outwards, without those of the runtime.
    pub fn frames(&self, number: u32, depth: usize) -> Vec<Frame> {
        let stack = (number as usize)
            .checked_sub(1)
            .and_then(|index| self.profile.stacks.get(index));
        let all = || {
            let places = stack.into_iter().flat_map(|stack| &stack.frames);
            places.flat_map(|place| self.frames_at(place.load(Relaxed)))
        };
        let own: Vec<_> = all()
            .filter(|frame| !frame.is_runtime)
            .take(depth)
            .collect();
        if own.is_empty() {
            all().take(depth).collect()
        } else {
            own
        }
    }

    fn frames_at(&self, place: u64) -> Vec<Frame> {
        let mut known = self.by_place.borrow_mut();
        known
            .entry(place)
            .or_insert_with(|| self.symbols.frames(place))
            .clone()
    }

    /// A line for each frame, each after a newline. The first starts with `word`.
    pub fn lines(&self, word: &str, frames: &[Frame]) -> String {
        const INDENT: &str = "\n       ";
        let mut text = String::new();
        for (depth, frame) in frames.iter().enumerate() {
            let _ = write!(
                text,
                "{INDENT}{} {frame}",
                if depth == 0 { word } else { "from" }
            );
            self.bare_modules
                .borrow_mut()
                .extend(frame.lacks_lines.clone());
        }
        if frames.is_empty() {
            let _ = write!(text, "{INDENT}{word} an unknown call site");
        }
        text
    }

    /// What to do about the frames that have been shown without a line since this was last asked.
    pub fn hint(&self) -> Option<String> {
        let modules = Vec::from_iter(self.bare_modules.take());
        (!modules.is_empty()).then(|| {
            format!(
                "no debug symbols for {}: for names and lines, build with -g and do not strip, or install the -dbgsym or -debuginfo package",
                modules.join(", ")
            )
        })
    }
}
