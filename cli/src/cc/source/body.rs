//! Decides whether a pasted function does anything but synchronise.
//!
//! Every name in the body must be accounted for: a keyword, a type, a parameter or local, a field,
//! a constant, or a function known to be harmless. Anything else is the program's own work.

use super::Unit;
use super::checks::{self, STATUS_CALLS};
use super::count::is_thread_total;
use super::declaration::{Base, Declaration, INTEGERS, QUALIFIERS, TAGS};
use super::outline::Function;
use super::tokens::{Span, Tokens, among, is_name};
use crate::cc::names::{Op, Parameter};

const KEYWORDS: &str = "if else while do for switch case default break continue return goto \
    sizeof void float double true false nullptr __null static_cast reinterpret_cast const_cast \
    __typeof__ __typeof typeof __auto_type auto __asm__ __asm asm __func__ __FUNCTION__ \
    __PRETTY_FUNCTION__ __alignof__ _Alignof alignof std this_thread and or not";

/// Calls that only wait, compute, or stop the program because the lock itself has failed.
const HARMLESS_CALLS: &str = "pthread_mutex_trylock pthread_rwlock_tryrdlock \
    pthread_rwlock_trywrlock sched_yield pthread_yield yield usleep _mm_pause memset bzero malloc \
    calloc log log2 pow ceil floor abs abort __assert_fail __assert_perror_fail __errno_location";
const HARMLESS_PREFIXES: [&str; 7] = [
    "__sync_",
    "__atomic_",
    "__c11_atomic_",
    "atomic_",
    "memory_order",
    "__builtin_expect",
    "__builtin_ia32_pause",
];
const ATOMIC_METHODS: &str =
    "load store exchange fetch_add fetch_sub compare_exchange_weak compare_exchange_strong";

pub const ASSIGNMENTS: &str = "= += -= *= /= %= &= |= ^= <<= >>= ++ --";

/// Error-checking wrappers seldom nest; the limit also ends recursion.
const MAX_HELPER_DEPTH: usize = 4;

pub struct Body<'a> {
    pub unit: &'a Unit<'a>,
    pub tokens: &'a Tokens<'a>,
    pub function: &'a Function<'a>,
    pub span: Span,
    op: Op,
    depth: usize,
    /// Parameters and local variables, each with the tokens that can see it.
    locals: Vec<(&'a str, Span)>,
    /// Variables that hold nothing but the result of a pthread call.
    pub statuses: Vec<&'a str>,
    /// Statements that run only after an error.
    pub error_paths: Vec<Span>,
}

impl<'a> Body<'a> {
    pub fn new(unit: &'a Unit<'a>, function: &'a Function<'a>, open: usize, op: Op) -> Body<'a> {
        Body::with_statuses(unit, function, open, op, Vec::new())
    }

    fn with_statuses(
        unit: &'a Unit<'a>,
        function: &'a Function<'a>,
        open: usize,
        op: Op,
        statuses: Vec<&'a str>,
    ) -> Body<'a> {
        let (tokens, span) = (&unit.tokens, unit.tokens.inside(open));
        let names = function
            .parameters
            .iter()
            .flatten()
            .filter_map(|it| it.name);
        let locals = names.map(|at| (tokens.at(at), span.clone())).collect();
        let mut body = Body {
            unit,
            tokens,
            function,
            span,
            op,
            depth: 0,
            locals,
            statuses,
            error_paths: Vec::new(),
        };
        body.find_locals(body.span.clone());
        let statuses = body
            .locals
            .iter()
            .map(|it| it.0)
            .filter(|name| checks::holds_status(&body, name));
        body.statuses.extend(statuses.collect::<Vec<_>>());
        body.error_paths = checks::error_paths(&body);
        body
    }

    pub fn parameter(&self, position: usize) -> Option<&'a str> {
        Some(
            self.tokens
                .at(self.function.parameters.as_ref()?.get(position)?.name?),
        )
    }

    /// Whether `name` is the object or the thread count. A helper's parameters may be anything.
    pub fn is_checked_by_library(&self, name: &str) -> bool {
        let mut parameters = self.op.parameters().iter().enumerate();
        Op::named(self.function.name).is_some()
            && parameters
                .any(|(n, it)| *it != Parameter::ThreadId && self.parameter(n) == Some(name))
            && self
                .mentions(name)
                .all(|at| !among(ASSIGNMENTS, self.tokens.at(at + 1)))
    }

    /// Where the variable `name` is mentioned, error paths aside.
    pub fn mentions(&self, name: &str) -> impl Iterator<Item = usize> {
        self.live()
            .filter(move |&at| self.tokens.at(at) == name && !self.tokens.is_member(at))
    }

    pub fn live(&self) -> impl Iterator<Item = usize> {
        self.span
            .clone()
            .filter(|at| !self.error_paths.iter().any(|path| path.contains(at)))
    }

    pub fn indexes_object(&self) -> bool {
        let tokens = self.tokens;
        self.mentions(self.parameter(0).unwrap_or_default())
            .any(|at| match tokens.at(at + 1) {
                "[" => tokens.at(at + 2) != "0" || tokens.at(at + 3) != "]",
                "+" | "++" | "+=" => true,
                "->" | "." => false,
                _ => tokens.before(at) == "++",
            })
    }

    /// Whether it is only another name for `op`: it passes its parameters on, in their order.
    pub fn forwards_to(&self, op: Op) -> bool {
        let tokens = self.tokens;
        self.live()
            .filter(|&at| Op::named(tokens.at(at)) == Some(op) && tokens.is_call(at))
            .any(|at| {
                let mut arguments = tokens.arguments(at).into_iter().enumerate();
                arguments
                    .all(|(n, it)| it.len() == 1 && self.parameter(n) == Some(tokens.at(it.start)))
            })
    }

    /// The values that it returns, error paths aside.
    pub fn results(&self) -> Vec<Span> {
        let returns = self.mentions("return");
        let values =
            returns.filter_map(|at| Some(at + 1..self.tokens.find_outer(at..self.span.end, ";")?));
        values.filter(|value| !value.is_empty()).collect()
    }

    pub fn is_success(&self, value: &Span) -> bool {
        let value = checks::bare(self.tokens, value.clone());
        (value.len() == 1 && self.tokens.at(value.start) == "0") || checks::is_status(self, value)
    }

    /// The first thing it does that the library's function would not, such as "calls printf".
    pub fn own_work(&self) -> Option<String> {
        let mut attribute_end = 0;
        self.live().find_map(|at| {
            if self.tokens.at(at) == "__attribute__" {
                attribute_end = self.tokens.after(at + 1);
            }
            (at >= attribute_end).then(|| self.work_at(at)).flatten()
        })
    }

    fn work_at(&self, at: usize) -> Option<String> {
        let tokens = self.tokens;
        let name = tokens.at(at);
        let is_called = tokens.at(at + 1) == "(";
        let is_harmless = if !is_name(name) || self.is_syntax(at) {
            true
        } else if tokens.is_member(at) {
            if self.is_called_in_parentheses(at) {
                return Some(format!("calls {name}"));
            }
            !is_called || among(ATOMIC_METHODS, name)
        } else if is_called {
            self.is_harmless_call(at)
        } else {
            self.is_local(at) || self.is_harmless_global(at)
        };
        (!is_harmless).then(|| format!("{} {name}", if is_called { "calls" } else { "uses" }))
    }

    /// `(*b->hook)()`, as opposed to `if (b->count) (b->count)--`.
    fn is_called_in_parentheses(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let mut opens = self.span.clone().filter(|&open| tokens.at(open) == "(");
        tokens.at(at + 2) == "("
            && opens.any(|open| {
                tokens.after(open) == at + 2 && !among("if while for", tokens.before(open))
            })
    }

    /// A keyword, a label or a type.
    fn is_syntax(&self, at: usize) -> bool {
        let (tokens, outline) = (self.tokens, &self.unit.outline);
        let (before, name, after) = (tokens.before(at), tokens.at(at), tokens.at(at + 1));
        if let Some(alias) = outline.aliases.get(name).filter(|_| !tokens.is_member(at)) {
            // Making an object of a class runs its constructor.
            return !outline.cxx
                || alias.base == Base::Integer
                || alias.depth > 0
                || among("* & ) >", after);
        }
        [KEYWORDS, QUALIFIERS, INTEGERS, TAGS]
            .iter()
            .any(|words| among(words, name))
            || among(TAGS, before)
            || before == "goto"
            || (after == ":" && among("; { }", before))
            || (name.ends_with("_t") && after != "(" && !outline.variables.contains_key(name))
    }

    pub fn is_local(&self, at: usize) -> bool {
        let name = self.tokens.at(at);
        self.tokens.before(at) != "::"
            && self
                .locals
                .iter()
                .any(|(it, scope)| *it == name && scope.contains(&at))
    }

    fn is_harmless_call(&self, at: usize) -> bool {
        let tokens = self.tokens;
        let (name, arguments) = (tokens.at(at), tokens.arguments(at));
        let argument = |n: usize| arguments.get(n).cloned().unwrap_or_default();
        match name {
            // The library's objects are not shared between processes.
            "sem_init" | "pthread_spin_init" => tokens
                .texts(argument(1))
                .all(|it| among("0 PTHREAD_PROCESS_PRIVATE", it)),
            // What a field points to was allocated by the code that is replaced; the object was not.
            "free" => tokens.contains(argument(0), "->") || tokens.contains(argument(0), "."),
            _ if among(STATUS_CALLS, name) || among(HARMLESS_CALLS, name) => true,
            _ if HARMLESS_PREFIXES
                .iter()
                .any(|prefix| name.starts_with(prefix)) =>
            {
                true
            }
            _ if Op::named(name).is_some_and(|op| op.family() == self.op.family()) => true,
            _ => self.is_harmless_helper(name, &arguments),
        }
    }

    /// A function of this file, such as `check(status, "lock")`, that is harmless by the same rules.
    fn is_harmless_helper(&self, name: &str, arguments: &[Span]) -> bool {
        let mut helpers = self
            .unit
            .outline
            .definitions()
            .filter(|it| it.0.name == name)
            .peekable();
        let exists = helpers.peek().is_some() && self.depth < MAX_HELPER_DEPTH;
        exists
            && helpers.all(|(helper, open)| {
                let pairs = helper.parameters.iter().flatten().zip(arguments);
                let statuses = pairs
                    .filter(|(_, argument)| checks::is_status(self, (*argument).clone()))
                    .filter_map(|(parameter, _)| Some(self.tokens.at(parameter.name?)));
                let body =
                    Body::with_statuses(self.unit, helper, open, self.op, statuses.collect());
                Body {
                    depth: self.depth + 1,
                    ..body
                }
                .own_work()
                .is_none()
            })
    }

    /// A constant, or a number that is only read and cannot change when threads may pass.
    fn is_harmless_global(&self, at: usize) -> bool {
        let (tokens, outline) = (self.tokens, &self.unit.outline);
        let name = tokens.at(at);
        let Some(variable) = outline.variables.get(name) else {
            return outline.enumerators.contains(name)
                || name.starts_with("PTHREAD_")
                || name.starts_with("memory_order");
        };
        let mut place = at..at + 1;
        while tokens.before(place.start) == "(" && tokens.at(place.end) == ")" {
            place = place.start - 1..place.end + 1;
        }
        let is_only_read = !among(ASSIGNMENTS, tokens.at(place.end))
            && !among("& ++ --", tokens.before(place.start));
        variable.is_constant && (variable.is_integer || is_only_read)
            || variable.is_integer && is_only_read && (self.op.is_setup() || is_thread_total(name))
    }

    fn find_locals(&mut self, block: Span) {
        let tokens = self.tokens;
        for at in tokens.outer(block.clone()) {
            if among("( { [", tokens.at(at)) {
                self.find_locals(tokens.inside(at));
            }
            let in_for = tokens.before(at) == "(" && tokens.before(at - 1) == "for";
            let starts_statement = among("{ } ; :", tokens.before(at)) || in_for;
            if !(starts_statement && self.starts_declaration(at)) {
                continue;
            }
            let end = tokens.find_outer(at..block.end, ";").unwrap_or(block.end);
            let declaration = Declaration::read(tokens, at..end, &self.unit.outline.aliases);
            let scope_end = if in_for {
                checks::statement_end(tokens, at - 2)
            } else {
                block.end
            };
            if !declaration.says(tokens, "extern") {
                let names = declaration.declarators.iter().filter_map(|it| it.name);
                self.locals
                    .extend(names.map(|name| (tokens.at(name), name..scope_end)));
            }
        }
    }

    fn starts_declaration(&self, at: usize) -> bool {
        let name = self.tokens.at(at);
        let words = [
            QUALIFIERS,
            INTEGERS,
            TAGS,
            "void float double auto __auto_type __typeof__ typeof",
        ];
        let is_type = words.iter().any(|words| among(words, name))
            || self.unit.outline.aliases.contains_key(name)
            || name.ends_with("_t");
        is_type && name != "__extension__" && !self.unit.outline.variables.contains_key(name)
    }
}
