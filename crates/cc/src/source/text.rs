//! Parses the program's own part of a preprocessed file, and carries edits back to the whole.
//!
//! The parser is shown a view without the system's headers, which are most of the text.

use std::ops::Range;

use tree_sitter::{Node, Parser, Tree};

use super::syntax::{Syntax, among, has_any};

pub struct Text {
    source: Vec<u8>,
    view: String,
    lines: Vec<Line>,
    files: Vec<String>,
    /// Where the view has an `int` that old C leaves out.
    implied: Vec<usize>,
    /// Where the source's first line of code starts: a place at file scope.
    top: usize,
    pub cxx: bool,
    /// It may have an attribute by which a function runs without being named.
    pub has_implicit_calls: bool,
}

struct Line {
    source: Range<usize>,
    /// Where it starts in the view, before any `int` was added.
    view: usize,
    file: usize,
    number: u32,
}

/// Replaces some bytes of the source.
pub struct Edit(Range<usize>, String);

const IMPLIED: &str = "int ";

impl Text {
    /// A system header is in the view only if it has one of the library's names.
    pub fn new(source: Vec<u8>, cxx: bool) -> Text {
        let (mut files, mut is_shown) = (vec![String::new()], vec![true]);
        let (mut file, mut number, mut start) = (0, 1u32, 0);
        let mut lines = Vec::new();
        for bytes in source.split_inclusive(|&byte| byte == b'\n') {
            let (line, range) = (String::from_utf8_lossy(bytes), start..start + bytes.len());
            start = range.end;
            if let Some((next, name, is_system)) = line_marker(&line) {
                number = next;
                file = files.iter().position(|it| *it == name).unwrap_or_else(|| {
                    files.push(name);
                    is_shown.push(!is_system);
                    files.len() - 1
                });
                continue;
            }
            if !matches!(bytes.trim_ascii_start(), [] | [b'#', ..]) {
                is_shown[file] |= line.contains("mylib_");
                lines.push(Line {
                    source: range,
                    view: 0,
                    file,
                    number,
                });
            }
            number = number.wrapping_add(1);
        }
        let top = lines.first().map_or(0, |line| line.source.start);
        lines.retain(|line| is_shown[line.file]);
        let mut view = String::new();
        for line in &mut lines {
            line.view = view.len();
            for chunk in source[line.source.clone()].utf8_chunks() {
                view += chunk.valid();
                view += &"_".repeat(chunk.invalid().len());
            }
        }
        let mut attributes = view.lines().filter(|it| has_any(it, "__attribute [["));
        Text {
            has_implicit_calls: attributes.any(|it| has_any(it, "structor alias ifunc")),
            source,
            view,
            lines,
            files,
            implied: Vec::new(),
            top,
            cxx,
        }
    }

    pub fn contains(&self, part: &str) -> bool {
        self.view.contains(part)
    }

    /// How much the compiler has to read.
    pub fn bytes(&self) -> usize {
        self.source.len()
    }

    pub fn parse(&mut self) -> Option<Tree> {
        let grammar = match self.cxx {
            true => tree_sitter_cpp::LANGUAGE,
            false => tree_sitter_c::LANGUAGE,
        };
        let mut parser = Parser::new();
        parser.set_language(&grammar.into()).ok()?;
        let first = parser.parse(&self.view, None)?;
        match self.simplify(&first.root_node().tokens()) {
            Some(view) => self.view = view,
            None => return Some(first),
        }
        parser.parse(&self.view, None)
    }

    /// The view without the extensions and the old C that the grammars stumble on, if it has any.
    fn simplify(&mut self, tokens: &[Node]) -> Option<String> {
        let words: Vec<_> = tokens.iter().map(|it| self.of(*it)).collect();
        let word = |at: usize| words.get(at).copied().unwrap_or(";");
        let group_end = |open: usize| {
            let mut depth = 0;
            (open..words.len()).find(|&at| {
                depth += i32::from(word(at) == "(") - i32::from(word(at) == ")");
                depth <= 0
            })
        };
        let mut view = self.view.clone();
        let (mut implied, mut depth, mut before, mut at) = (Vec::new(), 0, ";", 0);
        while at < words.len() {
            let group = (word(at + 1) == "(").then(|| group_end(at + 1)).flatten();
            let (last, stand_in) = match (word(at), group) {
                ("__attribute__", Some(end)) if !words[at..end].concat().contains("cleanup") => {
                    (end, Some(""))
                }
                ("__typeof__" | "__typeof" | "typeof", Some(end)) => (end, Some("any_t")),
                ("__builtin_types_compatible_p" | "__builtin_va_arg", Some(end)) => {
                    (end, Some("unknown"))
                }
                ("_Atomic", Some(end)) if !words[at..end].contains(&"*") => {
                    let inner = tokens[at + 1].end_byte()..tokens[end].start_byte();
                    (end, self.view.get(inner))
                }
                ("_Atomic", Some(end)) => (end, Some("void *")),
                ("__extension__" | "__restrict" | "__restrict__", _) => (at, Some("")),
                ("_Thread_local", _) => (at, Some("__thread")),
                _ => (at, None),
            };
            if let Some(stand_in) = stand_in {
                let range = tokens[at].start_byte()..tokens[last].end_byte();
                let padding = " ".repeat(range.len() - stand_in.len());
                view.replace_range(range, &(stand_in.to_owned() + &padding));
            } else if !self.cxx
                && depth == 0
                && among("; } static extern", before)
                && group.is_some()
                && word(at + 2) != "*"
                && word(at).starts_with(char::is_alphabetic)
                && !among("asm static_assert", word(at))
            {
                implied.push(tokens[at].start_byte());
            }
            depth += i32::from(word(at) == "{") - i32::from(word(at) == "}");
            if stand_in != Some("") {
                before = word(at);
            }
            at = last + 1;
        }
        for (count, start) in implied.iter_mut().enumerate() {
            *start += count * IMPLIED.len();
            view.insert_str(*start, IMPLIED);
        }
        self.implied = implied;
        (view != self.view).then_some(view)
    }

    pub fn of(&self, node: Node) -> &str {
        self.view.get(node.byte_range()).unwrap_or_default()
    }

    /// The line of a byte of the view, and where that byte is in the source.
    fn origin(&self, at: usize) -> (&Line, usize) {
        let at = at.saturating_sub(self.implied.partition_point(|&it| it < at) * IMPLIED.len());
        let line = &self.lines[self.lines.partition_point(|it| it.view <= at) - 1];
        (line, line.source.start + at - line.view)
    }

    pub fn place(&self, node: Node) -> String {
        let (line, _) = self.origin(node.start_byte());
        format!("{}:{}", self.files[line.file], line.number)
    }

    /// Whether it comes from an included file. The source itself is the first to be named.
    pub fn is_included(&self, node: Node) -> bool {
        self.origin(node.start_byte()).0.file > 1
    }

    /// Whether a compiler's message is about the line of this node.
    pub fn is_about(&self, message: &str, node: Node) -> bool {
        message.starts_with(&(self.place(node) + ":"))
    }

    pub fn replace(&self, token: Node, text: impl Into<String>) -> Edit {
        let start = self.origin(token.start_byte()).1;
        Edit(start..start + token.byte_range().len(), text.into())
    }

    /// Line by line, so that the line markers between them stay.
    pub fn remove(&self, range: Range<usize>) -> Vec<Edit> {
        let (start, end) = (self.origin(range.start).1, self.origin(range.end).1);
        let lines = self.lines.iter().map(|line| &line.source);
        let parts = lines.map(|line| line.start.max(start)..(line.end - 1).min(end));
        let parts = parts.filter(|part| !part.is_empty());
        parts.map(|part| Edit(part, " ".into())).collect()
    }

    /// Adds `text` after the byte of the view that comes before `end`.
    pub fn insert(&self, end: usize, text: &str) -> Edit {
        let at = self.origin(end - 1).1 + 1;
        Edit(at..at, format!(" {text} "))
    }

    pub fn at_top(&self, text: String) -> Edit {
        Edit(self.top..self.top, text)
    }

    /// The source with `edits` made. Of two that overlap, the first holds.
    pub fn edited(&self, mut edits: Vec<Edit>) -> Vec<u8> {
        edits.sort_by_key(|edit| (edit.0.start, edit.0.end));
        let mut text = Vec::with_capacity(self.source.len());
        let mut copied = 0;
        for Edit(bytes, new) in edits {
            if bytes.start >= copied {
                text.extend(&self.source[copied..bytes.start]);
                text.extend(new.as_bytes());
                copied = bytes.end;
            }
        }
        text.extend(&self.source[copied..]);
        text
    }
}

/// Reads `# LINE "FILE" FLAGS`, where flags 1 and 3 together enter a system header.
fn line_marker(line: &str) -> Option<(u32, String, bool)> {
    let marker = line.strip_prefix('#')?.trim_start_matches("line");
    let (number, rest) = marker.split_once('"')?;
    let (name, flags) = rest.rsplit_once('"')?;
    let is_system = flags.contains('1') && flags.contains('3');
    Some((number.trim().parse().ok()?, unescape(name), is_system))
}

/// Undoes the backslashes and octal escapes of a file name in a line marker.
fn unescape(name: &str) -> String {
    let mut plain = Vec::new();
    let mut rest = name.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return String::from_utf8_lossy(&plain).into_owned(),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                (((a & 7) << 6) | ((b & 7) << 3) | (c & 7), 4)
            }
            [b'\\', byte, ..] => (byte, 2),
            [byte, ..] => (byte, 1),
        };
        plain.push(byte);
        rest = &rest[length..];
    }
}
