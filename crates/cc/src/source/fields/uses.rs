//! Finds structs that are too small, and code outside the family that uses their fields.

use anyhow::Result;
use tree_sitter::Node;

use super::probe::{Check, FamilyStruct, Probe, Spared};
use crate::names::{ALIGNMENT, NODE_BYTES, OBJECT_BYTES};
use crate::record::Obstacle;
use crate::source::lower::is_zero;
use crate::source::member::Member;
use crate::source::outline::{Base, Struct};
use crate::source::syntax::{Syntax, among};
use crate::source::text::Edit;
use crate::source::variables::Variables;

/// What a probe puts before the name of a field, so that no use of it compiles.
const PROBED: &str = "mylib_probe_";

impl<'a> Probe<'a> {
    /// The words outside the family that may stand for one of its fields.
    pub fn suspects(&self) -> Vec<Node<'a>> {
        let (text, fields) = (self.outline.text, self.fields().collect::<Vec<_>>());
        // Methods, derived classes and `offsetof` name a field without a `.` before it.
        let has_methods = self
            .structs
            .iter()
            .any(|it| text.of(it.definition.body).contains('('));
        let is_bare = has_methods
            || text.contains("offsetof")
            || self
                .unit
                .root
                .descendants()
                .iter()
                .any(|it| it.is("base_class_clause"));
        let suspects = self.unit.tokens.windows(3).filter(|window| {
            let (before, word, after) =
                (text.of(window[0]), text.of(window[1]), text.of(window[2]));
            fields.iter().any(|it| it.0 == word)
                && fields.iter().all(|it| it.1 != window[1])
                && self.stays(&window[1])
                && (is_bare || ((among(". -> ::", before) && after != "(") || after == ":"))
        });
        let mut suspects: Vec<_> = suspects.map(|window| window[1]).collect();
        if !suspects.is_empty() {
            let variables = Variables::new(self.outline, self.unit.root);
            let is_ours = |tag| self.structs.iter().any(|it| it.tag == tag);
            suspects.retain(|it| variables.owner_of(*it).is_none_or(is_ours));
        }
        suspects
    }

    /// Whether the file has a structured binding, which uses fields without naming them.
    pub fn has_bindings(&self) -> bool {
        let nodes = self.unit.root.descendants();
        let is_binding = |it: &Node| it.is("structured_binding_declarator") && self.stays(it);
        self.outline.text.cxx && nodes.iter().any(is_binding)
    }

    /// One more field for each struct, which takes no room, so that no binding of one compiles.
    fn extra_fields(&self) -> impl Iterator<Item = Edit> {
        let field = format!("char {PROBED}[0];");
        let ends = self.structs.iter().map(|it| it.definition.body.end_byte());
        ends.map(move |end| self.outline.text.insert(end - 1, &field))
    }

    /// The fields that look like the program's own data: other code names them, and no function
    /// of the family does, the initialiser included. Only their offsets remain to be checked.
    pub fn likely_data(&self) -> Spared<'a> {
        let code: Vec<_> = self.unit.members.iter().filter_map(Member::code).collect();
        let has_init = code
            .iter()
            .any(|it| it.op.is_init() && it.op.family() == self.family);
        let mut data = Spared::new();
        for word in self.suspects().into_iter().filter(|_| has_init) {
            let field = self.sparable(self.outline.text.of(word));
            if let Some(name) = field.filter(|name| !code.iter().any(|it| it.touches(name))) {
                data.entry(name)
                    .or_insert_with(|| self.outside_use(Some(word)));
            }
        }
        data
    }

    /// Goes round again, without them, while the errors are about fields that may be spared.
    pub fn sizes_and_uses(&self, check: Check, spared: &mut Spared<'a>) -> Result<Vec<Obstacle>> {
        let text = self.outline.text;
        loop {
            let (assertions, reasons): (Vec<_>, Vec<_>) = self
                .assertions(spared, PROBED)
                .into_iter()
                .map(|it| (it.0, (it.1, it.2)))
                .unzip();
            let mut edits = self.without_replaced_text();
            edits.extend(
                assertions
                    .into_iter()
                    .chain(self.without_zero_designators()),
            );
            if self.has_bindings() {
                edits.extend(self.extra_fields());
            }
            for (name, at) in self.fields().filter(|it| !spared.contains_key(it.0)) {
                edits.push(text.replace(at, format!("{PROBED}{name}")));
            }
            let (compiles, messages) = check(&text.edited(edits))?;
            if compiles {
                return Ok(Vec::new());
            }
            let (known, mut obstacles) = (spared.len(), Vec::new());
            // g++ has this to say too about each assertion that fails.
            let is_echo = |line: &str| line.contains("narrowing conversion of '-1'");
            for error in messages
                .lines()
                .filter(|it| it.contains(" error: ") && !is_echo(it))
            {
                let mut quoted = error.split('\'').filter_map(|word| self.sparable(word));
                match (
                    reasons.iter().find(|it| error.contains(&it.0)),
                    quoted.next(),
                ) {
                    (Some((_, obstacle)), _) => obstacles.push(obstacle.clone()),
                    (None, Some(name)) => {
                        _ = spared
                            .entry(name)
                            .or_insert_with(|| self.outside_use(self.locate(error)))
                    }
                    (None, None) => obstacles.push(self.outside_use(self.locate(error))),
                }
            }
            if obstacles.is_empty() && spared.len() == known {
                obstacles.push(self.outside_use(None));
            }
            if !obstacles.is_empty() {
                return Ok(obstacles);
            }
        }
    }

    /// A union's fields share their bytes.
    fn sparable(&self, name: &str) -> Option<&'a str> {
        let is_shared = |it: &FamilyStruct| {
            it.fields
                .iter()
                .any(|field| self.outline.name(&field.1) == name)
                && it
                    .definition
                    .node
                    .descendants()
                    .iter()
                    .any(|it| it.is("union_specifier"))
        };
        let field = self.fields().find(|it| it.0 == name)?;
        (!self.structs.iter().any(is_shared)).then_some(field.0)
    }

    /// Array types that have a negative size if a struct does not fit, with their names and obstacles.
    /// The fields that are not spared have `prefix` before their names.
    pub fn assertions(&self, spared: &Spared, prefix: &str) -> Vec<(Edit, String, Obstacle)> {
        let mut assertions = Vec::new();
        for it in &self.structs {
            let Struct { node, end, .. } = *it.definition;
            let c_type = match (node.field("name"), node.child(0)) {
                (Some(_), Some(keyword)) => format!("{} {}", keyword.kind(), it.tag),
                _ => {
                    let depth = self
                        .outline
                        .aliases
                        .get(it.tag)
                        .map_or(0, |alias| alias.depth);
                    format!("__typeof__({}({} *)0)", "*".repeat(depth + 1), it.tag)
                }
            };
            let user = self
                .unit
                .members
                .iter()
                .find(|member| member.objects().any(|tag| tag == it.tag));
            let aside = user.map_or(String::new(), |it| {
                format!(", which {} takes,", it.function.name)
            });
            let because =
                |what: &str| self.obstacle(Some(node), format!("{}{aside} {what}", self.title(it)));
            let bytes = if it.holds_nodes {
                NODE_BYTES
            } else {
                OBJECT_BYTES
            };
            let mut rules = vec![
                (
                    format!("sizeof({c_type}) >= {bytes}"),
                    because(&format!("is too small: the library needs {bytes} bytes")),
                ),
                (
                    format!("sizeof({c_type}) < {bytes} || __alignof__({c_type}) >= {ALIGNMENT}"),
                    because(&format!(
                        "is not aligned to {ALIGNMENT} bytes, as the library needs"
                    )),
                ),
            ];
            if self.outline.text.cxx {
                let reason = because("has a destructor, which would run on the library's state");
                rules.push((self.no_destructor_rule(it, &c_type, spared, prefix), reason));
            }
            for (name, obstacle) in it
                .fields
                .iter()
                .filter_map(|it| spared.get_key_value(self.outline.name(&it.1)))
            {
                rules.push((
                    format!("__builtin_offsetof({c_type}, {name}) >= {OBJECT_BYTES}"),
                    obstacle.clone(),
                ));
            }
            for (number, (condition, obstacle)) in rules.into_iter().enumerate() {
                let name = format!("mylib_probe_rule_{end}_{number}_");
                let edit = self.outline.text.insert(
                    end,
                    &format!("typedef char {name}[({condition}) ? 1 : -1];"),
                );
                assertions.push((edit, name, obstacle));
            }
        }
        assertions
    }

    /// A member such as a `std::vector` may have a destructor, if it is the program's own data.
    fn no_destructor_rule(
        &self,
        it: &FamilyStruct,
        c_type: &str,
        spared: &Spared,
        prefix: &str,
    ) -> String {
        let whole = format!("__has_trivial_destructor({c_type})");
        if self.outline.text.of(it.definition.body).contains('~') {
            return whole;
        }
        let classes = it
            .fields
            .iter()
            .map(|it| &it.1)
            .filter(|it| matches!(it.base, Base::Other | Base::Struct(_)));
        let mut each = "1".to_owned();
        for name in classes.map(|it| self.outline.name(it)) {
            let prefix = if spared.contains_key(name) {
                ""
            } else {
                prefix
            };
            each += &format!(
                " && (__has_trivial_destructor(__typeof__((({c_type} *)0)->{prefix}{name}))"
            );
            if !it.holds_nodes || spared.contains_key(name) {
                each +=
                    &format!(" || __builtin_offsetof({c_type}, {prefix}{name}) >= {OBJECT_BYTES}");
            }
            each += ")";
        }
        format!("{whole} || ({each})")
    }

    /// `.count = 0,` and the like, which leave a field as the library wants it.
    fn without_zero_designators(&self) -> Vec<Edit> {
        let text = self.outline.text;
        let is_ours = |pair: &Node| {
            let designator = pair.field("designator").and_then(|it| it.named_child(0));
            designator.is_some_and(|it| self.fields().any(|field| field.0 == text.of(it)))
                && is_zero(self.outline, *pair)
        };
        let pairs = self
            .unit
            .root
            .descendants()
            .into_iter()
            .filter(|it| it.is("initializer_pair"));
        let with_comma = |pair: Node| {
            let last = pair.next_sibling().filter(|it| it.is(",")).unwrap_or(pair);
            text.remove(pair.start_byte()..last.end_byte())
        };
        pairs.filter(is_ours).flat_map(with_comma).collect()
    }

    fn outside_use(&self, at: Option<Node>) -> Obstacle {
        self.blame(at, "uses the fields of", "directly")
    }
}
