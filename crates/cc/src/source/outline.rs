//! Lists a file's functions, structs, type names and variables.
//!
//! Safety does not rest on the list being whole: the compiler itself reports any use of a field
//! outside the functions that are on it.

use std::collections::{HashMap, HashSet};

use tree_sitter::{Node, Tree};

use super::syntax::{Syntax, among};
use super::text::Text;
pub use super::types::{Base, Declared};
use super::types::{INT, declarator, number, scalar};
use crate::code::{Scalar, compute};

pub const STRUCTS: &str = "struct_specifier class_specifier union_specifier";

pub struct Function<'a> {
    pub name: &'a str,
    pub at: Node<'a>,
    pub result: Declared<'a>,
    /// `None` for old C's `f()`, which says nothing about them.
    pub parameters: Option<Vec<Declared<'a>>>,
    pub body: Option<Node<'a>>,
    /// It is static or inline, so a call from another file does not come here.
    pub is_private: bool,
    /// It is a template, or belongs to a class.
    pub is_generic: bool,
}

pub struct Struct<'a> {
    pub node: Node<'a>,
    pub body: Node<'a>,
    /// Where the declaration that holds it ends.
    pub end: usize,
}

pub struct Outline<'a> {
    pub text: &'a Text,
    pub functions: Vec<Function<'a>>,
    pub structs: HashMap<&'a str, Struct<'a>>,
    /// Structs that are nested, derived or defined twice.
    pub irregular: HashSet<&'a str>,
    /// What `typedef` and `using` have named; in C++, tags too.
    pub aliases: HashMap<&'a str, Declared<'a>>,
    pub variables: HashMap<&'a str, Declared<'a>>,
    /// Scopes are not told apart, so a name that has two meanings has no value.
    constants: HashMap<&'a str, Option<i64>>,
    /// Each field's struct and name, and its type unless its value cannot be followed.
    pub members: Vec<(&'a str, &'a str, Option<Declared<'a>>)>,
    namespaces: HashSet<&'a str>,
}

#[derive(Clone, Copy, Default)]
struct Scope {
    is_private: bool,
    is_generic: bool,
    is_block: bool,
}

impl<'a> Outline<'a> {
    pub fn read(text: &'a Text, tree: &'a Tree) -> Outline<'a> {
        let mut outline = Outline {
            text,
            functions: Vec::new(),
            structs: HashMap::new(),
            irregular: HashSet::new(),
            aliases: HashMap::new(),
            variables: HashMap::new(),
            constants: HashMap::new(),
            members: Vec::new(),
            namespaces: HashSet::new(),
        };
        let mut pending = vec![(tree.root_node(), Scope::default())];
        while let Some((node, scope)) = pending.pop() {
            let scope = outline.add(node, scope);
            pending.extend(node.parts().into_iter().rev().map(|part| (part, scope)));
        }
        outline
    }

    pub fn name(&self, declared: &Declared) -> &'a str {
        declared.name.map_or("", |it| self.text.of(it.bare()))
    }

    /// The declarations and definitions of the functions with this name.
    pub fn named(&self, name: &str) -> impl Iterator<Item = &Function<'a>> {
        self.functions.iter().filter(move |it| it.name == name)
    }

    /// The tag of the struct that a type name stands for, or is a pointer to or an array of.
    pub fn struct_named(&self, name: &str) -> Option<&'a str> {
        self.aliases.get(name)?.tag()
    }

    /// Whether a declaration has one of the space-separated keywords.
    pub fn says(&self, declaration: Node, words: &str) -> bool {
        let is_keyword = |it: &Node| it.is("storage_class_specifier type_qualifier");
        let mut keywords = declaration.parts().into_iter().filter(is_keyword);
        keywords.any(|it| among(words, self.text.of(it)))
    }

    /// What a declaration declares. A parameter without a name counts as one thing.
    pub fn declared(&self, declaration: Node<'a>) -> Vec<Declared<'a>> {
        let specifier = declaration.field("type");
        let mut base = specifier.map(|it| self.base(it)).unwrap_or_default();
        let default = declaration.field("default_value");
        (base.name, base.value) = (None, declaration.field("value").or(default));
        let all = declaration.fields("declarator").into_iter();
        let all: Vec<_> = all.map(|it| declarator(it, base)).collect();
        if all.is_empty() { vec![base] } else { all }
    }

    /// The data members of a struct, those of its unnamed parts included, with their declarations.
    pub fn fields(&self, body: Node<'a>) -> Vec<(Node<'a>, Declared<'a>)> {
        let mut fields = Vec::new();
        let parts = body.parts().into_iter();
        for node in parts.filter(|it| it.is("field_declaration")) {
            for field in self.declared(node) {
                match node.field("type").and_then(|it| it.field("body")) {
                    _ if field.parameters.is_some() || self.says(node, "static") => {}
                    _ if field.name.is_some() => fields.push((node, field)),
                    inner => fields.extend(inner.into_iter().flat_map(|it| self.fields(it))),
                }
            }
        }
        fields
    }

    /// The value of a constant expression, unless it may depend on the types of its parts.
    pub fn constant(&self, node: Node<'a>) -> Option<i64> {
        let node = node.bare();
        let (text, part) = (self.text.of(node), |name| self.constant(node.field(name)?));
        let small = |name| part(name).filter(|it| (0..=i32::MAX.into()).contains(it));
        let operator = node.operator();
        match node.kind() {
            "number_literal" => Some(number(text)?.0),
            "true" => Some(1),
            "false" | "null" => Some(0),
            "identifier" => *self.constants.get(text)?,
            "cast_expression" => match self.declared(node.field("type")?)[0].arithmetic() {
                Some(scalar) => scalar.convert(part("value")?),
                None => part("value").filter(|it| *it == 0),
            },
            _ if text.contains('.') => None,
            "unary_expression" if operator == "-" => Some(-small("argument")?),
            "binary_expression" => compute(operator, small("left")?, small("right")?),
            _ => None,
        }
    }

    fn define(&mut self, name: &'a str, value: Option<i64>) {
        let known = self.constants.entry(name).or_insert(value);
        *known = value.filter(|_| *known == value);
    }

    pub fn tag(&self, specifier: Node) -> &'a str {
        let first_name = || {
            let first = specifier.parent()?.field("declarator")?;
            declarator(first, Declared::default()).name
        };
        let name = specifier.field("name").or_else(first_name);
        name.map_or("", |it| self.text.of(it.bare()))
    }

    pub fn base(&self, specifier: Node<'a>) -> Declared<'a> {
        let (specifier, name) = (specifier.bare(), self.text.of(specifier.bare()));
        let prefixes = ["int", "uint", "atomic_", "__int", "__uint"];
        let is_integer = specifier.is("primitive_type sized_type_specifier enum_specifier")
            || prefixes.iter().any(|it| name.starts_with(it))
            || among("_Bool size_t ssize_t sig_atomic_t pthread_spinlock_t", name);
        let mut declared = Declared::plain(match self.aliases.get(name) {
            Some(alias) => return *alias,
            None if specifier.is(STRUCTS) => Base::Struct(self.tag(specifier)),
            None if name == "void" => Base::Void,
            None if among("float double auto __auto_type", name) => Base::Plain,
            None if is_integer => Base::Integer,
            None if name.ends_with("_t") || name == "timespec" => Base::Plain,
            None => Base::Other,
        });
        // `std::atomic<T>` holds what a `T` does.
        let list = specifier.field("arguments");
        declared.scalar = match (
            list.and_then(|it| it.named_child(0)),
            specifier.field("base"),
        ) {
            (Some(inner), _) => self.declared(inner)[0].arithmetic(),
            (_, Some(underlying)) => self.base(underlying).scalar,
            _ if specifier.is("enum_specifier") => Some(INT),
            _ => scalar(name).filter(|_| is_integer || name.starts_with(['u', '_'])),
        };
        declared
    }

    /// Notes what `node` itself declares, and gives the scope of its parts.
    fn add(&mut self, node: Node<'a>, mut scope: Scope) -> Scope {
        let name = node.field("name").map(|it| self.text.of(it));
        match node.kind() {
            "namespace_definition" => {
                scope.is_private |= name.is_none();
                self.namespaces
                    .extend(name.iter().flat_map(|it| it.split("::")));
            }
            "template_declaration" | "field_declaration_list" => scope.is_generic = true,
            "compound_statement" => scope.is_block = true,
            "enumerator_list" => {
                let mut next = Some(0);
                for item in node.parts() {
                    let value = item.field("value").map_or(next, |it| self.constant(it));
                    self.define(item.field("name").map_or("", |it| self.text.of(it)), value);
                    next = value.map(|it| it.wrapping_add(1));
                }
            }
            "alias_declaration" if !scope.is_block => {
                let alias = node.field("type").map(|it| self.declared(it)[0]);
                self.aliases.extend(name.zip(alias));
            }
            // This may be any statement that the parser has stumbled on.
            "declaration" if scope.is_block && node.has_error() => {}
            "type_definition" | "declaration" | "field_declaration" | "function_definition" => {
                for declared in self.declared(node) {
                    self.add_declared(node, declared, scope);
                }
            }
            _ if node.is(STRUCTS) => self.add_struct(node, scope),
            _ => {}
        }
        scope
    }

    fn add_struct(&mut self, node: Node<'a>, scope: Scope) {
        let tag = self.tag(node);
        if self.text.cxx && node.field("name").is_some() {
            let declared = Declared::plain(Base::Struct(tag));
            self.aliases.entry(tag).or_insert(declared);
        }
        let Some(body) = node.field("body") else {
            return;
        };
        let holder = node.parent().filter(|it| it.field("type") == Some(node));
        let end = holder.or(node.next_sibling()).unwrap_or(node).end_byte();
        let is_derived = !node.all("base_class_clause virtual").is_empty();
        if scope.is_generic || scope.is_block || is_derived || self.structs.contains_key(tag) {
            self.irregular.insert(tag);
        } else {
            self.structs.insert(tag, Struct { node, body, end });
        }
    }

    fn add_declared(&mut self, node: Node<'a>, declared: Declared<'a>, scope: Scope) {
        let (Some(at), name) = (declared.name, self.name(&declared)) else {
            return;
        };
        let is_parameter = node.parent().is_none_or(|it| it.is("function_definition"));
        if node.is("type_definition") {
            self.aliases.entry(name).or_insert(declared);
        } else if let Some(list) = declared.parameters {
            let owner = at.bare().parent().and_then(|it| it.field("scope"));
            let in_class = owner.is_some_and(|it| !self.namespaces.contains(self.text.of(it)));
            self.functions.push(Function {
                name,
                at: at.bare(),
                result: declared,
                parameters: self.parameters(node, list),
                body: node.field("body"),
                is_private: scope.is_private
                    || self.says(node, "static inline __inline __inline__"),
                is_generic: (scope.is_generic && !scope.is_block) || in_class,
            });
        } else if node.is("field_declaration") {
            let tag = node.ancestors().nth(1).map_or("", |it| self.tag(it));
            let is_overlaid = node.ancestors().any(|it| self.has_overlaid_fields(it));
            let member = self.with_width(at, declared).filter(|_| !is_overlaid);
            self.members.push((tag, name, member));
            if self.says(node, "static") {
                self.define(name, None);
            }
        } else if !scope.is_block && !scope.is_generic && !is_parameter {
            let is_constant = self.says(node, "const constexpr");
            let scalar = declared.arithmetic().filter(|_| is_constant);
            if scalar.is_none() || declared.value.is_some() {
                let both = scalar.zip(declared.value);
                self.define(name, both.and_then(|it| it.0.convert(self.constant(it.1)?)));
            }
            self.variables.insert(name, declared);
        }
    }

    /// Whether it is a union with more than one field. An array there is taken for padding.
    fn has_overlaid_fields(&self, node: Node<'a>) -> bool {
        let body = node.field("body").filter(|_| node.is("union_specifier"));
        body.is_some_and(|body| self.fields(body).iter().filter(|it| !it.1.is_array).count() > 1)
    }

    /// The type of the field with this `name`, narrowed if it is a bit-field.
    fn with_width(&self, name: Node<'a>, mut field: Declared<'a>) -> Option<Declared<'a>> {
        let clause = name.next_sibling().filter(|it| it.is("bitfield_clause"));
        if let (Some(clause), Some(Scalar::Integer(bits, _))) = (clause, &mut field.scalar) {
            *bits = self.constant(clause.named_child(0)?)?.clamp(1, 64) as u32;
        }
        Some(field)
    }

    fn parameters(&self, function: Node<'a>, list: Node<'a>) -> Option<Vec<Declared<'a>>> {
        // Old C lists the names, and gives their types afterwards.
        let mut later = function.parts();
        later.retain(|it| it.is("declaration"));
        let later: Vec<_> = later.iter().flat_map(|it| self.declared(*it)).collect();
        let read = |node: Node<'a>| match node.kind() {
            "identifier" => {
                let typed = later.iter().find(|it| self.name(it) == self.text.of(node));
                *typed.unwrap_or(&declarator(node, Declared::of(INT)))
            }
            _ => self.declared(node)[0],
        };
        match &list.parts()[..] {
            [] if !self.text.cxx && function.field("body").is_none() => None,
            [only] if self.text.of(*only) == "void" => Some(Vec::new()),
            all => Some(all.iter().copied().map(read).collect()),
        }
    }
}
