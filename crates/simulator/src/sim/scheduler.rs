//! Cores, their run queues, and the agenda of what happens next.
//!
//! It keeps what a lock notices of Linux's scheduler. A woken thread goes to an idle core if there
//! is one, and otherwise to its last, where it preempts a thread that has run for longer at a
//! stretch than it did itself. Threads on one core take turns by time slices and by yields. A core
//! that has run out of threads takes one from the longest queue.

use super::costs::Costs;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    /// This thread is due on its core.
    Resume,
    /// Another thread's call wakes this thread.
    Wake,
    /// This thread's sleep times out.
    Alarm,
    /// This core's time slice ends.
    Tick,
}

/// A time, what happens then, to which thread or core, and the thread's `epoch`.
type Entry = Reverse<(u64, Event, u16, u32)>;

#[derive(Default)]
pub struct Thread {
    /// Its own time, which runs ahead of the agenda's while it needs nothing from the others.
    pub now: u64,
    pub core: u32,
    /// When its buffered stores will have left the core.
    pub stores_done: u64,
    /// It has paused or yielded since its last access, so it is waiting for a write.
    pub is_polling: bool,
    /// It is in a sleep that nothing has ended yet.
    pub is_asleep: bool,
    pub has_timed_out: bool,
    has_alarm: bool,
    /// Grows to cancel the thread's entry in the agenda.
    epoch: u32,
    /// What it had left of a stretch of work when it was preempted.
    work_left: u64,
    /// Its CPU time since it last went to the back of a queue, or woke.
    stretch: u64,
}

#[derive(Default)]
struct Core {
    running: Option<u32>,
    /// When that thread got the core.
    since: u64,
    queue: VecDeque<u32>,
}

pub struct Scheduler {
    pub costs: Costs,
    pub threads: Vec<Thread>,
    /// The time up to which everything has happened.
    pub time: u64,
    cores: Vec<Core>,
    sockets: u32,
    agenda: BinaryHeap<Entry>,
    idle_cores: u32,
    queued: u32,
    /// The threads that have ended, or sleep without an alarm.
    inert: usize,
    /// The CPU time of the turns on a core that have ended.
    cpu_time: u64,
}

impl Scheduler {
    /// Deals the threads out to the cores.
    pub fn new(cores: u32, sockets: u32, threads: u32, costs: Costs) -> Self {
        let mut scheduler = Self {
            costs,
            threads: (0..threads).map(|_| Thread::default()).collect(),
            time: 0,
            cores: (0..cores).map(|_| Core::default()).collect(),
            sockets,
            agenda: BinaryHeap::new(),
            idle_cores: cores,
            queued: 0,
            inert: 0,
            cpu_time: 0,
        };
        for id in 0..threads {
            match id < cores {
                true => scheduler.start(id, id, 0),
                false => scheduler.enqueue(id % cores, id, VecDeque::push_back),
            }
        }
        for core in 0..cores {
            let phase = costs.slice * u64::from(core) / u64::from(cores);
            scheduler.plan(costs.slice + phase, Event::Tick, core, 0);
        }
        scheduler
    }

    pub fn socket_of(&self, core: u32) -> u32 {
        core * self.sockets / self.cores.len() as u32
    }

    /// The CPU time of all threads so far.
    pub fn cpu_time(&self) -> u64 {
        let busy = self.cores.iter().filter(|core| core.running.is_some());
        self.cpu_time + busy.map(|core| self.turn_so_far(core)).sum::<u64>()
    }

    /// Moves on to the next thread that is due. There is none if all have ended or sleep for ever.
    pub fn advance(&mut self) -> Option<u32> {
        while self.inert < self.threads.len() {
            let Reverse((time, event, id, epoch)) = self.agenda.pop()?;
            let id = u32::from(id);
            self.time = self.time.max(time);
            match event {
                Event::Tick => self.tick(id),
                _ if self.threads[id as usize].epoch != epoch => {}
                Event::Resume => return Some(id),
                Event::Wake => self.place(id, self.costs.wake_delay),
                Event::Alarm => {
                    let thread = &mut self.threads[id as usize];
                    (thread.is_asleep, thread.has_timed_out) = (false, true);
                    self.place(id, self.costs.nap_lateness);
                }
            }
        }
        None
    }

    /// Whether nothing happens before the running thread's time. If something does, the thread is
    /// put on the agenda, and has to suspend.
    #[inline]
    pub fn is_next(&mut self, id: u32) -> bool {
        let now = self.threads[id as usize].now;
        let is_next = (self.agenda.peek()).is_none_or(|&Reverse((first, ..))| now <= first);
        match is_next {
            true => self.time = self.time.max(now),
            false => self.plan_for(id, now, Event::Resume),
        }
        is_next
    }

    /// Whether other threads are waiting for this one's core.
    pub fn has_rivals(&self, id: u32) -> bool {
        let core = self.threads[id as usize].core;
        !self.cores[core as usize].queue.is_empty()
    }

    /// Sends the running thread to the back of its core's queue.
    pub fn rotate(&mut self, id: u32) {
        let core = self.stop(id);
        self.threads[id as usize].stretch = 0;
        self.enqueue(core, id, VecDeque::push_back);
        self.fill(core);
    }

    /// Takes the running thread off its core, until [`Self::wake`] or the alarm.
    pub fn sleep(&mut self, id: u32, alarm: Option<u64>) {
        let core = self.stop(id);
        let thread = &mut self.threads[id as usize];
        (thread.is_asleep, thread.has_timed_out) = (true, false);
        thread.has_alarm = alarm.is_some();
        match alarm {
            Some(time) => self.plan_for(id, time, Event::Alarm),
            None => self.inert += 1,
        }
        self.fill(core);
    }

    /// Wakes `sleepers` one after another, on the time of `waker`.
    pub fn wake(&mut self, waker: u32, sleepers: &[u32]) {
        for (&id, woken) in sleepers.iter().zip(0..) {
            let is_elsewhere = self.threads[id as usize].core != self.threads[waker as usize].core;
            let interrupts = woken < self.idle_cores || (is_elsewhere && self.preempts(id));
            let thread = &mut self.threads[id as usize];
            thread.is_asleep = false;
            thread.epoch += 1;
            self.inert -= usize::from(!thread.has_alarm);
            self.plan_for(id, self.threads[waker as usize].now, Event::Wake);
            self.threads[waker as usize].now += match interrupts {
                true => self.costs.wake_call.saturating_sub(self.costs.system_call),
                false => self.costs.enqueue(),
            };
        }
    }

    fn plan(&mut self, time: u64, event: Event, id: u32, epoch: u32) {
        self.agenda.push(Reverse((time, event, id as u16, epoch)));
    }

    fn plan_for(&mut self, id: u32, time: u64, event: Event) {
        self.plan(time, event, id, self.threads[id as usize].epoch);
    }

    fn turn_so_far(&self, core: &Core) -> u64 {
        self.time.saturating_sub(core.since)
    }

    /// How long the core's thread has run at a stretch.
    fn stretch_on(&self, core: u32) -> u64 {
        let core = &self.cores[core as usize];
        core.running.map_or(0, |id| {
            self.threads[id as usize].stretch + self.turn_so_far(core)
        })
    }

    fn preempts(&self, id: u32) -> bool {
        let Thread { core, stretch, .. } = self.threads[id as usize];
        stretch < self.stretch_on(core)
    }

    /// Finds a core for a thread that has woken. An idle one runs it after `delay`.
    fn place(&mut self, id: u32, delay: u64) {
        let (last, preempts) = (self.threads[id as usize].core, self.preempts(id));
        self.threads[id as usize].stretch = 0;
        if let Some(core) = self.idle_core_near(last) {
            // Both were measured with the calls, which the threads pay for by themselves.
            let delay = delay.saturating_sub(self.costs.system_call);
            self.cpu_time += (self.costs.sleeper_cpu).saturating_sub(self.costs.system_call);
            self.start(core, id, delay);
            self.cores[core as usize].since += delay;
        } else if let Some(other) = self.cores[last as usize].running.filter(|_| preempts) {
            self.stop(other);
            self.enqueue(last, other, VecDeque::push_front);
            self.start(last, id, self.costs.switch());
        } else {
            self.enqueue(last, id, VecDeque::push_back);
        }
    }

    fn idle_core_near(&self, last: u32) -> Option<u32> {
        if self.idle_cores == 0 {
            return None;
        }
        let count = self.cores.len() as u32;
        let mut idle = ((last..count).chain(0..last))
            .filter(|&core| self.cores[core as usize].running.is_none());
        (idle.clone())
            .find(|&core| self.socket_of(core) == self.socket_of(last))
            .or_else(|| idle.next())
    }

    fn tick(&mut self, core: u32) {
        self.plan(self.time + self.costs.slice, Event::Tick, core, 0);
        if let Some(id) = self.steal(self.cores[core as usize].queue.len() + 2) {
            self.enqueue(core, id, VecDeque::push_back);
        }
        match self.cores[core as usize].running {
            None => self.fill(core),
            Some(id) if self.has_rivals(id) && self.stretch_on(core) >= self.costs.slice / 2 => {
                self.rotate(id);
            }
            Some(_) => {}
        }
    }

    fn enqueue(&mut self, core: u32, id: u32, push: fn(&mut VecDeque<u32>, u32)) {
        push(&mut self.cores[core as usize].queue, id);
        self.queued += 1;
    }

    /// Takes a thread from the longest queue, if that has at least `length`.
    fn steal(&mut self, length: usize) -> Option<u32> {
        if self.queued == 0 {
            return None;
        }
        let queues = self.cores.iter_mut().map(|core| &mut core.queue);
        let longest = queues.max_by_key(|queue| queue.len())?;
        let id = (longest.len() >= length).then(|| longest.pop_back())??;
        self.queued -= 1;
        Some(id)
    }

    /// Gives an idle core its next thread, if there is any.
    fn fill(&mut self, core: u32) {
        let own = self.cores[core as usize].queue.pop_front();
        self.queued -= u32::from(own.is_some());
        if let Some(id) = own.or_else(|| self.steal(1)) {
            self.start(core, id, self.costs.switch());
        }
    }

    fn start(&mut self, core: u32, id: u32, delay: u64) {
        let thread = &mut self.threads[id as usize];
        let due = self.time + delay + std::mem::take(&mut thread.work_left);
        (thread.core, thread.now) = (core, due);
        let core = &mut self.cores[core as usize];
        (core.running, core.since) = (Some(id), self.time);
        self.idle_cores -= 1;
        self.plan_for(id, due, Event::Resume);
    }

    /// Takes a thread off its core, and returns that.
    fn stop(&mut self, id: u32) -> u32 {
        let core = self.threads[id as usize].core;
        let turn = self.turn_so_far(&self.cores[core as usize]);
        let thread = &mut self.threads[id as usize];
        thread.epoch += 1;
        thread.work_left = thread.now.saturating_sub(self.time);
        thread.stretch += turn;
        self.cpu_time += turn;
        self.cores[core as usize].running = None;
        self.idle_cores += 1;
        core
    }
}
