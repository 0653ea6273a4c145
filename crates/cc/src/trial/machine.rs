//! Runs pasted code on simulated threads, which take turns until none can get any further.

use std::cell::RefCell;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::limits::Gauge;
use super::memory::{Cell, Memory, Value, ZERO};
use crate::code::Primitive::{self, *};
use crate::code::{At, Code, ERROR_CHECKING, RECURSIVE, Step, compute};

/// After this many turns that lead to nothing new, a thread that loops is taken to be waiting.
const IDLE_TURNS: usize = 300;
/// Fewer will do if not even a local variable changes, and no thread sleeps.
const STILL_TURNS: usize = 16;
/// Ends a wait that keeps changing things, as one does that counts its tries in the object.
const MAX_TURNS: usize = 20_000;
/// The most objects that one `memset` is followed through.
const MAX_CLEARED: i64 = 4096;

/// One call of a pasted function.
#[derive(Clone, Copy)]
pub struct Call(usize);

#[derive(Default)]
struct Running<'a> {
    thread: i64,
    steps: &'a [Step],
    values: Vec<Value>,
    at: At,
    /// The condition variable that it sleeps on, and since when.
    asleep: Option<(Cell, usize)>,
    /// It has slept, and has yet to take its mutex back.
    was_asleep: bool,
    /// The last `usleep` that it has made.
    pause: Option<*const Step>,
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
    pub gauge: Rc<RefCell<Gauge>>,
    calls: Vec<Running<'a>>,
    /// The calls that have not returned.
    pub open: Vec<usize>,
    /// How many turns they have had since the last call began.
    turns: usize,
    /// The value of every global that the code reads.
    pub total: i64,
    statics: BTreeMap<(&'a str, Option<i64>), Cell>,
    /// The thread that holds each mutex or write lock, and how many times.
    owners: BTreeMap<Cell, (i64, usize)>,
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
        self.open.push(self.calls.len());
        let mut call = Running::default();
        (call.thread, call.steps, call.values) = (thread, &code.steps, values);
        self.calls.push(call);
        Call(self.calls.len() - 1)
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
        (self.calls.len() - self.open.len()) as i64
    }

    /// Wakes the sleepers so many times without cause. Gives how many calls are still open.
    pub fn wake_all(&mut self, times: i64) -> usize {
        for _ in 0..times {
            let woken = self.calls.iter_mut().filter_map(|it| it.asleep.take());
            if woken.count() > 0 {
                self.settle();
            }
        }
        self.open.len()
    }

    pub fn settle(&mut self) {
        let (open, extra) = (self.open.clone(), self.gauge.borrow().extra_turns());
        let (mut seen, mut last_new, mut last_change) = (BTreeSet::new(), 0, 0);
        for turn in 0..MAX_TURNS + extra {
            self.turns = turn;
            let moved = open.iter().filter(|&&call| self.take_turn(call)).count();
            if seen.insert(self.memory.hash) {
                last_new = turn;
            }
            if std::mem::take(&mut self.memory.has_changed) {
                last_change = turn;
            }
            let end = (last_new + IDLE_TURNS + extra).min(last_change + STILL_TURNS);
            if moved == 0 || turn > end + open.len() {
                break;
            }
        }
        let calls = &self.calls;
        self.open.retain(|&it| calls[it].at < calls[it].steps.len());
        if let ([only], []) = (&open[..], &self.open[..]) {
            let mut gauge = self.gauge.borrow_mut();
            gauge.pause = gauge.pause.or(calls[*only].pause);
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
                Step::JumpUnless(condition, target)
                    if call.values[condition].real() == Some(0.0) =>
                {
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

    /// `None` if the program would end or crash here, or if the value is not known. The gauge is
    /// told of the second.
    fn execute(&mut self, index: usize, step: &'a Step) -> Option<Next> {
        let (call, memory) = (&self.calls[index], &mut self.memory);
        let (values, mut gauge) = (&call.values, self.gauge.borrow_mut());
        match *step {
            Step::Binary(_, a, b) => gauge.note(step, values[a], values[b]),
            Step::Convert(a, _) | Step::JumpUnless(a, _) => gauge.note(step, values[a], ZERO),
            Step::Call(Primitive::Down, ref all) => {
                let count = memory.cell(values[all[0]]).map(|it| memory.load(it))?;
                gauge.note(step, count, ZERO)
            }
            _ => None,
        };
        Some(Next::Go(match *step {
            Step::Number(number) => Value::Integer(number),
            Step::Global(_) => Value::Integer(self.total),
            Step::Static(ref name, per_thread) => {
                let owner = per_thread.then_some(call.thread);
                let entry = self.statics.entry((name, owner));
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
            Step::Binary(ref operator, a, b) => {
                let value = binary(operator, values[a], values[b]);
                let is_crash = values[b] == ZERO && operator.contains(['/', '%']);
                if value.is_none() && !is_crash {
                    gauge.unknown = Some(step);
                }
                value?
            }
            Step::Convert(from, to) => match values[from] {
                pointer @ Value::Pointer(..) => pointer,
                it => (to.convert(it.integer())).map_or(Value::Real(it.real()?), Value::Integer),
            },
            Step::Call(Primitive::Sleep, _) => {
                *gauge.sleeps.entry(step).or_default() |= self.turns > IDLE_TURNS;
                self.calls[index].pause = Some(step);
                memory.has_changed = true;
                return Some(Next::Pause(ZERO));
            }
            Step::Call(primitive, ref arguments) => {
                let argument = |n: usize| arguments.get(n).map_or(ZERO, |&it| values[it]);
                let arguments = [0, 1].map(argument);
                drop(gauge);
                return self.primitive(index, primitive, arguments);
            }
            Step::Exit(_) => return None,
            _ => values[call.at],
        }))
    }

    fn primitive(&mut self, index: usize, primitive: Primitive, of: [Value; 2]) -> Option<Next> {
        let [first, second] = of;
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
                    let address = binary("+", first, Value::Integer(offset))?;
                    let cell = self.memory.cell(address)?;
                    self.memory.clear(cell);
                }
                first
            }
            _ => return self.synchronise(index, primitive, of),
        }))
    }

    /// The object's own cell holds a mutex's kind, an rwlock's readers or a semaphore's count.
    fn synchronise(&mut self, index: usize, primitive: Primitive, of: [Value; 2]) -> Option<Next> {
        let (object, other) = (self.memory.cell(of[0])?, self.memory.cell(of[1]));
        let status = |number: i32| Some(Next::Go(Value::Integer(number.into())));
        let (thread, number) = (self.calls[index].thread, self.memory.load(object).integer());
        let owner = self.owners.get(&object).copied();
        let is_mine = owner.is_some_and(|it| it.0 == thread);
        let kind = other.map_or(0, |it| self.memory.load(it).integer());
        let mut set = |number| self.memory.store(object, Value::Integer(number));
        match (primitive, owner) {
            (MutexInit, _) => set(kind),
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
                let (calls, mut sleepers) = (&mut self.calls, self.open.clone());
                sleepers.retain(|&it| calls[it].asleep.is_some_and(|it| it.0 == object));
                sleepers
                    .sort_by_key(|&it| (self.absent == Some(calls[it].thread), calls[it].asleep));
                sleepers.truncate(if primitive == Signal { 1 } else { usize::MAX });
                sleepers.into_iter().for_each(|it| calls[it].asleep = None);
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
        ("+" | "-", Pointer(cell, index), Integer(b)) => {
            Pointer(cell, compute(operator, index, b)?)
        }
        ("+", Integer(_), Pointer(..)) => binary(operator, b, a)?,
        (_, Real(_), _) | (_, _, Real(_)) => match (operator, a.real()?, b.real()?) {
            // The gauge cannot follow a sum of fractions, and its rounding depends on its type.
            ("+" | "-", a, b) if a.fract() != 0.0 && b.fract() != 0.0 => return None,
            ("+", a, b) => Real(a + b),
            ("-", a, b) => Real(a - b),
            ("*", a, b) => Real(a * b),
            ("/", a, b) => Real(a / b),
            (_, a, b) => Integer(compute(operator, a.partial_cmp(&b)? as i64, 0)?),
        },
        (_, Integer(a), Integer(b)) => Integer(compute(operator, a, b)?),
        // Neither addresses nor sizes are known, so only the elements of one array have an order.
        ("==" | "!=" | "not_eq", ..) => Integer(compute(operator, a.integer(), b.integer())?),
        ("<" | ">" | "<=" | ">=", Pointer(one, a), Pointer(other, b)) if one == other => {
            Integer(compute(operator, a, b)?)
        }
        _ => return None,
    })
}
