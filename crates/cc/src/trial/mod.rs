//! Recognises pasted code by what it does: it is run, on simulated threads, through the situations
//! in which a program could tell it from the library.

mod barriers;
mod bench;
mod locks;
mod machine;
mod manner;
mod memory;

use std::collections::BTreeMap;

use super::names::{Family, Op};
use super::record::{OWN_WORK, Obstacle, Record, code_of};
use bench::{Kit, obstacle};
pub use manner::{Count, Manner, Readers};

pub type Manners = BTreeMap<Op, Manner>;

/// Every version of every function that these records have of `family` is tried.
pub fn study(records: &[&Record], family: Family) -> (Manners, Vec<Obstacle>) {
    let all = code_of(records, family);
    let knows_edeadlk = records.iter().any(|it| it.knows_edeadlk);
    let (mut manners, mut obstacles, mut tried) = (Manners::new(), Vec::new(), Vec::new());
    for &code in &all {
        let kit = Kit::around(code, &all);
        if tried.contains(&kit) {
            continue;
        }
        let finding = kit.require_plain_init().and_then(|()| match family {
            Family::Barriers => barriers::study(&kit),
            _ => locks::study(&kit, knows_edeadlk),
        });
        for (op, manner) in finding.map_err(|it| obstacles.push(it)).unwrap_or_default() {
            if *manners.entry(op).or_insert(manner) != manner {
                let code = kit.get(op).unwrap_or(code);
                obstacles.push(obstacle(
                    code,
                    "behaves differently from another copy in the program",
                ));
            }
        }
        tried.push(kit);
    }
    // Code that does work of its own was run without it, which says little about its behaviour.
    let is_forced = |it: &Obstacle| {
        records
            .iter()
            .any(|record| record.forced && record.code.iter().any(|code| code.place == it.place))
    };
    let has_work = records
        .iter()
        .flat_map(|it| &it.obstacles)
        .any(|it| it.family == family && it.reason.contains(OWN_WORK));
    obstacles.retain(|it| !(it.forceable && (has_work || is_forced(it))));
    (manners, obstacles)
}

/// Whether the records have this family's names for something else, such as theatre tickets.
pub fn is_namesake(records: &[&Record], family: Family) -> bool {
    let mut names = records.iter().flat_map(|it| it.defined(family)).peekable();
    let all = code_of(records, family);
    let mut locks = all
        .iter()
        .filter(|it| matches!(it.op, Op::TicketLock | Op::McsLock));
    names.peek().is_some()
        && names.all(|name| !name.starts_with("mylib_"))
        && !locks.any(|code| locks::synchronises(&Kit::around(code, &all), code))
}
