//! Notices the book's locks and barriers by their types and fields, whatever the functions are called.

use std::ops::Range;

use tree_sitter::Node;

use super::header;
use super::outline::{Base, Outline, STRUCTS};
use super::syntax::Syntax;
use crate::names::{CONDITIONS, FIELDS, Op, TYPES};
use crate::record::Sighting;

/// `replaced` is the text that belongs to the family functions.
pub fn find(outline: &Outline, root: Node, replaced: &[Range<usize>]) -> Vec<Sighting> {
    let (text, nodes) = (outline.text, root.descendants());
    let mut waited_on = Vec::new();
    for &node in &nodes {
        if text.of(node) == "pthread_cond_wait"
            && replaced.iter().all(|it| !it.contains(&node.start_byte()))
        {
            let condition = header::arguments(node).and_then(|all| all.first().copied());
            waited_on.extend(
                condition
                    .iter()
                    .flat_map(|it| it.tokens())
                    .map(|it| text.of(it)),
            );
        }
    }
    let sighting = |op, node, name: &str, parts: &[&str]| Sighting {
        op,
        place: text.place(node),
        name: name.into(),
        is_waited_on: parts.iter().any(|it| waited_on.contains(it)),
    };
    let mut sightings = Vec::new();
    for &node in &nodes {
        if let Some(body) = node.field("body").filter(|_| node.is(STRUCTS)) {
            let (tag, fields) = (outline.tag(node), outline.fields(body));
            let names: Vec<_> = fields.iter().map(|it| outline.name(&it.1)).collect();
            // Anybody may have a `barrier_node`; the book's holds pthread objects.
            let has_pthreads = fields.iter().any(|it| text.of(it.0).contains("pthread_"));
            let mut types = TYPES
                .iter()
                .filter(|row| row.0.starts_with("my") || has_pthreads);
            let by_type = types.find(|row| {
                row.0 == tag
                    || outline
                        .aliases
                        .get(row.0)
                        .is_some_and(|it| it.base == Base::Struct(tag))
            });
            let op = (by_type.map(|row| row.1).or(by_condition(&names)))
                .or(by_pair(&names).filter(|_| has_condition(text.of(node))));
            let op = op.filter(|_| !header::has_struct(outline, tag));
            sightings.extend(op.map(|op| sighting(op, node, tag, &names)));
        } else if node.is("declaration")
            && node
                .field("type")
                .is_some_and(|it| it.field("body").is_none() && has_condition(text.of(it)))
        {
            let names: Vec<_> = outline
                .declared(node)
                .iter()
                .map(|it| outline.name(it))
                .collect();
            // Without a struct, the other fields are globals.
            let globals: Vec<_> = outline.variables.keys().copied().collect();
            let op =
                by_condition(&names).or_else(|| by_pair(&globals).filter(|_| sightings.is_empty()));
            sightings.extend(op.map(|op| sighting(op, node, names[0], &names)));
        }
    }
    sightings
}

fn has_condition(text: &str) -> bool {
    let types = ["pthread_cond_t", "cnd_t", "condition_variable"];
    types.iter().any(|it| text.contains(it))
}

fn by_condition(names: &[&str]) -> Option<Op> {
    let row = CONDITIONS.iter().find(|row| names.contains(&row.0))?;
    Some(row.1)
}

fn by_pair(names: &[&str]) -> Option<Op> {
    let mut rows = FIELDS.iter();
    let row = rows.find(|row| names.contains(&row.0) && names.contains(&row.1))?;
    Some(row.2)
}
