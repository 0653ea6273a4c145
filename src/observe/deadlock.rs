//! Circles of threads that each wait for the next.
//!
//! A circle is closed by a thread that begins to wait, so each looks for one then, and if it finds
//! none it waits as it always would. The records are not read all at once, so one look can mislead.
//! If a second finds every thread in the same wait as before, none of them has moved in between.

use super::holds::{self, SelfWait};
use super::ledger::Use;
use super::pages::Pages;
use super::process::{self, Thread};
use super::threads::{self, Narrator, Told};
use super::{stall, start};
use crate::sys::atomic::AtomicBool;
use crate::sys::atomic::Ordering::Relaxed;
use std::fmt;
use std::time::Duration;

/// Waits for the lock, for at most the time if there is one. False means that the time ran out.
pub type Attempt<'a> = &'a mut dyn FnMut(Option<Duration>) -> bool;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Waiter {
    thread: Thread,
    call: Use,
    since: u64,
}

/// Why the calling thread's wait may never end.
enum Trouble {
    /// It starts with the caller.
    Circle(Pages<Waiter>),
    /// This holder has exited.
    Abandoned(Thread),
}

pub fn wait(call: Use, narrator: &dyn Narrator, attempt: Attempt) {
    /// Of several threads that see one circle, only one is to speak.
    static IS_ENDING: AtomicBool = AtomicBool::new(false);

    let patience = start::tools().patience;
    let (mut waited, mut has_spoken) = (Duration::ZERO, false);
    let mut earlier = Trouble::find(call);
    while let Some(suspected) = earlier {
        let pause = stall::pause_after(waited);
        if attempt(Some(pause)) {
            return;
        }
        waited += pause;
        let is_long = waited >= patience;
        let is_hopeless = suspected.is_hopeless(is_long);
        earlier = Trouble::find(call);
        if earlier.as_ref() != Some(&suspected) {
            continue;
        }
        let finding = Finding(&suspected, call, narrator);
        if is_hopeless && !IS_ENDING.swap(true, Relaxed) {
            narrator.tell(format_args!("deadlock: {finding}\n  Aborting."));
            std::process::abort();
        }
        if is_long && !std::mem::replace(&mut has_spoken, true) {
            narrator.tell(format_args!(
                "a wait of {patience:?}: {finding}\n  Another thread may yet unlock it. Still waiting."
            ));
        }
    }
    attempt(None);
}

impl Trouble {
    fn find(call: Use) -> Option<Self> {
        let abandoned = || {
            let holders = holds::keeping_out(call.lock, call.access);
            holders.iter().copied().find(|thread| thread.has_exited())
        };
        (shortest_circle().map(Self::Circle)).or_else(|| abandoned().map(Self::Abandoned))
    }

    fn is_hopeless(&self, is_long: bool) -> bool {
        match self {
            Self::Circle(circle) if circle.len() == 1 => {
                stall::is_self_wait_hopeless(circle[0].call.access, is_long)
            }
            Self::Circle(_) if !holds::program_hands_locks_over() => true,
            _ => process::others_are_at_rest(),
        }
    }
}

impl PartialEq for Trouble {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Circle(one), Self::Circle(other)) => **one == **other,
            (Self::Abandoned(one), Self::Abandoned(other)) => one == other,
            _ => false,
        }
    }
}

/// A breadth-first search from the calling thread, back to it.
fn shortest_circle() -> Option<Pages<Waiter>> {
    let waiter = |thread| {
        threads::wait_of(thread).map(|(call, since)| Waiter {
            thread,
            call,
            since,
        })
    };
    let me = Thread::current();
    // Each with the index of the one that waits for it.
    let mut reached = Pages::new();
    reached.push((waiter(me)?, None));
    let mut index = 0;
    loop {
        let ahead = threads::ahead_of(reached.get(index)?.0.call);
        if ahead.contains(&me) {
            break;
        }
        for next in ahead.iter().copied().filter_map(waiter) {
            if reached.iter().all(|(known, _)| known.thread != next.thread) {
                reached.push((next, Some(index)));
            }
        }
        index += 1;
    }
    let mut circle = Pages::new();
    let way_back = std::iter::successors(Some(index), |&index| reached[index].1);
    way_back.for_each(|index| circle.push(reached[index].0));
    circle.reverse();
    Some(circle)
}

struct Finding<'a>(&'a Trouble, Use, &'a dyn Narrator);

impl Finding<'_> {
    fn write_step(
        &self,
        waiter: Thread,
        call: Use,
        ahead: Thread,
        out: &mut fmt::Formatter,
    ) -> fmt::Result {
        write!(out, "\n  {waiter} waits for {}", Told(call, self.2))?;
        match threads::taking(ahead, call.lock) {
            Some(taking) => write!(out, "\n    {ahead} took {}", Told(taking, self.2)),
            None => write!(out, "\n    behind {ahead}, which waits to write"),
        }
    }
}

impl fmt::Display for Finding<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let call = self.1;
        let circle = match self.0 {
            Trouble::Circle(circle) => circle,
            &Trouble::Abandoned(holder) => {
                holds::describe(call.lock, call.access, out)?;
                return self.write_step(Thread::current(), call, holder, out);
            }
        };
        match SelfWait::find(call.lock, call.access) {
            Some(self_wait) if circle.len() == 1 => write!(out, "a relock: {self_wait}")?,
            _ => write!(out, "{} threads wait for each other", circle.len())?,
        }
        let mut steps = circle.iter().zip(circle.iter().cycle().skip(1));
        steps.try_for_each(|(waiter, next)| {
            self.write_step(waiter.thread, waiter.call, next.thread, out)
        })
    }
}
