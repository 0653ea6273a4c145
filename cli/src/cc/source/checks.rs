//! Finds the error checks in a pasted function.
//!
//! The library's functions cannot fail, so nothing is lost with code that runs only on failure.

use super::body::{ASSIGNMENTS, Body};
use super::tokens::{Span, Tokens, among, is_name};

/// Calls that return 0 unless something is broken.
pub const STATUS_CALLS: &str = "pthread_mutex_init pthread_mutex_lock pthread_mutex_unlock \
    pthread_mutex_destroy pthread_cond_init pthread_cond_wait pthread_cond_signal \
    pthread_cond_broadcast pthread_cond_destroy pthread_mutexattr_init pthread_mutexattr_settype \
    pthread_mutexattr_destroy pthread_condattr_init pthread_condattr_destroy pthread_spin_init \
    pthread_spin_lock pthread_spin_unlock pthread_spin_destroy pthread_rwlock_init \
    pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_rwlock_unlock pthread_rwlock_destroy \
    sem_init sem_wait sem_post sem_destroy";

const REPORTS: &str = "printf fprintf puts fputs perror strerror fflush __errno_location \
    __printf_chk __fprintf_chk";
const EXITS: &str = "exit _exit _Exit err errx";

/// `span` without the parentheses around it.
pub fn bare(tokens: &Tokens, mut span: Span) -> Span {
    while tokens.at(span.start) == "(" && tokens.after(span.start) == span.end {
        span = tokens.inside(span.start);
    }
    span
}

/// The index after the statement that starts at `at`.
pub fn statement_end(tokens: &Tokens, at: usize) -> usize {
    match tokens.at(at) {
        "{" => tokens.after(at),
        "while" | "for" | "switch" => statement_end(tokens, tokens.after(at + 1)),
        "do" => statement_end(tokens, statement_end(tokens, at + 1)),
        "if" => match statement_end(tokens, tokens.after(at + 1)) {
            end if tokens.at(end) == "else" => statement_end(tokens, end + 1),
            end => end,
        },
        _ => tokens
            .find_outer(at..tokens.all().end, "; }")
            .map_or(at + 1, |end| end + 1),
    }
}

/// Whether the expression's value is the result of a call that can only fail by an error.
pub fn is_status(body: &Body, span: Span) -> bool {
    let tokens = body.tokens;
    let span = bare(tokens, span);
    match (tokens.at(span.start), tokens.at(span.start + 1)) {
        (name, _) if span.len() == 1 => body.statuses.contains(&name),
        (name, "(") => among(STATUS_CALLS, name) && tokens.after(span.start + 1) == span.end,
        (_, "=") => is_status(body, span.start + 2..span.end),
        _ => false,
    }
}

/// Whether the variable is given a status, and otherwise only zero.
pub fn holds_status(body: &Body, name: &str) -> bool {
    let tokens = body.tokens;
    let mut given_status = false;
    for at in body.mentions(name) {
        if among("& ++ --", tokens.before(at)) || among("++ --", tokens.at(at + 1)) {
            return false;
        } else if among(ASSIGNMENTS, tokens.at(at + 1)) {
            let value = at + 2
                ..tokens
                    .find_outer(at..body.span.end, "; , )")
                    .unwrap_or(at + 2);
            given_status |= is_status(body, value.clone());
            if !body.is_success(&value) {
                return false;
            }
        }
    }
    given_status
}

pub fn error_paths(body: &Body) -> Vec<Span> {
    let tokens = body.tokens;
    let mut paths = Vec::new();
    for at in body.mentions("if").chain(body.mentions("while")) {
        let condition = tokens.inside(at + 1);
        let then = tokens.after(at + 1)..statement_end(tokens, tokens.after(at + 1));
        let otherwise = (tokens.at(at) == "if" && tokens.at(then.end) == "else")
            .then(|| then.end + 1..statement_end(tokens, then.end + 1));
        let usual_value = value_without_errors(body, condition);
        if usual_value == Some(false) || only_fails(body, then.clone()) {
            paths.push(then);
        }
        paths.extend(
            otherwise.filter(|it| usual_value == Some(true) || only_fails(body, it.clone())),
        );
    }
    paths
}

/// Whether the token is in an assertion, or in the condition of an error path.
pub fn is_in_check(body: &Body, at: usize) -> bool {
    let tokens = body.tokens;
    let mut groups = body
        .span
        .clone()
        .filter(|&open| tokens.at(open) == "(" && tokens.inside(open).contains(&at));
    groups.any(|open| {
        tokens.contains(tokens.inside(open), "__assert_fail")
            || body
                .error_paths
                .iter()
                .any(|path| path.start == tokens.after(open))
    })
}

/// A condition's value in a correct program whose calls succeed, if that settles it.
fn value_without_errors(body: &Body, span: Span) -> Option<bool> {
    let tokens = body.tokens;
    let span = bare(tokens, span);
    if tokens.find_outer(span.clone(), "? ,").is_some() {
        return None;
    }
    for (operator, decisive) in [("||", true), ("&&", false)] {
        let parts = tokens.split(span.clone(), operator);
        if parts.len() > 1 {
            let values: Vec<_> = parts
                .into_iter()
                .map(|it| value_without_errors(body, it))
                .collect();
            return match values.contains(&Some(decisive)) {
                true => Some(decisive),
                false => values.iter().all(Option::is_some).then_some(!decisive),
            };
        }
    }
    if let Some(at) = tokens.find_outer(span.clone(), "== != < > <= >=") {
        return compare(body, span.start..at, tokens.at(at), at + 1..span.end);
    }
    match tokens.at(span.start) {
        "!" => value_without_errors(body, span.start + 1..span.end).map(|value| !value),
        "__builtin_expect" => {
            value_without_errors(body, tokens.arguments(span.start).into_iter().next()?)
        }
        _ => range_of(body, span).map(|(low, _)| low > 0),
    }
}

fn compare(body: &Body, left: Span, operator: &str, right: Span) -> Option<bool> {
    let (left, right) = (range_of(body, left)?, range_of(body, right)?);
    let is_less = |a: (i64, i64), b: (i64, i64)| {
        (a.1 < b.0)
            .then_some(true)
            .or((a.0 >= b.1).then_some(false))
    };
    let differs = || match (is_less(left, right), is_less(right, left)) {
        (Some(true), _) | (_, Some(true)) => Some(true),
        (Some(false), Some(false)) => Some(false),
        _ => None,
    };
    match operator {
        "<" => is_less(left, right),
        ">" => is_less(right, left),
        ">=" => is_less(left, right).map(|value| !value),
        "<=" => is_less(right, left).map(|value| !value),
        "!=" => differs(),
        _ => differs().map(|value| !value),
    }
}

/// The least and greatest value that an expression has in a correct program.
fn range_of(body: &Body, span: Span) -> Option<(i64, i64)> {
    let tokens = body.tokens;
    let span = bare(tokens, span);
    let text: String = tokens.texts(span.clone()).collect();
    if is_status(body, span) || among("(void*)0 __null nullptr", &text) {
        Some((0, 0))
    } else if let Ok(number) = text.parse() {
        Some((number, number))
    } else {
        // The library itself stops at a null object or a count below 1.
        body.is_checked_by_library(&text).then_some((1, i64::MAX))
    }
}

/// Whether the statement prints at most, and then ends the program with a failure.
fn only_fails(body: &Body, statement: Span) -> bool {
    let tokens = body.tokens;
    let calls: Vec<_> = statement
        .clone()
        .filter(|&at| is_name(tokens.at(at)) && tokens.at(at + 1) == "(")
        .collect();
    let fails = |&at: &usize| match tokens.at(at) {
        "abort" | "__assert_fail" => true,
        name if among(EXITS, name) => tokens.arguments(at).first().is_some_and(|status| {
            let text: String = tokens.texts(bare(tokens, status.clone())).collect();
            text.parse::<i64>().is_ok_and(|status| status != 0)
        }),
        name => is_fatal_helper(body, name),
    };
    let is_allowed = |at: &usize| {
        fails(at)
            || [REPORTS, STATUS_CALLS, "while"]
                .iter()
                .any(|it| among(it, tokens.at(*at)))
    };
    calls.iter().any(fails) && calls.iter().all(is_allowed) && !tokens.contains(statement, "return")
}

/// A function of this file, such as `die("why")`, that has no branch and ends in a failure.
fn is_fatal_helper(body: &Body, name: &str) -> bool {
    let tokens = body.tokens;
    body.unit
        .outline
        .definitions()
        .filter(|it| it.0.name == name)
        .any(|(_, open)| {
            let last = tokens
                .split(tokens.inside(open), ";")
                .pop()
                .unwrap_or_default();
            let is_failure = tokens.at(last.start) == "abort"
                || (among(EXITS, tokens.at(last.start)) && tokens.at(last.start + 2) != "0");
            is_failure && !tokens.contains(tokens.inside(open), "return")
        })
}
