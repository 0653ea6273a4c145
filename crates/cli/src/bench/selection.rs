//! The rows that a command line picks from the suites, or describes with `--family`.

use std::ffi::CString;

use anyhow::{Context, Result, ensure};

use super::options::{Args, Grid};
use super::rows::{self, Row};
use super::workloads::{Kind, Shape, Workloads};

const USUAL_SUITES: [&str; 3] = ["locks", "shapes", "preload-shapes"];
const OTHER_SUITES: [&str; 6] = ["programs", "structures", "examples", "demo", "sweep", "all"];

fn suite_of(row: &Row) -> &'static str {
    match row.kind {
        Kind::Shape if row.preload => "preload-shapes",
        Kind::Shape => "shapes",
        Kind::Structure => "structures",
        Kind::Example => "examples",
        Kind::Program => "programs",
        _ => "locks",
    }
}

pub fn select(args: &Args, workloads: &Workloads) -> Result<Vec<Row>> {
    let candidates = candidates(&args.grid, workloads)?;
    let is_suite = |word: &&str| USUAL_SUITES.contains(word) || OTHER_SUITES.contains(word);
    let wanted = args.wanted.iter().map(String::as_str);
    let (mut suites, patterns): (Vec<_>, Vec<_>) = wanted.partition(is_suite);
    let has_own_rows = !args.grid.family.is_empty();
    if suites.is_empty() {
        let picks_rows = !patterns.is_empty() || has_own_rows || args.with_target;
        suites = match picks_rows || args.workloads.is_some() {
            true => USUAL_SUITES.into(),
            false => vec!["sweep"],
        };
    }

    let mut rows = Vec::new();
    if suites.contains(&"sweep") && !has_own_rows {
        rows.extend(rows::sweep(workloads));
    }
    if suites.contains(&"demo") {
        rows.extend(rows::demo(&candidates));
    }
    let is_chosen = |row: &Row| suites.contains(&"all") || suites.contains(&suite_of(row));
    rows.extend(candidates.into_iter().filter(is_chosen));
    ensure!(
        !rows.is_empty(),
        "that suite has none of the rows of --family"
    );

    if args.words || args.any_word {
        rows.retain(|row| {
            let found = patterns
                .iter()
                .filter(|word| row.name.contains(*word))
                .count();
            found == patterns.len() || args.any_word && found > 0
        });
        ensure!(
            !rows.is_empty(),
            "no row has those words in its name; try --list"
        );
    } else if !patterns.is_empty() {
        for pattern in &patterns {
            ensure!(
                rows.iter().any(|row| matches(row, pattern)),
                "no row matches '{pattern}'; --help names the suites, and SUITE --list their rows"
            );
        }
        rows.retain(|row| patterns.iter().any(|pattern| matches(row, pattern)));
    }
    rows.retain(|row| !args.skip.iter().any(|pattern| matches(row, pattern)));
    ensure!(!rows.is_empty(), "--skip leaves no row");
    rows.retain(|row| !args.with_target || row.has_target());
    ensure!(!rows.is_empty(), "--with-target leaves no row");

    // Under `--with` a shape and its twin would make the same runs.
    if !args.with.is_empty() {
        rows.dedup_by(|twin, row| twin.name == format!("{}/preload", row.name));
    }
    Ok(rows)
}

/// Whether each glob of the pattern matches some part of the row's name.
fn matches(row: &Row, pattern: &str) -> bool {
    let fits = |glob: &str, part: &str| {
        let [glob, part] = [glob, part].map(|text| CString::new(text).unwrap_or_default());
        // SAFETY: both are C strings that outlive the call.
        unsafe { libc::fnmatch(glob.as_ptr(), part.as_ptr(), 0) == 0 }
    };
    let mut globs = pattern.split('/').filter(|glob| !glob.is_empty());
    globs.all(|glob| row.name.split('/').any(|part| fits(glob, part)))
}

fn candidates(grid: &Grid, workloads: &Workloads) -> Result<Vec<Row>> {
    let standard = rows::standard(workloads);
    if grid.family.is_empty() {
        ensure!(
            *grid == Grid::default(),
            "rows of your own need --family; to pick standard rows, give a pattern such as rwlock/t8 or busy"
        );
        return Ok(standard);
    }
    let mut own = Vec::new();
    for family in &grid.family {
        for name in rows::expand(&names(grid, family, workloads)?) {
            // A row that is also a standard one has that row's targets.
            let row = standard.iter().find(|row| row.name == name).cloned();
            let row = row.unwrap_or_else(|| Row::named(&name, workloads));
            if let Some(shape) = workloads.shape(family) {
                check_shape(&row, shape)?;
            }
            own.extend(row.with_twin());
        }
    }
    Ok(own)
}

/// The names of the family's rows, with the alternatives in braces.
fn names(grid: &Grid, family: &str, workloads: &Workloads) -> Result<String> {
    fn choices<T: Copy>(given: &[T], default: T, part: impl Fn(T) -> String) -> String {
        let values = crate::rows::or_default(given, [default]);
        let parts: Vec<_> = values.into_iter().map(part).collect();
        format!("{{{}}}", parts.join(","))
    }
    let only_if = |is_named: bool, part: String| if is_named { part } else { String::new() };
    let pair = |(first, second)| format!("/{first}-{second}");

    let kind = workloads
        .kind_of(family)
        .filter(|kind| *kind <= Kind::Shape);
    let kind =
        kind.with_context(|| format!("--family: there is no '{family}'; --help lists them"))?;
    let (shape, is_lock) = (workloads.shape(family), kind <= Kind::ReadWrite);
    ensure!(
        shape.is_some() || grid.params.is_empty(),
        "--params is for shapes, not for {family}"
    );
    ensure!(
        is_lock || grid.writes.is_empty() && grid.steps.is_empty() && grid.locks.is_empty(),
        "--writes, --steps and --locks do not apply to {family}"
    );
    ensure!(
        kind == Kind::Barrier || grid.episodes.is_none(),
        "--episodes is for barriers, not for {family}"
    );

    let mut name = family.to_owned() + &choices(&grid.threads, 2, |count| format!("/t{count}"));
    if let Some(shape) = shape {
        name = format!("shape/{name}") + &choices(&grid.params, (shape.a, shape.b), pair);
    } else if is_lock {
        let has_readers = kind == Kind::ReadWrite;
        let writes = |percent| only_if(has_readers || percent != 100.0, format!("/w{percent}"));
        name += &choices(&grid.writes, if has_readers { 10.0 } else { 100.0 }, writes);
        name += &choices(&grid.steps, (0, 0), pair);
        name += &choices(&grid.locks, 1, |it| only_if(it > 1, format!("/l{it}")));
    } else if let Some(count) = grid.episodes {
        name += &format!("/x{count}");
    }
    name += &match grid.busy {
        None | Some(Some(0)) => String::new(),
        Some(Some(count)) if count != workloads.core_count() => format!("/busy{count}"),
        Some(_) => "/busy".into(),
    };
    Ok(name + &only_if(grid.one_core, "/one-core".into()))
}

fn check_shape(row: &Row, shape: &Shape) -> Result<()> {
    let (name, threads, a, b) = (&shape.name, row.threads, row.a, row.b);
    let (fewest, least_a, most_b) = (shape.least_threads, shape.least_a, shape.most_b);
    ensure!(
        threads >= fewest,
        "--threads: {name} needs at least {fewest}, not {threads}"
    );
    ensure!(
        a >= least_a.into(),
        "--params: {name} needs an A of at least {least_a}, not {a}"
    );
    ensure!(
        most_b == 0 || b <= most_b.into(),
        "--params: {name} needs a B of at most {most_b}, not {b}"
    );
    ensure!(
        b == 0 || shape.b != 0,
        "--params: {name} has no B, so give 0"
    );
    ensure!(
        a == 0 || shape.a != 0,
        "--params: {name} has no A, so give 0"
    );
    Ok(())
}
