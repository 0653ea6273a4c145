//! Bodies that must, and must not, give way. `c_tests/legacy` builds and runs whole programs.

mod barriers;
mod locks;
mod surroundings;

use super::names::Family;
use super::record::{Obstacle, Record};
use super::source::{Outline, Text, Unit, header};
use super::trial::{self, Policies};

fn record(source: &str, cxx: bool) -> Option<Record> {
    let mut text = Text::new(source.into(), cxx);
    let tree = Unit::parse(&mut text)?;
    let outline = Outline::read(&text, &tree);
    header::legacy_macros(&outline, tree.root_node(), "");
    let unit = Unit::new(&outline, &tree);
    let record = unit.record()?;
    let sizes = super::source::Probes::new(&unit).size_assertions();
    unit.marked(&record, sizes).ok().and(Some(record))
}

/// How the library stands in for the code, or why it does not. C and C++ have to agree.
fn verdict(source: &str, family: Family) -> Result<Policies, String> {
    let [c, cxx] = [false, true].map(|cxx| record(source, cxx).unwrap());
    let judge = |record: &Record| {
        let first = |all: &[Obstacle]| all.first().map_or(Ok(()), |it| Err(it.reason.clone()));
        first(&record.obstacles)?;
        assert!(!record.code.is_empty(), "{source}");
        let (policies, differences) = trial::study(&[record], family);
        first(&differences).and(Ok(policies))
    };
    let verdict = judge(&c);
    if (&c.code, &c.obstacles) != (&cxx.code, &cxx.obstacles) {
        assert_eq!(verdict, judge(&cxx), "{source}");
    }
    verdict
}

#[track_caller]
fn assert_kept(source: &str, family: Family, because: &str) {
    let verdict = verdict(source, family);
    assert!(
        verdict.as_ref().is_err_and(|it| it.contains(because)),
        "{verdict:?} is not \"{because}\" for {source}"
    );
}

/// Text with errors is read too, before the compiler has had its say.
#[test]
fn no_damaged_text_makes_the_reader_panic() {
    let text = "typedef struct { _Atomic(int) c; } mylib_barrier_t; main() { é; }\n\
        void mylib_barrier(mylib_barrier_t *b, int n) { if (!b) return; switch (++b->c % n) { case 0: goto x; } x: f(b[1].c); }\n\
        namespace n { template <class T> struct S : B { S() : a{1} {} }; using U = S<int>; }";
    let mut read = 0;
    for cxx in [false, true] {
        for (cut, gone) in text.char_indices() {
            let (start, end) = (&text[..cut], &text[cut + gone.len_utf8()..]);
            for damaged in [start, end, &[start, end].concat()] {
                read += usize::from(record(damaged, cxx).is_some());
            }
        }
    }
    assert!(read > text.len());
}

#[test]
fn a_record_of_an_earlier_version_keeps_its_family() {
    let old = br#"{"file":"a.c","uses_header":false,"forced":false,"defines":["mylib_barrier"],"uses":[],"expects_status":[],"obstacles":[]}"#;
    let record = &Record::parse_section(old).unwrap()[0];
    let obstacles = record.obstacles_to(Family::Barriers, &[record]);
    assert!(obstacles[0].reason.contains("compile it again"));
    assert!(record.obstacles_to(Family::Rwlock, &[record]).is_empty());
}
