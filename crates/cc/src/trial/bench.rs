//! One version of each function of a family, and a fresh object to try them on.

use std::mem;

use super::machine::Machine;
use super::memory::{Cell, Value};
use crate::code::Code;
use crate::names::Op;
use crate::record::Obstacle;

/// The thread that initialises objects; those of a trial count from 0.
const MAIN: i64 = -1;
/// A long loop that changes nothing is cut short, so only this many of its writes are looked for.
const ENOUGH_WRITES: usize = 32;

#[derive(PartialEq)]
pub struct Kit<'a>(Vec<&'a Code>);

pub struct Bench<'a> {
    pub machine: Machine<'a>,
    pub object: Cell,
}

pub type Finding<T> = Result<T, Obstacle>;

/// `what` is the rest of a sentence that starts with the function's name.
pub fn obstacle(code: &Code, what: &str) -> Obstacle {
    Obstacle::new(
        code.op.family(),
        code.place.clone(),
        format!("{} {what}", code.name),
    )
}

/// A difference in behaviour, which `--mylib-force` may override.
pub fn require(holds: bool, code: &Code, otherwise: &str) -> Finding<()> {
    if holds {
        Ok(())
    } else {
        Err(obstacle(code, otherwise).forceable(true))
    }
}

impl<'a> Kit<'a> {
    /// `code` with the functions that it is most likely used with: those on its struct, in its file.
    pub fn around(code: &'a Code, all: &[&'a Code]) -> Kit<'a> {
        let file = |code: &'a Code| code.place.rsplit_once(':').map(|it| it.0);
        // Files may have their own names for one struct, but the two barriers have a struct each.
        let is_other_barrier = |it: &Code| {
            let has_wait = |object| {
                all.iter()
                    .any(|it| it.op.is_barrier_wait() && it.object == object)
            };
            it.object != code.object && has_wait(it.object.as_str())
        };
        let mut kin: Vec<_> = all
            .iter()
            .copied()
            .filter(|it| !is_other_barrier(it))
            .collect();
        kin.sort_by_key(|&it| {
            (
                it.op,
                it != code,
                it.object != code.object,
                file(it) != file(code),
            )
        });
        kin.dedup_by(|a, b| a.name == b.name);
        Kit(kin)
    }

    pub fn get(&self, op: Op) -> Option<&'a Code> {
        self.0.iter().copied().find(|it| it.op == op)
    }

    /// The first function for `op` that is not called `name`.
    pub fn other_than(&self, name: &str, op: Op) -> Option<&'a Code> {
        self.0
            .iter()
            .copied()
            .find(|it| it.op == op && it.name != name)
    }

    /// The numbers up to `most` that the code has in it.
    pub fn numbers(&self, most: i64) -> impl Iterator<Item = i64> {
        self.0
            .iter()
            .flat_map(|it| it.numbers())
            .filter(move |it| *it <= most)
    }

    /// An object made ready for `count` threads, where every global has the value `total`.
    pub fn bench(&self, count: i64, total: i64) -> Bench<'a> {
        let mut bench = Bench::zeroed(total);
        bench.object = self.new_object(&mut bench.machine, count);
        bench
    }

    pub fn new_object(&self, machine: &mut Machine<'a>, count: i64) -> Cell {
        let object = machine.memory.allocate(false);
        self.initialise(machine, object, count);
        object
    }

    /// Gives the initialiser, if there is one.
    fn initialise(&self, machine: &mut Machine<'a>, object: Cell, count: i64) -> Option<&'a Code> {
        let init = self.0.iter().find(|it| it.op.is_init())?;
        machine.run(
            MAIN,
            init,
            &[Value::Pointer(object, 0), Value::Integer(count)],
        );
        Some(init)
    }

    /// An initialiser that acts only once may be called on an object that is in use.
    pub fn require_plain_init(&self) -> Finding<()> {
        let Bench {
            mut machine,
            object,
        } = self.bench(2, 2);
        let first = mem::take(&mut machine.memory.writes).min(ENOUGH_WRITES);
        let Some(init) = self.initialise(&mut machine, object, 2) else {
            return Ok(());
        };
        require(
            machine.memory.writes >= first,
            init,
            "leaves an object alone if it is initialised already",
        )
    }

    /// The library works on the one object that it is given.
    pub fn require_one_object(&self, bench: &Bench, code: &Code) -> Finding<()> {
        match bench.machine.memory.extent(bench.object) {
            1 => Ok(()),
            _ => Err(obstacle(
                code,
                "works on a whole array of objects, the library's on one",
            )),
        }
    }

    /// A program may count on the calls doing nothing to an object that is not ready, if they do.
    pub fn require_no_idle_state(&self, code: &'a Code) -> Finding<()> {
        let mut destroyed = self.bench(2, 2);
        for destroy in self
            .0
            .iter()
            .filter(|it| it.op.is_setup() && !it.op.is_init())
        {
            destroyed
                .machine
                .run(MAIN, destroy, &[destroyed.pointer(), Value::Integer(2)]);
        }
        for mut bench in [Bench::zeroed(2), destroyed] {
            let mut passes = || {
                bench
                    .machine
                    .run(
                        0,
                        code,
                        &[Value::Pointer(bench.object, 0), Value::Integer(2)],
                    )
                    .is_some()
            };
            let is_idle = passes() && passes() && !bench.machine.refused_owner;
            require(
                !is_idle,
                code,
                "lets threads pass when its object is not initialised, or is destroyed",
            )?;
        }
        Ok(())
    }
}

impl Bench<'_> {
    pub fn zeroed(total: i64) -> Self {
        let mut machine = Machine::default();
        machine.total = total;
        Bench {
            object: machine.memory.allocate(false),
            machine,
        }
    }

    pub fn pointer(&self) -> Value {
        Value::Pointer(self.object, 0)
    }
}
