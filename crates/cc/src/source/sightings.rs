//! Notices the book's locks and barriers by their types and fields, whatever the functions are called.

use std::ops::Range;

use tree_sitter::Node;

use super::header;
use super::outline::STRUCTS;
use super::syntax::{Syntax, has_any};
use super::unit::Unit;
use super::variables::Variables;
use crate::names::{CONDITIONS, FIELDS, Op, TYPES};
use crate::record::Sighting;

/// `replaced` is the text that belongs to the family functions.
pub fn find<'a>(unit: &Unit<'a>, replaced: &[Range<usize>]) -> Vec<Sighting> {
    let (outline, root) = (unit.outline, unit.root);
    let (text, nodes) = (outline.text, root.descendants());
    let stays = |node: &Node| replaced.iter().all(|it| !it.contains(&node.start_byte()));
    let waits = unit.mentions("pthread_cond_wait").filter(stays);
    let conditions = waits.filter_map(|it| header::arguments(it)?.first().copied());
    let words = conditions.flat_map(Syntax::tokens);
    let waited_on: Vec<_> = words.map(|it| text.of(it)).collect();
    let has_condition = |it| has_any(text.of(it), "pthread_cond_t cnd_t condition_variable");
    let sighting = |op, node, name: &str, parts: &[&str]| Sighting {
        op,
        place: text.place(node),
        name: name.into(),
        is_waited_on: parts.iter().any(|it| waited_on.contains(it)),
    };
    let bodies = outline.functions.iter().filter_map(|it| it.body);
    let has_barrier = bodies.map(|it| text.of(it)).any(counts_up_and_resets);
    let by_pair = |names: &[&str]| {
        let has = |name| names.contains(name);
        let row = FIELDS.iter().find(|row| has(&row.0) && has(&row.1))?;
        (row.2 != Op::Barrier || has_barrier).then_some(row.2)
    };
    let is_condition = |it: Node<'a>| it.field("body").is_none() && has_condition(it);
    let variables = Variables::new(outline, root);
    let mut sightings = Vec::new();
    for &node in &nodes {
        if let Some(body) = node.field("body").filter(|_| node.is(STRUCTS)) {
            let (tag, fields) = (outline.tag(node), outline.fields(body));
            let names: Vec<_> = fields.iter().map(|it| outline.name(&it.1)).collect();
            // Anybody may have a `barrier_node`; the book's holds pthread objects.
            let has_pthreads = fields.iter().any(|it| text.of(it.0).contains("pthread_"));
            let is_named = |name| name == tag || outline.struct_named(name) == Some(tag);
            let is_books =
                |name: &'a str| is_named(name) && (name.starts_with("my") || has_pthreads);
            let by_type = TYPES.iter().find(|row| is_books(row.0));
            let op = (by_type.map(|row| row.1).or(by_condition(&names)))
                .or(by_pair(&names).filter(|_| has_condition(node)));
            // A method names its own fields without a `.` before them.
            let is_use = |it: &Node<'a>| {
                let is_method = it.is("identifier") && body.byte_range().contains(&it.start_byte());
                let field = it.field("field").or(is_method.then_some(*it));
                let is_own = |it| variables.owner_of(it).is_none_or(|it| it == tag);
                field.is_some_and(|it| names.contains(&text.of(it)) && is_own(it))
            };
            let op = op.filter(|_| !header::has_struct(outline, tag) && nodes.iter().any(is_use));
            sightings.extend(op.map(|op| sighting(op, node, tag, &names)));
        } else if node.is("declaration") && node.field("type").is_some_and(is_condition) {
            let declared = outline.declared(node);
            let names: Vec<_> = declared.iter().map(|it| outline.name(it)).collect();
            // Without a struct, the other fields are globals.
            let globals: Vec<_> = outline.variables.keys().copied().collect();
            let op =
                by_condition(&names).or_else(|| by_pair(&globals).filter(|_| sightings.is_empty()));
            sightings.extend(op.map(|op| sighting(op, node, names[0], &names)));
        }
    }
    sightings
}

fn by_condition(names: &[&str]) -> Option<Op> {
    let row = CONDITIONS.iter().find(|row| names.contains(&row.0))?;
    Some(row.1)
}

/// Whether one function counts threads in, waits, wakes the others and starts again from zero.
fn counts_up_and_resets(body: &str) -> bool {
    let body = body.replace(|it: char| it.is_whitespace() || it == ')', "");
    let signs = ["++ +=1 +1", "wait", "signal broadcast notify", "count=0"];
    signs.iter().all(|it| has_any(&body, it))
}
