//! Examines one preprocessed file for the book's code, and marks that code so that it can give way.

mod body;
mod checks;
mod count;
mod declaration;
mod fields;
mod member;
mod outline;
#[cfg(test)]
mod tests;
mod tokens;

use anyhow::Result;

use super::names::{self, Family, HALLMARK, Op};
use super::record::{Obstacle, Record};
use declaration::Base;
use member::Member;
use outline::Outline;
use tokens::{Tokens, among, is_name};

/// Asks the compiler whether some preprocessed text compiles, and what it has to say.
pub type Check<'a> = &'a dyn Fn(&[u8]) -> Result<(bool, String)>;

pub struct Unit<'a> {
    tokens: Tokens<'a>,
    outline: Outline<'a>,
    uses_header: bool,
}

fn is_type_name(name: &str) -> bool {
    names::TYPES.iter().any(|row| row.0 == name)
}

impl<'a> Unit<'a> {
    /// `None` if the text has none of the names.
    pub fn read(text: &'a [u8], cxx: bool) -> Option<Unit<'a>> {
        let may_be_ours = |name: &str| name.starts_with(['m', 'b', 't']) && name.contains('_');
        let wanted =
            |name: &str| may_be_ours(name) && (Family::of(name).is_some() || is_type_name(name));
        let tokens = Tokens::read(text, wanted)?;
        let outline = Outline::read(&tokens, cxx);
        let uses_header = outline
            .functions
            .iter()
            .any(|function| function.name == HALLMARK);
        Some(Unit {
            tokens,
            outline,
            uses_header,
        })
    }

    /// Whether the link needs to know about this file.
    pub fn matters(&self) -> bool {
        self.members().next().is_some()
            || self.uses().next().is_some()
            || !fields::family_structs(self).is_empty()
    }

    /// If the file uses spellings that nothing declares: the macros to define ahead of
    /// `<mylib/legacy.h>`, so that the header adds no name that the file has for itself.
    pub fn wants_legacy_header(&self, preprocessor_errors: &str) -> Option<Vec<String>> {
        let Unit {
            tokens, outline, ..
        } = self;
        let declares = |name: &str| {
            outline
                .functions
                .iter()
                .any(|function| function.name == name)
                // C++ makes a type name of any tag that is so much as mentioned.
|| (outline.aliases.contains_key(name) && name != "barrier_node")
                || outline.structs.contains_key(name)
                || outline.variables.contains_key(name)
        };
        let mentions_a_type = tokens.texts(tokens.all()).any(is_type_name);
        let has_own_types = !self.uses_header && names::TYPES.iter().any(|row| declares(row.0));
        let has_it = self.uses_header && declares("mylib_barrier_t_internal");
        if !mentions_a_type || has_own_types || has_it {
            return None;
        }
        let needs_it = |at: usize| match (tokens.at(at), Op::named(tokens.at(at))) {
            // `struct barrier_node *` needs no declaration, and may be anybody's.
            ("barrier_node", _) => self.uses_header && !declares("barrier_node"),
            (name, None) => is_type_name(name) && !declares(name),
            (name, Some(op)) if tokens.is_call(at) && self.uses_header => {
                !declares(name) || (op.is_setup() && tokens.arguments(at).len() == 2)
            }
            _ => false,
        };
        // In C, the main header's macros refuse a count before we can see it.
        let refused_a_count = ["mylib_init_barrier", "mylib_barrier_destroy"]
            .iter()
            .any(|name| preprocessor_errors.contains(name));
        (refused_a_count || tokens.all().any(needs_it)).then_some(())?;
        let is_queue_name = |name: &str| !name.starts_with("mylib_") && Op::named(name).is_some();
        let taken = [
            (
                "MYLIB_LEGACY_NO_QUEUE_LOCKS",
                tokens
                    .texts(tokens.all())
                    .any(|name| is_queue_name(name) && declares(name)),
            ),
            ("MYLIB_LEGACY_NO_BARRIER_NODE", declares("barrier_node")),
        ];
        Some(
            taken
                .iter()
                .filter(|row| row.1)
                .map(|row| row.0.to_owned())
                .collect(),
        )
    }

    pub fn examine(&self, check: Check) -> Result<Record> {
        let mut record = Record {
            uses_header: self.uses_header,
            ..Record::default()
        };
        for member in self.members() {
            let name = member.function.name.to_owned();
            if member.function.body.is_some() {
                record.defines.push(name);
            } else if member.expects_status() {
                record.expects_status.push(name);
            }
            record.obstacles.extend(member.obstacles());
        }
        for (at, op) in self.uses() {
            record.uses.push(self.tokens.at(at).to_owned());
            record.obstacles.extend(self.misfit_use(at, op));
        }
        for names in [&mut record.defines, &mut record.uses] {
            let mut seen = std::collections::HashSet::new();
            names.retain(|name| seen.insert(name.clone()));
        }
        record.obstacles.extend(fields::obstacles(self, check)?);
        Ok(record)
    }

    /// The text with the record in it, and each pasted function ready to give way.
    pub fn marked(&self, record: &Record) -> Result<Vec<u8>> {
        let mut top = record.to_c()?;
        let mut edits = Vec::new();
        let mut switched = Vec::new();
        for member in self.members() {
            if let Some((op, body, test)) = member.entry_test() {
                edits.push(self.tokens.append(body, &test));
                switched.push(op);
            }
        }
        for op in Op::all().filter(|op| switched.contains(op)) {
            // Weak, so that the link may set it and no optimiser may take it for null.
            let switch = op.declare(&format!("(*{})", op.switch()));
            top +=
                &format!(r#" __attribute__((__weak__, __visibility__("hidden"))) {switch} = 0;"#);
        }
        edits.push(self.tokens.at_top(top));
        Ok(self.tokens.edited(edits))
    }

    /// The family functions that the program itself declares or defines.
    fn members(&self) -> impl Iterator<Item = Member<'_>> {
        self.outline
            .functions
            .iter()
            .filter_map(|function| Member::of(self, function))
    }

    /// Each place where a family function is called or has its address taken.
    fn uses(&self) -> impl Iterator<Item = (usize, Op)> {
        let Unit {
            tokens, outline, ..
        } = self;

        let bodies: Vec<_> = (outline
            .definitions()
            .filter(|(function, _)| self.is_header_function(function)))
        .map(|(_, body)| tokens.inside(body))
        .collect();
        tokens.all().filter_map(move |at| {
            let name = tokens.at(at);
            let op = Op::named(name)?;
            let declared = || {
                outline
                    .functions
                    .iter()
                    .filter(|function| function.name == name)
            };
            let is_use = !tokens.is_member(at)
                && declared().all(|function| function.at != at)
                && !bodies.iter().any(|body| body.contains(&at))
                && if declared().next().is_some() {
                    declared().any(|function| self.is_header_function(function))
                        || self.members().any(|member| member.function.name == name)
                } else {
                    tokens.is_call(at) && name.starts_with("mylib_")
                };
            is_use.then_some((at, op))
        })
    }

    /// The header's own declarations and wrappers, and a program's wrappers of the same kind.
    fn is_header_function(&self, function: &outline::Function) -> bool {
        let object = function.parameters.as_ref().and_then(|all| all.first());
        self.uses_header
            && object.is_some_and(|object| match &object.of_type.base {
                Base::Struct(tag) => self.is_library_struct(tag),
                _ => function.name.starts_with("mylib_") && Family::of(function.name).is_some(),
            })
    }

    fn is_library_struct(&self, tag: &str) -> bool {
        let base = Base::Struct(tag.to_owned());
        let mut aliases = self.outline.aliases.iter();
        self.uses_header
            && aliases.any(|(name, it)| {
                name.starts_with("mylib_") && is_type_name(name) && it.base == base
            })
    }

    /// Without a prototype, only its calls show a function's parameters.
    fn misfit_use(&self, at: usize, op: Op) -> Option<Obstacle> {
        let tokens = &self.tokens;
        let name = tokens.at(at);
        let has_prototype = (self.outline.functions.iter())
            .any(|function| function.name == name && function.parameters.is_some());
        let count = tokens.arguments(at).len();
        // A prototype inside a function follows its type, and may list nothing.
        let is_declaration =
            is_name(tokens.before(at)) && !among("else do return", tokens.before(at));
        let fits = has_prototype
            || !tokens.is_call(at)
            || op.accepts(count)
            || (is_declaration && count == 0);
        (!fits).then(|| {
            let reason = format!(
                "{name} is called with {count} argument(s), but {}",
                member::expected(op)
            );
            Obstacle::new(op.family(), tokens.place(at), reason)
        })
    }
}

/// The feature-test macros that a source defines ahead of its headers, as `NAME=VALUE`. A header
/// that is included by force comes first, and must see them too.
pub fn feature_macros(source: &[u8]) -> Vec<String> {
    let source = String::from_utf8_lossy(source);
    let lines = source.trim_start_matches('\u{feff}').lines();
    let directives = lines
        .filter_map(|line| line.trim_start().strip_prefix('#'))
        .map(str::trim_start);
    directives
        .take_while(|directive| !directive.starts_with("include"))
        .filter_map(|directive| {
            let mut words = directive
                .strip_prefix("define")?
                .split('/')
                .next()?
                .split_whitespace();
            let name = words.next()?;
            let is_feature =
                name.starts_with('_') && (name.ends_with("_SOURCE") || name.ends_with("_BITS"));
            is_feature.then(|| format!("{name}={}", words.next().unwrap_or("")))
        })
        .collect()
}
