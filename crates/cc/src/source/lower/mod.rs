//! Reduces a function to steps. Whatever is not known to be part of a lock becomes a step of work.

mod builder;
mod context;
mod expressions;
mod library;
mod statements;

use std::ops::Range;

use tree_sitter::Node;

use super::outline::{Function, Outline};
use crate::code::{At, Step};
use builder::Builder;
use context::{Frame, Lowering};
pub use expressions::is_zero;

pub struct Lowered<'a> {
    pub steps: Vec<Step>,
    /// The file's own functions that it calls, each with its steps; inner ones come first.
    pub helpers: Vec<(&'a Function<'a>, Range<At>)>,
    /// The C library's.
    pub imports: Vec<String>,
}

/// `statements` stand for the body of `function`.
pub fn lower<'a>(
    outline: &'a Outline<'a>,
    function: &'a Function<'a>,
    statements: &[Node<'a>],
) -> Lowered<'a> {
    let mut code = Builder::default();
    let count = function.parameters.as_ref().map_or(0, Vec::len);
    let arguments: Vec<_> = (0..count).map(|it| code.add(Step::Argument(it))).collect();
    let mut lowering = Lowering {
        outline,
        frame: Frame::new(&mut code, function),
        code,
        callers: vec![function],
        helpers: Vec::new(),
        imports: Vec::new(),
    };
    lowering.bind_parameters(function, &arguments);
    for &statement in statements {
        lowering.statement(statement);
    }
    lowering.leave();
    Lowered {
        steps: lowering.code.finish(),
        helpers: lowering.helpers,
        imports: lowering.imports,
    }
}
