//! Notices the book's locks and barriers by their types and fields, whatever the functions are called.

use std::ops::Range;

use tree_sitter::Node;

use super::header;
use super::outline::{Base, Outline, STRUCTS};
use super::syntax::Syntax;
use crate::cc::names::{CONDITIONS, FIELDS, Op, TYPES};
use crate::cc::record::Sighting;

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
            let op = by_type
                .map(|row| row.1)
                .or(by_fields(&names, text.of(node)));
            let op = op.filter(|_| !header::has_struct(outline, tag));
            sightings.extend(op.map(|op| sighting(op, node, tag, &names)));
        } else if node.is("declaration") && text.of(node).contains("pthread_cond_t") {
            let names: Vec<_> = outline
                .declared(node)
                .iter()
                .map(|it| outline.name(it))
                .collect();
            let op = by_fields(&names, text.of(node));
            sightings.extend(op.map(|op| sighting(op, node, names[0], &names)));
        }
    }
    sightings
}

fn by_fields(names: &[&str], declaration: &str) -> Option<Op> {
    let single = CONDITIONS.iter().find(|row| names.contains(&row.0));
    let pair = FIELDS
        .iter()
        .find(|row| names.contains(&row.0) && names.contains(&row.1));
    let pair = pair.filter(|_| declaration.contains("pthread_cond_t"));
    single.map(|row| row.1).or(pair.map(|row| row.2))
}
