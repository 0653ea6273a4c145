//! What the rest of a program does that pasted code can bear, and the library cannot.

use super::survey::{Linked, SHARING_MEMORY, Survey};
use crate::code::Code;
use crate::names::Family;
use crate::record::Cause::Behaviour;
use crate::record::{Obstacle, code_of};

const CANCELLATION_POINTS: [&str; 3] = ["pthread_cond_wait", "sem_wait", "usleep"];

pub fn find(survey: &Survey, family: Family, is_shared: bool) -> Vec<Obstacle> {
    let records = survey.all_records();
    let all = code_of(&records, family);
    let mut obstacles = Vec::new();
    let mut object = |code: &Code, what: String| {
        let reason = format!("{} {what}", code.name);
        obstacles.push(Obstacle::new(family, code.place.clone(), reason).of(Behaviour));
    };
    let waits = || all.iter().filter(|it| !it.op.is_setup() && !it.op.is_try());
    let imports = |name: &str| own_files(survey).any(|it| it.imports.contains(name));

    let is_point = |name: &String| CANCELLATION_POINTS.contains(&name.as_str());
    let is_async = imports("pthread_setcanceltype");
    let cancellable = waits().find(|it| is_async || it.imports.iter().any(is_point));
    if let Some(code) = cancellable.filter(|_| may_cancel_a_waiter(survey)) {
        object(code, "can be cancelled while it waits, the library's cannot, and the program calls pthread_cancel".into());
    }

    let is_private = |name: &&String| {
        (name.starts_with("pthread_") && *name != "pthread_yield") || name.starts_with("sem_")
    };
    let called = all.iter().flat_map(|it| &it.imports);
    let used: Vec<_> = called.filter(is_private).collect();
    let sharing = SHARING_MEMORY.iter().find(|it| imports(it));
    let spins = used.iter().all(|it| it.starts_with("pthread_spin_"));
    if let Some((code, name)) = waits().next().zip(sharing).filter(|_| spins) {
        let what = "works between processes, the library's does not, and the program calls";
        object(code, format!("{what} {name}"));
    }

    // A copy that has been inlined leaves no symbol: only the calls that it makes give it away.
    let mut own = survey.output.records.iter().flat_map(|it| &it.code);
    if let Some(code) = own.find(|it| it.is_copied && it.op.family() == family) {
        let plain = own_files(survey).skip(1).filter(|it| it.records.is_empty());
        let has_its_calls = |file: &&Linked| used.iter().any(|it| file.imports.contains(*it));
        let unseen = plain.chain(&survey.unmarked).find(has_its_calls);
        let what = "is static or inline in a header";
        if is_shared {
            let risk = "the users of this shared library may have their own copies";
            object(code, format!("{what}, so {risk}"));
        } else if let Some(Linked { path, .. }) = unseen {
            let risk = "which was compiled without `mylib cc`, may have its own copy";
            object(code, format!("{what}, and {path}, {risk}"));
        }
    }

    for (name, tag) in records.iter().flat_map(|it| &it.strangers) {
        if let Some(code) = all.iter().find(|it| it.object == *tag) {
            let other = &code.name;
            let reason = format!("{name} takes a {tag} too, but is declared apart from {other}");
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
    let is_system = |it: &Linked| {
        let path = std::fs::canonicalize(&it.path).unwrap_or_default();
        let folders = ["/usr/lib", "/usr/lib64", "/lib", "/lib64"];
        it.records.is_empty() && folders.iter().any(|it| path.starts_with(it))
    };
    let shared = survey.shared.iter().filter(move |it| !is_system(it));
    [&survey.output].into_iter().chain(shared)
}
