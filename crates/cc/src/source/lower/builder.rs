//! The steps of one function while they are being written, and the C types of their values.

use std::collections::HashMap;

use crate::code::{At, Primitive, Scalar, Step};
use crate::source::outline::Declared;
use crate::source::syntax::among;
use crate::source::types::INT;

/// A place to jump to, which may not have been reached yet.
#[derive(Clone, Copy)]
pub struct Label(usize);

#[derive(Default)]
pub struct Builder<'a> {
    pub steps: Vec<Step>,
    /// A step that is not here gives an `int`, or an address whose type plays no part.
    pub types: HashMap<At, Declared<'a>>,
    labels: HashMap<usize, At>,
    label_count: usize,
}

impl<'a> Builder<'a> {
    pub fn add(&mut self, step: Step) -> At {
        self.steps.push(step);
        self.steps.len() - 1
    }

    pub fn typed(&mut self, at: At, declared: Option<Declared<'a>>) -> At {
        self.types.extend(declared.map(|it| (at, it)));
        at
    }

    /// A step that gives the address of what is `declared`.
    pub fn place(&mut self, step: Step, declared: Option<Declared<'a>>) -> At {
        let at = self.add(step);
        self.typed(at, declared.map(Declared::address))
    }

    pub fn held_at(&self, address: At) -> Option<Declared<'a>> {
        self.types.get(&address)?.target()
    }

    pub fn scalar(&self, at: At) -> Option<Scalar> {
        self.types.get(&at)?.arithmetic()
    }

    pub fn convert(&mut self, value: At, to: Option<Scalar>) -> At {
        let at = match to {
            Some(Scalar::Bool) => self.with_number("!=", value, 0),
            Some(to) => self.add(Step::Convert(value, to)),
            None => value,
        };
        self.typed(at, to.map(Declared::of))
    }

    pub fn number(&mut self, number: i64) -> At {
        self.add(Step::Number(number))
    }

    pub fn call(&mut self, primitive: Primitive, arguments: &[At]) -> At {
        self.add(Step::Call(primitive, arguments.into()))
    }

    pub fn load(&mut self, address: At) -> At {
        let at = self.add(Step::Load(address));
        self.typed(at, self.held_at(address))
    }

    pub fn store(&mut self, address: At, value: At) -> At {
        // To write a global is more than to report.
        if let Step::Report(what) = &self.steps[address] {
            self.steps[address] = Step::Work(what.clone());
        }
        let value = self.convert(value, self.held_at(address).and_then(|it| it.arithmetic()));
        self.add(Step::Store(address, value));
        value
    }

    /// With C's usual arithmetic conversions.
    pub fn binary(&mut self, operator: &str, mut a: At, mut b: At) -> At {
        let mut types = [a, b].into_iter().filter_map(|it| self.held_at(it));
        let pointer = types.next().map(Declared::address);
        let right = self.scalar(b).filter(|_| !among("<< >>", operator));
        let common = self.scalar(a).max(right).filter(|_| pointer.is_none());
        let common = common.map(|it| it.max(INT));
        let is_unsigned = matches!(common, Some(Scalar::Integer(_, true)));
        if is_unsigned {
            (a, b) = (self.convert(a, common), self.convert(b, common));
        }
        let is_order = among("/ % >> < > <= >=", operator);
        let prefix = if is_unsigned && is_order { "u" } else { "" };
        let at = self.add(Step::Binary(format!("{prefix}{operator}"), a, b));
        match operator {
            "==" | "!=" | "not_eq" | "<" | ">" | "<=" | ">=" => at,
            _ if is_unsigned || operator == "<<" => self.convert(at, common),
            _ => self.typed(at, pointer.or(common.map(Declared::of))),
        }
    }

    pub fn with_number(&mut self, operator: &str, a: At, number: i64) -> At {
        let b = self.number(number);
        self.binary(operator, a, b)
    }

    /// `*address operator= operand`; gives the value before, and the value after.
    pub fn update(&mut self, operator: &str, address: At, operand: At) -> (At, At) {
        let old = self.load(address);
        let new = self.binary(operator, old, operand);
        (old, self.store(address, new))
    }

    pub fn label(&mut self) -> Label {
        self.label_count += 1;
        Label(self.label_count)
    }

    pub fn here(&mut self, label: Label) {
        self.labels.insert(label.0, self.steps.len());
    }

    pub fn jump(&mut self, to: Label) {
        self.add(Step::Jump(to.0));
    }

    pub fn jump_unless(&mut self, condition: At, to: Label) {
        self.add(Step::JumpUnless(condition, to.0));
    }

    pub fn finish(mut self) -> Vec<Step> {
        for step in &mut self.steps {
            if let Step::Jump(target) | Step::JumpUnless(_, target) = step {
                match self.labels.get(target) {
                    Some(&at) => *target = at,
                    None => *step = Step::Work("jumps to a label that cannot be found".into()),
                }
            }
        }
        self.steps
    }
}
