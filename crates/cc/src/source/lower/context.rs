//! What is in sight while a function is turned into steps.

use std::collections::HashMap;
use std::ops::Range;

use tree_sitter::Node;

use super::builder::{Builder, Label};
use crate::code::{At, Step};
use crate::names::Op;
use crate::source::outline::{Declared, Function, Outline};

pub struct Lowering<'a> {
    pub outline: &'a Outline<'a>,
    pub code: Builder<'a>,
    pub frame: Frame<'a>,
    /// The function and the helpers that are being written out inside it, outermost first.
    pub callers: Vec<&'a Function<'a>>,
    pub helpers: Vec<(&'a Function<'a>, Range<At>)>,
    pub imports: Vec<String>,
}

/// One function's own names and exits.
pub struct Frame<'a> {
    /// The innermost come last.
    pub variables: Vec<(Declared<'a>, At)>,
    pub labels: HashMap<&'a str, Label>,
    pub on_break: Option<Label>,
    pub on_continue: Option<Label>,
    pub on_return: Label,
    pub result: At,
}

impl<'a> Frame<'a> {
    pub fn new(code: &mut Builder<'a>, function: &Function<'a>) -> Frame<'a> {
        Frame {
            variables: Vec::new(),
            labels: HashMap::new(),
            on_break: None,
            on_continue: None,
            on_return: code.label(),
            result: code.place(Step::Local, Some(function.result)),
        }
    }
}

impl<'a> Lowering<'a> {
    pub fn text(&self, node: Node) -> &'a str {
        self.outline.text.of(node)
    }

    pub fn is_setup(&self) -> bool {
        Op::named(self.callers[0].name).is_some_and(Op::is_setup)
    }

    /// The local variable that `node` names. A qualified name is never one.
    pub fn variable(&self, node: Node) -> Option<(Declared<'a>, At)> {
        let mut variables = self.frame.variables.iter().rev().copied();
        variables.find(|it| self.outline.name(&it.0) == self.text(node))
    }

    pub fn bind_parameters(&mut self, function: &Function<'a>, values: &[At]) {
        for (mut parameter, &value) in function.parameters.iter().flatten().copied().zip(values) {
            parameter.is_array = false;
            let cell = self.code.place(Step::Local, Some(parameter));
            self.code.store(cell, value);
            self.frame.variables.push((parameter, cell));
        }
    }

    /// Ends the function of this frame, and gives its result.
    pub fn leave(&mut self) -> At {
        self.code.here(self.frame.on_return);
        self.code.load(self.frame.result)
    }

    pub fn work(&mut self, verb: &str, node: Node) -> At {
        let words: Vec<_> = self.text(node).split_whitespace().take(8).collect();
        let what = format!("{verb} {}", words.join(" "));
        self.code.add(Step::Work(what))
    }

    /// A value that is not known, and that only a report of a failure may use.
    pub fn uses(&mut self, node: Node) -> At {
        let what = format!("uses {}", self.text(node));
        self.code.add(Step::Report(what))
    }

    pub fn unknown(&mut self, node: Node) -> At {
        self.work("has code that is not understood:", node)
    }
}
