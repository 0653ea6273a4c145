//! Lists a file's functions, structs, type names and variables.
//!
//! Safety does not rest on the list being whole: the compiler itself reports any use of a field
//! outside the functions that are on it.

use std::collections::{HashMap, HashSet};

use tree_sitter::Node;

use super::syntax::{Syntax, among};
use super::text::Text;
use crate::code::compute;

pub const STRUCTS: &str = "struct_specifier class_specifier union_specifier";

#[derive(Clone, Copy, PartialEq)]
pub enum Base<'a> {
    Void,
    Integer,
    /// By its tag, or failing that by the first name that is declared with it.
    Struct(&'a str),
    /// A type of the C library's, `auto` or a floating type: making one runs no code.
    Plain,
    Other,
}

/// A name with its type, or for a function the type of its result.
#[derive(Clone, Copy)]
pub struct Declared<'a> {
    pub name: Option<Node<'a>>,
    pub base: Base<'a>,
    /// How many pointers and arrays lie between it and its base.
    pub depth: usize,
    pub is_array: bool,
    pub is_reference: bool,
    pub parameters: Option<Node<'a>>,
    pub value: Option<Node<'a>>,
}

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
    pub constants: HashMap<&'a str, i64>,
    pub array_fields: HashSet<&'a str>,
    namespaces: HashSet<&'a str>,
}

#[derive(Clone, Copy, Default)]
struct Scope {
    is_private: bool,
    is_generic: bool,
    is_block: bool,
}

impl<'a> Declared<'a> {
    fn plain(base: Base<'a>) -> Declared<'a> {
        Declared {
            name: None,
            base,
            depth: 0,
            is_array: false,
            is_reference: false,
            parameters: None,
            value: None,
        }
    }

    pub fn is_integer(&self) -> bool {
        self.base == Base::Integer && self.depth == 0
    }

    /// The struct that it points or refers to.
    pub fn pointee(&self) -> Option<&'a str> {
        match self.base {
            Base::Struct(tag) if self.depth + usize::from(self.is_reference) == 1 => Some(tag),
            _ => None,
        }
    }
}

impl<'a> Outline<'a> {
    pub fn read(text: &'a Text, root: Node<'a>) -> Outline<'a> {
        let mut outline = Outline {
            text,
            functions: Vec::new(),
            structs: HashMap::new(),
            irregular: HashSet::new(),
            aliases: HashMap::new(),
            variables: HashMap::new(),
            constants: HashMap::new(),
            array_fields: HashSet::new(),
            namespaces: HashSet::new(),
        };
        let mut pending = vec![(root, Scope::default())];
        while let Some((node, scope)) = pending.pop() {
            let scope = outline.add(node, scope);
            pending.extend(node.parts().into_iter().rev().map(|part| (part, scope)));
        }
        outline
    }

    pub fn name(&self, declared: &Declared) -> &'a str {
        declared.name.map_or("", |it| self.text.of(it.bare()))
    }

    /// Whether a declaration has one of the space-separated keywords.
    pub fn says(&self, declaration: Node, words: &str) -> bool {
        let mut parts = declaration.parts().into_iter();
        parts.any(|it| {
            it.is("storage_class_specifier type_qualifier") && among(words, self.text.of(it))
        })
    }

    /// What a declaration declares. A parameter without a name counts as one thing.
    pub fn declared(&self, declaration: Node<'a>) -> Vec<Declared<'a>> {
        let base = declaration
            .field("type")
            .map_or(Declared::plain(Base::Other), |it| self.base(it));
        let value = declaration
            .field("value")
            .or(declaration.field("default_value"));
        let base = Declared {
            name: None,
            value,
            ..base
        };
        let all = declaration.fields("declarator").into_iter();
        let all: Vec<_> = all.map(|it| declarator(it, base)).collect();
        if all.is_empty() { vec![base] } else { all }
    }

    /// The data members of a struct, those of its unnamed parts included, with their declarations.
    pub fn fields(&self, body: Node<'a>) -> Vec<(Node<'a>, Declared<'a>)> {
        let mut fields = Vec::new();
        for node in body
            .parts()
            .into_iter()
            .filter(|it| it.is("field_declaration"))
        {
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

    pub fn constant(&self, node: Node) -> Option<i64> {
        let node = node.bare();
        let (text, part) = (self.text.of(node), |name| self.constant(node.field(name)?));
        match (
            node.kind(),
            node.field("operator").map_or("", |it| it.kind()),
        ) {
            ("number_literal", _) => number(text),
            ("true", _) => Some(1),
            ("false" | "null", _) => Some(0),
            ("identifier", _) => self.constants.get(text).copied(),
            ("cast_expression", _) => part("value"),
            ("unary_expression", "-") => compute("-", 0, part("argument")?),
            ("binary_expression", operator) => compute(operator, part("left")?, part("right")?),
            _ => None,
        }
    }

    pub fn tag(&self, specifier: Node) -> &'a str {
        let first_name = || {
            let first = specifier.parent()?.field("declarator")?;
            declarator(first, Declared::plain(Base::Other)).name
        };
        let name = specifier.field("name").or_else(first_name);
        name.map_or("", |it| self.text.of(it.bare()))
    }

    fn base(&self, specifier: Node<'a>) -> Declared<'a> {
        let (specifier, name) = (specifier.bare(), self.text.of(specifier.bare()));
        let is_integer = specifier.is("primitive_type sized_type_specifier enum_specifier")
            || ["int", "uint", "atomic_", "__int", "__uint"]
                .iter()
                .any(|it| name.starts_with(it))
            || among("_Bool size_t ssize_t sig_atomic_t pthread_spinlock_t", name);
        Declared::plain(match self.aliases.get(name) {
            Some(alias) => return *alias,
            None if specifier.is(STRUCTS) => Base::Struct(self.tag(specifier)),
            None if name == "void" => Base::Void,
            None if among("float double auto __auto_type", name) => Base::Plain,
            None if is_integer => Base::Integer,
            None if name.ends_with("_t") || name == "timespec" => Base::Plain,
            None => Base::Other,
        })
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
                    self.constants
                        .extend(item.field("name").map(|it| self.text.of(it)).zip(value));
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
            self.aliases
                .entry(tag)
                .or_insert(Declared::plain(Base::Struct(tag)));
        }
        let Some(body) = node.field("body") else {
            return;
        };
        let holder = node.parent().filter(|it| it.field("type") == Some(node));
        let end = holder.or(node.next_sibling()).unwrap_or(node).end_byte();
        let is_derived = node
            .descendants()
            .iter()
            .any(|it| it.is("base_class_clause virtual"));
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
        let is_global = !scope.is_block && !scope.is_generic;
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
            self.array_fields.extend(declared.is_array.then_some(name));
        } else if is_global
            && node
                .parent()
                .is_some_and(|it| !it.is("function_definition"))
        {
            let is_constant = self.says(node, "const constexpr") && declared.is_integer();
            let value = declared
                .value
                .filter(|_| is_constant)
                .and_then(|it| self.constant(it));
            self.constants.extend(value.map(|value| (name, value)));
            self.variables.insert(name, declared);
        }
    }

    fn parameters(&self, function: Node<'a>, list: Node<'a>) -> Option<Vec<Declared<'a>>> {
        // Old C lists the names, and gives their types afterwards.
        let later = function
            .parts()
            .into_iter()
            .filter(|it| it.is("declaration"));
        let later: Vec<_> = later.flat_map(|it| self.declared(it)).collect();
        let read = |node: Node<'a>| match node.kind() {
            "identifier" => {
                let typed = later.iter().find(|it| self.name(it) == self.text.of(node));
                let implied = Declared {
                    name: Some(node),
                    ..Declared::plain(Base::Integer)
                };
                *typed.unwrap_or(&implied)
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

/// Reads a declarator from the outside in.
fn declarator<'a>(node: Node<'a>, mut declared: Declared<'a>) -> Declared<'a> {
    match node.kind().trim_start_matches("abstract_") {
        "init_declarator" => declared.value = node.field("value"),
        "function_declarator" => declared.parameters = node.field("parameters"),
        "reference_declarator" => declared.is_reference = true,
        kind @ ("pointer_declarator" | "array_declarator") => {
            if declared.parameters.take().is_some() {
                declared.base = Base::Other;
            }
            declared.depth += 1;
            declared.is_array = kind == "array_declarator";
        }
        "parenthesized_declarator" | "attributed_declarator" => {}
        _ => {
            return Declared {
                name: Some(node),
                ..declared
            };
        }
    }
    let is_unlabelled =
        node.is("reference_declarator parenthesized_declarator attributed_declarator");
    let inner = node
        .field("declarator")
        .or(node.named_child(0).filter(|_| is_unlabelled));
    inner.map_or(declared, |inner| declarator(inner, declared))
}

/// An integer literal, or a floating one that is whole.
fn number(literal: &str) -> Option<i64> {
    let digits = literal.to_lowercase().replace('\'', "");
    let digits = digits.trim_end_matches(['u', 'l']);
    match digits.split_at_checked(2) {
        Some(("0x", rest)) => u64::from_str_radix(rest, 16).ok().map(|it| it as i64),
        Some(("0b", rest)) => i64::from_str_radix(rest, 2).ok(),
        _ if digits.contains('.') => digits
            .trim_end_matches(['f', '0'])
            .strip_suffix('.')?
            .parse()
            .ok(),
        _ => i64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }).ok(),
    }
}
