//! Checks that a barrier's integers mean what the library takes them to mean.
//!
//! `barrier(b, thread_id)` has the same type as `barrier(b, num_threads)`; only the body, and the
//! parameter's name, tell them apart.

use super::body::{ASSIGNMENTS, Body};
use super::checks::is_in_check;
use super::member::Difference;
use super::tokens::{Span, among, is_name};
use crate::cc::names::Op;

const COMPARISONS: &str = "== != < > <= >=";

fn squashed(name: &str) -> String {
    name.to_lowercase().replace('_', "")
}

/// Whether a name says "the number of threads", as `MAX_THREADS`, `nproc` and `thread_count` do.
pub fn is_thread_total(name: &str) -> bool {
    let name = squashed(name);
    let name = name.strip_prefix('g').unwrap_or(&name);
    ["threads", "thread", "thrds", "procs", "proc", "workers"]
        .iter()
        .any(|noun| {
            name.split_once(noun).is_some_and(|(before, after)| {
                let is_bare_plural = before.is_empty() && after.is_empty() && noun.ends_with('s');
                is_bare_plural
                    || among(
                        "max num n no nr nb noof numof numberof total count number",
                        &format!("{before}{after}"),
                    )
            })
        })
}

fn is_thread_id(name: &str) -> bool {
    let name = squashed(name);
    name.ends_with("id")
        || name.ends_with("rank")
        || among("me self idx index threadidx threadindex", &name)
}

pub fn misuse(body: &Body, op: Op) -> Option<Difference> {
    if !matches!(op, Op::Barrier | Op::LogBarrier) || body.forwards_to(op) {
        return None;
    }
    let count = body.parameter(1)?;
    let is_swapped = body.parameter(2).is_some_and(|id| {
        let picks_a_node = |name| {
            body.mentions(name)
                .any(|at| among("% & ^", body.tokens.at(at + 1)))
        };
        picks_a_node(count) && !picks_a_node(id)
    });
    let is_counted = match op {
        Op::Barrier => counts_arrivals(body, count),
        _ => bounds_the_tree(body, count),
    };
    if is_swapped
        || is_thread_id(count)
        || !(is_counted || is_thread_total(count) || among("n num count total size", count))
    {
        let what = format!("has different parameters: `{count}` is not used as the thread count");
        return Some(Difference::Interface(what));
    }
    if let Some(id) = body
        .parameter(2)
        .filter(|id| body.mentions(id).next().is_none())
    {
        let what = format!("has different parameters: `{id}` is not used as the thread id");
        return Some(Difference::Interface(what));
    }
    if let Some(id) = body.parameter(2).filter(|id| starts_at_one(body, id)) {
        let what = format!("has different parameters: `{id}` counts from 1, the library's from 0");
        return Some(Difference::Interface(what));
    }
    let is_sound = is_counted || is_always_given_the_constant(body, count);
    (!is_sound).then(|| Difference::Body(format!("does not wait for exactly `{count}` threads")))
}

/// Whether the function takes one off the id before it uses it.
fn starts_at_one(body: &Body, id: &str) -> bool {
    let tokens = body.tokens;
    body.mentions(id).next().is_some_and(|at| {
        let next: String = tokens.texts(at + 1..at + 6).collect();
        let ways = ["--", "-=1;", "-1;", "-1,", &format!("={id}-1;")];
        tokens.before(at) == "--" || ways.iter().any(|way| next.starts_with(way))
    })
}

/// The largest expression around `at` that has no `&&`, `||`, `?` or comma of its own.
fn clause(body: &Body, at: usize) -> Span {
    let tokens = body.tokens;
    let ends = |&index: &usize| among("; { } && || ? if while for else", tokens.at(index));
    let start = (body.span.start..at)
        .rev()
        .find(ends)
        .map_or(body.span.start, |it| it + 1);
    let end = (at..body.span.end).find(ends).unwrap_or(body.span.end);
    // A condition ends at its parenthesis, not at the end of the statement that it controls.
    match among("if while", tokens.before(start)) {
        true if at < tokens.after(start) => start..end.min(tokens.after(start)),
        true => tokens.after(start)..end,
        false => start..end,
    }
}

/// Each mention of the parameter `name`, and of the locals and fields that are plain copies of it.
fn with_copies(body: &Body, name: &str) -> Vec<usize> {
    let tokens = body.tokens;
    let is_copied = |&at: &usize| tokens.before(at) == "=" && among("; ,", tokens.at(at + 1));
    let copies: Vec<_> = (body.mentions(name).filter(is_copied).map(|at| at - 2))
        .filter(|&copy| !(tokens.is_member(copy) && counts_down(body)))
        .collect();
    let is_same = |a: usize, b: usize| {
        tokens.at(a) == tokens.at(b) && tokens.is_member(a) == tokens.is_member(b)
    };
    let of_copies = body
        .live()
        .filter(|&at| copies.iter().any(|&copy| is_same(at, copy)));
    of_copies.chain(body.mentions(name)).collect()
}

/// Whether the number of arrivals is compared with exactly `count`, or counts down from it.
fn counts_arrivals(body: &Body, count: &str) -> bool {
    let tokens = body.tokens;
    let is_changed =
        |at| among(ASSIGNMENTS, tokens.at(at + 1)) || among("++ --", tokens.before(at));
    let mut is_counted = false;
    for at in with_copies(body, count) {
        let clause = clause(body, at);
        if !reads_object(body, clause.clone()) || tokens.before(at) == "[" || is_in_check(body, at)
        {
            continue;
        }
        let comparison = clause.clone().find(|&it| among(COMPARISONS, tokens.at(it)));
        let surplus = match comparison {
            _ if tokens.before(at) == "%" => Some(0),
            Some(operator) if !counts_down(body) => surplus(body, clause, operator, at),
            None if !counts_down(body) => continue,
            _ => offset(body, clause)
                .map(|it| it + i64::from(body.live().any(|at| is_old_value(body, at)))),
        };
        if surplus != Some(0) {
            return false;
        }
        is_counted = true;
    }
    is_counted && !body.mentions(count).any(is_changed)
}

/// Whether `span` mentions the object, or a local that was given a value from it.
fn reads_object(body: &Body, span: Span) -> bool {
    let tokens = body.tokens;
    let object = body.parameter(0).unwrap_or_default();
    span.filter(|&at| is_name(tokens.at(at)) && !tokens.is_member(at))
        .any(|at| {
            let mut assignments = body
                .mentions(tokens.at(at))
                .filter(|&it| tokens.at(it + 1) == "=");
            tokens.at(at) == object
                || assignments.any(|it| tokens.contains(clause(body, it), object))
        })
}

/// How many threads more than the count must arrive before the comparison at `operator` flips.
fn surplus(body: &Body, clause: Span, operator: usize, count: usize) -> Option<i64> {
    let (left, right) = (clause.start..operator, operator + 1..clause.end);
    let (counter, limit, flips_late) = match count > operator {
        true => (left, right, "> <="),
        false => (right, left, "< >="),
    };
    let seen = offset(body, counter.clone())? + own_arrival(body, counter)? - 1;
    Some(offset(body, limit)? - seen + i64::from(among(flips_late, body.tokens.at(operator))))
}

/// The sum of the numbers added in `span`; `None` if it has any other arithmetic.
fn offset(body: &Body, span: Span) -> Option<i64> {
    let tokens = body.tokens;
    let term = |at: usize| match tokens.at(at) {
        sign @ ("+" | "-") => format!("{sign}{}", tokens.at(at + 1)).parse::<i64>().ok(),
        "*" if tokens.before(at) == "(" => Some(0),
        "*" | "/" | "<<" | ">>" => None,
        _ => Some(0),
    };
    span.map(term).sum()
}

fn counts_down(body: &Body) -> bool {
    let is_decrement = |word: &str| among("-- -=", word) || word.contains("_sub");
    let first = body
        .live()
        .find(|&at| is_decrement(body.tokens.at(at)) || is_increment(body, at));
    first.is_some_and(|at| is_decrement(body.tokens.at(at)))
}

fn is_increment(body: &Body, at: usize) -> bool {
    let (tokens, word) = (body.tokens, body.tokens.at(at));
    let clause = clause(body, at);
    let is_sum =
        || word == "+" && tokens.is_member(at - 1) && tokens.contains(clause.start..at, "=");
    (among("++ +=", word) || word.contains("_add") || is_sum())
        && tokens.contains(clause, body.parameter(0).unwrap_or_default())
}

/// Whether this is a step of the counter whose result is the value before it, and is used.
fn is_old_value(body: &Body, at: usize) -> bool {
    let (tokens, word) = (body.tokens, body.tokens.at(at));
    let is_postfix = among("++ --", word)
        && (tokens.is_member(at - 1) || (tokens.before(at) == ")" && tokens.is_member(at - 2)));
    let is_fetch = ["fetch_add", "fetch_sub", "fetch_and_"]
        .iter()
        .any(|it| word.contains(it));
    (is_postfix || is_fetch)
        && tokens
            .texts(clause(body, at))
            .any(|it| it == "=" || among(COMPARISONS, it))
}

/// 1 if the value of `counter` includes this thread's own arrival, and 0 if not.
fn own_arrival(body: &Body, counter: Span) -> Option<i64> {
    let tokens = body.tokens;
    let fields: Vec<_> = counter
        .clone()
        .filter(|&at| tokens.is_member(at))
        .map(|at| tokens.at(at))
        .collect();
    let is_of_counter = |at: usize| {
        fields.is_empty()
            || tokens
                .texts(clause(body, at))
                .any(|it| fields.contains(&it))
    };
    let at = body
        .live()
        .find(|&at| is_increment(body, at) && is_of_counter(at))?;
    match (is_old_value(body, at), counter.contains(&at)) {
        _ if at >= counter.end => Some(0),
        (true, true) => Some(0),
        (true, false) if fields.is_empty() => offset(body, clause(body, at)),
        _ => Some(1),
    }
}

/// Whether `count` limits a loop or is divided among the levels, as it does in any tree.
fn bounds_the_tree(body: &Body, count: &str) -> bool {
    let tokens = body.tokens;
    with_copies(body, count).into_iter().any(|at| {
        let is_special_case =
            among("== <= <", tokens.at(at + 1)) && among("1 2", tokens.at(at + 2));
        let mut neighbours = [tokens.before(at), tokens.at(at + 1)].into_iter();
        !is_special_case && neighbours.any(|it| among("< > <= >= / >> % (", it))
    })
}

/// Some copies ignore the count and use a constant, which every call then passes as well.
fn is_always_given_the_constant(body: &Body, count: &str) -> bool {
    let tokens = body.tokens;
    let calls = body
        .unit
        .uses()
        .filter(|&(at, _)| tokens.at(at) == body.function.name);
    let given: Vec<String> = calls
        .map(|(at, _)| {
            tokens
                .arguments(at)
                .get(1)
                .map_or(String::new(), |it| tokens.texts(it.clone()).collect())
        })
        .collect();
    let is_limit =
        |at: usize| among("== <= <", tokens.before(at)) && among(") ;", tokens.at(at + 1));
    body.mentions(count).next().is_none()
        && given.first().is_some_and(|first| {
            given.iter().all(|it| it == first) && body.mentions(first).any(is_limit)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn totals_are_told_from_other_numbers() {
        for name in [
            "MAX_THREADS",
            "nproc",
            "thread_count",
            "g_num_thread",
            "numThreads",
            "threads",
        ] {
            assert!(is_thread_total(name), "{name}");
        }
        for name in ["thread", "thread_id", "finished_threads", "done", "count"] {
            assert!(!is_thread_total(name), "{name}");
        }
    }
}
