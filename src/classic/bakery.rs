//! Lamport's bakery (1974), in the form with a flag and a label: take a label above all that you
//! see, then let everyone with a lower one go first. Ids break ties.

use super::register::Register;
use super::{CreateError, MOST_THREADS, RawClassicLock, addresses_of, array, check_count};
use crate::sys::atomic::AtomicU64;
use crate::sys::atomic::Ordering::SeqCst;
use crate::wait::{self, Freeable};
use crossbeam_utils::CachePadded;
use std::ops::Range;

/// A first-come-first-served lock made of loads and stores. A passage reads every thread's line.
pub struct RawBakery(Freeable<Fields>);

struct Fields {
    customers: Box<[CachePadded<Customer>]>,
}

/// What one thread writes.
#[derive(Default)]
struct Customer {
    /// 0, or else odd. It changes with the label, so that a sleeper cannot miss a new one.
    wants: Register,
    /// Labels only grow. At a passage each nanosecond, 64 bits last for five centuries.
    label: AtomicU64,
}

impl RawBakery {
    /// A free lock whose labels go on from `label`, to show that they outgrow 32 bits.
    pub fn starting_at(threads: u32, label: u32) -> Result<Self, CreateError> {
        let lock = Self::new(threads)?;
        lock.0.customers[0].label.store(label.into(), SeqCst);
        Ok(lock)
    }
}

// SAFETY: of two threads that both want to enter, the one with the higher label and id waits.
unsafe impl RawClassicLock for RawBakery {
    fn new(threads: u32) -> Result<Self, CreateError> {
        check_count(threads, MOST_THREADS)?;
        Ok(Self(Freeable::new(Fields {
            customers: array(threads)?,
        })))
    }

    #[inline]
    fn threads(&self) -> u32 {
        self.0.customers.len() as u32
    }

    #[inline]
    fn lock(&self, id: u32) {
        let me = id as usize;
        let mine = &self.0.customers[me];
        mine.wants.write(1);
        let labels = self
            .0
            .customers
            .iter()
            .map(|customer| customer.label.load(SeqCst));
        let label = labels.fold(0, u64::max) + 1;
        mine.label.store(label, SeqCst);
        mine.wants.write((label as u32) << 1 | 1);

        // Whoever has once been seen behind us stays there: its next label will be above ours.
        for (other, theirs) in self.0.customers.iter().enumerate() {
            if other != me {
                theirs.wants.wait(|| {
                    theirs.wants.read() == 0 || (theirs.label.load(SeqCst), other) > (label, me)
                });
            }
        }
    }

    #[inline]
    fn unlock(&self, id: u32) {
        self.0.customers[id as usize].wants.write(0);
        wait::step_aside();
    }

    fn local_memory(&self, id: u32) -> Range<usize> {
        addresses_of(&self.0.customers[id as usize])
    }
}
