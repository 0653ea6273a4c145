//! Finds the two changes to a file that may let its family give way: leaving out functions that
//! are never called, and giving renamed functions the library's names. Both are only proposals, and
//! the changed file is examined like any other.

use tree_sitter::Node;

use super::outline::Function;
use super::syntax::{Syntax, has_any};
use super::unit::{Unit, object};
use crate::names::{Family, Op};
use crate::record::{Obstacle, Sighting};

const PRIMITIVES: &str = "pthread_mutex_ pthread_cond_ pthread_spin_ sem_ atomic_ __sync_";

/// The library's name for a function on a struct of `family`, going by its name and its body.
fn guess(family: Family, function: &Function, body: &str) -> Option<&'static str> {
    let name = function.name.to_lowercase().replace('_', "");
    let name = name.replace("thread", "").replace("readwrite", "");
    let reads = has_any(&name, "read rlock runlock rd shared");
    let (tries, writes) = (has_any(&name, "try"), has_any(&name, "writ wun wrun"));
    let releases = has_any(&name, "unlock release") || !(tries || has_any(body, "while for wait"));
    let of_family = || Op::all().filter(|it| it.family() == family);
    let op = match family {
        _ if has_any(&name, "init") || has_any(body, "_init") => {
            of_family().find(|it| it.is_init())?
        }
        _ if has_any(&name, "destroy") || has_any(body, "_destroy") => {
            of_family().find(|it| it.is_setup() && !it.is_init())?
        }
        _ if !has_any(body, PRIMITIVES) => return None,
        Family::Barriers if function.parameters.as_ref()?.len() == 3 => Op::LogBarrier,
        Family::Barriers => Op::Barrier,
        Family::Rwlock => match (releases, tries, reads) {
            (true, _, true) => return Some("mylib_rwlock_runlock"),
            (true, ..) if writes && !name.contains("rwun") => return Some("mylib_rwlock_wunlock"),
            (true, ..) => Op::RwlockUnlock,
            (_, true, true) => Op::TryRead,
            (_, true, false) => Op::TryWrite,
            (_, _, true) => Op::Read,
            (_, _, false) => Op::Write,
        },
        _ => of_family().nth(1 + usize::from(releases))?,
    };
    Some(op.library_name())
}

/// The text that declares this function and nothing else, if only a call by name can run it.
fn declaration<'a>(function: &Function<'a>) -> Option<Node<'a>> {
    let mut above = function.at.ancestors();
    let whole = above.find(|it| it.is("function_definition declaration"))?;
    let is_plain = !function.is_generic && !function.name.starts_with("operator");
    (is_plain && whole.fields("declarator").len() == 1).then_some(whole)
}

impl<'a> Unit<'a> {
    /// A function and all that lead to it, unless `main` or some variable does.
    fn with_callers(&self, name: &'a str) -> Option<Vec<&'a str>> {
        let (mut names, mut done) = (vec![name], 0);
        while let Some(&name) = names.get(done) {
            let mut all = self.outline.named(name);
            (name != "main" && all.all(|it| declaration(it).is_some())).then_some(())?;
            for mention in self.mentions(name) {
                let has_it = |body: Node| body.byte_range().contains(&mention.start_byte());
                let mut functions = self.outline.functions.iter();
                let caller = functions.find(|it| it.body.is_some_and(has_it))?.name;
                names.extend((!names.contains(&caller)).then_some(caller));
            }
            done += 1;
        }
        Some(names)
    }

    pub fn has_uncalled_member(&self) -> bool {
        let mut names = self.members.iter().map(|it| it.function.name);
        names.any(|it| self.with_callers(it).is_some())
    }

    /// The functions that lead to one of these obstacles and that the rest of the file never calls,
    /// and the text without them.
    pub fn without_uncalled(&self, obstacles: &[Obstacle]) -> Option<(Vec<String>, Vec<u8>)> {
        let (text, functions) = (self.outline.text, &self.outline.functions);
        let is_blamed = |token: &Node| obstacles.iter().any(|it| it.place == text.place(*token));
        let is_culprit = |it: &&Function<'a>| {
            declaration(it).is_some_and(|it| it.tokens().iter().any(is_blamed))
        };
        let culprits = functions.iter().filter(is_culprit);
        let names = culprits.filter_map(|it| self.with_callers(it.name));
        let names: Vec<_> = names.flatten().map(String::from).collect();
        (!names.is_empty() && !text.has_implicit_calls).then_some(())?;
        let gone = names.iter().flat_map(|it| self.outline.named(it));
        let ranges = gone.filter_map(declaration).map(|it| it.byte_range());
        let rest = text.edited(ranges.flat_map(|it| text.remove(it)).collect());
        Some((names, rest))
    }

    /// A `-D` flag for each function that works on a sighted struct under a name of its own.
    pub fn renaming_flags(&self, sightings: &[Sighting]) -> Vec<String> {
        let (text, functions) = (self.outline.text, &self.outline.functions);
        let flag = |function: &Function| {
            let tag = object(function).filter(|_| Op::named(function.name).is_none())?;
            let family = sightings.iter().find(|it| it.name == tag)?.op.family();
            let name = guess(family, function, text.of(function.body?))?;
            // A helper of another function on the struct keeps its name.
            let kin = functions.iter().filter(|it| object(it) == Some(tag));
            let mut bodies = kin.filter_map(|it| it.body);
            let is_it = |token: &Node| text.of(*token) == function.name;
            let calls_it = |it| has_any(text.of(it), PRIMITIVES) && it.tokens().iter().any(is_it);
            (!bodies.any(calls_it)).then(|| format!("-D{}={name}", function.name))
        };
        functions.iter().filter_map(flag).collect()
    }
}
