//! Finds a file's functions, structs, type names and variables, without looking into bodies.
//!
//! This is no full parser, and safety does not rest on it: the compiler itself reports any use of
//! a field that the outline has not placed in a family function.

use std::collections::{HashMap, HashSet};

use super::declaration::{
    ATTRIBUTES, Aliases, Base, Declaration, Declarator, TAGS, Type, skip_angles,
};
use super::tokens::{Span, Tokens, among, is_name};

pub struct Function<'a> {
    pub name: &'a str,
    /// The index of its name.
    pub at: usize,
    pub result: Type,
    /// `None` for old C's `f()`, which says nothing about them.
    pub parameters: Option<Vec<Declarator>>,
    /// The index of its `{`.
    pub body: Option<usize>,
    pub is_static: bool,
    /// It is a template, or belongs to a class.
    pub is_generic: bool,
}

pub struct Struct {
    /// The index of its `{`, and that of the `;` that ends the declaration which holds it.
    pub body: usize,
    pub end: usize,
    pub keyword: usize,
}

pub struct Variable {
    pub is_integer: bool,
    pub is_constant: bool,
}

#[derive(Default)]
pub struct Outline<'a> {
    pub functions: Vec<Function<'a>>,
    pub structs: HashMap<String, Struct>,
    pub aliases: Aliases<'a>,
    pub variables: HashMap<&'a str, Variable>,
    pub enumerators: HashSet<&'a str>,
    namespaces: HashSet<&'a str>,
    pub cxx: bool,
}

/// A declaration without its `;`, or the head of a function and the `{` of its body.
struct Item {
    span: Span,
    body: Option<usize>,
    next: usize,
}

#[derive(Clone, Copy, Default)]
struct Scope {
    is_private: bool,
    is_class: bool,
}

impl<'a> Outline<'a> {
    pub fn read(tokens: &Tokens<'a>, cxx: bool) -> Outline<'a> {
        let mut outline = Outline {
            cxx,
            ..Outline::default()
        };
        outline.read_scope(tokens, tokens.all(), Scope::default());
        outline
    }

    pub fn definitions(&self) -> impl Iterator<Item = (&Function<'a>, usize)> {
        self.functions
            .iter()
            .filter_map(|function| Some((function, function.body?)))
    }

    /// The declarations of a struct's data members, those of its unnamed parts included.
    pub fn fields(&self, tokens: &Tokens, body: usize) -> Vec<(Span, Declaration)> {
        let mut fields = Vec::new();
        let Span { start: mut at, end } = tokens.inside(body);
        while at < end {
            let item = self.item(tokens, at..end);
            at = item.next;
            let field = Declaration::read(tokens, item.span.clone(), &self.aliases);
            match field.body {
                _ if item.body.is_some() || field.says(tokens, "typedef static") => {}
                Some(inner) if field.declarators.is_empty() && field.base != Base::Integer => {
                    fields.extend(self.fields(tokens, inner));
                }
                _ if field.declarators.iter().any(|it| it.is_function) => {}
                _ => fields.push((item.span, field)),
            }
        }
        fields
    }

    fn read_scope(&mut self, tokens: &Tokens<'a>, span: Span, scope: Scope) {
        let mut at = span.start;
        while at < span.end {
            let is_namespace =
                tokens.at(at + usize::from(tokens.at(at) == "inline")) == "namespace";
            let is_linkage = tokens.at(at) == "extern" && tokens.at(at + 2) == "{";
            let open = || {
                tokens
                    .find_outer(at..span.end, "{ ;")
                    .filter(|&it| tokens.at(it) == "{")
            };
            if let Some(open) = (self.cxx && (is_namespace || is_linkage))
                .then(open)
                .flatten()
            {
                self.namespaces.extend(tokens.texts(at..open));
                let is_private = scope.is_private || tokens.before(open) == "namespace";
                self.read_scope(
                    tokens,
                    tokens.inside(open),
                    Scope {
                        is_private,
                        ..scope
                    },
                );
                at = tokens.after(open);
            } else {
                let item = self.item(tokens, at..span.end);
                let is_template = self.cxx && tokens.at(at) == "template";
                at = item.next;
                self.add(
                    tokens,
                    item,
                    Scope {
                        is_class: scope.is_class || is_template,
                        ..scope
                    },
                );
            }
        }
    }

    /// The item that `span` starts with.
    fn item(&self, tokens: &Tokens, span: Span) -> Item {
        let mut start = span.start;
        while self.cxx && among("public private protected", tokens.at(start)) {
            start += 2;
        }
        while self.cxx && tokens.at(start) == "template" && start < span.end {
            start = skip_angles(tokens, start + 1, span.end);
        }
        let (mut has_parameters, mut has_value, mut has_member_list) = (false, false, false);
        for at in tokens.outer(start..span.end) {
            let before = tokens.before(at);
            match tokens.at(at) {
                ";" => {
                    return Item {
                        span: start..at,
                        body: None,
                        next: at + 1,
                    };
                }
                "=" if before != "operator" => has_value = true,
                ":" => has_member_list = has_parameters,
                "(" if !among(ATTRIBUTES, before) && !has_value => {
                    has_parameters = true;
                    if let Some(open) = self.old_style_body(tokens, at, span.end) {
                        return Item {
                            span: start..open,
                            body: Some(open),
                            next: tokens.after(open),
                        };
                    }
                }
                "{" if has_member_list && is_name(before) => {}
                "{" if has_parameters && !has_value => {
                    return Item {
                        span: start..at,
                        body: Some(at),
                        next: tokens.after(at),
                    };
                }
                _ => {}
            }
        }
        Item {
            span: start.min(span.end)..span.end,
            body: None,
            next: span.end,
        }
    }

    /// The `{` of `f(a, b) int a; int b; {`, given its `(`.
    fn old_style_body(&self, tokens: &Tokens, open: usize, end: usize) -> Option<usize> {
        let next = tokens.at(tokens.after(open));
        let names = tokens.split(tokens.inside(open), ",");
        let is_old_style = !self.cxx
            && is_name(next)
            && !among(ATTRIBUTES, next)
            && !names.is_empty()
            && names.iter().all(|name| name.len() == 1);
        let body = || {
            tokens
                .find_outer(open..end, "{")
                .filter(|&it| tokens.before(it) == ";")
        };
        is_old_style.then(body).flatten()
    }

    fn add(&mut self, tokens: &Tokens<'a>, item: Item, scope: Scope) {
        let Span { start, end } = item.span;
        if self.cxx && tokens.at(start) == "using" && tokens.at(start + 2) == "=" {
            let alias = Declaration::parameter(tokens, start + 3..end, &self.aliases);
            self.aliases.insert(tokens.at(start + 1), alias.of_type);
            return;
        }
        let declaration = Declaration::read(tokens, start..end, &self.aliases);
        self.add_tagged(tokens, &declaration, end);
        for declarator in &declaration.declarators {
            let Some(at) = declarator.name else { continue };
            let (name, of_type) = (tokens.at(at), declarator.of_type.clone());
            if declaration.says(tokens, "typedef") {
                self.aliases.insert(name, of_type);
            } else if declarator.is_function {
                let in_class = tokens.before(at) == "::"
                    && !self.namespaces.contains(tokens.at(at.wrapping_sub(2)));
                self.functions.push(Function {
                    name,
                    at,
                    result: of_type,
                    parameters: self.parameters(tokens, at, item.body),
                    body: item.body,
                    is_static: scope.is_private || declaration.says(tokens, "static"),
                    is_generic: scope.is_class || in_class,
                });
                if item.body.is_some() {
                    break;
                }
            } else if !scope.is_class {
                let is_constant = declaration.says(tokens, "const constexpr") && of_type.depth == 0;
                self.variables.insert(
                    name,
                    Variable {
                        is_integer: of_type.is_integer(),
                        is_constant,
                    },
                );
            }
        }
    }

    fn add_tagged(&mut self, tokens: &Tokens<'a>, declaration: &Declaration, end: usize) {
        let Some(keyword) = tokens.find_outer(declaration.specifiers.clone(), TAGS) else {
            return;
        };
        let Base::Struct(tag) = &declaration.base else {
            let values = declaration
                .body
                .map(|body| tokens.split(tokens.inside(body), ","));
            self.enumerators
                .extend(values.iter().flatten().map(|value| tokens.at(value.start)));
            return;
        };
        let name = tokens
            .texts(declaration.specifiers.clone())
            .find(|word| word == tag);
        if let Some(name) = name.filter(|_| self.cxx) {
            self.aliases.insert(
                name,
                Type {
                    base: declaration.base.clone(),
                    depth: 0,
                },
            );
        }
        if let Some(body) = declaration.body {
            self.structs
                .insert(tag.clone(), Struct { body, end, keyword });
            if self.cxx {
                self.read_scope(
                    tokens,
                    tokens.inside(body),
                    Scope {
                        is_private: false,
                        is_class: true,
                    },
                );
            }
        }
    }

    fn parameters(
        &self,
        tokens: &Tokens,
        name: usize,
        body: Option<usize>,
    ) -> Option<Vec<Declarator>> {
        let list = tokens.arguments(name);
        if let Some(open) = body.filter(|&open| tokens.before(open) == ";") {
            let parts = tokens.split(tokens.after(name + 1)..open, ";").into_iter();
            let declared: Vec<_> = parts
                .flat_map(|part| Declaration::read(tokens, part, &self.aliases).declarators)
                .collect();
            let of = |span: Span| {
                let is_it = |it: &&Declarator| {
                    it.name
                        .is_some_and(|at| tokens.at(at) == tokens.at(span.start))
                };
                declared.iter().find(is_it).cloned().unwrap_or(Declarator {
                    name: Some(span.start),
                    of_type: Type {
                        base: Base::Integer,
                        depth: 0,
                    },
                    is_reference: false,
                    is_function: false,
                })
            };
            return Some(list.into_iter().map(of).collect());
        }
        match &list[..] {
            [] if !self.cxx && body.is_none() => None,
            [only] if only.len() == 1 && tokens.at(only.start) == "void" => Some(Vec::new()),
            _ => Some(
                list.into_iter()
                    .map(|it| Declaration::parameter(tokens, it, &self.aliases))
                    .collect(),
            ),
        }
    }
}
