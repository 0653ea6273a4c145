//! Finds objects that start as something other than zeros.

use anyhow::Result;
use tree_sitter::Node;

use super::probe::{Check, Probe, Spared};
use crate::record::Obstacle;
use crate::source::lower::is_zero;
use crate::source::outline::{Base, Declared};
use crate::source::syntax::{Syntax, among, has_any};

const ZERO_ONLY: &str = "mylib_probe_zero";

impl<'a> Probe<'a> {
    /// The initialisers, not all zero, that may hold one of the structs or a field of one.
    fn suspect_values(&self) -> Vec<Node<'a>> {
        let may_hold_one = |list: &Node<'a>| {
            let holder = list.ancestors().find(|it| !it.is("init_declarator"));
            let declaration = holder.filter(|it| it.is("declaration"));
            let specifier = declaration.and_then(|it| it.field("type"));
            specifier.is_none_or(|it| self.may_hold_one(it))
        };
        let is_part = |it: Node| it.is("initializer_list initializer_pair");
        let mut values = self.unit.root.all("initializer_list");
        values.retain(|it| !it.parent().is_none_or(is_part) && may_hold_one(it));
        let fields = self.structs.iter().flat_map(|it| &it.fields);
        values.extend(fields.filter_map(|it| it.1.value));
        values.retain(|it| self.stays(it) && !is_zero(self.outline, *it));
        values
    }

    /// Whether a type names one of the structs, or a struct that has some other struct in it.
    fn may_hold_one(&self, specifier: Node) -> bool {
        let outline = self.outline;
        let structs_in = |node: Node| {
            let names = node.tokens().into_iter().map(|it| outline.text.of(it));
            let tags = names.filter_map(|name| match outline.aliases.get(name).map(|it| it.base) {
                Some(Base::Struct(tag)) => Some(tag),
                Some(Base::Other) => Some(name),
                _ => (outline.structs.contains_key(name)
                    || outline.irregular.contains(name)
                    || among("struct class union any_t decltype", name))
                .then_some(name),
            });
            tags.collect::<Vec<_>>()
        };
        structs_in(specifier).into_iter().any(|tag| {
            let definition = outline.structs.get(tag);
            let is_flat = definition.is_some_and(|it| structs_in(it.body).is_empty());
            !is_flat || self.structs.iter().any(|it| it.tag == tag)
        })
    }

    pub fn start_values(&self, check: Check, spared: &Spared) -> Result<Option<Obstacle>> {
        let (text, suspects) = (self.outline.text, self.suspect_values());
        let blame = |at| Some(self.blame(at, "gives", "a start value other than zero"));
        let is_kind =
            |it: &Node| text.of(*it).starts_with("PTHREAD_") && !is_zero(self.outline, *it);
        if let Some(kind) = suspects.iter().flat_map(|it| it.tokens()).find(is_kind) {
            return Ok(blame(Some(kind)));
        } else if suspects.is_empty() {
            return Ok(None);
        }
        let mut edits = self.without_replaced_text();
        for (declaration, field) in self.structs.iter().flat_map(|it| &it.fields) {
            let all = self.outline.declared(*declaration);
            let is_plain =
                all.iter().all(Declared::is_integer) && !text.of(*declaration).contains(':');
            let Some(name) = field.name.filter(|_| is_plain) else {
                continue;
            };
            let new_type = match spared.contains_key(text.of(name)) {
                true => "long".into(),
                false => format!("{ZERO_ONLY}_t"),
            };
            match name.prev_sibling().filter(|it| it.is(",")) {
                Some(comma) => edits.push(text.replace(comma, format!("; {new_type} "))),
                None => {
                    edits.extend(text.remove(declaration.start_byte()..name.start_byte()));
                    edits.push(text.replace(name, format!("{new_type} {}", text.of(name))));
                }
            }
        }
        let falsehoods = self.unit.mentions("false");
        edits.extend(falsehoods.map(|it| text.replace(it, "0")));
        edits.push(text.at_top(format!("typedef struct {ZERO_ONLY} *{ZERO_ONLY}_t;")));
        let (_, messages) = check(&text.edited(edits))?;
        let is_complaint = |it: &&str| it.contains(ZERO_ONLY) && has_any(it, "error: warning:");
        let complaint = messages.lines().find(is_complaint);
        Ok(complaint.and_then(|line| blame(self.locate(line))))
    }
}
