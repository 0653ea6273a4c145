//! The classic locks: exclusion, freedom from deadlock, safe freeing, and counters that wrap.

use mylib_models::classic::{
    RawAnderson, RawBakery, RawClassicLock, RawGraunkeThakkar, RawKessels, RawPeterson,
    RawTournament,
};
use mylib_models::{Data, check, sys, together};

/// Thread `id` passes through the lock `rounds[id]` times.
fn count<L: RawClassicLock + 'static>(lock: L, rounds: &'static [usize]) {
    let shared = together(
        rounds.len(),
        (lock, Data::default()),
        move |(lock, data), id| {
            for _ in 0..rounds[id] {
                lock.lock(id as u32);
                data.increment();
                lock.unlock(id as u32);
            }
        },
    );
    assert_eq!(shared.1.get(), rounds.iter().sum());
}

fn count_in_new<L: RawClassicLock + 'static>(rounds: &'static [usize]) {
    count(L::new(rounds.len() as u32).unwrap(), rounds);
}

fn the_last_owner_may_free_it<L: RawClassicLock + 'static>() {
    together(
        2,
        (L::new(2).unwrap(), Data::default()),
        |(lock, data), id| {
            lock.lock(id as u32);
            data.increment();
            let is_last = data.get() == 2;
            lock.unlock(id as u32);
            if is_last {
                lock.drain();
                sys::free(lock);
                (0..2).for_each(|id| sys::free_addresses(lock.local_memory(id)));
            }
        },
    );
}

/// The numbers are preemptions. Fences multiply the schedules, so the locks with many get fewer.
macro_rules! models {
    ($($name:ident: $type:ty, twice $twice:literal $(, three $three:literal)?;)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn two_threads_of_which_the_last_frees_it() {
                check(3, the_last_owner_may_free_it::<$type>);
            }

            #[test]
            fn one_thread_comes_back() {
                check(2, || count_in_new::<$type>(&[2, 1]));
            }

            #[test]
            fn two_threads_twice() {
                check($twice, || count_in_new::<$type>(&[2, 2]));
            }

            $(#[test]
            fn three_threads() {
                check($three, || count_in_new::<$type>(&[1, 1, 1]));
            })?
        }
    )*};
}

models! {
    peterson: RawPeterson, twice 1;
    kessels: RawKessels, twice 1;
    bakery: RawBakery, twice 1, three 1;
    anderson: RawAnderson, twice 2, three 2;
    graunke_thakkar: RawGraunkeThakkar, twice 2, three 2;
    tournament: RawTournament, twice 3, three 2;
}

#[test]
fn andersons_tickets_wrap_with_three_threads() {
    check(1, || {
        count(
            RawAnderson::starting_at(3, u32::MAX - 1).unwrap(),
            &[2, 2, 1],
        )
    });
}

#[test]
fn the_bakerys_labels_outgrow_32_bits() {
    check(3, || {
        count(RawBakery::starting_at(2, u32::MAX - 1).unwrap(), &[1, 1])
    });
}
