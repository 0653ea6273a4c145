//! A pasted function reduced to a list of steps, which can be studied, stored and run.

use serde::{Deserialize, Serialize};

use super::names::Op;

/// The position of a step in its list. As an operand, it stands for that step's latest value.
pub type At = usize;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    Number(i64),
    Argument(usize),
    /// The value of a global integer, which is taken for a number of threads.
    Global(String),
    /// The address of a local variable.
    Local,
    /// The address of a static variable; with `true`, each thread has its own.
    Static(String, bool),
    /// The address of a field, from that of its struct.
    Field(At, String),
    Load(At),
    /// An address, then a value.
    Store(At, At),
    /// The operator has a `u` in front if it takes its operands as unsigned.
    Binary(String, At, At),
    Convert(At, Scalar),
    Call(Primitive, Vec<At>),
    Jump(At),
    /// A condition, then where to go if it is zero.
    JumpUnless(At, At),
    /// Ends the program with this status.
    Exit(At),
    /// Something that a lock has no need to do, such as "calls puts".
    Work(String),
    /// The same, but a fair thing to do on the way to a failure.
    Report(String),
}

/// What pasted code may ask of the C library.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Primitive {
    Nothing,
    Yield,
    Sleep,
    Allocate,
    /// Zeroes a number of whole objects.
    Clear,
    MutexInit,
    Lock,
    TryLock,
    Unlock,
    Wait,
    Signal,
    Broadcast,
    Read,
    TryRead,
    Write,
    TryWrite,
    Release,
    Down,
    Up,
    Log2,
    Log,
    Power,
    Ceiling,
    Floor,
}

/// An arithmetic type. Of two operands, C converts the lesser to the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Scalar {
    Bool,
    /// Its bits, and whether it is unsigned.
    Integer(u32, bool),
    Real,
}

/// The kinds of mutex that do not block their owner. Any other is 0.
pub const RECURSIVE: i64 = 1;
pub const ERROR_CHECKING: i64 = 2;

/// A number that a barrier's body has built in, and may go by in place of its count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Limit {
    Constant(i64),
    Global(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Code {
    pub name: String,
    pub op: Op,
    pub place: String,
    /// The struct that it works on.
    pub object: String,
    pub parameters: Vec<String>,
    pub returns_status: bool,
    pub limit: Option<Limit>,
    /// The functions of the C library that it calls.
    pub imports: Vec<String>,
    /// It is static or inline and lies in a header, so other files may have copies of their own.
    pub is_copied: bool,
    /// The last one gives the result.
    pub steps: Vec<Step>,
}

impl Step {
    pub fn operands(&self) -> Vec<At> {
        match *self {
            Step::Field(a, _) | Step::Load(a) | Step::JumpUnless(a, _) | Step::Exit(a) => vec![a],
            Step::Convert(a, _) => vec![a],
            Step::Store(a, b) | Step::Binary(_, a, b) => vec![a, b],
            Step::Call(_, ref arguments) => arguments.clone(),
            _ => Vec::new(),
        }
    }
}

impl Scalar {
    pub fn convert(self, number: i64) -> Option<i64> {
        match self {
            Scalar::Bool => Some((number != 0).into()),
            Scalar::Integer(bits, true) => Some(number & (u64::MAX >> (64 - bits)) as i64),
            Scalar::Integer(bits, false) => Some(number << (64 - bits) >> (64 - bits)),
            Scalar::Real => None,
        }
    }
}

impl Code {
    /// Whether it uses this field, or writes a whole struct that may have it.
    pub fn touches(&self, field: &str) -> bool {
        use Step::*;
        let is_whole = |at: At| matches!(self.steps[at], Load(_) | Binary(..) | Convert(..));
        self.steps.iter().any(|step| match step {
            Step::Field(_, name) => name == field,
            Step::Store(address, _) => is_whole(*address),
            Step::Call(Primitive::Clear, arguments) => is_whole(arguments[0]),
            _ => false,
        })
    }
}

/// The local variable that holds an integer parameter.
pub fn cell_of_argument(steps: &[Step], position: usize) -> Option<At> {
    let is_argument = |at: &At| steps[*at] == Step::Argument(position);
    steps.iter().find_map(|step| match *step {
        Step::Store(cell, value) if steps[value].operands().iter().any(is_argument) => Some(cell),
        _ => None,
    })
}

/// C's binary operators on integers. `None` where C leaves the result undefined.
pub fn compute(operator: &str, a: i64, b: i64) -> Option<i64> {
    let (operator, a, b) = match operator.strip_prefix('u') {
        Some(operator) => (operator, i128::from(a as u64), i128::from(b as u64)),
        None => (operator, a.into(), b.into()),
    };
    let wide = match operator {
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a.checked_div(b)?,
        "%" => a.checked_rem(b)?,
        "<<" => a.checked_shl(b.try_into().ok()?)?,
        ">>" => a.checked_shr(b.try_into().ok()?)?,
        "&" => a & b,
        "|" => a | b,
        "^" => a ^ b,
        "==" => (a == b).into(),
        "!=" | "not_eq" => (a != b).into(),
        "<" => (a < b).into(),
        ">" => (a > b).into(),
        "<=" => (a <= b).into(),
        ">=" => (a >= b).into(),
        _ => return None,
    };
    Some(wide as i64)
}
