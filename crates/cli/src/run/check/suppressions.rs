//! The file that names the orders and the long waits which are known to be harmless.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use regex::Regex;

#[derive(Default)]
pub struct Suppressions {
    /// The lock that is held, and the one that is asked for.
    orders: Vec<[Regex; 2]>,
    waits: Vec<Regex>,
}

impl Suppressions {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let text = String::from_utf8(fs::read(path)?)
                .ok()
                .filter(|text| !text.contains('\0'));
            Self::parse(&text.context("it is not UTF-8 text")?)
        };
        read().with_context(|| format!("cannot use the suppressions in {}", path.display()))
    }

    fn parse(text: &str) -> Result<Self> {
        let mut all = Self::default();
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
            let rule = line.split('#').next().unwrap_or(line).trim();
            let (kind, names) = rule.split_once(':').unwrap_or((rule, ""));
            let names: Vec<_> = names.split("->").map(str::trim).collect();
            match (kind.trim(), names.as_slice()) {
                _ if rule.is_empty() => {}
                (_, names)
                    if names
                        .iter()
                        .any(|it| it.is_empty() || it.contains(char::is_whitespace)) =>
                {
                    bail!("line {number} is {line:?}; {FORMS}")
                }
                ("order", [held, wanted]) => all.orders.push([pattern(held)?, pattern(wanted)?]),
                ("order", [either]) => all.orders.extend([
                    [pattern(either)?, pattern("*")?],
                    [pattern("*")?, pattern(either)?],
                ]),
                ("wait", [name]) => all.waits.push(pattern(name)?),
                _ => bail!("line {number} is {line:?}; {FORMS}"),
            }
        }
        Ok(all)
    }

    pub fn has_orders(&self) -> bool {
        !self.orders.is_empty()
    }

    /// Each call is given as all the names by which a rule may know it.
    pub fn covers_order(&self, held: &[String], wanted: &[String]) -> bool {
        (self.orders.iter()).any(|[first, second]| matches(first, held) && matches(second, wanted))
    }

    pub fn covers_wait(&self, names: &[String]) -> bool {
        self.waits.iter().any(|rule| matches(rule, names))
    }
}

const FORMS: &str = "expected \"order: NAME -> NAME\", \"order: NAME\" or \"wait: NAME\", with no space inside a name";

/// A `*` stands for any text.
fn pattern(name: &str) -> Result<Regex> {
    let parts: Vec<_> = name.split('*').map(regex::escape).collect();
    Ok(Regex::new(&format!("^{}$", parts.join(".*")))?)
}

fn matches(rule: &Regex, names: &[String]) -> bool {
    names.iter().any(|name| rule.is_match(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_survive_the_habits_of_editors() {
        let text = "\u{feff}# known\r\n\r\n order : a->b*  # why\rorder:ns::c\nwait:\tpark";
        let rules = Suppressions::parse(text).unwrap();
        let covers =
            |held: &str, wanted: &str| rules.covers_order(&[held.into()], &[wanted.into()]);
        assert!(covers("a", "berry") && covers("ns::c", "x") && covers("x", "ns::c"));
        assert!(!covers("berry", "a") && !covers("ab", "b") && !covers("park", "x"));
        assert!(
            rules.covers_wait(&["x".into(), "park".into()]) && !rules.covers_wait(&["a".into()])
        );
    }

    #[test]
    fn a_bad_line_is_named() {
        for bad in [
            "apple",
            "order:",
            "order: a b",
            "order: a ->",
            "order: a->b->c",
            "race: a",
            "wait: a->b",
        ] {
            let error = Suppressions::parse(&format!("wait: a\n{bad}"))
                .err()
                .unwrap();
            assert!(error.to_string().starts_with(&format!("line 2 is {bad:?}")));
        }
    }
}
