//! Checks that the program's structs can hold the library's state, and that nothing else uses them.
//!
//! Only the compiler knows sizes, and which struct a `p->count` belongs to. So it is shown two
//! altered copies of the file, each without the family's own bodies:
//!
//! 1. with the fields renamed, so that any other use of one is an error, and with size assertions;
//! 2. with the integer fields turned into pointers, so that only zero can initialise them.

use anyhow::Result;

use super::declaration::Base;
use super::member::pointee;
use super::outline::Struct;
use super::tokens::{Edit, Span, Tokens, among, is_name};
use super::{Check, Unit};
use crate::cc::names::{self, ALIGNMENT, Family, NODE_BYTES, OBJECT_BYTES, Op, Parameter};
use crate::cc::record::Obstacle;

const ZERO_ONLY: &str = "mylib_probe_zero";

pub struct FamilyStruct<'a> {
    pub tag: &'a str,
    pub holds_nodes: bool,
    definition: &'a Struct,
    family: Family,
    /// If only its name links it to the family: the function that would confirm that.
    only_with: Option<Op>,
}

/// The structs that family functions take, and those with the book's names.
pub fn family_structs<'a>(unit: &'a Unit) -> Vec<FamilyStruct<'a>> {
    let outline = &unit.outline;
    let mut claims = Vec::new();
    for member in unit.members() {
        let Some(op) = member.op else { continue };
        let pairs = member.parameters().iter().zip(op.parameters());
        let objects = pairs.filter(|pair| *pair.1 == Parameter::Object);
        claims.extend(objects.filter_map(|pair| Some((pointee(pair.0)?, op, None))));
    }
    for &(name, op) in names::TYPES {
        let tag = match outline.aliases.get(name).map(|alias| &alias.base) {
            Some(Base::Struct(tag)) => tag,
            _ => name,
        };
        claims.push((tag, op, (op.family() == Family::Barriers).then_some(op)));
    }
    let mut structs: Vec<FamilyStruct> = Vec::new();
    for &(tag, op, only_with) in &claims {
        let is_new = !unit.is_library_struct(tag) && structs.iter().all(|it| it.tag != tag);
        if let Some(definition) = outline.structs.get(tag).filter(|_| is_new) {
            let holds_nodes = claims
                .iter()
                .any(|claim| claim.0 == tag && claim.1 == Op::LogBarrier);
            structs.push(FamilyStruct {
                tag,
                holds_nodes,
                definition,
                family: op.family(),
                only_with,
            });
        }
    }
    structs
}

pub fn obstacles(unit: &Unit, check: Check) -> Result<Vec<Obstacle>> {
    let structs = family_structs(unit);
    let mut obstacles = Vec::new();
    // An error does not say whose field it is about, so families are probed apart.
    for group in structs
        .iter()
        .map(|it| (it.family, it.only_with))
        .fold(Vec::new(), with_new)
    {
        let structs = structs
            .iter()
            .filter(|it| (it.family, it.only_with) == group)
            .collect();
        let probe = Probe {
            unit,
            tokens: &unit.tokens,
            family: group.0,
            structs,
        };
        let mut found = probe.sizes_and_uses(check)?;
        if found.is_empty() {
            found.extend(probe.initial_values(check)?);
        }
        obstacles.extend(found.into_iter().map(|it| Obstacle {
            only_with: group.1,
            ..it
        }));
    }
    Ok(obstacles)
}

fn with_new<T: PartialEq>(mut list: Vec<T>, item: T) -> Vec<T> {
    if !list.contains(&item) {
        list.push(item);
    }
    list
}

struct Probe<'a> {
    unit: &'a Unit<'a>,
    tokens: &'a Tokens<'a>,
    family: Family,
    structs: Vec<&'a FamilyStruct<'a>>,
}

impl Probe<'_> {
    fn sizes_and_uses(&self, check: Check) -> Result<Vec<Obstacle>> {
        let tokens = self.tokens;
        let mut edits = self.without_family_bodies();
        let mut assertions = Vec::new();
        let mut field_names = Vec::new();
        for it in &self.structs {
            for (_, field) in self.unit.outline.fields(tokens, it.definition.body) {
                for at in field
                    .declarators
                    .iter()
                    .filter_map(|declarator| declarator.name)
                {
                    edits.push(tokens.replace(at, format!("mylib_probe_{at}")));
                    field_names.push(tokens.at(at));
                }
            }
            edits.extend(self.assert_fit(it, &mut assertions));
        }
        edits.extend(
            self.zero_designators(&field_names)
                .flat_map(|span| tokens.remove(span)),
        );

        let (compiles, messages) = check(&tokens.edited(edits))?;
        let mut obstacles = Vec::new();
        for error in messages
            .lines()
            .filter(|line| !compiles && line.contains(" error: "))
        {
            let assertion = assertions.iter().find(|(name, _)| error.contains(name));
            obstacles.push(assertion.map_or_else(|| self.outside_use(error), |it| it.1.clone()));
        }
        if !compiles && obstacles.is_empty() {
            obstacles.push(self.outside_use(""));
        }
        Ok(obstacles)
    }

    fn without_family_bodies(&self) -> Vec<Edit> {
        let members = self
            .unit
            .members()
            .filter(|it| it.family == self.family && it.op.is_some());
        let bodies = members.filter_map(|member| member.function.body);
        bodies
            .flat_map(|open| self.tokens.remove(self.tokens.inside(open)))
            .collect()
    }

    /// Array types that have a negative size if the struct does not fit, each with its obstacle.
    fn assert_fit(&self, it: &FamilyStruct, assertions: &mut Vec<(String, Obstacle)>) -> Vec<Edit> {
        let Struct { body, end, keyword } = *it.definition;
        let (mut edits, mut tag) = (Vec::new(), it.tag.to_owned());
        if tag.starts_with('@') {
            tag = format!("mylib_probe_struct_{body}");
            edits.push(self.tokens.append(body - 1, &tag));
        }
        let c_type = format!("{} {tag}", self.tokens.at(keyword));
        let bytes = if it.holds_nodes {
            NODE_BYTES
        } else {
            OBJECT_BYTES
        };
        let mut rules = vec![
            (
                format!("sizeof({c_type}) >= {bytes}"),
                format!("is too small: the library needs {bytes} bytes"),
            ),
            (
                format!("sizeof({c_type}) < {bytes} || __alignof__({c_type}) >= {ALIGNMENT}"),
                format!("is not aligned to {ALIGNMENT} bytes, as the library needs"),
            ),
        ];
        if self.unit.outline.cxx {
            let reason = "has a destructor, which would run on the library's state".into();
            rules.push((format!("__has_trivial_destructor({c_type})"), reason));
        }
        for (condition, reason) in rules {
            let name = format!("mylib_probe_rule_{}_", assertions.len());
            edits.push(
                self.tokens
                    .append(end, &format!("typedef char {name}[{condition} ? 1 : -1];")),
            );
            let reason = format!("{}{} {reason}", self.title(it), self.first_user(it));
            assertions.push((
                name,
                Obstacle::new(self.family, self.tokens.place(keyword), reason),
            ));
        }
        edits
    }

    /// `.count = 0,` and the like, which leave a field as the library wants it.
    fn zero_designators(&self, fields: &[&str]) -> impl Iterator<Item = Span> {
        let tokens = self.tokens;
        tokens.all().filter_map(move |at| {
            let is_designator = tokens.at(at) == "." && among("{ ,", tokens.before(at));
            (is_designator && fields.contains(&tokens.at(at + 1)) && tokens.at(at + 2) == "=")
                .then_some(())?;
            let end = tokens.find_outer(at..tokens.all().end, ", }")?;
            let is_zero = |word| {
                among(
                    "{ } ( ) , 0 0u 0U 0L false void * __null nullptr PTHREAD_MUTEX_TIMED_NP",
                    word,
                )
            };
            tokens
                .texts(at + 3..end)
                .all(is_zero)
                .then(|| at..end + usize::from(tokens.at(end) == ","))
        })
    }

    fn outside_use(&self, error: &str) -> Obstacle {
        let at = self.tokens.locate(error);
        let reason = format!(
            "{} uses the fields of {} directly",
            self.culprit(at),
            self.titles()
        );
        self.obstacle_at(at, reason)
    }

    fn initial_values(&self, check: Check) -> Result<Option<Obstacle>> {
        let tokens = self.tokens;
        let mut edits = self.without_family_bodies();
        for it in &self.structs {
            for (span, field) in self.unit.outline.fields(tokens, it.definition.body) {
                let is_plain = field.declarators.iter().all(|it| it.of_type.is_integer());
                if is_plain && field.body.is_none() && !tokens.contains(span, ":") {
                    edits.push(tokens.replace(field.specifiers.start, format!("{ZERO_ONLY}_t")));
                    edits.extend(tokens.remove(field.specifiers));
                }
            }
        }
        edits.extend(
            tokens
                .all()
                .filter(|&at| tokens.at(at) == "false")
                .map(|at| tokens.replace(at, "0")),
        );
        edits.push(tokens.at_top(format!("typedef struct {ZERO_ONLY} *{ZERO_ONLY}_t;")));

        let (_, messages) = check(&tokens.edited(edits))?;
        let is_complaint = |line: &&str| {
            line.contains(ZERO_ONLY) && (line.contains(" error: ") || line.contains(" warning: "))
        };
        let complaint = messages
            .lines()
            .find(is_complaint)
            .map(|line| tokens.locate(line));
        Ok(complaint.or(self.special_mutex().map(Some)).map(|at| {
            let reason = format!(
                "{} gives {} a start value other than zero",
                self.culprit(at),
                self.titles()
            );
            self.obstacle_at(at, reason)
        }))
    }

    /// The initialiser of a recursive or error-checking mutex, in a declaration of one of the structs.
    fn special_mutex(&self) -> Option<usize> {
        let tokens = self.tokens;
        let kinds =
            "PTHREAD_MUTEX_RECURSIVE_NP PTHREAD_MUTEX_ERRORCHECK_NP PTHREAD_MUTEX_ADAPTIVE_NP";
        tokens
            .all()
            .filter(|&at| among(kinds, tokens.at(at)))
            .find(|&at| {
                let statement = (0..at)
                    .rev()
                    .map(|it| tokens.at(it))
                    .take_while(|&word| word != ";");
                let mut words = statement
                    .skip_while(|&word| word != "=")
                    .filter(|word| is_name(word));
                words.any(|word| {
                    !among("static const", word)
                        && !word.starts_with("pthread_")
                        && self.may_hold_one(word)
                })
            })
    }

    /// Whether `name` is a struct type; it may be one of the family's, or contain one.
    fn may_hold_one(&self, name: &str) -> bool {
        let outline = &self.unit.outline;
        outline.structs.contains_key(name)
            || outline
                .aliases
                .get(name)
                .is_some_and(|it| matches!(it.base, Base::Struct(_)))
    }

    fn obstacle_at(&self, at: Option<usize>, reason: String) -> Obstacle {
        let place = self
            .tokens
            .place(at.unwrap_or(self.structs[0].definition.keyword));
        Obstacle::new(self.family, place, reason)
    }

    fn culprit(&self, at: Option<usize>) -> &str {
        let mut definitions = self.unit.outline.definitions();
        let around = definitions.find(|&(function, open)| {
            at.is_some_and(|at| (function.at..self.tokens.after(open)).contains(&at))
        });
        around.map_or("code outside the family", |(function, _)| function.name)
    }

    fn title(&self, it: &FamilyStruct) -> String {
        let base = Base::Struct(it.tag.to_owned());
        let aliases = self
            .unit
            .outline
            .aliases
            .iter()
            .filter(|(_, alias)| alias.base == base);
        let plainest = aliases.min_by_key(|&(name, alias)| (alias.depth, name));
        plainest.map_or_else(
            || format!("struct {}", it.tag),
            |(name, _)| name.to_string(),
        )
    }

    fn titles(&self) -> String {
        self.structs
            .iter()
            .map(|it| self.title(it))
            .collect::<Vec<_>>()
            .join(" or ")
    }

    /// Names a function that takes the struct, as an aside.
    fn first_user(&self, it: &FamilyStruct) -> String {
        let mut members = self.unit.members();
        let user = members.find(|member| {
            member
                .parameters()
                .iter()
                .any(|p| pointee(p) == Some(it.tag))
        });
        user.map_or(String::new(), |member| {
            format!(", which {} takes,", member.function.name)
        })
    }
}
