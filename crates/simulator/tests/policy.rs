//! The shipped waiting policy against plain futexes. Every figure is simulated, from one seed.

#[path = "../../../tests/support/mod.rs"]
mod support;

use mylib_simulator::sim::{Figures, Params, Setup, Workload};
use mylib_simulator::{ALGORITHMS, Algorithm};
use support::with_watchdog;

/// How much more CPU time than its baseline a primitive may use.
const MOST_CPU: f64 = 1.15;

fn setup(workload: Workload, cores: u32, threads: u32) -> Setup {
    Setup {
        threads,
        milliseconds: 2,
        ..Setup::new(workload, cores)
    }
}

fn simulate(name: &str, setup: Setup) -> Figures {
    let algorithm = Algorithm::named(name).unwrap();
    with_watchdog(|| algorithm.simulate(&setup, &|_| {}))
        .unwrap_or_else(|error| panic!("{name}: {error}: {setup:?}"))
}

fn time(name: &str, cores: u32, threads: u32) -> f64 {
    simulate(name, setup(Workload::Saturated, cores, threads)).ns_per_op
}

/// Returns our figures, which are at least `speed` times the baseline's, and no hungrier.
#[track_caller]
fn assert_ahead(name: &str, baseline: &str, setup: Setup, speed: f64) -> Figures {
    let (ours, theirs) = (simulate(name, setup), simulate(baseline, setup));
    assert!(
        ours.ns_per_op * speed <= theirs.ns_per_op
            && ours.cpu_ns_per_op <= MOST_CPU * theirs.cpu_ns_per_op,
        "{name}: {ours:?}\n{baseline}: {theirs:?}"
    );
    ours
}

#[test]
fn reads_scale_linearly() {
    let speed_up = time("rwlock-read", 2, 2) / time("rwlock-read", 192, 192);
    assert!(speed_up > 0.9 * 96.0, "{speed_up}");
}

#[test]
fn an_rwlock_with_frequent_writes_does_not_collapse_on_many_cores() {
    for (cores, threads) in [(16, 16), (96, 96), (64, 256)] {
        let setup = Setup {
            milliseconds: 10,
            ..setup(Workload::Saturated, cores, threads)
        };
        assert_ahead("rwlock", "futex-rwlock", setup, 1.5);
    }
}

#[test]
fn a_saturated_mutex_keeps_half_its_peak_on_many_cores() {
    let peak = time("mutex", 2, 2).min(time("mutex", 4, 4));
    for (cores, threads) in [(16, 16), (64, 256), (192, 192)] {
        let setup = Setup {
            milliseconds: 5,
            ..setup(Workload::Saturated, cores, threads)
        };
        let figures = assert_ahead("mutex", "futex-mutex", setup, 1.5);
        assert!(figures.ns_per_op < 2.0 * peak, "{figures:?}, peak {peak}");
        // Every thread has a turn in each round of the gate.
        assert!(figures.p99_ns < Some(1_000_000), "{figures:?}");
    }
}

/// A long queue of sleepers would keep itself going, with a wake-up for every other section.
#[test]
fn frequent_waiters_that_lose_do_not_pile_up_asleep() {
    for seed in 1..=4 {
        let setup = Setup {
            milliseconds: 20,
            seed,
            ..setup(Workload::Saturated, 8, 256)
        };
        assert_ahead("mutex", "futex-mutex", setup, 1.5);
    }
}

#[test]
fn a_lone_visitor_does_not_queue_behind_a_crowd() {
    let setup = Setup {
        milliseconds: 15,
        ..setup(Workload::Visitor, 32, 128)
    };
    let figures = simulate("mutex", setup);
    assert!(figures.p99_ns.unwrap() < 100_000, "{figures:?}");
}

#[test]
fn the_threads_that_a_broadcast_wakes_take_turns_at_the_mutex() {
    let setup = setup(Workload::Broadcast, 64, 64);
    assert_ahead("condition", "futex-condition", setup, 2.0);
}

#[test]
fn readers_that_wait_for_one_writer_do_not_take_turns() {
    let setup = Setup {
        params: Params(10_000, 200),
        milliseconds: 10,
        ..setup(Workload::Config, 64, 64)
    };
    // The baseline's readers never stop for the writer. One by one, ours would run at 0.55.
    assert_ahead("rwlock", "futex-rwlock", setup, 0.8);
}

#[test]
fn the_log_barrier_grows_with_the_logarithm_of_the_cores() {
    for per_core in [1, 4] {
        let [few, many] = [12, 144].map(|cores| time("log-barrier", cores, per_core * cores));
        // Twice the logarithm. The linear barrier takes dozens of times as long.
        assert!(many < 3.5 * few, "{per_core} for each core: {few}, {many}");
    }
}

#[test]
fn the_linear_barrier_stays_awake_on_few_cores_and_sleeps_frugally_on_many() {
    let ahead = |cores, speed| {
        let setup = setup(Workload::Saturated, cores, cores);
        assert_ahead("barrier", "futex-barrier", setup, speed)
    };
    assert!(ahead(16, 8.0).wakes_per_op < 1.0);
    ahead(128, 2.0);
}

#[test]
fn waiters_stop_spinning_where_it_does_not_pay() {
    let pool = Setup {
        params: Params(20, 1000),
        ..setup(Workload::Pool, 4, 2)
    };
    assert_ahead("condition", "futex-condition", pool, 0.98);
    let phases = Setup {
        params: Params(1000, 200),
        milliseconds: 300,
        ..setup(Workload::Phases, 8, 8)
    };
    assert_ahead("barrier", "futex-barrier", phases, 0.98);
}

#[test]
fn a_short_queue_with_a_core_for_each_thread_gets_out_of_sleeping() {
    let setup = Setup {
        milliseconds: 100,
        ..setup(Workload::Saturated, 4, 4)
    };
    for name in ["ticket", "mcs"] {
        let figures = simulate(name, setup);
        assert!(figures.wakes_per_op < 0.1, "{name}: {figures:?}");
    }
}

#[test]
fn a_hot_mutex_keeps_its_line_in_place() {
    let setup = Setup {
        params: Params(0, 0),
        ..setup(Workload::Saturated, 4, 4)
    };
    assert_ahead("mutex", "futex-mutex", setup, 2.0);
}

#[test]
fn a_long_queue_behind_a_blocking_owner_is_woken_one_by_one() {
    let setup = Setup {
        milliseconds: 10,
        ..setup(Workload::Blocking, 64, 256)
    };
    assert!(assert_ahead("mutex", "futex-mutex", setup, 0.98).wakes_per_op < 1.5);
}

/// In each, a few threads could keep the lock among themselves for the whole run.
#[test]
fn no_thread_starves() {
    for (name, workload, params, cores, threads) in [
        ("mutex", Workload::Blocking, Params(50, 50), 64, 256),
        ("mutex", Workload::Blocking, Params(20, 25), 16, 64),
        ("mutex", Workload::Saturated, Params(3000, 2000), 64, 64),
        ("mutex", Workload::Visitor, Params(3000, 20), 4, 8),
        ("rwlock-write", Workload::Saturated, Params(3000, 100), 8, 8),
        ("rwlock-write", Workload::Blocking, Params(5, 5), 4, 16),
        ("rwlock", Workload::Config, Params(20_000, 20), 32, 32),
    ] {
        let setup = Setup {
            params,
            milliseconds: 100,
            ..setup(workload, cores, threads)
        };
        let figures = simulate(name, setup);
        let turn_for_each = figures.ns_per_op * f64::from(threads);
        assert!(
            (figures.longest_round_ns as f64) < 4.0 * turn_for_each + 5e6,
            "{name}: {setup:?}: {figures:?}"
        );
    }
}

/// The workloads themselves check that a lock excludes and that a phase holds, and the computer
/// that no wake-up is lost.
#[test]
fn every_algorithm_runs_every_workload_that_suits_it() {
    let mut random = fastrand::Rng::with_seed(1);
    for algorithm in ALGORITHMS {
        for workload in Workload::ALL
            .into_iter()
            .filter(|each| each.suits(algorithm))
        {
            let threads = random.u32(2..=algorithm.most_threads.min(20));
            let mut setup = setup(workload, random.u32(1..=12), threads);
            setup.hardware.sockets = random.u32(1..=setup.hardware.cores.min(2));
            (setup.milliseconds, setup.seed) = (1, random.u64(..));
            let figures = simulate(algorithm.name, setup);
            let busy_cores = figures.cpu_ns_per_op / figures.ns_per_op;
            assert!(
                busy_cores > 0.0 && busy_cores < 1.5 * f64::from(setup.hardware.cores),
                "{}: {setup:?}: {figures:?}",
                algorithm.name
            );
        }
    }
}
