//! What the Rust suites share.

#![allow(dead_code, reason = "each suite uses only a part")]

use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::Duration;

/// Ends the process if `test` hangs.
pub fn with_watchdog<R>(test: impl FnOnce() -> R) -> R {
    let (_running, ended) = mpsc::channel::<()>();
    let name = thread::current().name().map(String::from);
    thread::spawn(move || {
        if ended.recv_timeout(Duration::from_secs(120)) == Err(mpsc::RecvTimeoutError::Timeout) {
            eprintln!("{name:?} hangs");
            std::process::abort();
        }
    });
    test()
}

/// Runs `body` with each id, on threads that start together, under the watchdog.
pub fn on_threads<R: Send>(threads: usize, body: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let start = Barrier::new(threads);
    let run = |id| {
        start.wait();
        body(id)
    };
    with_watchdog(|| {
        thread::scope(|scope| {
            let team: Vec<_> = (0..threads)
                .map(|id| scope.spawn(move || run(id)))
                .collect();
            team.into_iter()
                .map(|member| member.join().unwrap())
                .collect()
        })
    })
}
