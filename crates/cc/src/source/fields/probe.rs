//! One family's structs, and how to say what is wrong with them.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use tree_sitter::Node;

use crate::names::{Family, Op};
use crate::record::Obstacle;
use crate::source::outline::{Declared, Outline, Struct};
use crate::source::text::Edit;
use crate::source::unit::Unit;

/// Asks the compiler whether some preprocessed text compiles, and what it has to say.
pub type Check<'a> = &'a dyn Fn(&[u8]) -> Result<(bool, String)>;

pub struct Probe<'a> {
    pub unit: &'a Unit<'a>,
    pub outline: &'a Outline<'a>,
    pub family: Family,
    /// If only its name links the struct to the family: the function that would confirm that.
    pub only_with: Option<Op>,
    pub structs: Vec<FamilyStruct<'a>>,
    pub replaced: Vec<Range<usize>>,
}

pub struct FamilyStruct<'a> {
    pub tag: &'a str,
    pub holds_nodes: bool,
    pub definition: &'a Struct<'a>,
    pub fields: Vec<(Node<'a>, Declared<'a>)>,
}

/// Fields that other code uses, and that may be the program's own data.
pub type Spared<'a> = BTreeMap<&'a str, Obstacle>;

impl<'a> Probe<'a> {
    pub fn fields(&self) -> impl Iterator<Item = (&'a str, Node<'a>)> {
        let all = self.structs.iter().flat_map(|it| &it.fields);
        all.filter_map(|(_, field)| Some((self.outline.name(field), field.name?)))
    }

    pub fn stays(&self, node: &Node) -> bool {
        let start = node.start_byte();
        self.replaced.iter().all(|it| !it.contains(&start))
    }

    pub fn without_replaced_text(&self) -> Vec<Edit> {
        let ranges = self.replaced.iter().cloned();
        ranges.flat_map(|it| self.outline.text.remove(it)).collect()
    }

    /// The last token of the line that a compiler's message starts with.
    pub fn locate(&self, message: &str) -> Option<Node<'a>> {
        let mut tokens = self.unit.tokens.iter().copied();
        tokens.rfind(|it| self.outline.text.is_about(message, *it))
    }

    pub fn obstacle(&self, at: Option<Node>, reason: String) -> Obstacle {
        let at = at.unwrap_or(self.structs[0].definition.node);
        Obstacle::new(self.family, self.outline.text.place(at), reason)
    }

    /// The findings as the record has them.
    pub fn report(&self, mut found: Vec<Obstacle>, spared: Spared) -> Vec<Obstacle> {
        for (name, mut obstacle) in spared {
            obstacle.field = Some(name.into());
            found.push(obstacle);
        }
        found
            .iter_mut()
            .for_each(|it| it.only_with = self.only_with);
        found
    }

    /// "main uses the fields of T directly".
    pub fn blame(&self, at: Option<Node>, verb: &str, rest: &str) -> Obstacle {
        let around = self.outline.functions.iter().find(|function| {
            let both = function.body.zip(at);
            both.is_some_and(|(body, at)| {
                (function.at.start_byte()..body.end_byte()).contains(&at.start_byte())
            })
        });
        let culprit = around.map_or("code outside the family", |function| function.name);
        let titles: Vec<_> = self.structs.iter().map(|it| self.title(it)).collect();
        let titles = titles.join(" or ");
        self.obstacle(at, format!("{culprit} {verb} {titles} {rest}"))
    }

    pub fn title(&self, it: &FamilyStruct) -> String {
        let all = self.outline.aliases.iter();
        let aliases = all.filter(|(_, alias)| alias.tag() == Some(it.tag));
        let plainest = aliases.min_by_key(|&(name, alias)| (alias.depth, name));
        plainest.map_or(format!("struct {}", it.tag), |it| it.0.to_string())
    }
}
