//! The safe Rust types beside std's and parking_lot's. An iteration is one operation by each thread.

use criterion::measurement::WallTime;
use criterion::{
    BenchmarkGroup, BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group,
    criterion_main,
};
use crossbeam_utils::CachePadded;
use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

type Group<'a> = BenchmarkGroup<'a, WallTime>;

const LOCK_THREADS: [u32; 3] = [1, 2, 8];
const BARRIER_THREADS: [u32; 3] = [2, 8, 32];

/// The time from the first thread's start to the last one's end, without spawning and joining.
fn race(threads: u32, iterations: u64, operation: impl Fn(u32, u64) + Sync) -> Duration {
    let gate = std::sync::Barrier::new(threads as usize);
    let run = |id| {
        gate.wait();
        let start = Instant::now();
        (0..iterations).for_each(|iteration| operation(id, iteration));
        (start, Instant::now())
    };
    thread::scope(|scope| {
        let runners: Vec<_> = (0..threads)
            .map(|id| scope.spawn(move || run(id)))
            .collect();
        let spans = runners.into_iter().map(|runner| runner.join().unwrap());
        let (start, end) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap();
        end - start
    })
}

/// Times a lock around a counter, with one write in `period` operations, and checks the count.
fn bench_lock<L: Default + Sync>(
    group: &mut Group,
    name: &str,
    period: Option<u64>,
    read: impl Fn(&L) -> u64 + Sync,
    increment: impl Fn(&L) + Sync,
) {
    // A mask, because a division would cost as much as the lock.
    assert!(period.is_none_or(u64::is_power_of_two));
    for threads in LOCK_THREADS {
        group.throughput(Throughput::Elements(threads.into()));
        group.bench_function(BenchmarkId::new(name, threads), |bencher| {
            bencher.iter_custom(|iterations| {
                let lock = CachePadded::<L>::default();
                let time = race(threads, iterations, |_, iteration| match period {
                    Some(period) if iteration & (period - 1) == 0 => increment(&lock),
                    _ => _ = black_box(read(&lock)),
                });
                let writes = period.map_or(0, |period| iterations.div_ceil(period));
                assert_eq!(read(&lock), writes * u64::from(threads));
                time
            });
        });
    }
}

/// `bench_lock` for a type, given the method calls that take its read and its write guard.
macro_rules! bench {
    ($group:expr, $name:expr, $type:ty, [$($lock:tt)*]) => {
        bench!($group, $name, $type, [$($lock)*], [$($lock)*], Some(1))
    };
    ($group:expr, $name:expr, $type:ty, [$($read:tt)*], [$($write:tt)*], $period:expr) => {
        bench_lock::<$type>($group, $name, $period, |l| *l.$($read)*, |l| *l.$($write)* += 1)
    };
}

fn group<'a>(criterion: &'a mut Criterion, name: &str) -> Group<'a> {
    let mut group = criterion.benchmark_group(name);
    // Short samples would end before their threads had met.
    group.sampling_mode(SamplingMode::Flat);
    group
}

#[rustfmt::skip]
fn mutexes(criterion: &mut Criterion) {
    let group = &mut group(criterion, "mutex");
    bench!(group, "mylib", mylib::Mutex<u64>, [lock()]);
    bench!(group, "mylib-ticket", mylib::TicketLock<u64>, [lock()]);
    bench!(group, "mylib-mcs", mylib::McsLock<u64>, [lock()]);
    bench!(group, "std", std::sync::Mutex<u64>, [lock().unwrap()]);
    bench!(group, "parking_lot", parking_lot::Mutex<u64>, [lock()]);
}

#[rustfmt::skip]
fn rwlocks(criterion: &mut Criterion) {
    for (name, period) in [("reads", None), ("1-write-in-128", Some(128)), ("1-write-in-2", Some(2))] {
        let group = &mut group(criterion, &format!("rwlock-{name}"));
        bench!(group, "mylib", mylib::RwLock<u64>, [read()], [write()], period);
        bench!(group, "std", std::sync::RwLock<u64>, [read().unwrap()], [write().unwrap()], period);
        bench!(group, "parking_lot", parking_lot::RwLock<u64>, [read()], [write()], period);
    }
}

fn bench_barrier<B: Sync>(
    group: &mut Group,
    name: &str,
    new: impl Fn(u32) -> B,
    wait: impl Fn(&B, u32) -> bool + Sync,
) {
    for threads in BARRIER_THREADS {
        group.bench_function(BenchmarkId::new(name, threads), |bencher| {
            let barrier = CachePadded::new(new(threads));
            bencher.iter_custom(|episodes| race(threads, episodes, |id, _| _ = wait(&barrier, id)));
        });
    }
}

fn barriers(criterion: &mut Criterion) {
    let group = &mut group(criterion, "barrier");
    bench_barrier(group, "mylib", mylib::Barrier::new, |b, _| b.wait());
    bench_barrier(
        group,
        "mylib-log",
        mylib::LogBarrier::new,
        mylib::LogBarrier::wait,
    );
    let std_barrier = |threads| std::sync::Barrier::new(threads as usize);
    bench_barrier(group, "std", std_barrier, |b, _| b.wait().is_leader());
}

criterion_group! {
    name = benches;
    // About a minute in all; criterion's own options lengthen it.
    config = Criterion::default()
        .sample_size(10)
        .nresamples(10_000)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(700));
    targets = mutexes, rwlocks, barriers
}
criterion_main!(benches);
