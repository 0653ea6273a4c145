//! Runs pasted code on simulated threads, which take turns until none can get any further.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::memory::{Cell, Memory, Value, ZERO};
use crate::code::{At, Code, ERROR_CHECKING, Primitive, RECURSIVE, Step, compute};

/// After this many turns in which nothing has changed, a thread that loops is taken to be waiting.
const IDLE_TURNS: usize = 300;
/// Ends a wait that keeps changing things, as one does that adds itself and backs out.
const MAX_TURNS: usize = 20_000;
/// The most objects that one `memset` is followed through.
const MAX_CLEARED: i64 = 4096;

/// One call of a pasted function.
#[derive(Clone, Copy)]
pub struct Call(usize);

struct Running<'a> {
    thread: i64,
    steps: &'a [Step],
    values: Vec<Value>,
    at: At,
    /// The condition variable that it sleeps on, and since when.
    asleep: Option<(Cell, usize)>,
    /// It has slept, and has yet to take its mutex back.
    was_asleep: bool,
    has_failed: bool,
}

/// What a step leads to.
enum Next {
    Go(Value),
    /// It is done, and other threads get their turn.
    Pause(Value),
    /// It has to be tried again.
    Block,
}

#[derive(Default)]
pub struct Machine<'a> {
    pub memory: Memory<'a>,
    calls: Vec<Running<'a>>,
    /// The value of every global that the code reads.
    pub total: i64,
    statics: HashMap<(&'a str, Option<i64>), Cell>,
    /// The thread that holds each mutex or write lock, and how many times.
    owners: HashMap<Cell, (i64, usize)>,
    sleeps: usize,
    /// A thread that runs only while it holds a mutex, and is the last to be signalled.
    pub absent: Option<i64>,
    /// glibc's rwlock has answered its own writer with EDEADLK.
    pub refused_owner: bool,
}

impl<'a> Machine<'a> {
    /// Nothing runs until [`Self::settle`].
    pub fn start(&mut self, thread: i64, code: &'a Code, arguments: &[Value]) -> Call {
        let initial = |step: &Step| match *step {
            Step::Argument(position) => arguments.get(position).copied().unwrap_or(ZERO),
            Step::Local => Value::Pointer(self.memory.allocate(true), 0),
            _ => ZERO,
        };
        let values = code.steps.iter().map(initial).collect();
        self.calls.push(Running {
            thread,
            steps: &code.steps,
            values,
            at: 0,
            asleep: None,
            was_asleep: false,
            has_failed: false,
        });
        Call(self.calls.len() - 1)
    }

    /// Makes a call, and gives its result if it returns.
    pub fn run(&mut self, thread: i64, code: &'a Code, arguments: &[Value]) -> Option<i64> {
        let call = self.start(thread, code, arguments);
        self.settle();
        self.result(call)
    }

    pub fn result(&self, call: Call) -> Option<i64> {
        let call = &self.calls[call.0];
        (call.at == call.steps.len()).then(|| call.values[call.at - 1].integer())
    }

    /// Whether a call has ended the program, or crashed.
    pub fn has_failed(&self) -> bool {
        self.calls.iter().any(|it| it.has_failed)
    }

    /// How many calls have returned so far.
    pub fn returns(&self) -> i64 {
        (0..self.calls.len())
            .filter_map(|it| self.result(Call(it)))
            .count() as i64
    }

    pub fn settle(&mut self) {
        let is_open = |it: &usize| self.result(Call(*it)).is_none();
        let open: Vec<_> = (0..self.calls.len()).filter(is_open).collect();
        let mut idle = 0;
        for _ in 0..MAX_TURNS {
            let changes = self.memory.changes;
            let moved = open.iter().filter(|&&call| self.take_turn(call)).count();
            idle = if self.memory.changes == changes {
                idle + 1
            } else {
                0
            };
            if moved == 0 || idle > IDLE_TURNS + open.len() {
                return;
            }
        }
    }

    /// Runs until the call ends, blocks, yields or loops. Gives whether it moved at all.
    fn take_turn(&mut self, index: usize) -> bool {
        let thread = self.calls[index].thread;
        if self.absent == Some(thread) && self.owners.values().all(|it| it.0 != thread) {
            return false;
        }
        let mut moved = false;
        loop {
            let call = &self.calls[index];
            let (at, step) = (call.at, call.steps.get(call.at));
            let Some(step) = step.filter(|_| !call.has_failed && call.asleep.is_none()) else {
                return moved;
            };
            let target = match *step {
                Step::Jump(target) => target,
                Step::JumpUnless(condition, target) if call.values[condition].integer() == 0 => {
                    target
                }
                _ => at + 1,
            };
            let (next, call) = (self.execute(index, step), &mut self.calls[index]);
            match next {
                None => call.has_failed = true,
                Some(Next::Block) => return moved || call.asleep.is_some(),
                Some(Next::Go(value) | Next::Pause(value)) => {
                    (call.values[at], call.at) = (value, target)
                }
            }
            moved = true;
            if target <= at || matches!(next, Some(Next::Pause(_))) {
                return true;
            }
        }
    }

    /// `None` if the program would end or crash here.
    fn execute(&mut self, index: usize, step: &'a Step) -> Option<Next> {
        let (call, memory) = (&self.calls[index], &mut self.memory);
        let values = &call.values;
        Some(Next::Go(match *step {
            Step::Number(number) => Value::Integer(number),
            Step::Global(_) => Value::Integer(self.total),
            Step::Static(ref name, per_thread) => {
                let entry = self
                    .statics
                    .entry((name, per_thread.then_some(call.thread)));
                Value::Pointer(*entry.or_insert_with(|| memory.allocate(per_thread)), 0)
            }
            Step::Field(of, ref name) => {
                let of = memory.cell(values[of])?;
                Value::Pointer(memory.field(of, name), 0)
            }
            Step::Load(address) => memory.cell(values[address]).map(|it| memory.load(it))?,
            Step::Store(address, value) => {
                let cell = memory.cell(values[address])?;
                memory.store(cell, values[value]);
                ZERO
            }
            Step::Binary(ref operator, a, b) => binary(operator, values[a], values[b])?,
            Step::Call(primitive, ref arguments) => {
                let argument = |n: usize| arguments.get(n).map_or(ZERO, |&it| values[it]);
                let (first, second) = (argument(0), argument(1));
                return self.primitive(index, primitive, first, second);
            }
            Step::Exit(_) => return None,
            _ => values[call.at],
        }))
    }

    fn primitive(
        &mut self,
        index: usize,
        primitive: Primitive,
        first: Value,
        second: Value,
    ) -> Option<Next> {
        use Primitive::*;
        Some(Next::Go(match primitive {
            Nothing => ZERO,
            Yield => return Some(Next::Pause(ZERO)),
            Allocate => Value::Pointer(self.memory.allocate(false), 0),
            Log2 => Value::Real(first.real()?.log2()),
            Log => Value::Real(first.real()?.ln()),
            Power => Value::Real(first.real()?.powf(second.real()?)),
            Ceiling => Value::Real(first.real()?.ceil()),
            Floor => Value::Real(first.real()?.floor()),
            Clear => {
                for offset in 0..second.integer().min(MAX_CLEARED) {
                    let cell = self
                        .memory
                        .cell(binary("+", first, Value::Integer(offset))?)?;
                    self.memory.clear(cell);
                }
                first
            }
            _ => {
                let (object, other) = (self.memory.cell(first)?, self.memory.cell(second));
                return self.synchronise(index, primitive, object, other);
            }
        }))
    }

    /// The object's own cell holds a mutex's kind, an rwlock's readers or a semaphore's count.
    fn synchronise(
        &mut self,
        index: usize,
        primitive: Primitive,
        object: Cell,
        other: Option<Cell>,
    ) -> Option<Next> {
        use Primitive::*;
        let status = |number: i32| Some(Next::Go(Value::Integer(number.into())));
        let (thread, number) = (self.calls[index].thread, self.memory.load(object).integer());
        let owner = self.owners.get(&object).copied();
        let is_mine = owner.is_some_and(|it| it.0 == thread);
        let mut set = |number| self.memory.store(object, Value::Integer(number));
        match (primitive, owner) {
            (MutexInit, _) => self
                .memory
                .store(object, other.map_or(ZERO, |it| self.memory.load(it))),
            (Lock | TryLock, Some((_, depth))) if is_mine && number == RECURSIVE => {
                _ = self.owners.insert(object, (thread, depth + 1))
            }
            (Lock, _) if is_mine && number == ERROR_CHECKING => return status(libc::EDEADLK),
            (Read | Write, _) if is_mine => {
                self.refused_owner = true;
                return status(libc::EDEADLK);
            }
            (Lock | TryLock, None) => _ = self.owners.insert(object, (thread, 1)),
            (Write | TryWrite, None) if number == 0 => _ = self.owners.insert(object, (thread, 1)),
            (Read | TryRead, None) | (Up, _) => set(number.wrapping_add(1)),
            (Down, _) | (Release, None) if number > 0 => set(number - 1),
            (Unlock, Some((owner, depth @ 2..))) => {
                _ = self.owners.insert(object, (owner, depth - 1))
            }
            (Unlock | Release, _) => {
                self.owners.remove(&object);
                return Some(Next::Pause(ZERO));
            }
            (TryLock | TryRead | TryWrite, _) => return status(libc::EBUSY),
            (Wait, _) => return Some(self.wait(index, object, other?)),
            (Signal | Broadcast, _) => {
                let mut sleepers: Vec<_> = self
                    .calls
                    .iter_mut()
                    .filter(|it| it.asleep.is_some_and(|it| it.0 == object))
                    .collect();
                sleepers.sort_by_key(|it| (self.absent == Some(it.thread), it.asleep));
                sleepers.truncate(if primitive == Signal { 1 } else { usize::MAX });
                sleepers.into_iter().for_each(|it| it.asleep = None);
            }
            _ => return Some(Next::Block),
        }
        status(0)
    }

    fn wait(&mut self, index: usize, condition: Cell, mutex: Cell) -> Next {
        let call = &mut self.calls[index];
        if !call.was_asleep {
            self.sleeps += 1;
            (call.asleep, call.was_asleep) = (Some((condition, self.sleeps)), true);
            self.owners.remove(&mutex);
        } else if let Entry::Vacant(free) = self.owners.entry(mutex) {
            call.was_asleep = false;
            free.insert((call.thread, 1));
            return Next::Go(ZERO);
        }
        Next::Block
    }
}

fn binary(operator: &str, a: Value, b: Value) -> Option<Value> {
    use Value::*;
    Some(match (operator, a, b) {
        ("+" | "-", Pointer(cell, index), Integer(_) | Real(_)) => {
            Pointer(cell, compute(operator, index, b.integer())?)
        }
        ("+", Integer(_), Pointer(..)) => binary(operator, b, a)?,
        ("/", Real(_), _) | ("/", _, Real(_)) => Real(a.real()? / b.real()?),
        _ => Integer(compute(operator, a.integer(), b.integer())?),
    })
}
