//! Splits a pasted function into the checks that stay, and the rest that the library would replace.

use tree_sitter::Node;

use super::lower::{Lowered, lower};
use super::outline::{Function, Outline};
use super::syntax::{Syntax, among};
use crate::code::{Limit, Step, cell_of_argument};
use crate::names::{Family, Op, is_thread_id, is_thread_total};

pub struct Body<'a> {
    /// Where the library takes over: after the `{` and any opening checks.
    pub entry: usize,
    pub lowered: Lowered<'a>,
    pub limit: Option<Limit>,
}

impl<'a> Body<'a> {
    /// `None` if the function only passes its parameters on to another of the same job.
    pub fn read(outline: &'a Outline<'a>, function: &'a Function<'a>, op: Op) -> Option<Body<'a>> {
        let block = function.body?;
        let names = function.parameters.iter().flatten();
        let parameters: Vec<_> = names.map(|it| outline.name(it)).collect();
        let mut statements = block.parts();
        let checks = opening_checks(outline, &parameters, op, &statements);
        let entry = checks.last().map_or(block.start_byte() + 1, Node::end_byte);
        statements.retain(|it| !checks.contains(it));
        if forwards(outline, &parameters, op, &statements) {
            return None;
        }
        let mut lowered = lower(outline, function, &statements);
        let limit = limit(outline, &parameters, op, &statements, &lowered.steps);
        for step in &mut lowered.steps {
            let Step::Global(name) = step else { continue };
            let is_total = op.is_setup()
                || is_thread_total(name)
                || limit == Some(Limit::Global(name.clone()));
            if !is_total || op.family() != Family::Barriers {
                *step = Step::Report(format!("uses {name}"));
            }
        }
        Some(Body {
            entry,
            lowered,
            limit,
        })
    }
}

/// The `if`s and assertions that come before the object is first used, and that change no
/// variable of the function. They go on running, so they need not be understood.
fn opening_checks<'a>(
    outline: &Outline<'a>,
    parameters: &[&'a str],
    op: Op,
    statements: &[Node<'a>],
) -> Vec<Node<'a>> {
    let text = outline.text;
    let objects = &parameters[..op.objects()];
    let uses_object = |node: &Node| {
        let is_tested = || {
            let mut above = std::iter::successors(node.parent(), Node::parent);
            above
                .find(|it| !it.is("parenthesized_expression"))
                .is_some_and(|it| {
                    let operator = it.field("operator").map_or("", |it| it.kind());
                    among("! not == != && || and or", operator)
                        || it.is("if_statement condition_clause conditional_expression")
                })
        };
        node.is("identifier") && objects.contains(&text.of(*node)) && !is_tested()
    };
    let changes = |node: &Node, names: &[&str]| {
        let target = match node.kind() {
            "assignment_expression" => node.field("left"),
            "update_expression" | "pointer_expression" => node.field("argument"),
            _ => None,
        };
        target.is_some_and(|it| names.contains(&text.of(it.bare())))
    };
    let (mut checks, mut variables) = (Vec::new(), parameters.to_vec());
    for &statement in statements {
        let all = statement.descendants();
        let is_check = (statement.is("if_statement") && statement.field("alternative").is_none())
            || (statement.is("expression_statement")
                && text.of(statement).contains("__assert_fail"));
        let is_plain = statement.is("declaration expression_statement")
            && !all.iter().any(|it| it.is("call_expression"));
        let fixed = if is_check { &variables[..] } else { parameters };
        let stops = |it: &Node| {
            uses_object(it)
                || changes(it, fixed)
                || it.is("goto_statement labeled_statement reference_declarator")
        };
        if statement.has_error() || !(is_check || is_plain) || all.iter().any(stops) {
            break;
        } else if is_check {
            checks.push(statement);
        } else if statement.is("declaration") {
            variables.extend(
                outline
                    .declared(statement)
                    .iter()
                    .map(|it| outline.name(it)),
            );
        }
    }
    checks
}

fn forwards(outline: &Outline, parameters: &[&str], op: Op, statements: &[Node]) -> bool {
    let call = match statements {
        [only] if only.is("expression_statement return_statement") => only.named_child(0),
        _ => None,
    };
    let parts = call.and_then(|it| it.field("function").zip(it.field("arguments")));
    parts.is_some_and(|(callee, arguments)| {
        let arguments: Vec<_> = arguments
            .parts()
            .iter()
            .map(|it| outline.text.of(*it))
            .collect();
        Op::named(outline.text.of(callee)) == Some(op) && parameters.starts_with(&arguments)
    })
}

/// What a barrier compares with, other than its count. Only a trial can show that it goes by that.
fn limit(
    outline: &Outline,
    parameters: &[&str],
    op: Op,
    statements: &[Node],
    steps: &[Step],
) -> Option<Limit> {
    op.is_barrier_wait().then_some(())?;
    let count = cell_of_argument(steps, 1)?;
    let reads_count = steps
        .iter()
        .filter(|it| it.operands().contains(&count))
        .count()
        > 1;
    if op == Op::Barrier && (reads_count || is_thread_id(parameters[1])) {
        return None;
    }
    let mut compared = Vec::new();
    for node in statements.iter().flat_map(|it| it.descendants()) {
        let is_comparison = node
            .field("operator")
            .is_some_and(|it| it.is("== != < > <= >="));
        // A tree compares the counts in its nodes with 2, and its level with the limit.
        let is_of_node = || {
            node.descendants()
                .iter()
                .any(|it| it.is("field_expression"))
        };
        if is_comparison && (op == Op::Barrier || !is_of_node()) {
            compared.extend(node.descendants());
        }
    }
    let names = compared
        .iter()
        .filter(|it| it.is("identifier qualified_identifier"));
    let global = names.map(|it| outline.text.of(*it)).find(|name| {
        steps.contains(&Step::Global(name.to_string())) && (is_thread_total(name) || !reads_count)
    });
    let is_qualified = compared
        .iter()
        .any(|it| it.is("qualified_identifier") && Some(outline.text.of(it.bare())) == global);
    let constant = compared.iter().filter_map(|it| outline.constant(*it)).max();
    global
        .filter(|_| !is_qualified)
        .map(|name| Limit::Global(name.into()))
        .or(constant.map(Limit::Constant))
}
