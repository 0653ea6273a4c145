//! The memory of a trial. It has no types or sizes: a cell is made when it is first named.

use std::collections::HashMap;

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
    fields: HashMap<&'a str, Cell>,
    /// The later elements, if this is the first of an array.
    elements: HashMap<i64, Cell>,
    is_local: bool,
}

#[derive(Default)]
pub struct Memory<'a> {
    cells: Vec<Contents<'a>>,
    /// How often a cell that other threads can see has been given a new value.
    pub changes: usize,
    /// And how often any value.
    pub writes: usize,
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
        if index != 0 && !self.cells[first].elements.contains_key(&index) {
            let new = self.allocate(self.cells[first].is_local);
            self.cells[first].elements.insert(index, new);
        }
        Some(if index == 0 {
            first
        } else {
            self.cells[first].elements[&index]
        })
    }

    pub fn field(&mut self, of: Cell, name: &'a str) -> Cell {
        if !self.cells[of].fields.contains_key(name) {
            let new = self.allocate(self.cells[of].is_local);
            self.cells[of].fields.insert(name, new);
        }
        self.cells[of].fields[name]
    }

    pub fn load(&self, cell: Cell) -> Value {
        self.cells[cell].value.unwrap_or(ZERO)
    }

    /// Every variable is taken to be an integer or a pointer.
    pub fn store(&mut self, cell: Cell, value: Value) {
        let value = if let Value::Real(_) = value {
            Value::Integer(value.integer())
        } else {
            value
        };
        let contents = &mut self.cells[cell];
        let is_new = contents.value.replace(value) != Some(value);
        self.writes += usize::from(!contents.is_local);
        self.changes += usize::from(is_new && !contents.is_local);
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
        indices
            .map(|it| it.saturating_abs().saturating_add(1))
            .max()
            .unwrap_or(1)
    }
}
