//! Checks that the program's structs can hold the library's state, and that nothing else uses it.
//!
//! Only the compiler knows sizes, and which struct a `p->count` belongs to. So it is shown altered
//! copies of the file, each without the code that would be replaced:
//!
//! 1. with the fields renamed, so that any other use of one is an error, and with size assertions;
//! 2. with the integer fields turned into pointers, so that only zero can initialise them.
//!
//! Each costs a parse of every header, so it is left out where the text shows that it can find nothing.

mod probe;
mod start_values;
mod uses;

use anyhow::Result;
use tree_sitter::Node;

use super::text::Edit;
use super::unit::{Unit, book_structs};
use crate::names::Op;
use crate::record::Obstacle;
use probe::{Check, FamilyStruct, Probe};

/// An error does not say whose field it is about, so families are probed apart.
pub struct Probes<'a>(Vec<Probe<'a>>);

impl<'a> Probes<'a> {
    pub fn new(unit: &'a Unit<'a>) -> Probes<'a> {
        let outline = unit.outline;
        let members = unit.members.iter();
        let taken = members.flat_map(|it| it.objects().map(|tag| (tag, it.op, None)));
        let named =
            book_structs(outline).map(|(tag, op)| (tag, op, op.is_barrier_wait().then_some(op)));
        let claims: Vec<_> = taken.chain(named).collect();
        let mut probes: Vec<Probe> = Vec::new();
        for &(tag, op, only_with) in &claims {
            let mut known = probes.iter().flat_map(|it| &it.structs);
            let is_new = known.all(|it| it.tag != tag);
            let Some(definition) = outline.structs.get(tag).filter(|_| is_new) else {
                continue;
            };
            let mut own = claims.iter().filter(|it| it.0 == tag);
            let wait = own.find(|it| it.1.is_barrier_wait());
            let holds_nodes = wait.is_some_and(|it| it.1 == Op::LogBarrier)
                || claims.contains(&(tag, Op::LogBarrier, None));
            let new = FamilyStruct {
                tag,
                holds_nodes,
                definition,
                fields: outline.fields(definition.body),
            };
            let family = op.family();
            let is_kin = |it: &&mut Probe| (it.family, it.only_with) == (family, only_with);
            match probes.iter_mut().find(is_kin) {
                Some(probe) => probe.structs.push(new),
                None => probes.push(Probe {
                    unit,
                    outline,
                    family,
                    only_with,
                    structs: vec![new],
                    replaced: unit.replaced_text(family),
                }),
            }
        }
        Probes(probes)
    }

    /// Declarations that compile only if every struct has room for the library's state.
    pub fn size_assertions(&self) -> Vec<Edit> {
        let each = |it: &Probe| it.assertions(&it.likely_data(), "");
        self.0.iter().flat_map(each).map(|it| it.0).collect()
    }

    /// What [`Self::obstacles`] finds in most files, without asking the compiler.
    pub fn likely_obstacles(&self) -> Vec<Obstacle> {
        let each = self.0.iter();
        each.flat_map(|it| it.report(Vec::new(), it.likely_data()))
            .collect()
    }

    /// Without `with_sizes`, the caller compiles [`Self::size_assertions`] for itself.
    pub fn obstacles(&self, check: Check, with_sizes: bool) -> Result<Vec<Obstacle>> {
        let mut all = Vec::new();
        for probe in &self.0 {
            let mut spared = probe.likely_data();
            spared.retain(|_, _| !with_sizes);
            let mut found = Vec::new();
            let is_open = |it: &Node| !spared.contains_key(probe.outline.text.of(*it));
            if with_sizes || probe.has_bindings() || probe.suspects().iter().any(is_open) {
                found = probe.sizes_and_uses(check, &mut spared)?;
            }
            if found.is_empty() {
                found.extend(probe.start_values(check, &spared)?);
            }
            all.extend(probe.report(found, spared));
        }
        Ok(all)
    }
}
