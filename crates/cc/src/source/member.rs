//! Compares one of the program's family functions with the library's, as far as its text shows.

use super::body::Body;
use super::flow::Flow;
use super::outline::{Base, Declared, Function, Outline};
use crate::code::{Code, Limit};
use crate::names::{Op, Parameter};
use crate::record::Cause::OwnWork;
use crate::record::Obstacle;

pub struct Member<'a> {
    outline: &'a Outline<'a>,
    pub function: &'a Function<'a>,
    pub op: Op,
    /// Of a definition that could give way.
    pub body: Option<Body<'a>>,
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

/// Why calls to this function could not go to the library's.
pub fn misfit(function: &Function, op: Op) -> Option<String> {
    let result = &function.result;
    if function.is_generic {
        return Some("is a template or a member of a class".into());
    } else if result.depth > 0 {
        return Some("returns an allocation; the library's works on the caller's object".into());
    } else if result.is_reference
        || !(result.is_integer() || (result.base == Base::Void && !op.is_try()))
    {
        return Some("returns another type than the library's".into());
    }
    let parameters = function.parameters.as_ref()?;
    let wanted = op.parameters().iter().chain([&Parameter::Count]);
    let fits = |(have, want): (&Declared, &Parameter)| match want {
        Parameter::Object => have.pointee().is_some(),
        _ => have.is_integer() && !have.is_reference,
    };
    let mut needed = parameters.iter().take(op.parameters().len());
    let are_named = function.body.is_none() || needed.all(|it| it.name.is_some());
    let all_fit = op.accepts(parameters.len()) && parameters.iter().zip(wanted).all(fits);
    (!(all_fit && are_named)).then(|| format!("has different parameters: {}", expected(op)))
}

impl<'a> Member<'a> {
    pub fn new(outline: &'a Outline<'a>, function: &'a Function<'a>, op: Op) -> Member<'a> {
        let fits = misfit(function, op).is_none();
        let body = fits.then(|| Body::read(outline, function, op)).flatten();
        Member {
            outline,
            function,
            op,
            body,
        }
    }

    fn parameters(&self) -> &'a [Declared<'a>] {
        self.function.parameters.as_deref().unwrap_or_default()
    }

    /// The structs that it takes.
    pub fn objects(&self) -> impl Iterator<Item = &'a str> {
        let objects = self.parameters().iter().take(self.op.objects());
        objects.filter_map(Declared::pointee)
    }

    pub fn expects_status(&self) -> bool {
        self.function.result.is_integer() && !self.op.is_try()
    }

    pub fn obstacles(&self) -> Vec<Obstacle> {
        let obstacle = |what: &str| {
            let place = self.outline.text.place(self.function.at);
            let reason = format!("{} {what}", self.function.name);
            Obstacle::new(self.op.family(), place, reason)
        };
        if let Some(what) = misfit(self.function, self.op) {
            return vec![obstacle(&what)];
        }
        let is_irregular = |tag: &&str| self.outline.irregular.contains(tag);
        if let Some(tag) = self.objects().find(is_irregular) {
            let what = format!("takes a struct {tag} that is nested, derived or defined twice");
            return vec![obstacle(&what)];
        }
        let Some(body) = &self.body else {
            return Vec::new();
        };
        let flow = Flow::new(&body.lowered.steps, self.op.objects());
        let status = (self.expects_status() && !flow.returns_only_zero())
            .then(|| obstacle("returns something other than 0"));
        let work = flow.own_work().map(|(at, work)| {
            let helper = body.lowered.helpers.iter().rfind(|it| it.1.contains(&at));
            let by_way_of =
                helper.map_or(String::new(), |it| format!("calls {}, which ", it.0.name));
            obstacle(&format!("does work of its own: it {by_way_of}{work}")).of(OwnWork)
        });
        status.into_iter().chain(work).collect()
    }

    pub fn code(&self) -> Option<Code> {
        let (body, text) = (self.body.as_ref()?, self.outline.text);
        let names = self.parameters().iter().map(|it| self.outline.name(it));
        Some(Code {
            name: self.function.name.into(),
            op: self.op,
            place: text.place(self.function.at),
            object: self.objects().next()?.into(),
            parameters: names.map(String::from).collect(),
            returns_status: self.expects_status(),
            limit: body.limit.clone(),
            imports: body.lowered.imports.clone(),
            is_copied: self.function.is_private && text.is_included(self.function.at),
            steps: body.lowered.steps.clone(),
        })
    }

    /// The statement that hands the call to the library, and where it goes. A null pointer is
    /// left to the pasted code, which may know what to do with one.
    pub fn entry_test(&self) -> Option<(usize, String)> {
        let (body, op) = (self.body.as_ref()?, self.op);
        let (mut conditions, mut arguments) = (vec![op.switch()], Vec::new());
        for (have, want) in self.parameters().iter().zip(op.parameters()) {
            let name = self.outline.name(have);
            conditions.extend((have.depth > 0).then(|| name.to_owned()));
            let address_of = if have.is_reference { "&" } else { "" };
            arguments.push(format!("({}){address_of}{name}", want.c_type()));
        }
        if op.is_barrier_wait() {
            arguments.push(match &body.limit {
                Some(Limit::Constant(number)) => format!("(int){number}"),
                Some(Limit::Global(name)) => format!("(int){name}"),
                None => "0".into(),
            });
        }
        let call = format!("{}({})", op.switch(), arguments.join(", "));
        let then = match (op.is_try(), self.expects_status()) {
            (true, _) => format!("return {call};"),
            (false, true) => format!("{call}; return 0;"),
            (false, false) => format!("{call}; return;"),
        };
        let condition = conditions.join(" && ");
        Some((body.entry, format!("if ({condition}) {{ {then} }}")))
    }
}
