//! Finds the family functions of one file, and writes its record and its marked text.

use std::collections::HashSet;
use std::ops::Range;

use anyhow::Result;
use tree_sitter::{Node, Tree};

use super::member::{self, Member, misfit};
use super::outline::{Base, Function, Outline};
use super::syntax::Syntax;
use super::text::{Edit, Text};
use super::{cancels, header, sightings};
use crate::names::{self, Family, Op};
use crate::record::Cause::Behaviour;
use crate::record::{Obstacle, Record, VERSION};

pub struct Unit<'a> {
    pub outline: &'a Outline<'a>,
    pub root: Node<'a>,
    pub tokens: Vec<Node<'a>>,
    pub members: Vec<Member<'a>>,
    /// They have the name of one of the library's functions, but work on some other type.
    strangers: Vec<&'a Function<'a>>,
}

pub fn object<'a>(function: &Function<'a>) -> Option<&'a str> {
    function.parameters.as_ref()?.first()?.pointee()
}

/// The structs that have the book's names, each with the function that would use it.
pub fn book_structs<'a>(outline: &Outline<'a>) -> impl Iterator<Item = (&'a str, Op)> {
    names::TYPES.iter().filter_map(|&(name, op)| {
        let tag = outline.struct_named(name).unwrap_or(name);
        let is_known = outline.structs.contains_key(tag) || outline.aliases.contains_key(name);
        (is_known && !header::has_struct(outline, tag)).then_some((tag, op))
    })
}

/// Whether the same job is done on one of the book's structs, and this struct is no copy of that.
fn is_outranked(outline: &Outline, (tag, op): (&str, Op), waits: &[(&str, Op)]) -> bool {
    let is_books = |tag: &str| book_structs(outline).any(|it| it.0 == tag);
    let body = outline.structs.get(tag).map(|it| outline.text.of(it.body));
    !is_books(tag)
        && body.is_some_and(|it| !it.contains("pthread_cond_t"))
        && waits.iter().any(|it| it.1 == op && is_books(it.0))
}

impl<'a> Unit<'a> {
    /// `None` if the text has none of the names, and so is not worth parsing.
    pub fn parse(text: &mut Text) -> Option<Tree> {
        let functions = names::spellings().map(|it| it.0);
        let others = [names::TYPES, names::CONDITIONS].concat();
        let all = functions.chain(others.iter().map(|row| row.0));
        let mut all = all.chain(names::FIELDS.iter().map(|row| row.0));
        all.any(|name| text.contains(name)).then(|| text.parse())?
    }

    pub fn new(outline: &'a Outline<'a>, tree: &'a Tree) -> Unit<'a> {
        let functions = outline.functions.iter();
        let named = functions.filter_map(|it| Some((it, Op::named(it.name)?)));
        let is_claimed = |&(function, _): &(&Function, Op)| {
            let first = function.parameters.iter().flatten().next();
            // Anybody may have a `ticket_init(int)`, or a class with a `ticket_lock()`.
            let takes_struct =
                !function.is_generic && first.is_some_and(|it| matches!(it.base, Base::Struct(_)));
            (takes_struct || function.name.starts_with("mylib_"))
                && !header::has_function(outline, function)
        };
        let named: Vec<_> = named.filter(is_claimed).collect();
        // A family's structs are the book's, and those on which a fitting function waits.
        let waits = |it: &&(&Function, Op)| !it.1.is_setup() && misfit(it.0, it.1).is_none();
        let tagged = |it: &(&Function<'a>, Op)| Some((object(it.0)?, it.1));
        let all_waits: Vec<_> = named.iter().filter(waits).filter_map(tagged).collect();
        let mut waits = all_waits.clone();
        waits.retain(|wait| !is_outranked(outline, *wait, &all_waits));
        let own: Vec<_> = waits.iter().copied().chain(book_structs(outline)).collect();
        let (strangers, members): (Vec<_>, Vec<_>) = named.iter().partition(|(function, op)| {
            let is_kin = |it: &&(&str, Op)| it.1.family() == op.family();
            let first = function.parameters.iter().flatten().next();
            let takes_another_type = match object(function) {
                Some(tag) => own.iter().filter(is_kin).all(|it| it.0 != tag),
                None => {
                    function.result.depth == 0
                        && first.is_some_and(|it| matches!(it.base, Base::Integer | Base::Plain))
                }
            };
            takes_another_type && waits.iter().any(|it| is_kin(&it))
        });
        let member = |(function, op)| Member::new(outline, function, op);
        Unit {
            outline,
            root: tree.root_node(),
            tokens: tree.root_node().tokens(),
            members: members.into_iter().map(member).collect(),
            strangers: strangers.iter().map(|it| it.0).collect(),
        }
    }

    /// All that the text alone shows; `None` if the link need not know about this file.
    pub fn record(&self) -> Option<Record> {
        let text = self.outline.text;
        let replaced = Family::ALL.map(|it| self.replaced_text(it)).concat();
        let is_edeadlk = |it: &Node| text.of(*it).parse() == Ok(libc::EDEADLK);
        let mut record = Record {
            version: VERSION,
            uses_header: header::is_included(self.outline),
            sightings: sightings::find(self, &replaced),
            knows_edeadlk: self.tokens.iter().any(is_edeadlk),
            cancels_only_bystanders: cancels::reach_only_bystanders(self.outline, self.root),
            ..Record::default()
        };
        for member in &self.members {
            let name = member.function.name.to_owned();
            if member.function.body.is_some() {
                record.defines.push(name);
            } else if member.expects_status() {
                record.expects_status.push(name);
            }
            record.obstacles.extend(member.obstacles());
            record.obstacles.extend(self.unseen_users(member));
            record.code.extend(member.code());
        }
        for function in &self.strangers {
            let tag = object(function).unwrap_or_default();
            record.strangers.push((function.name.into(), tag.into()));
        }
        for (token, op) in self.uses() {
            record.uses.push(text.of(token).to_owned());
            record.obstacles.extend(self.misfit_use(token, op));
        }
        for names in [&mut record.defines, &mut record.uses] {
            let mut seen = HashSet::new();
            names.retain(|name| seen.insert(name.clone()));
        }
        let functions = self.outline.functions.iter();
        let unknown = functions.filter_map(|it| self.unknown_member(it, &replaced));
        record.obstacles.extend(unknown);
        let is_empty =
            self.members.is_empty() && record.uses.is_empty() && record.sightings.is_empty();
        (!is_empty || book_structs(self.outline).next().is_some()).then_some(record)
    }

    /// The text with the record in it, and each pasted function ready to give way.
    pub fn marked(&self, record: &Record, mut edits: Vec<Edit>) -> Result<Vec<u8>> {
        let (text, mut top) = (self.outline.text, record.to_c()?);
        let tests = self.members.iter().filter_map(Member::entry_test);
        edits.extend(tests.map(|(at, test)| text.insert(at, &test)));
        for op in Op::all().filter(|op| record.code.iter().any(|it| it.op == *op)) {
            // Weak, so that the link may set it and no optimiser may take it for null.
            let switch = op.declare_switch(&format!("(*{})", op.switch()));
            top +=
                &format!(r#" __attribute__((__weak__, __visibility__("hidden"))) {switch} = 0;"#);
        }
        edits.push(text.at_top(top));
        Ok(text.edited(edits))
    }

    /// The text that no longer runs once `family` is replaced: its functions beyond their opening
    /// checks, and the private helpers that nothing else calls.
    pub fn replaced_text(&self, family: Family) -> Vec<Range<usize>> {
        let inside = |it: &Function| Some(it.body?.start_byte() + 1..it.body?.end_byte() - 1);
        let (mut bodies, mut helpers) = (Vec::new(), Vec::new());
        for member in self.members.iter().filter(|it| it.op.family() == family) {
            match (inside(member.function), &member.body) {
                (Some(all), Some(body)) => {
                    bodies.push(body.entry..all.end);
                    helpers.extend(body.lowered.helpers.iter().map(|it| it.0));
                }
                // It cannot give way, and that is an obstacle of its own.
                (Some(all), None) if misfit(member.function, member.op).is_some() => {
                    bodies.push(all)
                }
                _ => {}
            }
        }
        helpers.retain(|it| it.is_private && Op::named(it.name).is_none());
        loop {
            let mut ranges = bodies.clone();
            ranges.extend(helpers.iter().filter_map(|it| inside(it)));
            let count = helpers.len();
            let is_inside = |it: Node| ranges.iter().any(|range| range.contains(&it.start_byte()));
            helpers.retain(|it| self.mentions(it.name).all(is_inside));
            if helpers.len() == count {
                return ranges;
            }
        }
    }

    /// Where a function is named, other than to declare it.
    pub fn mentions(&self, name: &str) -> impl Iterator<Item = Node<'a>> {
        let (outline, tokens) = (self.outline, self.tokens.iter().copied());
        let all =
            tokens.filter(move |it| outline.text.of(*it) == name && !it.is("field_identifier"));
        all.filter(move |token| outline.named(name).all(|it| it.at != *token))
    }

    /// Each place where a family function is called or has its address taken.
    fn uses(&self) -> Vec<(Node<'a>, Op)> {
        let mut of_header: Vec<_> = self.outline.functions.iter().collect();
        of_header
            .retain(|it| Family::of(it.name).is_some() && header::has_function(self.outline, it));
        let mut uses = Vec::new();
        for (name, op) in names::spellings() {
            let is_declared = self.outline.named(name).next().is_some();
            let is_ours = of_header.iter().any(|it| it.name == name)
                || self.members.iter().any(|it| it.function.name == name);
            for token in self.mentions(name) {
                let mut wrappers = of_header.iter().filter_map(|it| it.body);
                let is_implicit = !is_declared
                    && name.starts_with("mylib_")
                    && header::arguments(token).is_some();
                if (is_ours || is_implicit)
                    && !wrappers.any(|it| it.byte_range().contains(&token.start_byte()))
                {
                    uses.push((token, op));
                }
            }
        }
        uses
    }

    /// Without a prototype, only its calls show a function's parameters.
    fn misfit_use(&self, token: Node, op: Op) -> Option<Obstacle> {
        let (name, count) = (self.outline.text.of(token), header::arguments(token)?.len());
        let has_prototype = self.outline.named(name).any(|it| it.parameters.is_some());
        (!has_prototype && !op.accepts(count)).then(|| {
            let expected = member::expected(op);
            let reason = format!("{name} is called with {count} argument(s), but {expected}");
            Obstacle::new(op.family(), self.outline.text.place(token), reason)
        })
    }

    /// A file that has a struct from a header, but none of the names, may use its fields unnoticed.
    fn unseen_users(&self, member: &Member) -> Option<Obstacle> {
        let (Outline { text, structs, .. }, function) = (self.outline, member.function);
        let tag =
            object(function).filter(|tag| book_structs(self.outline).all(|it| it.0 != *tag))?;
        let is_own =
            member.body.is_some() && (function.is_private || !function.name.starts_with("mylib_"));
        let mut members = self.members.iter();
        let is_announced = members.any(|it| text.is_included(it.function.at));
        (is_own && !is_announced && text.is_included(structs.get(tag)?.node)).then(|| {
            let reason = format!("{tag} is in a header that declares none of its functions, so other files may use its fields unseen");
            Obstacle::new(member.op.family(), text.place(function.at), reason).of(Behaviour)
        })
    }

    /// If it also uses the fields, that is an obstacle of its own.
    fn unknown_member(&self, function: &Function, replaced: &[Range<usize>]) -> Option<Obstacle> {
        let family = Family::of(function.name).filter(|_| Op::named(function.name).is_none())?;
        let (tag, start) = (object(function)?, function.body?.start_byte() + 1);
        let taken = self.members.iter().flat_map(Member::objects);
        let mut taken = taken.chain(book_structs(self.outline).map(|it| it.0));
        let reason = format!("{} is not a function of the library", function.name);
        (taken.any(|it| it == tag) && replaced.iter().all(|it| it.start != start)).then(|| {
            Obstacle::new(family, self.outline.text.place(function.at), reason).of(Behaviour)
        })
    }
}
