//! Sending events to the command.

use super::event::{Event, What};
use super::layout::{EVENTS, Header, TICK};
use super::memory;
use crate::thread;
use mylib::sys::{self, Deadline};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A command that reads nothing for this many ticks has been stopped or killed.
const STALLED_AFTER_TICKS: u32 = 1000;

/// Sends an event of this process. If the queue is full, this waits for as long as the command
/// keeps reading it.
pub fn send(header: &Header, what: What) {
    send_about(header, memory::process_id(), what);
}

#[inline(never)]
pub fn send_about(header: &Header, process_id: u32, what: What) {
    /// One more than the position at which the command was last given up on.
    static STALLED_AT: AtomicU64 = AtomicU64::new(0);

    let (mut position, mut naps) = (0, 0);
    while header.is_heard.load(Relaxed) && !try_send(header, process_id, what) {
        let now = header.queue.read.load(Relaxed) + 1;
        naps = if now == position { naps + 1 } else { 0 };
        position = now;
        if naps == STALLED_AFTER_TICKS || STALLED_AT.load(Relaxed) == position {
            STALLED_AT.store(position, Relaxed);
            header.tallies.dropped_events.fetch_add(1, Relaxed);
            return;
        }
        let nap = Deadline::after(TICK);
        sys::futex::wait(
            (&sys::atomic::AtomicU32::new(0)).into(),
            0,
            u32::MAX,
            Some(&nap),
        );
    }
}

/// Returns false if the queue is full.
pub fn try_send(header: &Header, process_id: u32, what: What) -> bool {
    let queue = &header.queue;
    let event = Event {
        process_id,
        thread: thread::id(),
        what,
    };
    let words = event.encode();
    // Acquire pairs with the command's store, which follows its last look at the slot.
    let claim = |claimed| (claimed < queue.read.load(Acquire) + EVENTS as u64).then(|| claimed + 1);
    let Ok(position) = queue.claimed.fetch_update(Relaxed, Relaxed, claim) else {
        return false;
    };
    let slot = &queue.slots[position as usize % EVENTS];
    (slot.words.iter().zip(words)).for_each(|(place, word)| place.store(word, Relaxed));
    // Pairs with the command's load.
    slot.sequence.store(position + 1, Release);
    true
}
