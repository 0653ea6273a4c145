//! Tells the library's own header from the program's code, and sees when the other spellings are due.

use tree_sitter::Node;

use super::outline::{Base, Function, Outline};
use super::syntax::{Syntax, has_any};
use crate::names::{self, Family, HALLMARK, Op};

fn is_type_name(name: &str) -> bool {
    names::TYPES.iter().any(|row| row.0 == name)
}

pub fn is_included(outline: &Outline) -> bool {
    outline.named(HALLMARK).next().is_some()
}

pub fn has_struct(outline: &Outline, tag: &str) -> bool {
    let mut names = names::TYPES.iter().filter(|row| row.0.starts_with("my"));
    names.any(|row| outline.struct_named(row.0) == Some(tag)) && is_included(outline)
}

/// The header's own declarations and wrappers, and a program's wrappers of the same kind.
pub fn has_function(outline: &Outline, function: &Function) -> bool {
    let object = function.parameters.iter().flatten().next();
    object.is_some_and(|object| match object.base {
        Base::Struct(tag) => has_struct(outline, tag),
        _ => {
            function.name.starts_with("mylib_")
                && Family::of(function.name).is_some()
                && is_included(outline)
        }
    })
}

/// The arguments of the call that has `name` for its function.
pub fn arguments(name: Node) -> Option<Vec<Node>> {
    let call = name.parent()?;
    let list = call.field("arguments").map(Syntax::parts);
    list.filter(|_| call.field("function") == Some(name))
}

/// If the file uses spellings that nothing declares: the macros to define ahead of
/// `<mylib/legacy.h>`, so that the header adds no name that the file has for itself. `errors` are
/// the preprocessor's.
pub fn legacy_macros(outline: &Outline, root: Node, errors: &str) -> Option<Vec<String>> {
    let (text, uses_header) = (outline.text, is_included(outline));
    let tokens = root.tokens();
    let declares = |name: &str| {
        outline.named(name).next().is_some()
            // C++ makes a type name of any tag that is so much as mentioned.
            || (outline.aliases.contains_key(name) && name != "barrier_node")
            || outline.structs.contains_key(name)
            || outline.irregular.contains(name)
            || outline.variables.contains_key(name)
    };
    let mentions_a_type = tokens.iter().any(|it| is_type_name(text.of(*it)));
    let has_own_types = !uses_header && names::TYPES.iter().any(|row| declares(row.0));
    if !mentions_a_type || has_own_types || (uses_header && declares("mylib_barrier_t_internal")) {
        return None;
    }
    let needs_it = |token: &Node| match (text.of(*token), Op::named(text.of(*token))) {
        // `struct barrier_node *` needs no declaration, and may be anybody's.
        ("barrier_node", _) => uses_header && !declares("barrier_node"),
        (name, None) => is_type_name(name) && !declares(name),
        (name, Some(op)) => arguments(*token).is_some_and(|all| {
            uses_header && (!declares(name) || (op.is_setup() && all.len() == 2))
        }),
    };
    // In C, the main header's macros refuse a count before we can see it.
    let refused_a_count = has_any(errors, "mylib_init_barrier mylib_barrier_destroy");
    (refused_a_count || tokens.iter().any(needs_it)).then_some(())?;
    let mut queue_names =
        Op::all().filter(|op| matches!(op.family(), Family::Ticket | Family::Mcs));
    let has_queue = queue_names.any(|op| declares(&op.library_name()["mylib_".len()..]));
    let no_queues = has_queue.then(|| "MYLIB_LEGACY_NO_QUEUE_LOCKS".into());
    let no_node = declares("barrier_node").then(|| "MYLIB_LEGACY_NO_BARRIER_NODE".into());
    Some(no_queues.into_iter().chain(no_node).collect())
}

/// The feature-test macros that a source defines ahead of its headers, as `NAME=VALUE`. A header
/// that is included by force comes first, and must see them too.
pub fn feature_macros(source: &[u8]) -> Vec<String> {
    let source = String::from_utf8_lossy(source);
    let lines = source.trim_start_matches('\u{feff}').lines();
    let directives = lines.filter_map(|it| Some(it.trim_start().strip_prefix('#')?.trim_start()));
    let feature = |directive: &str| {
        let definition = directive.strip_prefix("define")?.split('/').next()?;
        let mut words = definition.split_whitespace();
        let name = words.next().filter(|it| it.starts_with('_'))?;
        let is_feature = name.ends_with("_SOURCE") || name.ends_with("_BITS");
        is_feature.then(|| format!("{name}={}", words.next().unwrap_or("")))
    };
    let early = directives.take_while(|it| !it.starts_with("include"));
    early.filter_map(feature).collect()
}
