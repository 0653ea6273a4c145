//! The shipped algorithms scale as the theory says. A few thread counts stand for all.

#[path = "../../../tests/support/mod.rs"]
mod support;

use mylib_simulator::Model::{Cc, Dsm};
use mylib_simulator::{ALGORITHMS, Algorithm, Measurement, Model, Setup};
use support::with_watchdog;

const SHORT: u32 = 10;
const LONG: u32 = 1000;

fn measure(name: &str, model: Model, threads: u32, section: u32) -> Measurement {
    let setup = Setup {
        model,
        threads,
        section,
        seed: 1,
    };
    with_watchdog(|| Algorithm::named(name).unwrap().measure(setup).unwrap())
}

fn worst(name: &str, model: Model, threads: u32) -> f64 {
    measure(name, model, threads, SHORT).max_rmr as f64
}

fn path(name: &str, threads: u32) -> f64 {
    measure(name, Cc, threads, SHORT).critical_path.unwrap()
}

/// Neither more threads nor a longer wait makes the worst passage dearer than `bound`.
fn assert_flat(name: &str, model: Model, bound: u64) {
    let most = Algorithm::named(name).unwrap().most_threads;
    for threads in [2, 7, 64, 1024]
        .into_iter()
        .filter(|&threads| threads <= most)
    {
        for section in [SHORT, LONG] {
            let measured = measure(name, model, threads, section);
            assert!(
                measured.mean_rmr >= 1.0 && measured.max_rmr <= bound,
                "{name}, {model:?}, {threads} threads, section {section}: {measured:?}"
            );
        }
    }
}

/// The same factor in the threads adds about the same to the cost, and that is more than nothing.
fn assert_logarithmic(what: &str, cost: impl Fn(u32) -> f64) {
    let costs = [4, 32, 256].map(cost);
    let (first, second) = (costs[1] - costs[0], costs[2] - costs[1]);
    assert!(
        first >= 3.0 && (0.5..2.0).contains(&(second / first)),
        "{what}: {costs:?}"
    );
}

/// Eight times the threads cost at least six times as much.
fn assert_linear_or_worse(what: &str, cost: impl Fn(u32) -> f64) {
    let costs = [16, 128].map(cost);
    assert!(
        costs[0] >= 8.0 && costs[1] >= 6.0 * costs[0],
        "{what}: {costs:?}"
    );
}

#[test]
fn mcs_and_kessels_are_flat_in_both_models() {
    assert_flat("mcs", Cc, 8);
    assert_flat("mcs", Dsm, 12);
    assert_flat("kessels", Cc, 5);
    assert_flat("kessels", Dsm, 9);
}

#[test]
fn peterson_anderson_and_graunke_thakkar_are_flat_in_cc() {
    assert_flat("peterson", Cc, 5);
    assert_flat("anderson", Cc, 5);
    assert_flat("graunke-thakkar", Cc, 4);
}

#[test]
fn hemlock_and_cna_cost_no_more_in_a_long_queue_and_ttas_does() {
    let mean = |name, threads| measure(name, Cc, threads, LONG).mean_rmr;
    for name in ["hemlock", "cna"] {
        let costs = [16, 128].map(|threads| mean(name, threads));
        assert!(costs[1] < 1.5 * costs[0], "{name}: {costs:?}");
    }
    assert_linear_or_worse("ttas", |threads| mean("ttas", threads));
}

#[test]
fn remote_spinning_is_unbounded_in_dsm_even_with_two_threads() {
    for name in [
        "peterson",
        "anderson",
        "graunke-thakkar",
        "bakery",
        "ticket",
    ] {
        for section in [100, 10_000, 1_000_000] {
            let mean = measure(name, Dsm, 2, section).mean_rmr;
            assert!(
                mean > f64::from(section) / 2.0,
                "{name}, section {section}: {mean}"
            );
        }
    }
}

#[test]
fn anderson_and_graunke_thakkar_grow_with_the_queue_in_dsm() {
    for name in ["anderson", "graunke-thakkar"] {
        assert_linear_or_worse(name, |threads| worst(name, Dsm, threads));
    }
}

#[test]
fn the_tournament_is_logarithmic_in_both_models_however_long_the_wait() {
    for model in Model::ALL {
        assert_logarithmic(model.name(), |threads| worst("tournament", model, threads));
        let mean = |threads, section| measure("tournament", model, threads, section).mean_rmr;
        assert!(mean(32, LONG) < 1.2 * mean(32, SHORT));
        assert!((mean(16, SHORT)..mean(64, SHORT)).contains(&mean(27, SHORT)));
    }
}

#[test]
fn ticket_and_bakery_are_linear_or_worse_in_both_models() {
    for name in ["ticket", "bakery"] {
        for model in Model::ALL {
            // Long enough for every waiter to see every handover.
            assert_linear_or_worse(name, |threads| measure(name, model, threads, LONG).mean_rmr);
        }
    }
}

#[test]
fn spinning_writers_cost_no_more_than_a_few_references_for_each_thread() {
    for name in ["mutex", "rwlock-write"] {
        for threads in [16, 128] {
            let mean = measure(name, Cc, threads, LONG).mean_rmr / f64::from(threads);
            assert!(
                (0.5..3.0).contains(&mean),
                "{name}, {threads} threads: {mean} each"
            );
        }
    }
}

#[test]
fn a_warm_read_of_the_rwlock_is_free_however_many_read() {
    assert_eq!(worst("rwlock-read", Dsm, 1), 0.0);
    // Readers that collide while the lock is cold must not keep it so. A read and its release look at the
    // lock and the table's header eight times. Now and then the reader picks its row anew.
    let measured = measure("rwlock-read", Dsm, 512, SHORT);
    assert!(
        measured.mean_rmr < 8.5 && measured.max_rmr <= 14,
        "{measured:?}"
    );
    for threads in [1, 2, 7, 64, 1024] {
        assert_eq!(worst("rwlock-read", Cc, threads), 0.0, "{threads} threads");
    }
}

#[test]
fn the_log_barriers_path_is_logarithmic_and_the_linear_barriers_linear() {
    assert_logarithmic("log-barrier", |threads| path("log-barrier", threads));
    assert_linear_or_worse("barrier", |threads| path("barrier", threads));
    assert!(path("barrier", 1024) < 2.0 * 1024.0);
    // The 32 processors of the textbook's figure; then shared leaves.
    assert!(3.0 * path("log-barrier", 32) < path("barrier", 32));
    assert!(path("log-barrier", 1024) < 4.0 * 1024_f64.log2());
}

/// The workloads themselves check that a lock excludes and that a barrier holds.
#[test]
fn every_algorithm_works_at_any_count_under_many_schedules() {
    let mut random = fastrand::Rng::with_seed(1);
    for algorithm in ALGORITHMS.iter().filter(|each| each.has_rmrs()) {
        for seed in 0..12 {
            let setup = Setup {
                model: Model::ALL[seed as usize % 2],
                threads: random.u32(1..=algorithm.most_threads.min(24)),
                section: random.u32(1..30),
                seed,
            };
            let measured = with_watchdog(|| algorithm.measure(setup).unwrap());
            assert!(
                measured.mean_rmr <= measured.max_rmr as f64,
                "{}: {setup:?}",
                algorithm.name
            );
        }
    }
}
