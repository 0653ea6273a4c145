//! Sees whether the threads that a file cancels can ever be waiting in a family's function.
//!
//! The answer is no only in the plain case: the handle is a variable that nothing but
//! `pthread_create` sets, and all that the thread runs is in this file or in the system's libraries.

use std::collections::HashSet;

use tree_sitter::Node;

use super::header::arguments;
use super::outline::Outline;
use super::syntax::{Syntax, among};
use super::variables::{Variables, name_in, variable_in};
use crate::names::Family;

/// These take a handle first, and leave it alone.
const HANDLE_READERS: &str = "pthread_cancel pthread_join pthread_detach pthread_kill";

struct Threads<'a> {
    outline: &'a Outline<'a>,
    tokens: Vec<Node<'a>>,
    variables: Variables<'a>,
}

/// False too for a file that cancels nothing.
pub fn reach_only_bystanders<'a>(outline: &'a Outline<'a>, root: Node<'a>) -> bool {
    if !outline.text.contains("pthread_cancel") {
        return false;
    }
    let threads = Threads {
        outline,
        tokens: root.tokens(),
        variables: Variables::new(outline, root),
    };
    // Constructors and operators run without being named.
    let mut functions = outline.functions.iter();
    let has_hidden_calls = functions.any(|it| it.is_generic || it.name.starts_with("operator"));
    let is_bystander = |cancel| {
        let handle = variable_in(*arguments(cancel)?.first()?)?;
        threads.stay_away(threads.routines_of(outline.text.of(handle))?)
    };
    let mut cancels = threads.mentions("pthread_cancel").peekable();
    threads.variables.is_complete
        && !has_hidden_calls
        && cancels.peek().is_some()
        && cancels.all(|it| is_bystander(it) == Some(true))
}

impl<'a> Threads<'a> {
    fn mentions(&self, name: &str) -> impl Iterator<Item = Node<'a>> {
        let all = self.tokens.iter().copied();
        all.filter(move |it| self.outline.text.of(*it) == name)
    }

    /// The functions with which the threads of this handle start, if they are all known.
    fn routines_of(&self, handle: &str) -> Option<Vec<&'a str>> {
        let (outline, mut routines) = (self.outline, Vec::new());
        let mut explained = HashSet::new();
        for (declaration, variable) in self.variables.named(handle) {
            let is_own = declaration.is("declaration") && !outline.says(*declaration, "extern");
            explained.extend(variable.name.filter(|_| is_own && variable.value.is_none()));
        }
        for &callee in &self.tokens {
            let name = outline.text.of(callee);
            let is_create = name == "pthread_create";
            if !is_create && !among(HANDLE_READERS, name) {
                continue;
            }
            let all = arguments(callee)?;
            let first = all.first().and_then(|it| variable_in(*it));
            let Some(first) = first.filter(|it| outline.text.of(*it) == handle) else {
                continue;
            };
            explained.insert(first);
            if is_create {
                routines.push(outline.text.of(name_in(*all.get(2)?)?));
            }
        }
        let is_defined = |name: &&str| outline.functions.iter().any(|it| it.name == *name);
        let is_known = self.mentions(handle).all(|it| explained.contains(&it));
        (is_known && !routines.is_empty() && routines.iter().all(is_defined)).then_some(routines)
    }

    /// Whether nothing that these functions name, however indirectly, is of a family. `None` if
    /// one of them calls code that cannot be seen.
    fn stay_away(&self, mut pending: Vec<&'a str>) -> Option<bool> {
        let (text, mut seen) = (self.outline.text, HashSet::new());
        while let Some(name) = pending.pop() {
            if Family::of(name).is_some() {
                return Some(false);
            }
            if !seen.insert(name) || self.outline.named(name).next().is_none() {
                continue;
            }
            let bodies: Vec<_> = self.outline.named(name).filter_map(|it| it.body).collect();
            (!bodies.is_empty() && self.variables.named(name).is_empty()).then_some(())?;
            for node in bodies.into_iter().flat_map(|it| it.descendants()) {
                if node.is("call_expression") {
                    let callee = node.field("function")?.bare();
                    let is_variable = !self.variables.named(text.of(callee)).is_empty();
                    (callee.is("identifier") && !is_variable).then_some(())?;
                } else if node.is("identifier") {
                    pending.push(text.of(node));
                }
            }
        }
        Some(true)
    }
}
