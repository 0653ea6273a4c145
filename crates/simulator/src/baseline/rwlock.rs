//! An rwlock that counts its readers in one word and prefers them, as POSIX's default one does.

use super::mutex::FutexMutex;
use crate::primitive::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::SeqCst;
use crate::sys::futex;
use crate::wait::ANYONE;

/// A writer holds the lock. Readers that come count themselves, and hold it once this is cleared.
const WRITING: u32 = 1;
/// The last reader to leave turns this into WRITING.
const WRITER_WAITS: u32 = 2;
const READERS_ASLEEP: u32 = 4;
const ONE_READER: u32 = 8;

#[derive(Default)]
#[repr(align(64))]
pub struct FutexRwLock {
    state: AtomicU32,
    /// Lets one writer at a time at the state.
    writers: FutexMutex,
    /// Sleepers use these, which unlike the state stay the same while readers come and go.
    turns_to_read: AtomicU32,
    turns_to_write: AtomicU32,
}

impl FutexRwLock {
    fn update(&self, update: impl FnMut(u32) -> Option<u32>) -> u32 {
        let (Ok(before) | Err(before)) = self.state.fetch_update(SeqCst, SeqCst, update);
        before
    }
}

fn sleep_while(turns: &AtomicU32, must_wait: impl Fn() -> bool) {
    loop {
        let turn = turns.load(SeqCst);
        if !must_wait() {
            return;
        }
        futex::wait(turns.into(), turn, ANYONE, None);
    }
}

fn give_turn(turns: &AtomicU32) {
    turns.fetch_add(1, SeqCst);
    futex::wake(turns.into(), ANYONE, ANYONE);
}

impl Lock for FutexRwLock {
    fn read(&self, _: u32) {
        if self.state.fetch_add(ONE_READER, SeqCst) & WRITING != 0 {
            let mark = |state| {
                (state & (WRITING | READERS_ASLEEP) == WRITING).then_some(state | READERS_ASLEEP)
            };
            sleep_while(&self.turns_to_read, || self.update(mark) & WRITING != 0);
        }
    }

    fn unlock_read(&self, _: u32) {
        const LAST_BEFORE_WRITER: u32 = ONE_READER | WRITER_WAITS;
        let leave = |state| match state {
            LAST_BEFORE_WRITER => Some(WRITING),
            _ => Some(state - ONE_READER),
        };
        if self.update(leave) == LAST_BEFORE_WRITER {
            give_turn(&self.turns_to_write);
        }
    }

    fn lock(&self, _: u32) {
        self.writers.lock();
        let ask = |state| Some(state | if state == 0 { WRITING } else { WRITER_WAITS });
        if self.update(ask) != 0 {
            sleep_while(&self.turns_to_write, || {
                self.state.load(SeqCst) & WRITING == 0
            });
        }
    }

    fn unlock(&self, _: u32) {
        if self.state.fetch_and(!(WRITING | READERS_ASLEEP), SeqCst) & READERS_ASLEEP != 0 {
            give_turn(&self.turns_to_read);
        }
        self.writers.unlock();
    }
}
