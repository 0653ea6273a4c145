//! Finds structs that are too small, and code outside the family that uses their fields.

use anyhow::Result;
use tree_sitter::Node;

use super::probe::{Check, FamilyStruct, Probe, Spared};
use crate::names::{ALIGNMENT, NODE_BYTES, OBJECT_BYTES};
use crate::record::Obstacle;
use crate::source::lower::is_zero;
use crate::source::member::Member;
use crate::source::outline::{Base, Declared, Struct};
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
        let mut bodies = self.structs.iter().map(|it| it.definition.body);
        let is_bare = bodies.any(|it| text.of(it).contains('('))
            || text.contains("offsetof")
            || !self.unit.root.all("base_class_clause").is_empty();
        let suspects = self.unit.tokens.windows(3).filter(|window| {
            let [before, word, after] = [0, 1, 2].map(|it| text.of(window[it]));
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
        let bindings = self.unit.root.all("structured_binding_declarator");
        bindings.iter().any(|it| self.stays(it))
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
        let mut ops = code.iter().map(|it| it.op);
        let has_init = ops.any(|it| it.is_init() && it.family() == self.family);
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
            let rules = self.assertions(spared, PROBED).into_iter();
            let (mut edits, reasons): (Vec<_>, Vec<_>) =
                rules.map(|it| (it.0, (it.1, it.2))).unzip();
            edits.splice(..0, self.without_replaced_text());
            edits.extend(self.without_zero_designators());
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
            let errors = messages.lines().filter(|it| it.contains(" error: "));
            for error in errors.filter(|it| !is_echo(it)) {
                let outside_use = || self.outside_use(self.locate(error));
                let rule = reasons.iter().find(|it| error.contains(&it.0));
                match (rule, error.split('\'').find_map(|it| self.sparable(it))) {
                    (Some((_, obstacle)), _) => obstacles.push(obstacle.clone()),
                    (None, Some(name)) => _ = spared.entry(name).or_insert_with(outside_use),
                    (None, None) => obstacles.push(outside_use()),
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
            let has_it = it.fields.iter().any(|it| self.outline.name(&it.1) == name);
            has_it && !it.definition.node.all("union_specifier").is_empty()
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
                    let alias = self.outline.aliases.get(it.tag);
                    let depth = alias.map_or(0, |alias| alias.depth);
                    format!("__typeof__({}({} *)0)", "*".repeat(depth + 1), it.tag)
                }
            };
            let mut members = self.unit.members.iter();
            let user = members.find(|member| member.objects().any(|tag| tag == it.tag));
            let aside = user.map(|it| format!(", which {} takes,", it.function.name));
            let subject = self.title(it) + &aside.unwrap_or_default();
            let because = |what: &str| self.obstacle(Some(node), format!("{subject} {what}"));
            let bytes = [OBJECT_BYTES, NODE_BYTES][usize::from(it.holds_nodes)];
            let fits = format!("sizeof({c_type}) >= {bytes}");
            let aligns = format!("!({fits}) || __alignof__({c_type}) >= {ALIGNMENT}");
            let small = format!("is too small: the library needs {bytes} bytes");
            let loose = format!("is not aligned to {ALIGNMENT} bytes, as the library needs");
            let mut rules = vec![(fits, because(&small)), (aligns, because(&loose))];
            if self.outline.text.cxx {
                let reason = because("has a destructor, which would run on the library's state");
                rules.push((self.no_destructor_rule(it, &c_type, spared, prefix), reason));
            }
            let names = it.fields.iter().map(|it| self.outline.name(&it.1));
            for (name, obstacle) in names.filter_map(|it| spared.get_key_value(it)) {
                let lies_beyond = format!("__builtin_offsetof({c_type}, {name}) >= {OBJECT_BYTES}");
                rules.push((lies_beyond, obstacle.clone()));
            }
            for (number, (condition, obstacle)) in rules.into_iter().enumerate() {
                let name = format!("mylib_probe_rule_{end}_{number}_");
                let test = format!("typedef char {name}[({condition}) ? 1 : -1];");
                assertions.push((self.outline.text.insert(end, &test), name, obstacle));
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
        let is_class = |it: &Declared| matches!(it.base, Base::Other | Base::Struct(_));
        let mut each = "1".to_owned();
        for (_, field) in it.fields.iter().filter(|it| is_class(&it.1)) {
            let is_spared = spared.contains_key(self.outline.name(field));
            let name = [
                if is_spared { "" } else { prefix },
                self.outline.name(field),
            ]
            .concat();
            each += &format!(" && (__has_trivial_destructor(__typeof__((({c_type} *)0)->{name}))");
            if !it.holds_nodes || is_spared {
                each += &format!(" || __builtin_offsetof({c_type}, {name}) >= {OBJECT_BYTES}");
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
        let pairs = self.unit.root.all("initializer_pair").into_iter();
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
