//! What the user is told of a family that stays as it was pasted.

use super::names::{Family, Op};
use super::record::{Obstacle, Sighting};

/// Said once for a program that keeps the book's rwlock or barriers.
pub const CAN_HANG: &str = "note: the textbook's version can hang, and `mylib explore -- ./PROGRAM` shows whether this one does";

pub fn say(lines: &[String]) {
    lines.iter().for_each(|line| eprintln!("mylib: {line}"));
}

/// Why `family` stays, with each reason once.
pub fn of_obstacles(family: Family, obstacles: &[Obstacle]) -> Vec<String> {
    let (title, mut lines) = (family.title(), Vec::new());
    for Obstacle { place, reason, .. } in obstacles {
        if !lines.iter().any(|it: &String| it.ends_with(reason)) {
            lines.push(format!("warning: {place}: {title} not replaced: {reason}"));
        }
    }
    if !obstacles.is_empty() && obstacles.iter().all(Obstacle::is_forceable) {
        let note = format!("note: --mylib-force replaces the {title} all the same");
        lines.push(note);
    }
    lines
}

/// `is_beside_library` says that the program has the library's version of the family as well.
pub fn of_sighting(it: &Sighting, is_beside_library: bool) -> String {
    let (place, name, title) = (&it.place, &it.name, it.op.family().title());
    let verdict = match is_beside_library {
        true => "a second copy stays".into(),
        false => format!("{title} not replaced"),
    };
    let reason = "looks like the textbook's, but no function of the library's names works on it";
    format!("warning: {place}: {verdict}: {name} {reason}")
}

pub fn of_flags(family: Family, flags: &str) -> String {
    let title = family.title();
    format!("note: to replace the {title}, compile with {flags}")
}

/// For code that no `-D` flags would cure.
pub fn of_names(op: Op) -> String {
    let functions = match op {
        Op::Barrier => "mylib_init_barrier(b) and mylib_barrier(b, num_threads)",
        Op::LogBarrier => "mylib_init_barrier(b) and mylib_logbarrier(b, num_threads, thread_id)",
        Op::TicketLock => "mylib_ticket_init(l), _lock(l) and _unlock(l)",
        Op::McsLock => "mylib_mcs_init(l), _lock(l, node) and _unlock(l, node)",
        _ => "mylib_rwlock_init(l), _rlock(l), _wlock(l) and _unlock(l)",
    };
    format!("note: to have it replaced, keep only its code in functions named {functions}")
}
