//! Finds what a function can do when every call that it makes succeeds.
//!
//! The library's functions cannot fail, so nothing is lost with code that runs only on failure.

use crate::code::{At, Primitive, Step, compute};

#[derive(Clone, Copy, PartialEq)]
enum Value {
    Unset,
    Always(i64),
    Any,
}

pub struct Flow<'a> {
    steps: &'a [Step],
    /// What each step gives; for a local variable whose address stays put, what it holds.
    values: Vec<Value>,
    is_reached: Vec<bool>,
}

impl Value {
    fn or(self, other: Value) -> Value {
        match (self, other) {
            (Value::Unset, it) | (it, Value::Unset) => it,
            _ if self == other => self,
            _ => Value::Any,
        }
    }
}

impl<'a> Flow<'a> {
    /// The first `objects` arguments are pointers, and not null.
    pub fn new(steps: &'a [Step], objects: usize) -> Flow<'a> {
        let mut flow = Flow {
            steps,
            values: vec![Value::Unset; steps.len()],
            is_reached: vec![false; steps.len()],
        };
        for step in steps {
            let direct = usize::from(matches!(step, Step::Load(_) | Step::Store(..)));
            let escaping = step.operands().into_iter().skip(direct);
            for at in escaping.filter(|&it| steps[it] == Step::Local) {
                flow.values[at] = Value::Any;
            }
        }
        flow.is_reached[0] = true;
        loop {
            let before = (flow.values.clone(), flow.is_reached.clone());
            for at in 0..steps.len() {
                if flow.is_reached[at] {
                    flow.visit(at, objects);
                }
            }
            if before.0 == flow.values && before.1 == flow.is_reached {
                return flow;
            }
        }
    }

    fn visit(&mut self, at: At, objects: usize) {
        use Primitive::*;
        let some_pointer = Value::Always((at as i64 + 1) << 40);
        let is_local = |it: At| self.steps[it] == Step::Local;
        let (target, value) = match self.steps[at] {
            Step::Local => (at, Value::Unset),
            Step::Number(number) => (at, Value::Always(number)),
            Step::Argument(position) if position < objects => (at, some_pointer),
            Step::Load(address) if is_local(address) => (at, self.values[address]),
            Step::Store(address, value) if is_local(address) => (address, self.values[value]),
            Step::Binary(ref operator, a, b) => {
                let result = match (self.values[a], self.values[b]) {
                    (Value::Always(a), Value::Always(b)) => compute(operator, a, b),
                    _ => None,
                };
                (at, result.map_or(Value::Any, Value::Always))
            }
            Step::Convert(from, to) => match self.values[from] {
                Value::Always(it) if to.convert(it) != Some(it) => (at, Value::Any),
                unchanged => (at, unchanged),
            },
            Step::Call(Allocate, _) => (at, some_pointer),
            Step::Call(
                Nothing | MutexInit | Lock | Unlock | Wait | Signal | Broadcast | Read | Write
                | Release | Down | Up,
                _,
            ) => (at, Value::Always(0)),
            _ => (at, Value::Any),
        };
        self.values[target] = self.values[target].or(value);
        for next in self.successors(at) {
            self.is_reached[next] = true;
        }
    }

    fn successors(&self, at: At) -> Vec<At> {
        match self.steps[at] {
            Step::Jump(target) => vec![target],
            Step::JumpUnless(condition, target) => match self.values[condition] {
                Value::Always(0) => vec![target],
                Value::Always(_) => vec![at + 1],
                _ => vec![at + 1, target],
            },
            Step::Exit(_) => vec![],
            _ => (at + 1..self.steps.len()).take(1).collect(),
        }
    }

    /// Whether the function can go on from one step to the other.
    fn leads(&self, from: At, to: At) -> bool {
        let (mut seen, mut pending) = (vec![false; self.steps.len()], self.successors(from));
        while let Some(at) = pending.pop() {
            if !std::mem::replace(&mut seen[at], true) {
                pending.extend(self.successors(at));
            }
        }
        seen[to]
    }

    /// The first thing it does that the library's function would not, such as "calls printf".
    pub fn own_work(&self) -> Option<(At, &'a str)> {
        let steps = self.steps.iter().enumerate();
        let mut reached = steps.filter(|it| self.is_reached[it.0]);
        reached.find_map(|(at, step)| match step {
            Step::Work(what) => Some((at, what.as_str())),
            Step::Report(what) if self.leads(at, self.steps.len() - 1) => Some((at, what.as_str())),
            Step::Call(Primitive::Sleep, _) if !self.leads(at, at) => Some((at, "calls usleep")),
            Step::Exit(status) => match self.values[*status] {
                Value::Always(status) if status != 0 => None,
                _ => Some((at, "calls exit")),
            },
            _ => None,
        })
    }

    pub fn returns_only_zero(&self) -> bool {
        matches!(self.values.last(), Some(Value::Unset | Value::Always(0)))
    }
}
