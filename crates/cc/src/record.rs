//! What compiling learnt about one source file, carried to the link inside the object.
//!
//! The record lies in a section that is not loaded. Linkers join such sections and keep them
//! through archives, link-time optimisation, `--gc-sections` and `strip`.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::code::Code;
use super::names::{Family, Op};

pub const SECTION: &str = ".mylib.cc";
pub const VERSION: u32 = 2;

/// Ends an object that needs no record, but has pthread calls that could be taken for pasted code.
pub const STAMP: &[u8] = b"\0compiled by mylib cc\0";

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// An earlier `mylib cc` judged pasted code less strictly.
    pub version: u32,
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
    pub code: Vec<Code>,
    /// Functions with a family's name that work on another type, each with its tag if it has one,
    /// or that are never called.
    pub strangers: Vec<(String, String)>,
    pub sightings: Vec<Sighting>,
    /// It has the number of EDEADLK in it, and so may count on a lock to give that.
    pub knows_edeadlk: bool,
    /// It calls `pthread_cancel`, but only on threads that never come to a family's function.
    pub cancels_only_bystanders: bool,
    /// Functions that the file never calls, and the record that holds if no other file does.
    pub if_uncalled: WhatIf,
    /// `-D` flags for its renamed functions, and the record that it would have with them.
    pub if_renamed: WhatIf,
}

pub type WhatIf = Option<(Vec<String>, Box<Record>)>;

/// A struct or variable with one of the book's names.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sighting {
    /// The function that the book has for it.
    pub op: Op,
    pub place: String,
    pub name: String,
    /// Code outside the family waits on it.
    pub is_waited_on: bool,
}

/// `--mylib-force` overrides all but the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Cause {
    /// The library's functions cannot take the program's calls or objects.
    #[default]
    Misfit,
    Behaviour,
    /// A function does more than synchronise.
    OwnWork,
}

/// A reason to leave a family as it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Obstacle {
    pub family: Family,
    /// It is about this kind of barrier, and does not count in a program with only the other.
    pub only_with: Option<Op>,
    #[serde(default)]
    pub cause: Cause,
    /// It is about a field beyond the library's bytes, and counts only if the family uses that too.
    #[serde(default)]
    pub field: Option<String>,
    /// A source line or a file.
    pub place: String,
    pub reason: String,
}

impl Obstacle {
    pub fn new(family: Family, place: String, reason: String) -> Obstacle {
        Obstacle {
            family,
            only_with: None,
            cause: Cause::Misfit,
            field: None,
            place,
            reason,
        }
    }

    pub fn of(self, cause: Cause) -> Obstacle {
        Obstacle { cause, ..self }
    }

    pub fn is_forceable(&self) -> bool {
        self.cause != Cause::Misfit
    }
}

pub fn code_of<'a>(records: &[&'a Record], family: Family) -> Vec<&'a Code> {
    let all = records.iter().flat_map(|record| &record.code);
    all.filter(|code| code.op.family() == family).collect()
}

impl Record {
    pub fn defined(&self, family: Family) -> impl Iterator<Item = &str> {
        let names = self.defines.iter().map(String::as_str);
        names.filter(move |name| Op::named(name).is_some_and(|op| op.family() == family))
    }

    /// Its uses of the program's own fields in a family's structs.
    pub fn own_data(&self, family: Family) -> impl Iterator<Item = &Obstacle> {
        let all = self.obstacles.iter();
        all.filter(move |it| it.family == family && it.field.is_some())
    }

    pub fn has(&self, op: Op) -> bool {
        let mut names = self.defines.iter().chain(&self.uses);
        names.any(|name| Op::named(name) == Some(op))
    }

    /// The obstacles to `family` that hold in a program made of these records.
    pub fn obstacles_to(&self, family: Family, program: &[&Record]) -> Vec<Obstacle> {
        let has = |op| program.iter().any(|record| record.has(op));
        let code = code_of(program, family);
        let is_touched =
            |field: &String| code.is_empty() || code.iter().any(|it| it.touches(field));
        let reason = "it was compiled by an earlier `mylib cc`; compile it again";
        let is_old = self.version != VERSION && self.defined(family).next().is_some();
        let kind_is_unknown = !has(Op::Barrier) && !has(Op::LogBarrier);
        let all = self.obstacles.iter().filter(|it| it.family == family);
        all.filter(|it| kind_is_unknown || it.only_with.is_none_or(has))
            .filter(|it| !(it.is_forceable() && self.forced))
            .filter(|it| it.field.as_ref().is_none_or(is_touched))
            .cloned()
            .chain(is_old.then(|| Obstacle::new(family, self.file.clone(), reason.into())))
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
