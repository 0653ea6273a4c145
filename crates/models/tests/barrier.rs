//! Both barriers: nobody leaves early or is left behind, in one episode after another.

use mylib_models::barrier::{Node, RawBarrier, Tree};
use mylib_models::{Data, check, check_order, sample, sys, together};
use std::cell::Cell;

trait Barrier: Default + 'static {
    fn wait(&self, threads: usize, id: usize) -> bool;
    fn drain(&self);
}

impl Barrier for RawBarrier {
    fn wait(&self, threads: usize, _: usize) -> bool {
        self.wait(threads as u32)
    }

    fn drain(&self) {
        self.drain();
    }
}

impl Barrier for [Node; 2] {
    fn wait(&self, threads: usize, id: usize) -> bool {
        Tree(self).wait(threads as u32, id as u32)
    }

    fn drain(&self) {
        Tree(self).drain();
    }
}

/// Runs an episode for each count. Each thread writes before it, and reads all the others after.
/// In the end thread 0 frees the barrier.
fn episodes<B: Barrier>(barrier: B, counts: &'static [usize]) {
    let written: [[Data; 3]; 2] = Default::default();
    let closers: [Data; 2] = Default::default();
    let shared = together(
        counts[0],
        (barrier, written, closers),
        move |(barrier, written, closers), id| {
            for (episode, &threads) in counts
                .iter()
                .enumerate()
                .filter(|&(_, &threads)| id < threads)
            {
                written[episode][id].increment();
                if barrier.wait(threads, id) {
                    closers[episode].increment();
                }
                assert!(
                    written[episode][..threads]
                        .iter()
                        .all(|data| data.get() == 1)
                );
            }
            if id == 0 {
                barrier.drain();
                sys::free(barrier);
            }
        },
    );
    assert!(
        shared.2[..counts.len()]
            .iter()
            .all(|closers| closers.get() == 1)
    );
}

#[test]
fn linear_is_reusable_while_its_counters_wrap() {
    check(2, || {
        episodes(RawBarrier::starting_at(u32::MAX - 2), &[2, 2])
    });
}

#[test]
fn linear_takes_a_new_count() {
    check(1, || episodes(RawBarrier::default(), &[3, 2]));
}

#[test]
fn linear_with_three_threads() {
    check(2, || episodes(RawBarrier::default(), &[3]));
}

#[test]
fn linear_bears_more_threads_than_its_count() {
    check(2, || {
        let barrier = together(3, RawBarrier::default(), |barrier, _| {
            assert!(barrier.wait(1))
        });
        assert_eq!(barrier.arrived(), 0);
    });
}

#[test]
fn logarithmic_is_reusable() {
    check(2, || episodes(<[Node; 2]>::default(), &[2, 2]));
}

#[test]
fn logarithmic_takes_a_new_count_with_enough_cores_and_without() {
    for cores in [3, 2, 1] {
        check(1, move || {
            sys::set_cores(cores);
            episodes(<[Node; 2]>::default(), &[3, 2]);
        });
    }
}

#[test]
fn linear_pairs_off_four_threads() {
    check(1, || {
        let barrier = together(4, RawBarrier::default(), |barrier, _| {
            barrier.wait(2);
        });
        barrier.drain();
        assert_eq!(barrier.arrived(), 0);
    });
}

/// Threads 1 and 2 share a leaf. Each may be the one to climb, and then stops once it has been woken.
#[test]
fn logarithmic_releases_a_sleeper_whose_partner_is_suspended() {
    for (first, climber) in [(1, 2), (2, 1)] {
        check_order(&[first, climber, 0, first, climber], &[], 1, move || {
            let shared = (<[Node; 2]>::default(), Cell::new(false));
            together(3, shared, move |(nodes, has_left), id| {
                nodes.wait(3, id);
                has_left.set(has_left.get() || id == first);
                assert!(id != climber || has_left.get(), "it waited for the climber");
            });
        });
    }
}

#[test]
fn linear_has_its_first_sleepers_wake_the_others() {
    sample(4, |_| {
        let shared = (RawBarrier::default(), <[Data; 4]>::default());
        together(4, shared, |(barrier, written), id| {
            written[id].increment();
            barrier.wait(4);
            assert!(written.iter().all(|data| data.get() == 1));
            barrier.wait(4);
        });
    });
    assert!(sys::has_reached("a barrier's helper"));
}

#[test]
fn logarithmic_mixes_waiters_that_spin_with_those_that_sleep() {
    sample(3, |_| {
        sys::let_waiters_be_frequent();
        episodes(<[Node; 2]>::default(), &[3, 3]);
    });
}
