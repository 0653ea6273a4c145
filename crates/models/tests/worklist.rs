//! The work list: each job is handed out exactly once.

use mylib_models::worklist::WorkList;
use mylib_models::{check, together};
use std::cell::RefCell;

/// Three threads, with the thread ids `ids`, take jobs until they are refused. Each has taken its
/// `head_start` of them before the race begins.
fn drain(jobs: usize, shares: usize, ids: [usize; 3], head_start: [usize; 3]) {
    check(2, move || {
        let work = WorkList::new(jobs, shares).unwrap();
        let early = (0..3).flat_map(|thread| work.jobs(ids[thread]).take(head_start[thread]));
        let given = RefCell::new(Vec::from_iter(early));
        let shared = together(3, (work, given), move |(work, given), thread| {
            for job in work.jobs(ids[thread]) {
                given.borrow_mut().push(job);
            }
        });
        let mut given = shared.1.take();
        given.sort_unstable();
        assert_eq!(given, Vec::from_iter(0..jobs));
    });
}

/// With four jobs a thief keeps one in its own share, where it can be stolen again.
#[test]
fn an_owner_against_two_thieves() {
    drain(12, 3, [0, 1, 2], [0, 4, 4]);
}

#[test]
fn three_threads_race_for_the_last_job() {
    drain(1, 3, [0, 1, 2], [0; 3]);
}

#[test]
fn the_owner_never_turns_up() {
    drain(8, 4, [1, 2, 3], [2; 3]);
}
