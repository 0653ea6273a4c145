//! Short ways to walk tree-sitter's trees.

use tree_sitter::Node;

pub trait Syntax<'a>: Sized {
    fn field(self, name: &str) -> Option<Node<'a>>;
    fn fields(self, name: &str) -> Vec<Node<'a>>;
    /// Its named children, comments aside.
    fn parts(self) -> Vec<Node<'a>>;
    /// Itself and all below it, in the order of the text.
    fn descendants(self) -> Vec<Node<'a>>;
    /// Those of its descendants that are of one of the space-separated `kinds`.
    fn all(self, kinds: &str) -> Vec<Node<'a>>;
    /// What it lies in, from the inside out.
    fn ancestors(self) -> impl Iterator<Item = Node<'a>>;
    fn operator(self) -> &'static str;
    fn tokens(self) -> Vec<Node<'a>>;
    /// Whether its kind is one of the space-separated `kinds`.
    fn is(self, kinds: &str) -> bool;
    /// Itself without parentheses, or its last component if it is a qualified name.
    fn bare(self) -> Node<'a>;
}

/// Whether `word` is one of the space-separated `words`.
pub fn among(words: &str, word: &str) -> bool {
    words.split(' ').any(|each| each == word)
}

/// Whether `text` has one of the space-separated `parts` in it.
pub fn has_any(text: &str, parts: &str) -> bool {
    parts.split(' ').any(|it| text.contains(it))
}

impl<'a> Syntax<'a> for Node<'a> {
    fn field(self, name: &str) -> Option<Node<'a>> {
        self.child_by_field_name(name)
    }

    fn fields(self, name: &str) -> Vec<Node<'a>> {
        self.children_by_field_name(name, &mut self.walk())
            .collect()
    }

    fn parts(self) -> Vec<Node<'a>> {
        let mut cursor = self.walk();
        let children = self.named_children(&mut cursor);
        children.filter(|it| it.kind() != "comment").collect()
    }

    fn descendants(self) -> Vec<Node<'a>> {
        let (mut all, mut cursor) = (Vec::new(), self.walk());
        loop {
            all.push(cursor.node());
            if cursor.goto_first_child() {
                continue;
            }
            while !cursor.goto_next_sibling() {
                if !cursor.goto_parent() {
                    return all;
                }
            }
        }
    }

    fn all(self, kinds: &str) -> Vec<Node<'a>> {
        let all = self.descendants().into_iter();
        all.filter(|it| it.is(kinds)).collect()
    }

    fn ancestors(self) -> impl Iterator<Item = Node<'a>> {
        std::iter::successors(self.parent(), Node::parent)
    }

    fn operator(self) -> &'static str {
        self.field("operator").map_or("", |it| it.kind())
    }

    fn tokens(self) -> Vec<Node<'a>> {
        let mut all = self.descendants();
        all.retain(|it| it.child_count() == 0 && !it.is_missing() && it.kind() != "comment");
        all
    }

    fn is(self, kinds: &str) -> bool {
        among(kinds, self.kind())
    }

    fn bare(self) -> Node<'a> {
        let inner = match self.kind() {
            "parenthesized_expression" if !self.has_error() => self.parts().pop(),
            "qualified_identifier" => self.field("name"),
            _ => None,
        };
        inner.map_or(self, Syntax::bare)
    }
}
