//! Puts the records of changed files in the place of the real ones. `source/what_if.rs` has the changes.

use std::fs;
use std::path::Path;

use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget};

use super::survey::{Survey, is_for_lto};
use crate::names::Family;
use crate::record::Record;

/// Whether this input of the link may refer to the function. In a file that cannot be taken apart,
/// such as an archive, any mention of its name counts.
fn refers_to(path: &Path, name: &str) -> bool {
    // Some linkers list a member of an archive as `ARCHIVE(MEMBER)`.
    let listed = path.to_string_lossy();
    let archive = listed.rsplit_once('(').map_or("", |it| it.0);
    let bytes = fs::read(path)
        .or_else(|_| fs::read(archive))
        .unwrap_or_default();
    let file = object::File::parse(&*bytes).ok();
    let Some(file) = file.filter(|it| !it.sections().any(is_for_lto)) else {
        return bytes.windows(name.len()).any(|it| it == name.as_bytes());
    };
    let mangled = format!("{}{name}", name.len());
    let is_name = |it: &str| it == name || (it.starts_with("_Z") && it.contains(&mangled));
    let is_it = |symbol: object::Symbol| symbol.name().is_ok_and(is_name);
    let mut relocations = file.sections().flat_map(|it| it.relocations());
    let is_import = |it: object::Symbol| it.is_undefined() && is_it(it);
    file.dynamic_symbols().any(is_import)
        || relocations.any(|(_, it)| match it.target() {
            RelocationTarget::Symbol(at) => file.symbol_by_index(at).is_ok_and(is_it),
            _ => false,
        })
}

impl Survey {
    /// Leaves out the functions that nothing calls. Anybody may call those of a shared library, or
    /// of a program that loads code or looks symbols up. The inputs know a function that
    /// one of the `-D` flags renames by its old name.
    pub fn forget_uncalled(&mut self, is_shared: bool, flags: &str) {
        let imports = &self.output.imports;
        let is_open = is_shared || imports.contains("dlopen") || imports.contains("dlsym");
        let calls = |name: &String| {
            let mut renamings = flags.split(' ').filter_map(|it| it.split_once('='));
            let flag = renamings.find(|it| it.1 == name);
            let name = flag.map_or(&**name, |it| &it.0["-D".len()..]);
            self.inputs.iter().any(|it| refers_to(it, name))
        };
        let is_called = |names: &[String]| is_open || names.iter().any(calls);
        for record in &mut self.output.records {
            while let Some((names, mut rest)) = record.if_uncalled.take_if(|it| !is_called(&it.0)) {
                rest.strangers.append(&mut record.strangers);
                rest.strangers
                    .extend(names.into_iter().map(|it| (it, String::new())));
                rest.if_renamed = record.if_renamed.take();
                *record = *rest;
            }
        }
    }

    /// The `-D` flags for the renamed functions of `family`, and the link as it would be with them.
    pub fn if_renamed(&self, family: Family) -> Option<(String, Survey)> {
        let (mut survey, mut flags) = (self.clone(), Vec::<String>::new());
        let target = |flag: &str| flag.rsplit('=').next().map(String::from);
        let is_ours = |flag: &String| target(flag).and_then(|it| Family::of(&it)) == Some(family);
        let sees_it = |record: &Record| record.sightings.iter().any(|it| it.op.family() == family);
        for record in survey.output.records.iter_mut().filter(|it| sees_it(it)) {
            let Some((own, renamed)) = record.if_renamed.take() else {
                // Otherwise the file uses the fields in code that nothing would replace.
                record.defined(family).next()?;
                continue;
            };
            *record = *renamed;
            for flag in own.into_iter().filter(is_ours) {
                match flags.iter().find(|it| target(it) == target(&flag)) {
                    Some(earlier) => (*earlier == flag).then_some(())?,
                    None => flags.push(flag),
                }
            }
        }
        (!flags.is_empty()).then(|| (flags.join(" "), survey))
    }
}
