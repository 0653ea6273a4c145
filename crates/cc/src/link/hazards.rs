//! What the rest of a program does that pasted code can bear, and the library cannot.

use super::survey::{Linked, Survey, WATCHED};
use crate::code::Code;
use crate::names::Family;
use crate::record::{Obstacle, code_of};

const CANCELLATION_POINTS: [&str; 3] = ["pthread_cond_wait", "sem_wait", "usleep"];

pub fn find(survey: &Survey, family: Family, is_shared: bool) -> Vec<Obstacle> {
    let records = survey.all_records();
    let all = code_of(&records, family);
    let mut obstacles = Vec::new();
    let mut object = |code: &Code, what: String| {
        let reason = format!("{} {what}", code.name);
        obstacles.push(Obstacle::new(family, code.place.clone(), reason).forceable(true));
    };
    let waits = || all.iter().filter(|it| !it.op.is_setup() && !it.op.is_try());
    let imports = |name: &str| own_files(survey).any(|it| it.imports.contains(name));

    let can_be_cancelled = |code: &&&Code| {
        imports("pthread_setcanceltype")
            || code
                .imports
                .iter()
                .any(|it| CANCELLATION_POINTS.contains(&it.as_str()))
    };
    if let Some(code) = waits()
        .find(can_be_cancelled)
        .filter(|_| may_cancel_a_waiter(survey))
    {
        object(code, "can be cancelled while it waits, the library's cannot, and the program calls pthread_cancel".into());
    }

    let is_private = |name: &&String| {
        (name.starts_with("pthread_") && *name != "pthread_yield") || name.starts_with("sem_")
    };
    let used: Vec<_> = all
        .iter()
        .flat_map(|it| &it.imports)
        .filter(is_private)
        .collect();
    let sharing = WATCHED[2..].iter().find(|it| imports(it));
    let spins = used.iter().all(|it| it.starts_with("pthread_spin_"));
    if let Some((code, name)) = waits().next().zip(sharing).filter(|_| spins) {
        object(
            code,
            format!(
                "works between processes, the library's does not, and the program calls {name}"
            ),
        );
    }

    // A copy that has been inlined leaves no symbol: only the calls that it makes give it away.
    if let Some(code) = code_of(&survey.output.records.iter().collect::<Vec<_>>(), family)
        .into_iter()
        .find(|it| it.is_copied)
    {
        let mut unseen = own_files(survey)
            .skip(1)
            .filter(|it| it.records.is_empty())
            .chain(&survey.unmarked);
        if is_shared {
            object(code, "is static or inline in a header, so the users of this shared library may have their own copies".into());
        } else if let Some(file) =
            unseen.find(|file| used.iter().any(|it| file.imports.contains(*it)))
        {
            object(
                code,
                format!(
                    "is static or inline in a header, and {}, which was compiled without `mylib cc`, may have its own copy",
                    file.path
                ),
            );
        }
    }

    for (name, tag) in records.iter().flat_map(|it| &it.strangers) {
        if let Some(code) = all.iter().find(|it| it.object == *tag) {
            let reason = format!(
                "{name} takes a {tag} too, but is declared apart from {}",
                code.name
            );
            obstacles.push(Obstacle::new(family, code.place.clone(), reason));
        }
    }
    obstacles
}

/// Every input that calls `pthread_cancel` has to vouch for itself.
fn may_cancel_a_waiter(survey: &Survey) -> bool {
    let cancels = |file: &Linked| file.imports.contains("pthread_cancel");
    let records = survey.output.records.iter();
    let harmless = records.filter(|it| it.cancels_only_bystanders).count();
    (cancels(&survey.output) && !(1..=harmless).contains(&survey.cancellers))
        || own_files(survey).skip(1).any(cancels)
}

/// The output, then its shared libraries. The system's have threads and memory of their own.
fn own_files(survey: &Survey) -> impl Iterator<Item = &Linked> {
    let is_system = |it: &&Linked| {
        let path = std::fs::canonicalize(&it.path).unwrap_or_default();
        it.records.is_empty()
            && ["/usr/lib", "/usr/lib64", "/lib", "/lib64"]
                .iter()
                .any(|it| path.starts_with(it))
    };
    [&survey.output]
        .into_iter()
        .chain(survey.shared.iter().filter(move |it| !is_system(it)))
}
