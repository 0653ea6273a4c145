//! The types of variables and fields, as far as the values in them depend on those.

use tree_sitter::Node;

use super::syntax::{Syntax, has_any};
use crate::code::Scalar;

pub const INT: Scalar = Scalar::Integer(32, false);

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Base<'a> {
    Void,
    Integer,
    /// By its tag, or failing that by the first name that is declared with it.
    Struct(&'a str),
    /// A type of the C library's, `auto` or a floating type: making one runs no code.
    Plain,
    #[default]
    Other,
}

/// A name with its type, or for a function the type of its result.
#[derive(Clone, Copy, Default)]
pub struct Declared<'a> {
    pub name: Option<Node<'a>>,
    pub base: Base<'a>,
    /// Its base, if that is a number.
    pub scalar: Option<Scalar>,
    /// How many pointers and arrays lie between it and its base.
    pub depth: usize,
    pub is_array: bool,
    pub length: Option<Node<'a>>,
    pub is_reference: bool,
    pub parameters: Option<Node<'a>>,
    pub value: Option<Node<'a>>,
}

impl<'a> Declared<'a> {
    pub fn plain(base: Base<'a>) -> Self {
        Self {
            base,
            ..Self::default()
        }
    }

    pub fn of(scalar: Scalar) -> Self {
        let mut declared = Self::plain(Base::Integer);
        declared.scalar = Some(scalar);
        declared
    }

    pub fn is_integer(&self) -> bool {
        self.base == Base::Integer && self.depth == 0
    }

    pub fn arithmetic(&self) -> Option<Scalar> {
        self.scalar.filter(|_| self.depth == 0)
    }

    pub fn tag(&self) -> Option<&'a str> {
        match self.base {
            Base::Struct(tag) => Some(tag),
            _ => None,
        }
    }

    /// The struct that it points or refers to.
    pub fn pointee(&self) -> Option<&'a str> {
        let steps = self.depth + usize::from(self.is_reference);
        self.tag().filter(|_| steps == 1)
    }

    /// The type of its address. An array stands for its own, and a reference holds one.
    pub fn address(mut self) -> Self {
        self.depth += usize::from(!self.is_array) + usize::from(self.is_reference);
        self.is_reference = false;
        self
    }

    /// The type of what it points to.
    pub fn target(mut self) -> Option<Self> {
        (self.depth, self.is_array) = (self.depth.checked_sub(1)?, false);
        Some(self)
    }
}

/// The type that is spelt like `unsigned short`, `atomic_uchar` or `int64_t`, if it is a number.
pub fn scalar(name: &str) -> Option<Scalar> {
    let has = |parts| has_any(name, parts);
    let is_unsigned = has("unsigned uint uchar ushort ulong ullong u_ __u")
        || (has("size_t") && !has("ssize_t"))
        || (has("char") && !has("signed schar") && libc::c_char::MIN == 0);
    let bits = match () {
        _ if has("bool Bool atomic_flag") => return Some(Scalar::Bool),
        _ if has("float double") => return Some(Scalar::Real),
        _ if has("char 8") && !has("128") => 8,
        _ if has("short 16") && !has("fast") => 16,
        _ if has("long 64 128 fast size_t ptr max") => 64,
        _ => has("int signed 32 atomic_t").then_some(32)?,
    };
    Some(Scalar::Integer(bits, is_unsigned))
}

/// An integer literal, or a floating one that is whole.
pub fn number(literal: &str) -> Option<(i64, Scalar)> {
    let text = literal.to_lowercase().replace('\'', "");
    let digits = text.trim_end_matches(['u', 'l']);
    let (digits, radix) = match digits.split_at_checked(2) {
        Some(("0x", rest)) => (rest, 16),
        Some(("0b", rest)) => (rest, 2),
        _ if digits.contains('.') => {
            let whole = digits.trim_end_matches(['f', '0']).strip_suffix('.')?;
            return Some((whole.parse().ok()?, Scalar::Real));
        }
        _ if digits.trim_start_matches('-').starts_with('0') => (digits, 8),
        _ => (digits, 10),
    };
    let value = i128::from_str_radix(digits, radix).ok()?;
    // Only a literal that is not decimal becomes unsigned to fit.
    let sign_bit = u32::from(radix == 10 && !text.contains('u'));
    let is_long = text.contains('l') || value.abs() >> (32 - sign_bit) != 0;
    let bits = if is_long { 64 } else { 32 };
    let scalar = Scalar::Integer(bits, text.contains('u') || value >> (bits - 1) > 0);
    Some((scalar.convert(value as i64)?, scalar))
}

/// Reads a declarator from the outside in.
pub fn declarator<'a>(node: Node<'a>, mut declared: Declared<'a>) -> Declared<'a> {
    match node.kind().trim_start_matches("abstract_") {
        "init_declarator" => declared.value = node.field("value"),
        "function_declarator" => declared.parameters = node.field("parameters"),
        "reference_declarator" => declared.is_reference = true,
        kind @ ("pointer_declarator" | "array_declarator") => {
            if declared.parameters.take().is_some() {
                declared.base = Base::Other;
            }
            declared.depth += 1;
            (declared.is_array, declared.length) = (kind == "array_declarator", node.field("size"));
        }
        "parenthesized_declarator" | "attributed_declarator" => {}
        _ => {
            declared.name = Some(node);
            return declared;
        }
    }
    let is_unlabelled =
        node.is("reference_declarator parenthesized_declarator attributed_declarator");
    let unlabelled = node.named_child(0).filter(|_| is_unlabelled);
    let inner = node.field("declarator").or(unlabelled);
    inner.map_or(declared, |inner| declarator(inner, declared))
}
