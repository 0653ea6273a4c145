//! Compares one of the program's family functions with the library's.

use super::Unit;
use super::body::Body;
use super::count;
use super::declaration::{Base, Declarator};
use super::outline::Function;
use super::tokens::{Span, among};
use crate::cc::names::{Family, Op, Parameter};
use crate::cc::record::Obstacle;

pub struct Member<'a> {
    unit: &'a Unit<'a>,
    pub function: &'a Function<'a>,
    pub family: Family,
    /// `None` if the library has no such function.
    pub op: Option<Op>,
}

/// How a function differs, as the rest of a sentence that starts with its name.
pub enum Difference {
    Interface(String),
    Body(String),
}

/// The library's parameters, for a message.
pub fn expected(op: Op) -> String {
    let list = match op {
        Op::Barrier => "barrier pointer, thread count",
        Op::LogBarrier => "node array, thread count, thread id",
        Op::BarrierInit | Op::BarrierDestroy => "barrier pointer, optional thread count",
        Op::McsLock | Op::McsUnlock => "lock pointer, node pointer",
        _ => "lock pointer",
    };
    format!("the library's takes ({list})")
}

/// Whether the outline has seen all that there is to the struct, if this file defines it.
fn is_plain_struct(unit: &Unit, tag: &str) -> bool {
    let tokens = &unit.tokens;
    let known = unit.outline.structs.get(tag).map(|it| it.body);
    let is_definition = |&at: &usize| {
        tokens.at(at) == tag
            && among("struct class union )", tokens.before(at))
            && among("{ : final", tokens.at(at + 1))
    };
    tokens
        .all()
        .filter(is_definition)
        .all(|at| known == Some(at + 1))
        && known.is_none_or(|body| !tokens.contains(tokens.inside(body), "virtual"))
}

/// The tag of the struct that a parameter points or refers to.
pub fn pointee(parameter: &Declarator) -> Option<&str> {
    let indirections = parameter.of_type.depth + usize::from(parameter.is_reference);
    match &parameter.of_type.base {
        Base::Struct(tag) if indirections == 1 => Some(tag),
        _ => None,
    }
}

impl<'a> Member<'a> {
    pub fn of(unit: &'a Unit<'a>, function: &'a Function<'a>) -> Option<Member<'a>> {
        let (family, op) = (Family::of(function.name)?, Op::named(function.name));
        let member = Member {
            unit,
            function,
            family,
            op,
        };
        let first = member.parameters().first();
        let is_member = match op {
            // A thread function called `mylib_barrier_test` is not part of the barrier.
            None => function.body.is_some() && first.and_then(pointee).is_some(),
            // Anybody may have a `ticket_init(int)`, or a class with a `ticket_lock()`.
            Some(_) if !function.name.starts_with("mylib_") => {
                !function.is_generic
                    && first.is_some_and(|it| matches!(it.of_type.base, Base::Struct(_)))
            }
            Some(_) => true,
        };
        (is_member && !unit.is_header_function(function)).then_some(member)
    }

    pub fn parameters(&self) -> &'a [Declarator] {
        self.function.parameters.as_deref().unwrap_or_default()
    }

    pub fn expects_status(&self) -> bool {
        self.function.result.is_integer() && self.op.is_some_and(|op| !op.is_try())
    }

    pub fn obstacles(&self) -> Vec<Obstacle> {
        let obstacle = |difference| {
            let (Difference::Interface(what) | Difference::Body(what)) = &difference;
            let reason = format!("{} {what}", self.function.name);
            Obstacle::new(
                self.family,
                self.unit.tokens.place(self.function.at),
                reason,
            )
            .forceable(matches!(difference, Difference::Body(_)))
        };
        let Some(op) = self.op else {
            // If it also uses the fields, that is an obstacle of its own.
            return vec![obstacle(Difference::Body(
                "is not a function of the library".into(),
            ))];
        };
        if let Some(difference) = self.misfit(op) {
            return vec![obstacle(Difference::Interface(difference))];
        }
        let mut tags = self.parameters().iter().filter_map(pointee);
        if let Some(tag) = tags.find(|tag| !is_plain_struct(self.unit, tag)) {
            let what = format!("takes a struct {tag} that is nested, derived or defined twice");
            return vec![obstacle(Difference::Interface(what))];
        }
        let Some(open) = self.function.body else {
            return Vec::new();
        };
        let body = Body::new(self.unit, self.function, open, op);
        let differences = [
            count::misuse(&body, op),
            self.other_result(&body, op),
            body.own_work()
                .map(|work| Difference::Body(format!("does work of its own: it {work}"))),
        ];
        let mut obstacles: Vec<_> = differences.into_iter().flatten().map(obstacle).collect();
        match (op, body.indexes_object()) {
            (Op::LogBarrier, true) | (Op::McsLock | Op::McsUnlock, _) => {}
            (Op::LogBarrier, false) if !body.forwards_to(op) => {
                let what = "does not take an array of nodes, as the library's does".into();
                obstacles.push(obstacle(Difference::Interface(what)));
            }
            (Op::BarrierDestroy | Op::RwlockDestroy, _) | (_, false) => {}
            (Op::BarrierInit, true) if self.takes_nodes() => {}
            (_, true) => {
                let what = "works on a whole array of objects, the library's on one".into();
                // The nodes of a log barrier may have any name, and its prototype may be elsewhere.
                let only_with = (op == Op::BarrierInit).then_some(Op::Barrier);
                obstacles.push(Obstacle {
                    only_with,
                    ..obstacle(Difference::Interface(what))
                });
            }
        }
        obstacles
    }

    fn takes_nodes(&self) -> bool {
        let tag = self.parameters().first().and_then(pointee);
        let structs = super::fields::family_structs(self.unit);
        structs
            .iter()
            .any(|it| Some(it.tag) == tag && it.holds_nodes)
    }

    /// Why calls to this function could not go to the library's.
    fn misfit(&self, op: Op) -> Option<String> {
        let Function {
            result,
            is_static,
            is_generic,
            parameters,
            ..
        } = self.function;
        if *is_generic {
            return Some("is a template or a member of a class".into());
        } else if *is_static {
            return Some("is static".into());
        } else if result.depth > 0 {
            return Some(
                "returns an allocation; the library's works on the caller's object".into(),
            );
        } else if !(result.is_integer() || (result.base == Base::Void && !op.is_try())) {
            return Some("returns another type than the library's".into());
        }
        let parameters = parameters.as_ref()?;
        let wanted = op.parameters().iter().chain([&Parameter::Count]);
        let fits = |(have, want): (&Declarator, &Parameter)| match want {
            Parameter::Object => pointee(have).is_some(),
            _ => have.of_type.is_integer() && !have.is_reference,
        };
        let mut needed = parameters.iter().take(op.parameters().len());
        let are_named = self.function.body.is_none() || needed.all(|it| it.name.is_some());
        let all_fit = op.accepts(parameters.len()) && parameters.iter().zip(wanted).all(fits);
        (!(all_fit && are_named)).then(|| format!("has different parameters: {}", expected(op)))
    }

    /// A status is harmless if, errors aside, it is the one that the library would give.
    fn other_result(&self, body: &Body, op: Op) -> Option<Difference> {
        let tokens = &self.unit.tokens;
        let results = body.results();
        let busy = libc::EBUSY.to_string();
        let is_busy = |value: &Span| tokens.contains(value.clone(), &busy);
        let (is_same, what) = if op.is_try() {
            (
                results.iter().all(|it| is_busy(it) || body.is_success(it))
                    && results.iter().any(is_busy),
                "0 or EBUSY",
            )
        } else {
            (
                !self.expects_status() || results.iter().all(|it| body.is_success(it)),
                "0",
            )
        };
        (!is_same).then(|| Difference::Interface(format!("returns something other than {what}")))
    }

    /// For a definition that could give way: its `{`, and the statement to put after that.
    pub fn entry_test(&self) -> Option<(Op, usize, String)> {
        let op = self.op.filter(|&op| self.misfit(op).is_none())?;
        let body = self.function.body?;
        let mut arguments = Vec::new();
        for (have, want) in self.parameters().iter().zip(op.parameters()) {
            let address_of = if have.is_reference { "&" } else { "" };
            arguments.push(format!(
                "({}){address_of}{}",
                want.c_type(),
                self.unit.tokens.at(have.name?)
            ));
        }
        let call = format!("{}({})", op.switch(), arguments.join(", "));
        let then = match (op.is_try(), self.expects_status()) {
            (true, _) => format!("return {call};"),
            (false, true) => format!("{call}; return 0;"),
            (false, false) => format!("{call}; return;"),
        };
        Some((op, body, format!("if ({}) {{ {then} }}", op.switch())))
    }
}
