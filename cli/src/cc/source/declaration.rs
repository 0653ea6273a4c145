//! Reads one declaration: its type, as far as it matters here, and the names that it declares.

use std::collections::HashMap;

use super::tokens::{Span, Tokens, among, is_name};

#[derive(Clone, Debug, PartialEq)]
pub enum Base {
    Void,
    Integer,
    /// By its tag, or by `@` and the index of its `{` if it has none.
    Struct(String),
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Type {
    pub base: Base,
    /// How many pointers and arrays lie between it and its base.
    pub depth: usize,
}

/// What `typedef` and `using` have named so far; in C++, tags too.
pub type Aliases<'a> = HashMap<&'a str, Type>;

#[derive(Clone)]
pub struct Declarator {
    pub name: Option<usize>,
    pub of_type: Type,
    pub is_reference: bool,
    /// Then `of_type` is the result's.
    pub is_function: bool,
}

pub struct Declaration {
    pub specifiers: Span,
    pub base: Base,
    /// The `{` of a struct or enum that it defines.
    pub body: Option<usize>,
    pub declarators: Vec<Declarator>,
}

pub const QUALIFIERS: &str = "const volatile static extern inline __inline __inline__ register \
    typedef __extension__ restrict __restrict __restrict__ _Atomic constexpr _Noreturn mutable \
    thread_local _Thread_local __thread __volatile__ __const typename";
pub const INTEGERS: &str = "int unsigned signed long short char _Bool bool size_t ssize_t uint \
    ulong intptr_t uintptr_t int8_t int16_t int32_t int64_t uint8_t uint16_t uint32_t uint64_t";
pub const TAGS: &str = "struct union class enum";

/// Words whose parentheses hold neither parameters nor a declarator.
pub const ATTRIBUTES: &str = "__attribute__ __attribute __asm__ __asm asm alignas _Alignas \
    noexcept throw decltype typeof __typeof__ __typeof _Atomic";

impl Type {
    pub fn is_integer(&self) -> bool {
        self.base == Base::Integer && self.depth == 0
    }
}

fn skip_attributes(tokens: &Tokens, mut at: usize) -> usize {
    loop {
        match (tokens.at(at), tokens.at(at + 1)) {
            (word, "(") if among(ATTRIBUTES, word) => at = tokens.after(at + 1),
            ("[", "[") => at = tokens.after(at),
            _ => return at,
        }
    }
}

/// The index after the template arguments or parameters that start at `open`.
pub fn skip_angles(tokens: &Tokens, open: usize, end: usize) -> usize {
    let mut depth = 0;
    let close = tokens.outer(open..end).find(|&at| {
        depth += match tokens.at(at) {
            "<" => 1,
            ">" => -1,
            ">>" => -2,
            _ => 0,
        };
        depth <= 0
    });
    close.map_or(end, |close| close + 1)
}

impl Declaration {
    pub fn read(tokens: &Tokens, span: Span, aliases: &Aliases) -> Declaration {
        let plain = |base| Some(Type { base, depth: 0 });
        let (mut at, mut found, mut body) = (span.start, None, None);
        while at < span.end {
            let word = tokens.at(at);
            if skip_attributes(tokens, at) > at {
                if word.contains("type") || word == "_Atomic" {
                    found = plain(Base::Other);
                }
                at = tokens.after(if word == "[" { at } else { at + 1 });
                continue;
            } else if among(TAGS, word) {
                let base;
                (base, body, at) = read_tagged(tokens, at..span.end);
                found = plain(base);
                continue;
            } else if among(QUALIFIERS, word) || word.starts_with('"') || word == "::" {
            } else if among(INTEGERS, word) {
                found = found.or(plain(Base::Integer));
            } else if word == "void" {
                found = plain(Base::Void);
            } else if among("float double", word) {
                found = plain(Base::Other);
            } else if found.is_some() || !is_name(word) {
                break;
            } else if tokens.at(at + 1) == "::" {
            } else if tokens.at(at + 1) == "<" {
                found = plain(Base::Other);
                at = skip_angles(tokens, at + 1, span.end);
                continue;
            } else if tokens.at(at + 1) == "(" && tokens.at(at + 2) != "*" {
                break;
            } else {
                found = aliases.get(word).cloned().or(plain(Base::Other));
            }
            at += 1;
        }
        // Old C takes a missing type for int.
        let of_type = found.unwrap_or(Type {
            base: Base::Integer,
            depth: 0,
        });
        let at = at.min(span.end);
        let parts = tokens.split(at..span.end, ",").into_iter();
        let declarators = parts
            .map(|part| Declarator::read(tokens, part, &of_type))
            .collect();
        Declaration {
            specifiers: span.start..at,
            base: of_type.base,
            body,
            declarators,
        }
    }

    /// A parameter, which may have no declarator at all.
    pub fn parameter(tokens: &Tokens, span: Span, aliases: &Aliases) -> Declarator {
        let mut declaration = Declaration::read(tokens, span.clone(), aliases);
        declaration.declarators.pop().unwrap_or_else(|| {
            let alias = tokens.texts(span).find_map(|word| aliases.get(word));
            let depth = alias.map_or(0, |alias| alias.depth);
            let of_type = Type {
                base: declaration.base,
                depth,
            };
            Declarator {
                name: None,
                of_type,
                is_reference: false,
                is_function: false,
            }
        })
    }

    pub fn says(&self, tokens: &Tokens, words: &str) -> bool {
        tokens.find_outer(self.specifiers.clone(), words).is_some()
    }
}

/// Reads `struct TAG`, `struct TAG {...}` or `struct {...}`: the type, its `{`, and what follows.
fn read_tagged(tokens: &Tokens, span: Span) -> (Base, Option<usize>, usize) {
    let is_enum = tokens.at(span.start) == "enum";
    let scoped = usize::from(among(TAGS, tokens.at(span.start + 1)));
    let mut at = skip_attributes(tokens, span.start + 1 + scoped);
    let tag = Some(tokens.at(at)).filter(|word| is_name(word));
    at += usize::from(tag.is_some());
    if among("final :", tokens.at(at)) {
        at = tokens.find_outer(at..span.end, "{").unwrap_or(at);
    }
    let body = (tokens.at(at) == "{" && at < span.end).then_some(at);
    let base = match tag {
        _ if is_enum => Base::Integer,
        Some(tag) => Base::Struct(tag.to_owned()),
        None => Base::Struct(format!("@{at}")),
    };
    (base, body, body.map_or(at, |open| tokens.after(open)))
}

impl Declarator {
    fn read(tokens: &Tokens, span: Span, base: &Type) -> Declarator {
        let mut it = Declarator {
            name: None,
            of_type: base.clone(),
            is_reference: false,
            is_function: false,
        };
        let mut at = span.start;
        while at < span.end {
            match tokens.at(at) {
                "=" | "{" | ":" => break,
                _ if skip_attributes(tokens, at) > at => {
                    at = skip_attributes(tokens, at);
                    continue;
                }
                "*" | "[" => it.of_type.depth += 1,
                "&" | "&&" => it.is_reference = true,
                "(" if it.name.is_none() => {
                    at += 1;
                    continue;
                }
                "(" => {
                    it.is_function = it.name == Some(at - 1);
                    if !it.is_function {
                        it.of_type.base = Base::Other;
                    }
                    break;
                }
                word if is_name(word) && !among(QUALIFIERS, word) => it.name = Some(at),
                _ => {}
            }
            at = tokens.after(at);
        }
        it
    }
}
