//! Splits preprocessed C or C++ into tokens that remember where they came from.

use std::ops::Range;

/// A run of tokens, by index.
pub type Span = Range<usize>;

#[derive(Clone, Copy)]
struct Token<'a> {
    /// A literal that is not UTF-8 reads as `""`.
    text: &'a str,
    start: usize,
    end: usize,
    file: usize,
    line: u32,
}

pub struct Tokens<'a> {
    source: &'a [u8],
    list: Vec<Token<'a>>,
    files: Vec<String>,
    /// For an opening bracket, the one that closes it; for any other token, itself.
    last: Vec<usize>,
    /// Where the first token of the whole text starts: a place at file scope.
    top: usize,
}

/// Replaces some bytes of the source.
pub struct Edit(Range<usize>, String);

const OPERATORS: [&str; 23] = [
    "<<=", ">>=", "...", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=",
    "-=", "*=", "/=", "%=", "&=", "|=", "^=", "::",
];

pub fn is_name(text: &str) -> bool {
    text.bytes()
        .next()
        .is_some_and(|byte| is_name_byte(byte) && !byte.is_ascii_digit())
        && !text.ends_with(['"', '\''])
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

/// Whether `word` is one of the space-separated `words`.
pub fn among(words: &str, word: &str) -> bool {
    words.split(' ').any(|each| each == word)
}

impl<'a> Tokens<'a> {
    /// Keeps the program's own files, and the system headers that hold a `wanted` name. Without
    /// any such name there is nothing to read.
    pub fn read(source: &'a [u8], wanted: impl Fn(&str) -> bool) -> Option<Tokens<'a>> {
        let mut lexer = Lexer {
            source,
            at: 0,
            file: 0,
            line: 1,
            files: vec![("".into(), false)],
        };
        let mut list: Vec<Token> = std::iter::from_fn(|| lexer.next()).collect();
        let mut holds_wanted = vec![false; lexer.files.len()];
        for token in list.iter().filter(|token| wanted(token.text)) {
            holds_wanted[token.file] = true;
        }
        holds_wanted.contains(&true).then_some(())?;
        let top = list[0].start;
        list.retain(|token| holds_wanted[token.file] || !lexer.files[token.file].1);

        let mut last: Vec<usize> = (0..list.len()).collect();
        let mut open = Vec::new();
        for (at, token) in list.iter().enumerate() {
            match token.text {
                "(" | "[" | "{" => open.push(at),
                ")" | "]" | "}" => open.pop().into_iter().for_each(|opener| last[opener] = at),
                _ => {}
            }
        }
        let files = lexer.files.into_iter().map(|file| file.0).collect();
        Some(Tokens {
            source,
            list,
            files,
            last,
            top,
        })
    }

    pub fn all(&self) -> Span {
        0..self.list.len()
    }

    /// The text of a token; empty beyond either end.
    pub fn at(&self, index: usize) -> &'a str {
        self.list.get(index).map_or("", |token| token.text)
    }

    pub fn before(&self, index: usize) -> &'a str {
        self.at(index.wrapping_sub(1))
    }

    pub fn texts(&self, span: Span) -> impl Iterator<Item = &'a str> {
        span.map(|index| self.at(index))
    }

    pub fn contains(&self, span: Span, text: &str) -> bool {
        self.texts(span).any(|each| each == text)
    }

    /// The index after this token, or after the whole group if it opens one.
    pub fn after(&self, index: usize) -> usize {
        self.last.get(index).unwrap_or(&index) + 1
    }

    /// What lies between the bracket at `open` and its partner.
    pub fn inside(&self, open: usize) -> Span {
        open + 1..(self.after(open) - 1).max(open + 1)
    }

    /// The tokens of `span` that are in no brackets of its own, with the opening brackets.
    pub fn outer(&self, span: Span) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(span.start), |&index| Some(self.after(index)))
            .take_while(move |&index| index < span.end)
    }

    pub fn find_outer(&self, span: Span, texts: &str) -> Option<usize> {
        self.outer(span).find(|&index| among(texts, self.at(index)))
    }

    /// The non-empty parts between the outer occurrences of `separator`.
    pub fn split(&self, span: Span, separator: &str) -> Vec<Span> {
        let cuts = self
            .outer(span.clone())
            .filter(|&index| self.at(index) == separator);
        let mut start = span.start;
        let parts = cuts
            .chain([span.end])
            .map(|cut| std::mem::replace(&mut start, cut + 1)..cut);
        parts.filter(|part| !part.is_empty()).collect()
    }

    /// The arguments or parameters that follow the name at `name`.
    pub fn arguments(&self, name: usize) -> Vec<Span> {
        self.split(self.inside(name + 1), ",")
    }

    pub fn is_member(&self, index: usize) -> bool {
        matches!(self.before(index), "." | "->")
    }

    /// Whether the token names a function that is called or declared there.
    pub fn is_call(&self, index: usize) -> bool {
        self.at(index + 1) == "(" && !self.is_member(index)
    }

    pub fn place(&self, index: usize) -> String {
        let token = self.list[index];
        format!("{}:{}", self.files[token.file], token.line)
    }

    /// The last token of the line that a compiler's message starts with.
    pub fn locate(&self, message: &str) -> Option<usize> {
        let line_in = |file: &String| -> Option<u32> {
            let rest = message.strip_prefix(file.as_str())?.strip_prefix(':')?;
            rest.split(':').next()?.parse().ok()
        };
        let lines: Vec<_> = self.files.iter().map(line_in).collect();
        self.list
            .iter()
            .rposition(|token| lines[token.file] == Some(token.line))
    }

    pub fn replace(&self, index: usize, text: impl Into<String>) -> Edit {
        Edit(self.list[index].start..self.list[index].end, text.into())
    }

    /// Token by token, so that the line markers between them stay.
    pub fn remove(&self, span: Span) -> impl Iterator<Item = Edit> {
        span.map(|index| self.replace(index, " "))
    }

    pub fn append(&self, index: usize, text: &str) -> Edit {
        Edit(
            self.list[index].end..self.list[index].end,
            format!(" {text} "),
        )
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

struct Lexer<'a> {
    source: &'a [u8],
    at: usize,
    file: usize,
    line: u32,
    /// Each file's name, and whether it is a system header.
    files: Vec<(String, bool)>,
}

impl<'a> Lexer<'a> {
    fn next(&mut self) -> Option<Token<'a>> {
        loop {
            let (start, line) = (self.at, self.line);
            let rest = &self.source[start..];
            let (length, is_token) = match rest {
                [] => return None,
                [b'#', ..] | [b'/', b'/', ..] => (length_through(rest, b"\n"), false),
                [b'/', b'*', ..] => (2 + length_through(&rest[2..], b"*/"), false),
                [byte, ..] if byte.is_ascii_whitespace() => (1, false),
                _ => (token_length(rest), true),
            };
            let bytes = &rest[..length];
            self.at += length;
            self.line =
                line.wrapping_add(bytes.iter().filter(|&&byte| byte == b'\n').count() as u32);
            if is_token {
                let text = str::from_utf8(bytes).unwrap_or("\"\"");
                return Some(Token {
                    text,
                    start,
                    end: self.at,
                    file: self.file,
                    line,
                });
            } else if bytes[0] == b'#' {
                self.follow_line_marker(&String::from_utf8_lossy(&bytes[1..]));
            }
        }
    }

    /// Reads `# LINE "FILE" FLAGS`, where flag 1 enters a file and 3 marks system text.
    fn follow_line_marker(&mut self, marker: &str) -> Option<()> {
        let (line, rest) = marker.trim_start_matches("line").split_once('"')?;
        let (name, flags) = rest.rsplit_once('"')?;
        self.line = line.trim().parse().ok()?;
        let name = unescape(name);
        self.file = self
            .files
            .iter()
            .position(|file| file.0 == name)
            .unwrap_or_else(|| {
                self.files
                    .push((name, flags.contains('1') && flags.contains('3')));
                self.files.len() - 1
            });
        Some(())
    }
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

fn length_through(text: &[u8], end: &[u8]) -> usize {
    let found = text.windows(end.len()).position(|window| window == end);
    found.map_or(text.len(), |at| at + end.len())
}

fn token_length(text: &[u8]) -> usize {
    let is_number = text[0].is_ascii_digit();
    let in_word = |&&byte: &&u8| is_name_byte(byte) || (is_number && matches!(byte, b'.' | b'\''));
    let word = text.iter().take_while(in_word).count();
    match (&text[..word], text.get(word)) {
        (b"R" | b"LR" | b"uR" | b"UR" | b"u8R", Some(b'"')) => {
            let delimiter = text[word + 1..]
                .split(|&byte| byte == b'(')
                .next()
                .unwrap_or_default();
            length_through(text, &[b")", delimiter, b"\""].concat())
        }
        (b"" | b"L" | b"u" | b"U" | b"u8", Some(&quote @ (b'"' | b'\''))) => {
            let mut at = word + 1;
            while at < text.len() && text[at] != quote && text[at] != b'\n' {
                at += if text[at] == b'\\' { 2 } else { 1 };
            }
            text.len().min(at + 1)
        }
        (b"", _) => {
            let operator = OPERATORS.iter().find(|it| text.starts_with(it.as_bytes()));
            operator.map_or(1, |operator| operator.len())
        }
        _ => word,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn literals_and_comments_hide_their_brackets() {
        let source = br#"f("\"{", '}', R"x()")x", 1'000 /* ( */) -> y"#;
        let tokens = Tokens::read(source, |_| true).unwrap();
        assert_eq!(tokens.arguments(0).len(), 4);
        assert_eq!(tokens.at(tokens.after(1)), "->");
    }

    #[test]
    fn system_headers_are_dropped_but_not_their_macros() {
        let source = b"# 1 \"a\\\\b.c\"\n# 1 \"s.h\" 1 3\nhidden\n# 7 \"a\\\\b.c\" 2\nx\n# 7 \"a\\\\b.c\" 3 4\ny";
        let tokens = Tokens::read(source, |name| name == "x").unwrap();
        assert_eq!(tokens.texts(tokens.all()).collect::<Vec<_>>(), ["x", "y"]);
        assert_eq!(tokens.place(0), "a\\b.c:7");
        assert_eq!(tokens.locate("a\\b.c:7:1: error: no"), Some(1));
    }
}
