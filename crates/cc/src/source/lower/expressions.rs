//! Turns expressions into steps. The file's own functions are written out where they are called.

use std::mem;

use tree_sitter::Node;

use super::context::{Frame, Lowering};
use super::library::{self, ONLY_WITH_ZERO, REPORTS};
use crate::code::{At, Primitive, Step};
use crate::source::outline::{Function, Outline};
use crate::source::syntax::{Syntax, among};

/// No lock comes near this, and helpers that call each other twice could go far beyond.
const MAX_STEPS: usize = 20_000;

/// Instructions that only wait or order memory.
const IDLE_ASSEMBLY: &str = "pause yield nop rep repnop mfence lfence sfence isb dmbish dmbsy";

/// Whether an initialiser is all zeros, as those of the default pthread objects are.
pub fn is_zero(outline: &Outline, node: Node) -> bool {
    match node.kind() {
        "initializer_list" => node.parts().into_iter().all(|it| is_zero(outline, it)),
        "initializer_pair" | "compound_literal_expression" => {
            node.field("value").is_some_and(|it| is_zero(outline, it))
        }
        _ => {
            outline
                .constant(node)
                .or(library::constant(outline.text.of(node.bare())))
                == Some(0)
        }
    }
}

impl<'a> Lowering<'a> {
    pub fn value(&mut self, node: Node<'a>) -> At {
        self.try_value(node).unwrap_or_else(|| self.unknown(node))
    }

    /// What initialises a variable or a parameter. A reference holds an address.
    pub fn passed(&mut self, node: Node<'a>, by_reference: bool) -> At {
        match by_reference {
            true => self.address(node).unwrap_or_else(|| self.unknown(node)),
            false => self.value(node),
        }
    }

    fn try_value(&mut self, node: Node<'a>) -> Option<At> {
        let operator = node.field("operator").map_or("", |it| it.kind());
        Some(match node.kind() {
            "parenthesized_expression"
            | "condition_clause"
            | "subscript_argument_list"
            | "comma_expression" => {
                let mut last = None;
                for part in node.parts() {
                    last = Some(self.statement(part));
                    if part.is("declaration") {
                        last = Some(self.code.load(self.frame.variables.last()?.1));
                    }
                }
                last?
            }
            "number_literal" | "true" | "false" | "null" => {
                self.code.number(self.outline.constant(node)?)
            }
            // Sizes are counted in whole objects.
            "sizeof_expression"
            | "alignof_expression"
            | "string_literal"
            | "concatenated_string" => self.code.number(1),
            "initializer_list" | "compound_literal_expression" => {
                is_zero(self.outline, node).then(|| self.code.number(0))?
            }
            "cast_expression" => {
                let (target, value) = (node.field("type")?, node.field("value")?);
                match self.text(target) == "void" && value.bare().is("identifier") {
                    true => self.code.number(0),
                    false if self.variable(target).is_some() => return None,
                    false => self.value(value),
                }
            }
            "identifier" | "qualified_identifier" if self.variable(node).is_none() => {
                self.global(node)
            }
            "pointer_expression" if operator == "&" => self.address(node.field("argument")?)?,
            "identifier" | "field_expression" | "subscript_expression" | "pointer_expression" => {
                let is_array = match node.field("field") {
                    Some(field) => self.outline.array_fields.contains(self.text(field)),
                    None => self.variable(node).is_some_and(|it| it.0.is_array),
                };
                let address = self.address(node)?;
                if is_array {
                    address
                } else {
                    self.code.load(address)
                }
            }
            "unary_expression" => {
                let value = self.value(node.field("argument")?);
                match operator {
                    "!" | "not" => self.code.with_number("==", value, 0),
                    "-" => self.code.with_number("*", value, -1),
                    "+" => value,
                    _ => self.code.with_number("^", value, -1),
                }
            }
            "binary_expression" => self.binary(operator, node.field("left")?, node.field("right")?),
            "update_expression" => {
                let argument = node.field("argument")?;
                let (address, one) = (self.address(argument)?, self.code.number(1));
                let (old, new) = self.code.update(operator.get(..1)?, address, one);
                if argument.start_byte() == node.start_byte() {
                    old
                } else {
                    new
                }
            }
            "assignment_expression" => {
                let (address, right) = (self.address(node.field("left")?)?, node.field("right")?);
                let value = self.value(right);
                match operator.strip_suffix('=')? {
                    "" if right.is("initializer_list compound_literal_expression") => {
                        let one = self.code.number(1);
                        self.code
                            .add(Step::Call(Primitive::Clear, vec![address, one]))
                    }
                    "" => self.code.store(address, value),
                    operator => self.code.update(operator, address, value).1,
                }
            }
            "conditional_expression" => {
                let condition = self.value(node.field("condition")?);
                let (then, otherwise) = (node.field("consequence"), node.field("alternative")?);
                self.choose(
                    condition,
                    |it| then.map_or(condition, |then| it.value(then)),
                    |it| it.value(otherwise),
                )
            }
            "call_expression" => {
                self.call(node.field("function")?, &node.field("arguments")?.parts())?
            }
            "gnu_asm_expression" => {
                let code = self
                    .text(node.field("assembly_code")?)
                    .replace("\\n", "")
                    .replace("\\t", "");
                let code = code.replace(|it: char| !it.is_alphanumeric(), "");
                (code.is_empty() || among(IDLE_ASSEMBLY, &code)).then(|| self.code.number(0))?
            }
            _ => return None,
        })
    }

    fn binary(&mut self, operator: &str, left: Node<'a>, right: Node<'a>) -> At {
        let left = self.value(left);
        let truth_of_right = |it: &mut Self| {
            let right = it.value(right);
            it.code.with_number("!=", right, 0)
        };
        match operator {
            "&&" | "and" => self.choose(left, truth_of_right, |it| it.code.number(0)),
            "||" | "or" => self.choose(left, |it| it.code.number(1), truth_of_right),
            _ => {
                let right = self.value(right);
                self.code.binary(operator, left, right)
            }
        }
    }

    fn global(&mut self, node: Node) -> At {
        let name = self.text(node.bare());
        let is_integer = self
            .outline
            .variables
            .get(name)
            .is_some_and(|it| it.is_integer());
        self.code.add(
            match self.outline.constant(node).or(library::constant(name)) {
                Some(number) => Step::Number(number),
                None if among("__func__ __FUNCTION__ __PRETTY_FUNCTION__", name) => Step::Number(1),
                None if is_integer => Step::Global(name.into()),
                None => Step::Report(format!("uses {name}")),
            },
        )
    }

    fn address(&mut self, node: Node<'a>) -> Option<At> {
        Some(match node.kind() {
            "parenthesized_expression" => self.address(node.parts().pop()?)?,
            "identifier" | "qualified_identifier" => match self.variable(node) {
                Some((declared, cell)) if declared.is_reference => self.code.load(cell),
                Some((_, cell)) => cell,
                None => self
                    .code
                    .add(Step::Report(format!("uses {}", self.text(node)))),
            },
            "field_expression" => {
                let object = self.object_of(node)?;
                self.code
                    .add(Step::Field(object, self.text(node.field("field")?).into()))
            }
            "subscript_expression" => {
                let index = node.field("index").or(node.field("indices"))?;
                self.binary("+", node.field("argument")?, index)
            }
            "pointer_expression" if node.field("operator")?.is("*") => {
                self.value(node.field("argument")?)
            }
            _ => return None,
        })
    }

    /// The address of what comes before `.` or `->`.
    fn object_of(&mut self, member: Node<'a>) -> Option<At> {
        Some(self.passed(member.field("argument")?, member.field("operator")?.is(".")))
    }

    fn call(&mut self, callee: Node<'a>, arguments: &[Node<'a>]) -> Option<At> {
        let (outline, callee) = (self.outline, callee.bare());
        let last_word = callee
            .field("field")
            .or(callee.field("name"))
            .unwrap_or(callee);
        let mut name = self.text(last_word).to_owned();
        let is_cast = callee.is("primitive_type")
            || outline
                .aliases
                .get(&*name)
                .is_some_and(|it| it.is_integer() || it.depth > 0)
            || among("static_cast reinterpret_cast const_cast size_t", &name);
        let mut values = Vec::new();
        if let (true, [only]) = (is_cast, arguments) {
            return Some(self.value(*only));
        } else if callee.is("field_expression") {
            if !outline.text.cxx || outline.functions.iter().any(|it| it.name == name) {
                return Some(self.work("calls", last_word));
            }
            values.push(self.object_of(callee)?);
            name.insert_str(0, "atomic_");
        } else if self.variable(callee).is_some() || outline.variables.contains_key(&*name) {
            return Some(self.work("calls", last_word));
        } else if outline
            .functions
            .iter()
            .any(|it| it.name == name && it.body.is_some())
        {
            return Some(
                self.helper(&name, arguments)
                    .unwrap_or_else(|| self.work("calls", last_word)),
            );
        }
        if self.is_unusual(&name, arguments) {
            return Some(self.work("calls", callee.parent()?));
        }
        // What it is called with matters less than that it is called, so this comes first.
        let placeholder = self.code.number(0);
        for (position, &argument) in arguments.iter().enumerate() {
            let is_expected =
                position == 0 && !values.is_empty() && name.contains("compare_exchange");
            values.push(self.passed(argument, is_expected));
        }
        let value = library::call(&mut self.code, &name, &values);
        let what = format!("calls {}", self.text(last_word));
        match value {
            Some(_) => self.imports.push(name),
            None if among(REPORTS, &name) => self.code.set(placeholder, Step::Report(what)),
            None => self.code.set(placeholder, Step::Work(what)),
        }
        value.or(Some(placeholder))
    }

    /// Whether a known function is asked for something that the library would not do.
    fn is_unusual(&self, name: &str, arguments: &[Node]) -> bool {
        let mut rules = ONLY_WITH_ZERO.iter().filter(|rule| rule.0 == name);
        // What a field points to was allocated by the code that is replaced; the object was not.
        let frees_object =
            name == "free" && !arguments.iter().all(|it| it.bare().is("field_expression"));
        frees_object
            || rules.any(|rule| {
                !arguments
                    .get(rule.1)
                    .is_some_and(|it| is_zero(self.outline, *it))
            })
    }

    fn helper(&mut self, name: &str, arguments: &[Node<'a>]) -> Option<At> {
        let fits = |it: &&Function| {
            let is_running = self.callers.iter().any(|caller| caller.at == it.at);
            it.name == name && it.body.is_some() && !it.is_generic && !is_running
        };
        let [helper] = self
            .outline
            .functions
            .iter()
            .filter(fits)
            .collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let parameters = helper.parameters.as_ref()?;
        (arguments.len() >= parameters.len() && self.code.len() < MAX_STEPS).then_some(())?;
        let mut values = Vec::new();
        for (position, &argument) in arguments.iter().enumerate() {
            values.push(self.passed(
                argument,
                parameters.get(position).is_some_and(|it| it.is_reference),
            ));
        }
        let outer = mem::replace(&mut self.frame, Frame::new(&mut self.code));
        self.callers.push(helper);
        let start = self.code.len();
        self.bind_parameters(helper, &values);
        self.statement(helper.body?);
        let result = self.leave();
        self.helpers.push((helper, start..result));
        self.callers.pop();
        self.frame = outer;
        Some(result)
    }
}
