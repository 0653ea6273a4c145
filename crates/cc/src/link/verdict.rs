//! Decides, for the whole link, which families give way.

use anyhow::{Result, bail};

use super::hazards;
use super::survey::{Linked, Survey, Symbol};
use crate::names::{Family, Op};
use crate::record::{self, Obstacle, Record, code_of};
use crate::trial::{self, Manners};

#[derive(Default)]
pub struct Plan {
    pub is_shared: bool,
    pub needs_library: bool,
    /// Families whose pasted functions give way.
    pub replaced: Vec<Family>,
    pub manners: Manners,
    /// Families that a shared library has replaced, but must not in this program.
    pub vetoed: Vec<Family>,
    /// Symbols to define, because the program calls the library's function by another name or type.
    pub forwarded: Vec<(String, Op)>,
    lines: Vec<String>,
}

impl Plan {
    /// Warns about each family that stays; fails if one can neither stay nor give way.
    pub fn make(survey: &Survey, force: bool, is_shared: bool) -> Result<Plan> {
        let mut plan = Plan {
            is_shared,
            ..Plan::default()
        };
        plan.needs_library = survey.missing().any(|it| Family::of(&it.name).is_none());
        for family in Family::ALL {
            plan.decide(&Case {
                survey,
                family,
                force,
                is_shared,
            })?;
        }
        Ok(plan)
    }

    fn decide(&mut self, case: &Case) -> Result<()> {
        let (family, title) = (case.family, case.family.title());
        let (pasted, missing) = (case.pasted(), case.missing());
        let records: Vec<_> = case.records().collect();
        if trial::is_namesake(&records, family)
            && missing.iter().all(|it| it.name.starts_with("mylib_"))
        {
            self.needs_library |= !missing.is_empty();
            return Ok(());
        }
        let (mut manners, differences) = trial::study(&records, family);
        let (mut obstacles, copies) = (case.obstacles(), case.unmarked_copies());
        let replaced_elsewhere = case
            .survey
            .shared
            .iter()
            .any(|it| it.replaced.contains(&family));
        obstacles.extend(case.make_room_in_nodes(&mut manners, replaced_elsewhere));
        let has_own_code = !pasted.is_empty() || !copies.is_empty();
        let declared: Vec<_> = missing
            .iter()
            .filter(|it| !case.is_called_only_through_header(it))
            .collect();
        if has_own_code {
            obstacles.extend(
                copies
                    .into_iter()
                    .chain(case.unmarked_callers())
                    .chain(case.gap())
                    .chain(differences),
            );
        } else if declared.is_empty() && !replaced_elsewhere {
            obstacles.clear();
        } else {
            obstacles.extend(declared.iter().filter_map(|it| case.unseen_declaration(it)));
        }
        let is_forced = case.force
            || records
                .iter()
                .any(|it| it.forced && it.defined(family).next().is_some());
        let hazards = hazards::find(case.survey, family, case.is_shared).into_iter();
        obstacles.extend(hazards.filter(|it| !(it.forceable && is_forced)));
        obstacles.retain(|it| !(it.forceable && case.force));
        if obstacles.is_empty() {
            case.warn_of_sightings(has_own_code || !declared.is_empty() || replaced_elsewhere);
        }

        if obstacles.is_empty() {
            if !pasted.is_empty() {
                self.replaced.push(family);
                self.manners.extend(manners);
                self.lines.push(format!(
                    "replaced {} with the library's {title}",
                    pasted.join(", ")
                ));
            }
            if !declared.is_empty() {
                let names = unique(declared.iter().map(|it| it.name.as_str())).join(", ");
                self.lines
                    .push(format!("took {names} from the library's {title}"));
            }
        } else {
            // Anybody may have a `ticket_lock`; only a copy that we have read is worth a warning.
            if !pasted.is_empty()
                || !missing.is_empty()
                || matches!(family, Family::Rwlock | Family::Barriers)
            {
                record::warn(family, &obstacles);
            }
            if replaced_elsewhere {
                self.vetoed.push(family);
            }
            if let Some(name) = case.header_call_to_own_code() {
                bail!(
                    "{name} would run the program's own code on an object from <mylib.h>, which is too small for it"
                );
            }
            match declared.first() {
                Some(_) if self.is_shared => return Ok(()),
                Some(it) => bail!(
                    "{} is not defined, and the library's cannot be used: see the warning above",
                    it.name
                ),
                None => {}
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
        Ok(())
    }

    /// The names that the program or the glue defines, and that the library may define too.
    pub fn taken_names<'a>(&'a self, survey: &'a Survey) -> Vec<&'a str> {
        let files = survey.shared.iter().chain([&survey.output]);
        let own = files
            .flat_map(|it| &it.symbols)
            .filter(|it| it.is_defined && it.is_global);
        let symbols = own
            .map(|it| &it.symbol)
            .chain(self.forwarded.iter().map(|it| &it.0));
        symbols
            .map(String::as_str)
            .filter(|it| it.starts_with("mylib_"))
            .collect()
    }

    pub fn report(&self) {
        for line in &self.lines {
            eprintln!("mylib: {line}");
        }
    }
}

fn unique<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.filter(|name| seen.insert(*name)).collect()
}

/// One family in one link.
struct Case<'a> {
    survey: &'a Survey,
    family: Family,
    force: bool,
    is_shared: bool,
}

impl Case<'_> {
    fn records(&self) -> impl Iterator<Item = &Record> {
        self.survey.output.records.iter()
    }

    fn symbols<'a>(&self, file: &'a Linked) -> impl Iterator<Item = &'a Symbol> {
        file.symbols
            .iter()
            .filter(|it| Op::named(&it.name).is_some_and(|op| op.family() == self.family))
            .filter(|it| !self.survey.is_stranger(it))
    }

    fn pasted(&self) -> Vec<&str> {
        let names = self
            .records()
            .flat_map(|record| record.defined(self.family));
        unique(names)
    }

    fn missing(&self) -> Vec<&Symbol> {
        self.survey
            .missing()
            .filter(|it| Family::of(&it.name) == Some(self.family))
            .collect()
    }

    fn is_called_only_through_header(&self, symbol: &Symbol) -> bool {
        let mut callers = self
            .records()
            .filter(|record| record.uses.contains(&symbol.name));
        match Op::named(&symbol.name) {
            Some(op) => symbol.symbol == op.library_name() && callers.all(|it| it.uses_header),
            None => self.pasted().is_empty() || self.records().any(|it| it.uses_header),
        }
    }

    /// What the records say, those of shared libraries included unless they have settled the matter.
    fn obstacles(&self) -> Vec<Obstacle> {
        let all = self.survey.all_records();
        let unsettled = self
            .survey
            .shared
            .iter()
            .filter(|it| !it.replaced.contains(&self.family));
        let records = self.records().chain(unsettled.flat_map(|it| &it.records));
        records
            .flat_map(|record| record.obstacles_to(self.family, &all))
            .collect()
    }

    /// The library's tree uses every byte of the nodes. If the program has data there, a pasted
    /// log barrier gets the linear one; one that this link cannot redirect is an obstacle.
    fn make_room_in_nodes(&self, manners: &mut Manners, is_settled: bool) -> Option<Obstacle> {
        let all = self.survey.all_records();
        let has_tree =
            self.family == Family::Barriers && all.iter().any(|it| it.has(Op::LogBarrier));
        let mut uses = all.iter().flat_map(|it| it.own_data(self.family));
        let first = uses.next().filter(|_| has_tree)?;
        let mut code = self.records().flat_map(|it| &it.code);
        if is_settled || !code.any(|it| it.op == Op::LogBarrier) {
            return Some(first.clone());
        }
        manners.entry(Op::LogBarrier).or_default().is_linear = true;
        None
    }

    /// Speaks of the book's code that goes by other names. Beside a family that has been dealt
    /// with, that is only what is waited on elsewhere.
    fn warn_of_sightings(&self, is_dealt_with: bool) {
        let all = self.survey.all_records();
        let code = code_of(&all, self.family);
        let mut said = Vec::new();
        for it in self.records().flat_map(|it| &it.sightings) {
            let is_apart = it.is_waited_on && code.iter().all(|code| code.object != it.name);
            if it.op.family() == self.family
                && (is_apart || !is_dealt_with)
                && !said.contains(&&it.name)
            {
                it.warn();
                said.push(&it.name);
            }
        }
    }

    /// Family functions whose code we have not marked, and which therefore cannot give way.
    fn unmarked_copies(&self) -> Vec<Obstacle> {
        let Survey {
            output,
            shared,
            unmarked,
            ..
        } = self.survey;
        let is_copy = |it: &&Symbol| it.is_defined;
        let obstacle =
            |file: &Linked, reason| Obstacle::new(self.family, file.path.clone(), reason);
        let unseen = |file, it: &Symbol| {
            obstacle(file, format!("{} was compiled without `mylib cc`", it.name))
        };

        let mut copies = Vec::new();
        for object in unmarked {
            copies.extend(
                self.symbols(object)
                    .find(is_copy)
                    .map(|it| unseen(object, it)),
            );
        }
        let is_unrecorded = |it: &&Symbol| {
            self.records()
                .all(|record| !record.defines.contains(&it.name))
        };
        let is_alias = |it: &&Symbol| Op::all().all(|op| op.library_name() != it.name);
        let mut own = self.symbols(output).filter(is_copy).filter(is_unrecorded);
        // A file's own `ticket_lock` around the library's is no copy, nor is the header's wrapper.
        let is_wrapper =
            |it: &&Symbol| self.records().any(|record| record.uses_header) && is_alias(it);
        copies.extend(own.find(|it| !is_wrapper(it)).map(|it| unseen(output, it)));
        for library in shared
            .iter()
            .filter(|it| !it.replaced.contains(&self.family))
        {
            // A static copy may have left no symbol, but it is in the record.
            let recorded = library
                .records
                .iter()
                .flat_map(|it| it.defined(self.family))
                .next();
            let is_namesake =
                trial::is_namesake(&library.records.iter().collect::<Vec<_>>(), self.family);
            let exported = self
                .symbols(library)
                .find(is_copy)
                .filter(|_| library.records.is_empty());
            let name = recorded
                .filter(|_| !is_namesake)
                .or(exported.map(|it| it.name.as_str()));
            copies.extend(
                name.map(|it| obstacle(library, format!("this shared library keeps its own {it}"))),
            );
        }
        copies
    }

    /// Objects that use the family, and may use its fields for all we know.
    fn unmarked_callers(&self) -> impl Iterator<Item = Obstacle> {
        self.survey.unmarked.iter().filter_map(|object| {
            let name = &self.symbols(object).find(|it| !it.is_defined)?.name;
            let reason = format!("it calls {name}, and was compiled without `mylib cc`");
            Some(Obstacle::new(self.family, object.path.clone(), reason).forceable(true))
        })
    }

    /// A call under a name that the header does not give, with types that we have not checked.
    fn unseen_declaration(&self, symbol: &Symbol) -> Option<Obstacle> {
        let is_seen = self
            .records()
            .any(|record| record.uses.contains(&symbol.name));
        let reason = format!(
            "{} is declared in a file compiled without `mylib cc`",
            symbol.name
        );
        (!is_seen).then(|| {
            Obstacle::new(self.family, self.survey.output.path.clone(), reason).forceable(true)
        })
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
        let absent = whole
            .iter()
            .find(|any_of| self.is_shared && !any_of.iter().any(is_here))?;
        let reason = format!("{} is not in this shared library", absent[0].library_name());
        Some(Obstacle::new(self.family, self.survey.output.path.clone(), reason).forceable(true))
    }

    /// A function that a user of the header calls, and that the program's own code would answer.
    fn header_call_to_own_code(&self) -> Option<&str> {
        let calls = self
            .records()
            .filter(|it| it.uses_header)
            .flat_map(|it| &it.uses);
        let mut names = calls.filter_map(|name| Some(Op::named(name)?.library_name()));
        names.find(|name| {
            let files = self.survey.shared.iter().chain([&self.survey.output]);
            files
                .flat_map(|file| self.symbols(file))
                .any(|it| it.is_defined && it.is_global && it.symbol == *name)
        })
    }
}
