//! The memory of a trial. It has no sizes: a cell is made when it is first named.

use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq)]
pub enum Value {
    Integer(i64),
    Real(f64),
    /// The first cell of an array, and an index into it.
    Pointer(Cell, i64),
}

pub type Cell = usize;

pub const ZERO: Value = Value::Integer(0);

#[derive(Default)]
struct Contents<'a> {
    value: Option<Value>,
    fields: BTreeMap<&'a str, Cell>,
    /// The later elements, if this is the first of an array.
    elements: BTreeMap<i64, Cell>,
    is_local: bool,
}

#[derive(Default)]
pub struct Memory<'a> {
    cells: Vec<Contents<'a>>,
    /// A hash of the cells that other threads can see.
    pub hash: i64,
    /// How often one of those has been written.
    pub writes: usize,
    /// Whether any cell, a local one included, has been given a new value.
    pub has_changed: bool,
}

impl Value {
    pub fn real(self) -> Option<f64> {
        match self {
            Value::Integer(number) => Some(number as f64),
            Value::Real(number) => Some(number),
            Value::Pointer(..) => None,
        }
    }

    /// A pointer gives a number that no other has.
    pub fn integer(self) -> i64 {
        match self {
            Value::Integer(number) => number,
            Value::Real(number) => number as i64,
            Value::Pointer(cell, index) => ((cell as i64 + 1) << 32).wrapping_add(index),
        }
    }
}

impl<'a> Memory<'a> {
    pub fn allocate(&mut self, is_local: bool) -> Cell {
        self.cells.push(Contents {
            is_local,
            ..Contents::default()
        });
        self.cells.len() - 1
    }

    /// `None` for a null pointer.
    pub fn cell(&mut self, pointer: Value) -> Option<Cell> {
        let Value::Pointer(first, index) = pointer else {
            return None;
        };
        let known = self.cells[first].elements.get(&index).copied();
        known.or((index == 0).then_some(first)).or_else(|| {
            let new = self.allocate(self.cells[first].is_local);
            self.cells[first].elements.insert(index, new);
            Some(new)
        })
    }

    pub fn field(&mut self, of: Cell, name: &'a str) -> Cell {
        self.cells[of].fields.get(name).copied().unwrap_or_else(|| {
            let new = self.allocate(self.cells[of].is_local);
            self.cells[of].fields.insert(name, new);
            new
        })
    }

    pub fn load(&self, cell: Cell) -> Value {
        self.cells[cell].value.unwrap_or(ZERO)
    }

    pub fn store(&mut self, cell: Cell, value: Value) {
        let old = self.cells[cell].value.replace(value);
        self.has_changed |= old != Some(value);
        if !self.cells[cell].is_local {
            let change = value.integer().wrapping_sub(old.map_or(-1, Value::integer));
            let weight = (cell as i64 + 1).wrapping_pow(3);
            self.hash = self.hash.wrapping_add(change.wrapping_mul(weight));
            self.writes += 1;
        }
    }

    pub fn clear(&mut self, cell: Cell) {
        self.store(cell, ZERO);
        for field in self.cells[cell].fields.clone().into_values() {
            let elements = self.cells[field].elements.clone().into_values();
            elements.chain([field]).for_each(|it| self.clear(it));
        }
    }

    /// How far into the array that starts here the code has reached, in elements.
    pub fn extent(&self, first: Cell) -> i64 {
        let indices = self.cells[first].elements.keys();
        let farthest = indices.map(|it| it.saturating_abs()).max();
        farthest.unwrap_or(0).saturating_add(1)
    }
}
