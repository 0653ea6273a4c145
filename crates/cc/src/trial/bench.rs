//! One version of each function of a family, and a fresh object to try them on.

use std::cell::RefCell;
use std::mem;
use std::rc::Rc;

use super::limits::Gauge;
use super::machine::Machine;
use super::memory::{Cell, Value};
use crate::code::Code;
use crate::names::Op;
use crate::record::Cause::{Behaviour, Misfit};
use crate::record::Obstacle;

/// The thread that initialises objects; those of a trial count from 0.
const MAIN: i64 = -1;
/// A long loop that changes nothing is cut short, so only this many of its writes are looked for.
const ENOUGH_WRITES: usize = 32;

pub struct Kit<'a> {
    pub code: Vec<&'a Code>,
    /// All the machines of its trial report to this.
    pub gauge: Rc<RefCell<Gauge>>,
}

pub struct Bench<'a> {
    pub machine: Machine<'a>,
    pub object: Cell,
}

pub type Finding<T> = Result<T, Obstacle>;

/// `what` is the rest of a sentence that starts with the function's name.
pub fn obstacle(code: &Code, what: &str) -> Obstacle {
    let reason = format!("{} {what}", code.name);
    Obstacle::new(code.op.family(), code.place.clone(), reason)
}

/// A difference in behaviour, which `--mylib-force` may override.
pub fn require(holds: bool, code: &Code, otherwise: &str) -> Finding<()> {
    let difference = || obstacle(code, otherwise).of(Behaviour);
    holds.then_some(()).ok_or_else(difference)
}

impl<'a> Kit<'a> {
    /// `code` with the functions that it is most likely used with: those on its struct, in its file.
    pub fn around(code: &'a Code, all: &[&'a Code]) -> Kit<'a> {
        let file = |code: &'a Code| code.place.rsplit_once(':').map(|it| it.0);
        // Files may have their own names for one struct, but the two barriers have a struct each.
        let waits = || all.iter().filter(|it| it.op.is_barrier_wait());
        let mut kin = all.to_vec();
        kin.retain(|it| it.object == code.object || waits().all(|wait| wait.object != it.object));
        let distance =
            |it: &'a Code| (it != code, it.object != code.object, file(it) != file(code));
        kin.sort_by_key(|it| (it.op, distance(it)));
        kin.dedup_by(|a, b| a.name == b.name);
        let gauge = Rc::default();
        Kit { code: kin, gauge }
    }

    pub fn get(&self, op: Op) -> Option<&'a Code> {
        self.other_than("", op)
    }

    /// The first function for `op` that is not called `name`.
    pub fn other_than(&self, name: &str, op: Op) -> Option<&'a Code> {
        let mut all = self.code.iter().copied();
        all.find(|it| it.op == op && it.name != name)
    }

    pub fn zeroed(&self, total: i64) -> Bench<'a> {
        let mut machine = Machine::default();
        (machine.total, machine.gauge) = (total, self.gauge.clone());
        let object = machine.memory.allocate(false);
        Bench { machine, object }
    }

    /// An object made ready for `count` threads, where every global has the value `total`.
    pub fn bench(&self, count: i64, total: i64) -> Bench<'a> {
        let mut bench = self.zeroed(total);
        self.initialise(&mut bench, count);
        bench
    }

    /// Moves the bench on to another object.
    pub fn renew(&self, bench: &mut Bench<'a>, count: i64) {
        bench.object = bench.machine.memory.allocate(false);
        self.initialise(bench, count);
    }

    /// Gives the initialiser, if there is one.
    fn initialise(&self, bench: &mut Bench<'a>, count: i64) -> Option<&'a Code> {
        let init = self.code.iter().find(|it| it.op.is_init())?;
        bench.run(MAIN, init, count);
        Some(init)
    }

    /// An initialiser that acts only once may be called on an object that is in use.
    pub fn require_plain_init(&self) -> Finding<()> {
        let mut bench = self.bench(2, 2);
        let first = mem::take(&mut bench.machine.memory.writes).min(ENOUGH_WRITES);
        let what = "leaves an object alone if it is initialised already";
        match self.initialise(&mut bench, 2) {
            Some(init) => require(bench.machine.memory.writes >= first, init, what),
            None => Ok(()),
        }
    }

    /// A program may count on the calls doing nothing to an object that is not ready, if they do.
    pub fn require_no_idle_state(&self, code: &'a Code) -> Finding<()> {
        let mut destroyed = self.bench(2, 2);
        let setups = self.code.iter().filter(|it| it.op.is_setup());
        for destroy in setups.filter(|it| !it.op.is_init()) {
            destroyed.run(MAIN, destroy, 2);
        }
        let is_idle = |mut bench: Bench<'a>| {
            bench.run(0, code, 2) && bench.run(0, code, 2) && !bench.machine.refused_owner
        };
        let what = "lets threads pass when its object is not initialised, or is destroyed";
        require(!is_idle(self.zeroed(2)) && !is_idle(destroyed), code, what)
    }
}

impl<'a> Bench<'a> {
    pub fn pointer(&self) -> Value {
        Value::Pointer(self.object, 0)
    }

    /// Calls `code` with the object and a count, and gives whether it returns.
    pub fn run(&mut self, thread: i64, code: &'a Code, count: i64) -> bool {
        let call = self
            .machine
            .start(thread, code, &[self.pointer(), Value::Integer(count)]);
        self.machine.settle();
        self.machine.result(call).is_some()
    }

    /// How many objects of an array the code has reached.
    pub fn extent(&self) -> i64 {
        self.machine.memory.extent(self.object)
    }

    /// The library works on the one object that it is given.
    pub fn require_one_object(&self, code: &Code) -> Finding<()> {
        let what = "works on a whole array of objects, the library's on one";
        require(self.extent() == 1, code, what).map_err(|it| it.of(Misfit))
    }
}
