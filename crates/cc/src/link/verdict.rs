//! Decides, for the whole link, which families give way.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use super::hazards;
use super::survey::{Linked, Survey, Symbol};
use crate::messages;
use crate::names::{Family, Op};
use crate::record::Cause::Behaviour;
use crate::record::{Obstacle, Record, Sighting, code_of};
use crate::trial::{self, Policies};

#[derive(Default)]
pub struct Plan {
    pub is_shared: bool,
    force: bool,
    pub needs_library: bool,
    /// Families whose pasted functions give way.
    pub replaced: Vec<Family>,
    pub policies: Policies,
    /// Families that a shared library has replaced, but must not in this program.
    pub vetoed: Vec<Family>,
    /// Symbols to define, because the program calls the library's function by another name or type.
    pub forwarded: Vec<(String, Op)>,
    /// What to say before the link, and what to say once it has succeeded.
    pub warnings: Vec<String>,
    pub report: Vec<String>,
}

impl Plan {
    pub fn new(is_shared: bool, force: bool) -> Plan {
        let mut plan = Plan::default();
        (plan.is_shared, plan.force) = (is_shared, force);
        plan
    }

    /// Fails if a family can neither stay nor give way.
    pub fn decide_all(&mut self, survey: &mut Survey) -> Result<()> {
        survey.forget_uncalled(self.is_shared, "");
        self.needs_library = survey.missing().any(|it| Family::of(&it.name).is_none());
        let mut can_hang = false;
        for family in Family::ALL {
            let said = self.warnings.len();
            let sighting = self.decide(survey, family)?;
            if self.warnings.len() > said {
                let flags = self.flags_that_cure(survey, family);
                let note = flags.map(|it| messages::of_flags(family, &it));
                let note = note.or(sighting.map(messages::of_names));
                self.warnings.extend(note);
                can_hang |= family.is_the_books();
            }
        }
        self.warnings
            .extend(can_hang.then(|| messages::CAN_HANG.into()));
        Ok(())
    }

    fn flags_that_cure(&self, survey: &Survey, family: Family) -> Option<String> {
        let (flags, mut survey) = survey.if_renamed(family)?;
        let mut plan = Plan::new(self.is_shared, self.force);
        survey.forget_uncalled(self.is_shared, &flags);
        plan.decide(&survey, family).ok()?;
        plan.replaced.contains(&family).then_some(flags)
    }

    /// Gives the kind of the book's code that it has warned of under other names, if any.
    fn decide(&mut self, survey: &Survey, family: Family) -> Result<Option<Op>> {
        let (case, title) = (Case { survey, family }, family.title());
        let (pasted, missing) = (case.pasted(), case.missing());
        let records: Vec<_> = case.records().collect();
        if trial::is_namesake(&records, family)
            && missing.iter().all(|it| it.name.starts_with("mylib_"))
        {
            self.needs_library |= !missing.is_empty();
            return Ok(None);
        }
        let (mut policies, differences) = trial::study(&records, family);
        let (mut obstacles, copies) = (case.obstacles(), case.unmarked_copies());
        let replaced_elsewhere = survey.shared.iter().any(|it| it.replaced.contains(&family));
        obstacles.extend(case.make_room_in_nodes(&mut policies, replaced_elsewhere));
        let has_own_code = !pasted.is_empty() || !copies.is_empty();
        let mut declared = missing.clone();
        declared.retain(|it| !case.is_called_only_through_header(it));
        if has_own_code {
            obstacles.extend(copies.into_iter().chain(case.unmarked_callers()));
            obstacles.extend(case.gap().filter(|_| self.is_shared));
            obstacles.extend(differences);
        } else if declared.is_empty() && !replaced_elsewhere {
            obstacles.clear();
        } else {
            obstacles.extend(declared.iter().filter_map(|it| case.unseen_declaration(it)));
        }
        let forces_it = |it: &&Record| it.forced && it.defined(family).next().is_some();
        let is_forced = records.iter().any(forces_it);
        let hazards = hazards::find(survey, family, self.is_shared).into_iter();
        obstacles.extend(hazards.filter(|it| !(it.is_forceable() && is_forced)));
        obstacles.retain(|it| !(it.is_forceable() && self.force));

        let mut sighted = None;
        if obstacles.is_empty() {
            let is_dealt_with = has_own_code || !declared.is_empty() || replaced_elsewhere;
            for it in case.sightings(is_dealt_with) {
                self.warnings.push(messages::of_sighting(it, is_dealt_with));
                sighted = Some(it.op);
            }
            if !pasted.is_empty() {
                self.replaced.push(family);
                self.policies.extend(policies);
                let names = pasted.join(", ");
                self.report
                    .push(format!("replaced {names} with the library's {title}"));
            }
            if !declared.is_empty() {
                let names = unique(declared.iter().map(|it| it.name.as_str())).join(", ");
                self.report
                    .push(format!("took {names} from the library's {title}"));
            }
        } else {
            // Anybody may have a `ticket_lock`; only a copy that we have read is worth a warning.
            if !(pasted.is_empty() && missing.is_empty()) || family.is_the_books() {
                self.warnings
                    .extend(messages::of_obstacles(family, &obstacles));
            }
            self.vetoed.extend(replaced_elsewhere.then_some(family));
            if let Some(name) = case.header_call_to_own_code() {
                bail!(
                    "{name} would run the program's own code on an object from <mylib.h>, which is too small for it"
                );
            }
            if let Some(Symbol { name, .. }) = declared.first() {
                let reason = "the library's cannot be used: see the warning above";
                ensure!(self.is_shared, "{name} is not defined, and {reason}");
                return Ok(None);
            }
        }
        self.needs_library |= self.replaced.contains(&family) || !missing.is_empty();
        for symbol in missing {
            let Some(op) = Op::named(&symbol.name) else {
                continue;
            };
            let expects_status = case
                .records()
                .any(|it| it.expects_status.contains(&symbol.name));
            if symbol.symbol != op.library_name() || expects_status {
                self.forwarded.push((symbol.symbol.clone(), op));
            }
        }
        Ok(sighted)
    }

    /// The names that the program or the glue defines, and that the library may define too.
    pub fn taken_names<'a>(&'a self, survey: &'a Survey) -> Vec<&'a str> {
        let all = survey.files().flat_map(|it| &it.symbols);
        let own = all.filter(|it| it.is_defined && it.is_global);
        let mut names: Vec<_> = own.map(|it| it.symbol.as_str()).collect();
        names.extend(self.forwarded.iter().map(|it| it.0.as_str()));
        names.retain(|it| it.starts_with("mylib_"));
        names
    }
}

fn unique<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(*name)).collect()
}

/// One family in one link.
struct Case<'a> {
    survey: &'a Survey,
    family: Family,
}

impl Case<'_> {
    fn records(&self) -> impl Iterator<Item = &Record> {
        self.survey.output.records.iter()
    }

    fn symbols<'a>(&self, file: &'a Linked) -> impl Iterator<Item = &'a Symbol> {
        let is_kin = |it: &&Symbol| Op::named(&it.name).map(Op::family) == Some(self.family);
        let kin = file.symbols.iter().filter(is_kin);
        kin.filter(|it| !self.survey.is_stranger(it))
    }

    fn pasted(&self) -> Vec<&str> {
        unique(self.records().flat_map(|it| it.defined(self.family)))
    }

    fn missing(&self) -> Vec<&Symbol> {
        let is_kin = |it: &&Symbol| Family::of(&it.name) == Some(self.family);
        self.survey.missing().filter(is_kin).collect()
    }

    fn obstacle(&self, file: &Linked, reason: String) -> Obstacle {
        Obstacle::new(self.family, file.path.clone(), reason)
    }

    /// The shared libraries that have not replaced the family.
    fn unsettled(&self) -> impl Iterator<Item = &Linked> {
        let all = self.survey.shared.iter();
        all.filter(|it| !it.replaced.contains(&self.family))
    }

    fn is_called_only_through_header(&self, symbol: &Symbol) -> bool {
        let mut callers = self.records().filter(|it| it.uses.contains(&symbol.name));
        match Op::named(&symbol.name) {
            Some(op) => symbol.symbol == op.library_name() && callers.all(|it| it.uses_header),
            None => self.pasted().is_empty() || self.records().any(|it| it.uses_header),
        }
    }

    /// What the records say, those of shared libraries included unless they have settled the matter.
    fn obstacles(&self) -> Vec<Obstacle> {
        let all = self.survey.all_records();
        let shared = self.unsettled().flat_map(|it| &it.records);
        let obstacles = |it: &Record| it.obstacles_to(self.family, &all);
        self.records().chain(shared).flat_map(obstacles).collect()
    }

    /// The library's tree uses every byte of the nodes. If the program has data there, a pasted
    /// log barrier gets the linear one; one that this link cannot redirect is an obstacle.
    fn make_room_in_nodes(&self, policies: &mut Policies, is_settled: bool) -> Option<Obstacle> {
        let all = self.survey.all_records();
        let has_tree =
            self.family == Family::Barriers && all.iter().any(|it| it.has(Op::LogBarrier));
        let mut uses = all.iter().flat_map(|it| it.own_data(self.family));
        let first = uses.next().filter(|_| has_tree)?;
        let mut code = self.records().flat_map(|it| &it.code);
        if is_settled || !code.any(|it| it.op == Op::LogBarrier) {
            return Some(first.clone());
        }
        policies.entry(Op::LogBarrier).or_default().is_linear = true;
        None
    }

    /// The book's code that goes by other names. Beside a family that has been dealt with, that is
    /// only what is waited on elsewhere.
    fn sightings(&self, is_dealt_with: bool) -> Vec<&Sighting> {
        let code = code_of(&self.survey.all_records(), self.family);
        let is_apart =
            |it: &Sighting| it.is_waited_on && code.iter().all(|code| code.object != it.name);
        let mut all: Vec<_> = self.records().flat_map(|it| &it.sightings).collect();
        let mut seen = HashSet::new();
        all.retain(|it| it.op.family() == self.family && (is_apart(it) || !is_dealt_with));
        all.retain(|it| seen.insert(&it.name));
        all
    }

    /// Family functions whose code we have not marked, and which therefore cannot give way.
    fn unmarked_copies(&self) -> Vec<Obstacle> {
        let (output, mut copies) = (&self.survey.output, Vec::new());
        let copy_in = |file| self.symbols(file).find(|it| it.is_defined);
        let unseen = |file, it: &Symbol| {
            self.obstacle(file, format!("{} was compiled without `mylib cc`", it.name))
        };
        for object in &self.survey.unmarked {
            copies.extend(copy_in(object).map(|it| unseen(object, it)));
        }
        // A file's own `ticket_lock` around the library's is no copy, nor is the header's wrapper.
        let uses_header = self.records().any(|it| it.uses_header);
        let is_wrapper = |name| uses_header && Op::all().all(|op| op.library_name() != name);
        let is_known =
            |name| self.records().any(|it| it.defines.contains(name)) || is_wrapper(name);
        let own = (self.symbols(output)).find(|it| it.is_defined && !is_known(&it.name));
        copies.extend(own.map(|it| unseen(output, it)));
        for library in self.unsettled() {
            // A static copy may have left no symbol, but it is in the record.
            let records: Vec<_> = library.records.iter().collect();
            let name = match records[..] {
                [] => copy_in(library).map(|it| it.name.as_str()),
                _ if trial::is_namesake(&records, self.family) => None,
                _ => records.iter().find_map(|it| it.defined(self.family).next()),
            };
            let reason = name.map(|it| format!("this shared library keeps its own {it}"));
            copies.extend(reason.map(|it| self.obstacle(library, it)));
        }
        copies
    }

    /// Objects that use the family, and may use its fields for all we know.
    fn unmarked_callers(&self) -> impl Iterator<Item = Obstacle> {
        self.survey.unmarked.iter().filter_map(|object| {
            let name = &self.symbols(object).find(|it| !it.is_defined)?.name;
            let reason = format!("it calls {name}, and was compiled without `mylib cc`");
            Some(self.obstacle(object, reason).of(Behaviour))
        })
    }

    /// A call under a name that the header does not give, with types that we have not checked.
    fn unseen_declaration(&self, symbol: &Symbol) -> Option<Obstacle> {
        let name = &symbol.name;
        let is_seen = self.records().any(|it| it.uses.contains(name));
        let reason = format!("{name} is declared in a file compiled without `mylib cc`");
        (!is_seen).then(|| self.obstacle(&self.survey.output, reason).of(Behaviour))
    }

    /// A shared library with part of a family: the rest may come from a file that we never see.
    fn gap(&self) -> Option<Obstacle> {
        let whole: &[&[Op]] = match self.family {
            Family::Rwlock => &[&[Op::Read], &[Op::Write], &[Op::RwlockUnlock]],
            Family::Barriers => &[&[Op::BarrierInit], &[Op::Barrier, Op::LogBarrier]],
            Family::Ticket => &[&[Op::TicketLock], &[Op::TicketUnlock]],
            Family::Mcs => &[&[Op::McsLock], &[Op::McsUnlock]],
        };
        let pasted = self.pasted();
        let is_here = |op: &Op| pasted.iter().any(|name| Op::named(name) == Some(*op));
        let absent = whole.iter().find(|any_of| !any_of.iter().any(is_here))?;
        let reason = format!("{} is not in this shared library", absent[0].library_name());
        Some(self.obstacle(&self.survey.output, reason).of(Behaviour))
    }

    /// A function that a user of the header calls, and that the program's own code would answer.
    fn header_call_to_own_code(&self) -> Option<&str> {
        let users = self.records().filter(|it| it.uses_header);
        let ops = users.flat_map(|it| &it.uses).filter_map(|it| Op::named(it));
        let own = || self.survey.files().flat_map(|file| self.symbols(file));
        let is_own =
            |name: &&str| own().any(|it| it.is_defined && it.is_global && it.symbol == *name);
        ops.map(Op::library_name).find(is_own)
    }
}
