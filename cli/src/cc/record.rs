//! What compiling learnt about one source file, carried to the link inside the object.
//!
//! The record lies in a section that is not loaded. Linkers join such sections and keep them
//! through archives, link-time optimisation, `--gc-sections` and `strip`.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::names::{Family, Op};

pub const SECTION: &str = ".mylib.cc";

#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    pub file: String,
    /// The file includes the library's header, so its objects are too small for pasted code.
    pub uses_header: bool,
    /// It was compiled with `--mylib-force`.
    pub forced: bool,
    /// The family functions that it defines, and those that it calls or takes the address of.
    pub defines: Vec<String>,
    pub uses: Vec<String>,
    /// Functions that it declares to return a status where the library's return nothing.
    pub expects_status: Vec<String>,
    pub obstacles: Vec<Obstacle>,
}

/// A reason to leave a family as it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Obstacle {
    pub family: Family,
    /// It is about this kind of barrier, and does not count in a program with only the other.
    pub only_with: Option<Op>,
    /// Only a body differs, so `--mylib-force` overrides it.
    pub forceable: bool,
    /// A source line or a file.
    pub place: String,
    pub reason: String,
}

impl Obstacle {
    pub fn new(family: Family, place: String, reason: String) -> Obstacle {
        Obstacle {
            family,
            only_with: None,
            forceable: false,
            place,
            reason,
        }
    }

    pub fn forceable(self, forceable: bool) -> Obstacle {
        Obstacle { forceable, ..self }
    }
}

/// Tells the user that `family` stays as pasted, and why.
pub fn warn(family: Family, obstacles: &[&Obstacle]) {
    let mut said = Vec::new();
    for Obstacle { place, reason, .. } in obstacles {
        if !said.contains(&reason) {
            let title = family.title();
            eprintln!("mylib: warning: {place}: {title} not replaced: {reason}");
            said.push(reason);
        }
    }
    if !obstacles.is_empty() && obstacles.iter().all(|obstacle| obstacle.forceable) {
        eprintln!(
            "mylib: note: --mylib-force replaces the {} all the same",
            family.title()
        );
    }
}

impl Record {
    pub fn defined(&self, family: Family) -> impl Iterator<Item = &str> {
        let names = self.defines.iter().map(String::as_str);
        names.filter(move |name| Op::named(name).is_some_and(|op| op.family() == family))
    }

    pub fn has(&self, op: Op) -> bool {
        let mut names = self.defines.iter().chain(&self.uses);
        names.any(|name| Op::named(name) == Some(op))
    }

    /// The obstacles to `family` that hold in a program whose functions `has` knows.
    pub fn obstacles_to(&self, family: Family, has: impl Fn(Op) -> bool) -> Vec<&Obstacle> {
        let kind_is_unknown = !has(Op::Barrier) && !has(Op::LogBarrier);
        let all = self.obstacles.iter().filter(|it| it.family == family);
        all.filter(|it| kind_is_unknown || it.only_with.is_none_or(&has))
            .filter(|it| !(it.forceable && self.forced))
            .collect()
    }

    /// A file-scope C statement that puts the record into the object.
    pub fn to_c(&self) -> Result<String> {
        let json = serde_json::to_vec(self)?;
        let bytes: String = json.iter().map(|byte| format!("{byte},")).collect();
        Ok(format!(
            r#"__asm__(".pushsection {SECTION},\"\",%progbits\n.byte {bytes}0\n.popsection");"#
        ))
    }

    pub fn parse_section(section: &[u8]) -> Result<Vec<Record>> {
        let records = section
            .split(|&byte| byte == 0)
            .filter(|json| !json.is_empty());
        let records: Result<_, _> = records.map(serde_json::from_slice).collect();
        records.context("an object was compiled by another version of `mylib cc`; compile it again")
    }
}
