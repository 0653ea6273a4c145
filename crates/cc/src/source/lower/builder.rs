//! The steps of one function while they are being written.

use std::collections::HashMap;

use crate::code::{At, Step};

/// A place to jump to, which may not have been reached yet.
#[derive(Clone, Copy)]
pub struct Label(usize);

#[derive(Default)]
pub struct Builder {
    steps: Vec<Step>,
    labels: HashMap<usize, At>,
    label_count: usize,
}

impl Builder {
    pub fn add(&mut self, step: Step) -> At {
        self.steps.push(step);
        self.steps.len() - 1
    }

    pub fn set(&mut self, at: At, step: Step) {
        self.steps[at] = step;
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    pub fn number(&mut self, number: i64) -> At {
        self.add(Step::Number(number))
    }

    pub fn load(&mut self, address: At) -> At {
        self.add(Step::Load(address))
    }

    pub fn store(&mut self, address: At, value: At) -> At {
        // To write a global is more than to report.
        if let Step::Report(what) = &self.steps[address] {
            self.steps[address] = Step::Work(what.clone());
        }
        self.add(Step::Store(address, value));
        value
    }

    pub fn binary(&mut self, operator: &str, a: At, b: At) -> At {
        self.add(Step::Binary(operator.into(), a, b))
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
