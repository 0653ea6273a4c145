//! Turns expressions into steps. The file's own functions are written out where they are called.

use std::mem;

use tree_sitter::Node;

use super::context::{Frame, Lowering};
use super::library::{self, ONLY_WITH_ZERO, REPORTS};
use crate::code::{At, Primitive, Scalar, Step};
use crate::source::outline::{Declared, Function, Outline};
use crate::source::syntax::{Syntax, among};
use crate::source::types::number;

/// No lock comes near this, and helpers that call each other twice could go far beyond.
const MAX_STEPS: usize = 20_000;

const SEQUENCES: &str =
    "parenthesized_expression condition_clause subscript_argument_list comma_expression";

/// Instructions that only wait or order memory.
const IDLE_ASSEMBLY: &str = "pause yield nop rep repnop mfence lfence sfence isb dmbish dmbsy";

/// Whether an initialiser is all zeros, as those of the default pthread objects are.
pub fn is_zero<'a>(outline: &Outline<'a>, node: Node<'a>) -> bool {
    let text = outline.text.of(node.bare());
    match node.kind() {
        "initializer_list" => node.parts().into_iter().all(|it| is_zero(outline, it)),
        "initializer_pair" | "compound_literal_expression" => {
            node.field("value").is_some_and(|it| is_zero(outline, it))
        }
        _ => outline.constant(node).or(library::constant(text)) == Some(0),
    }
}

/// Whether the value of this `sizeof` is thrown away, or only says how much memory is meant.
fn counts_objects(outline: &Outline, size: Node) -> bool {
    let is_user = |it: &Node| !it.is("parenthesized_expression binary_expression argument_list");
    let user = size.ancestors().find(is_user);
    let name = user.and_then(|it| it.field("function").or(it.field("type")));
    let name = name.map_or("", |it| outline.text.of(it.bare()));
    among("void memset bzero malloc calloc", name)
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
        let operator = node.operator();
        Some(match node.kind() {
            _ if node.is(SEQUENCES) => {
                let mut last = None;
                for part in node.parts() {
                    last = Some(self.statement(part));
                    if part.is("declaration") {
                        last = Some(self.code.load(self.frame.variables.last()?.1));
                    }
                }
                last?
            }
            "number_literal" => {
                let (number, scalar) = number(self.text(node))?;
                let number = self.code.number(number);
                match scalar {
                    Scalar::Real => self.code.convert(number, Some(scalar)),
                    _ => self.code.typed(number, Some(Declared::of(scalar))),
                }
            }
            "true" | "false" | "null" => self.code.number(self.outline.constant(node)?),
            "sizeof_expression" if counts_objects(self.outline, node) => self.code.number(1),
            "sizeof_expression" => self.uses(node),
            // It is not null, and a trial that reads through it fails.
            "string_literal" | "concatenated_string" => self.code.number(1),
            "initializer_list" | "compound_literal_expression" => {
                is_zero(self.outline, node).then(|| self.code.number(0))?
            }
            "cast_expression" => {
                let (target, value) = (node.field("type")?, node.field("value")?);
                match self.text(target) == "void" && value.bare().is("identifier") {
                    true => self.code.number(0),
                    false if self.variable(target).is_some() => return None,
                    false => self.cast(value, self.outline.declared(target)[0]),
                }
            }
            "identifier" | "qualified_identifier" if self.variable(node).is_none() => {
                self.global(node)
            }
            "pointer_expression" if operator == "&" => self.address(node.field("argument")?)?,
            "identifier" | "field_expression" | "subscript_expression" | "pointer_expression" => {
                let address = self.address(node)?;
                let array = self.array_at(address, node);
                array.map_or_else(|| self.code.load(address), |_| address)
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
                let is_postfix = argument.start_byte() == node.start_byte();
                if is_postfix { old } else { new }
            }
            "assignment_expression" => {
                let (address, right) = (self.address(node.field("left")?)?, node.field("right")?);
                let value = self.value(right);
                match operator.strip_suffix('=')? {
                    "" if right.is("initializer_list compound_literal_expression") => {
                        let one = self.code.number(1);
                        self.code.call(Primitive::Clear, &[address, one])
                    }
                    "" => self.code.store(address, value),
                    operator => self.code.update(operator, address, value).1,
                }
            }
            "conditional_expression" => {
                let condition = self.value(node.field("condition")?);
                let (then, otherwise) = (node.field("consequence"), node.field("alternative")?);
                let then = |it: &mut Self| then.map_or(condition, |then| it.value(then));
                self.choose(condition, then, |it| it.value(otherwise))
            }
            "call_expression" => {
                self.call(node.field("function")?, &node.field("arguments")?.parts())?
            }
            "gnu_asm_expression" => {
                let code = self.text(node.field("assembly_code")?);
                let code = code.replace("\\n", "").replace("\\t", "");
                let code = code.replace(|it: char| !it.is_alphanumeric(), "");
                (code.is_empty() || among(IDLE_ASSEMBLY, &code)).then(|| self.code.number(0))?
            }
            _ => return None,
        })
    }

    fn cast(&mut self, node: Node<'a>, to: Declared<'a>) -> At {
        let value = self.value(node);
        // Every use of a variable shares the step that gives its address, which keeps its type.
        let is_shared = matches!(self.code.steps[value], Step::Local | Step::Static(..));
        let pointer = Some(to).filter(|it| it.depth > 0 && !is_shared);
        self.code.typed(value, pointer);
        self.code.convert(value, to.arithmetic())
    }

    /// The type that a `sizeof` measures.
    fn measured(&mut self, size: Node<'a>) -> Option<Declared<'a>> {
        size.is("sizeof_expression").then_some(())?;
        let Some(value) = size.field("value").map(Syntax::bare) else {
            return Some(self.outline.declared(size.field("type")?)[0]);
        };
        if let Some(alias) = self.outline.aliases.get(self.text(value)) {
            return Some(*alias);
        }
        let address = self.address(value)?;
        self.array_at(address, value).or(self.code.held_at(address))
    }

    /// The type of `node`, which lies at this address, if it is an array.
    fn array_at(&self, address: At, node: Node) -> Option<Declared<'a>> {
        let declared = self.code.types.get(&address).copied();
        declared.filter(|it| it.is_array && !node.is("pointer_expression"))
    }

    /// The value of `sizeof array / sizeof element`.
    fn length(&mut self, whole: Node<'a>, part: Node<'a>) -> Option<i64> {
        let (whole, part) = (self.measured(whole.bare())?, self.measured(part.bare())?);
        let is_alike = (whole.base, whole.scalar) == (part.base, part.scalar);
        (is_alike && whole.is_array && whole.depth == part.depth + 1).then_some(())?;
        self.outline.constant(whole.length?)
    }

    fn binary(&mut self, operator: &str, left: Node<'a>, right: Node<'a>) -> At {
        if let Some(Some(length)) = (operator == "/").then(|| self.length(left, right)) {
            return self.code.number(length);
        }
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

    fn global(&mut self, node: Node<'a>) -> At {
        let name = self.text(node.bare());
        let variable = self.outline.variables.get(name).copied();
        let known = library::constant(name).filter(|_| variable.is_none());
        let at = self.code.add(match self.outline.constant(node).or(known) {
            Some(number) => Step::Number(number),
            None if among("__func__ __FUNCTION__ __PRETTY_FUNCTION__", name) => Step::Number(1),
            None if variable.is_some_and(|it| it.is_integer()) => Step::Global(name.into()),
            None => Step::Report(format!("uses {name}")),
        });
        self.code.typed(at, variable)
    }

    fn address(&mut self, node: Node<'a>) -> Option<At> {
        Some(match node.kind() {
            "parenthesized_expression" => self.address(node.parts().pop()?)?,
            "identifier" | "qualified_identifier" => match self.variable(node) {
                Some((declared, cell)) if declared.is_reference => self.code.load(cell),
                Some((_, cell)) => cell,
                None => self.uses(node),
            },
            "field_expression" => {
                let (object, name) = (self.object_of(node)?, self.text(node.field("field")?));
                let owner = self.code.held_at(object).and_then(|it| it.tag());
                let mut named = self.outline.members.iter().filter(|it| it.1 == name);
                let own = named.clone().find(|it| owner == Some(it.0));
                let field = own.or(named.next()).map(|it| it.2.ok_or(()));
                self.code
                    .place(Step::Field(object, name.into()), field.transpose().ok()?)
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
        let last_word = callee.field("field").or(callee.field("name"));
        let last_word = last_word.unwrap_or(callee);
        let mut name = self.text(last_word).to_owned();
        let alias = outline.aliases.get(&*name);
        let is_cast = callee.is("primitive_type")
            || alias.is_some_and(|it| it.is_integer() || it.depth > 0)
            || among("static_cast reinterpret_cast const_cast size_t", &name);
        let mut values = Vec::new();
        if let (true, [only]) = (is_cast, arguments) {
            let target = callee.field("arguments").and_then(|it| it.named_child(0));
            let to = target.map_or_else(|| outline.base(callee), |it| outline.declared(it)[0]);
            return Some(self.cast(*only, to));
        } else if callee.is("field_expression") {
            if !outline.text.cxx || outline.named(&name).next().is_some() {
                return Some(self.work("calls", last_word));
            }
            values.push(self.object_of(callee)?);
            name.insert_str(0, "atomic_");
        } else if self.variable(callee).is_some() || outline.variables.contains_key(&*name) {
            return Some(self.work("calls", last_word));
        } else if outline.named(&name).any(|it| it.body.is_some()) {
            let result = self.helper(&name, arguments);
            return result.or_else(|| Some(self.work("calls", last_word)));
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
        if among("memset bzero", &name) && !self.clears_whole_objects(&values, arguments) {
            return None;
        }
        let value = library::call(&mut self.code, &name, &values);
        let what = format!("calls {}", self.text(last_word));
        match value {
            Some(_) => self.imports.push(name),
            None if among(REPORTS, &name) => self.code.steps[placeholder] = Step::Report(what),
            None => self.code.steps[placeholder] = Step::Work(what),
        }
        value.or(Some(placeholder))
    }

    /// A trial's memory has no bytes. So beyond an initialiser, which may clear as much as it likes,
    /// the size has to be that of the one object that is pointed to.
    fn clears_whole_objects(&mut self, values: &[At], arguments: &[Node<'a>]) -> bool {
        let target = values.first().and_then(|it| self.code.held_at(*it));
        let size = arguments.last().and_then(|it| self.measured(it.bare()));
        let shape = |it: Declared<'a>| (it.base, it.scalar, it.depth);
        self.is_setup()
            || size.is_some_and(|it| !it.is_array && target.map(shape) == Some(shape(it)))
    }

    /// Whether a known function is asked for something that the library would not do.
    fn is_unusual(&self, name: &str, arguments: &[Node<'a>]) -> bool {
        let mut rules = ONLY_WITH_ZERO.iter().filter(|rule| rule.0 == name);
        // What a field points to was allocated by the code that is replaced; the object was not.
        let frees_object =
            name == "free" && !arguments.iter().all(|it| it.bare().is("field_expression"));
        let is_zero = |it: &Node<'a>| is_zero(self.outline, *it);
        frees_object || rules.any(|rule| !arguments.get(rule.1).is_some_and(is_zero))
    }

    fn helper(&mut self, name: &str, arguments: &[Node<'a>]) -> Option<At> {
        let fits = |it: &&Function| {
            let is_running = self.callers.iter().any(|caller| caller.at == it.at);
            it.body.is_some() && !it.is_generic && !is_running
        };
        let mut all = self.outline.named(name).filter(fits);
        let helper = all.next().filter(|_| all.next().is_none())?;
        let parameters = helper.parameters.as_ref()?;
        (arguments.len() >= parameters.len() && self.code.steps.len() < MAX_STEPS).then_some(())?;
        let mut values = Vec::new();
        for (position, &argument) in arguments.iter().enumerate() {
            let by_reference = parameters.get(position).is_some_and(|it| it.is_reference);
            values.push(self.passed(argument, by_reference));
        }
        let outer = mem::replace(&mut self.frame, Frame::new(&mut self.code, helper));
        self.callers.push(helper);
        let start = self.code.steps.len();
        self.bind_parameters(helper, &values);
        self.statement(helper.body?);
        let result = self.leave();
        self.helpers.push((helper, start..result));
        self.callers.pop();
        self.frame = outer;
        Some(result)
    }
}
