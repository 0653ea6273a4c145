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
        // A trial gives all globals one value, so a function may use only one: its limit, a number
        // of threads, or the size of the array that it sets up.
        let is_global = |it: &&Step| matches!(it, Step::Global(_));
        let globals: Vec<_> = lowered.steps.iter().filter(is_global).collect();
        let has_one_size = op.is_setup() && globals.windows(2).all(|it| it[0] == it[1]);
        let mut total = match &limit {
            Some(Limit::Global(name)) => Some(name.clone()),
            _ => None,
        };
        for step in &mut lowered.steps {
            let Step::Global(name) = step else { continue };
            total = total.or(is_thread_total(name).then(|| name.clone()));
            let is_total = has_one_size || total.as_ref() == Some(name);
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
    let is_test = |it: Node| {
        among("! not == != && || and or", it.operator())
            || it.is("if_statement condition_clause conditional_expression")
    };
    let uses_object = |node: &Node| {
        let user = || {
            node.ancestors()
                .find(|it| !it.is("parenthesized_expression"))
        };
        node.is("identifier") && objects.contains(&text.of(*node)) && !user().is_some_and(is_test)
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
            let declared = outline.declared(statement);
            variables.extend(declared.iter().map(|it| outline.name(it)));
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
        let arguments = arguments.parts().into_iter();
        let arguments: Vec<_> = arguments.map(|it| outline.text.of(it)).collect();
        Op::named(outline.text.of(callee)) == Some(op) && parameters.starts_with(&arguments)
    })
}

/// What a barrier compares with, other than its count. Only a trial can show that it goes by that.
fn limit<'a>(
    outline: &Outline<'a>,
    parameters: &[&str],
    op: Op,
    statements: &[Node<'a>],
    steps: &[Step],
) -> Option<Limit> {
    op.is_barrier_wait().then_some(())?;
    let count = cell_of_argument(steps, 1)?;
    let uses = steps.iter().filter(|it| it.operands().contains(&count));
    let reads_count = uses.count() > 1;
    if op == Op::Barrier && (reads_count || is_thread_id(parameters[1])) {
        return None;
    }
    let mut compared = Vec::new();
    for node in statements.iter().flat_map(|it| it.descendants()) {
        let is_comparison = among("== != < > <= >=", node.operator());
        // A tree compares the counts in its nodes with 2, and its level with the limit.
        let is_of_node = || !node.all("field_expression").is_empty();
        if is_comparison && (op == Op::Barrier || !is_of_node()) {
            compared.extend(node.descendants());
        }
    }
    let name = |it: &Node| outline.text.of(it.bare());
    let is_total = |it: &&str| {
        steps.contains(&Step::Global(it.to_string())) && (is_thread_total(it) || !reads_count)
    };
    let is_name = |it: &&Node| it.is("identifier");
    let global = compared.iter().filter(is_name).map(name).find(is_total);
    let is_qualified = |it: &Node| it.is("qualified_identifier") && Some(name(it)) == global;
    let global = global.filter(|_| !compared.iter().any(is_qualified));
    let constant = compared.iter().filter_map(|it| outline.constant(*it)).max();
    (global.map(|it| Limit::Global(it.into()))).or(constant.map(Limit::Constant))
}
