//! Every variable and parameter of a file by its name, whatever its scope.

use std::collections::HashMap;

use tree_sitter::Node;

use super::outline::{Base, Declared, Outline};
use super::syntax::Syntax;

const DECLARATIONS: &str = "declaration parameter_declaration optional_parameter_declaration \
    field_declaration for_range_loop";

/// These bring in names that no declaration lists.
const UNLISTED: &str = "structured_binding_declarator lambda_capture_initializer ERROR";

pub struct Variables<'a> {
    outline: &'a Outline<'a>,
    /// Each with the declaration that it stands in.
    by_name: HashMap<&'a str, Vec<(Node<'a>, Declared<'a>)>>,
    pub is_complete: bool,
}

impl<'a> Variables<'a> {
    pub fn new(outline: &'a Outline<'a>, root: Node<'a>) -> Variables<'a> {
        let (nodes, mut by_name) = (root.descendants(), HashMap::<_, Vec<_>>::new());
        for &node in nodes.iter().filter(|it| it.is(DECLARATIONS)) {
            let all = outline.declared(node).into_iter();
            for it in all.filter(|it| it.parameters.is_none() || node.is("parameter_declaration")) {
                let named = by_name.entry(outline.name(&it)).or_default();
                named.push((node, it));
            }
        }
        Variables {
            outline,
            by_name,
            is_complete: !nodes.iter().any(|it| it.is(UNLISTED)),
        }
    }

    pub fn named(&self, name: &str) -> &[(Node<'a>, Declared<'a>)] {
        self.by_name.get(name).map_or(&[], Vec::as_slice)
    }

    /// The struct that the `field` of `x.field` or `x[i]->field` belongs to, if every `x` in the
    /// file has that one type.
    pub fn owner_of(&self, field: Node<'a>) -> Option<&'a str> {
        let (outline, text) = (self.outline, self.outline.text);
        let access = field.parent().filter(|it| it.is("field_expression"))?;
        let all = self.named(text.of(variable_in(access.field("argument")?)?));
        let tag = all.first()?.1.tag()?;
        let body = outline.structs.get(tag)?.body;
        let mut fields = outline.fields(body).into_iter();
        let is_sure = self.is_complete
            && all.iter().all(|it| it.1.base == Base::Struct(tag))
            && !outline.irregular.contains(tag)
            && !text.of(body).contains("operator")
            && fields.any(|it| outline.name(&it.1) == text.of(field));
        is_sure.then_some(tag)
    }
}

/// The `x` of `x`, `&x`, `*x`, `x[i]` or `(T)x`, as far as `casts` allows.
fn strip<'a>(node: Node<'a>, casts: bool) -> Option<Node<'a>> {
    let node = node.bare();
    match node.kind() {
        "identifier" => Some(node),
        "subscript_expression" | "pointer_expression" => strip(node.field("argument")?, casts),
        "cast_expression" if casts => strip(node.field("value")?, casts),
        _ => None,
    }
}

/// The variable that an expression is, is an element of, or points to.
pub fn variable_in(node: Node) -> Option<Node> {
    strip(node, false)
}

/// The name that an expression gives, whatever it is cast to.
pub fn name_in(node: Node) -> Option<Node> {
    strip(node, true)
}
