//! How every tool names a program's variables and call stacks.

mod module;
mod space;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::fs::File;
use std::path::Path;

pub use module::Module;
pub use space::{AddressSpace, Loaded};

/// One function on a call stack, which may have been inlined.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct Frame {
    pub function: Option<String>,
    /// `file:line`, or else `module+offset`.
    pub location: String,
    /// The module's name, if it has no line for this frame.
    #[serde(skip)]
    pub lacks_lines: Option<String>,
    /// Whether it is in the C or C++ runtime, or in this library.
    #[serde(skip)]
    pub is_runtime: bool,
}

impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let function = self.function.as_deref().unwrap_or("?");
        write!(out, "{function} ({})", self.location)
    }
}

/// At most `depth` of the frames, without those of the runtime unless there are no others.
pub fn own_frames(mut frames: Vec<Frame>, depth: usize) -> Vec<Frame> {
    if frames.iter().any(|frame| !frame.is_runtime) {
        frames.retain(|frame| !frame.is_runtime);
    }
    frames.truncate(depth);
    frames
}

/// A variable's name, with the offset into it if there is one.
pub fn member((variable, offset): &(String, u64)) -> String {
    match offset {
        0 => variable.clone(),
        _ => format!("{variable}+{offset:#x}"),
    }
}

/// Text from a program, without whatever could command a terminal, reorder or break a line, or
/// spoil an SVG.
pub fn printable(name: &str) -> String {
    let is_harmful = |character: char| {
        character.is_control()
            || matches!(
                character,
                '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
            )
            || matches!(character, '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    name.replace(is_harmful, "?")
}

/// Opens a regular file. Opening anything else could block.
pub fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

pub fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Prints stacks, and remembers the modules whose frames it has had to show without a line.
#[derive(Default)]
pub struct Listing(RefCell<BTreeSet<String>>);

impl Listing {
    /// A line for each frame, each after a newline. The first starts with `word`.
    pub fn lines(&self, word: &str, frames: &[Frame]) -> String {
        const INDENT: &str = "\n       ";
        let mut text = String::new();
        for (depth, frame) in frames.iter().enumerate() {
            let word = if depth == 0 { word } else { "from" };
            let _ = write!(text, "{INDENT}{word} {frame}");
            self.0.borrow_mut().extend(frame.lacks_lines.clone());
        }
        if frames.is_empty() {
            let _ = write!(text, "{INDENT}{word} an unknown call site");
        }
        text
    }

    /// What to do about the frames that have been shown without a line since this was last asked.
    pub fn hint(&self) -> Option<String> {
        let modules = Vec::from_iter(self.0.take());
        (!modules.is_empty()).then(|| {
            format!(
                "no debug symbols for {}: for names and lines, build with -g and do not strip, or install the -dbgsym or -debuginfo package",
                modules.join(", ")
            )
        })
    }
}
