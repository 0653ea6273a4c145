//! Recognises pasted code by what it does: it is run, on simulated threads, through the situations
//! in which a program could tell it from the library.

mod barriers;
mod bench;
mod limits;
mod locks;
mod machine;
mod memory;
mod policy;

use std::collections::BTreeMap;

use super::code::Code;
use super::names::{Family, Op};
use super::record::{Cause, Obstacle, Record, code_of};
use bench::{Kit, obstacle};
pub use policy::{Count, Policy, Readers};

pub type Policies = BTreeMap<Op, Policy>;

/// Every version of every function that these records have of `family` is tried.
pub fn study(records: &[&Record], family: Family) -> (Policies, Vec<Obstacle>) {
    let all = code_of(records, family);
    let knows_edeadlk = records.iter().any(|it| it.knows_edeadlk);
    let (mut policies, mut obstacles, mut tried) = (Policies::new(), Vec::new(), Vec::new());
    for &code in &all {
        let kit = Kit::around(code, &all);
        if tried.contains(&kit.code) {
            continue;
        }
        let finding = kit.require_plain_init().and_then(|()| match family {
            Family::Barriers => barriers::study(&kit),
            _ => locks::study(&kit, knows_edeadlk),
        });
        let finding = finding.and_then(|it| kit.require_all_to_be_understood().map(|()| it));
        for (op, policy) in finding.map_err(|it| obstacles.push(it)).unwrap_or_default() {
            if *policies.entry(op).or_insert(policy) != policy {
                let what = "behaves differently from another copy in the program";
                obstacles.push(obstacle(kit.get(op).unwrap_or(code), what));
            }
        }
        tried.push(kit.code);
    }
    // Code that does work of its own was run without it, which says little about its behaviour.
    let forced = records.iter().filter(|it| it.forced);
    let forced: Vec<_> = forced.flat_map(|it| &it.code).collect();
    let is_forced = |it: &Obstacle| forced.iter().any(|code| code.place == it.place);
    let mut known = records.iter().flat_map(|it| &it.obstacles);
    let has_work = known.any(|it| it.family == family && it.cause == Cause::OwnWork);
    obstacles.retain(|it| !(it.is_forceable() && (has_work || is_forced(it))));
    (policies, obstacles)
}

/// Whether the records have this family's names for something else, such as theatre tickets.
pub fn is_namesake(records: &[&Record], family: Family) -> bool {
    let mut names = records.iter().flat_map(|it| it.defined(family)).peekable();
    let all = code_of(records, family);
    let is_lock = |it: &&&Code| matches!(it.op, Op::TicketLock | Op::McsLock);
    let mut locks = all.iter().filter(is_lock);
    names.peek().is_some()
        && names.all(|name| !name.starts_with("mylib_"))
        && !locks.any(|code| locks::synchronises(&Kit::around(code, &all), code))
}
