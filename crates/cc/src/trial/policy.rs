//! How the library has to be called to behave as a pasted function does.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Policy {
    pub readers: Readers,
    pub count: Count,
    /// A barrier returns at once for a count below 1.
    pub passes_below_one: bool,
    /// A log barrier is free of the library's rules for ids or nodes, so the linear one serves it.
    pub is_linear: bool,
}

/// What a new reader does about a waiting writer.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Readers {
    #[default]
    Wait,
    Pass,
    /// It depends on the lock's past, as it does in the book, which miscounts its waiting writers.
    Either,
}

/// How many threads a barrier waits for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Count {
    #[default]
    Given,
    /// Its limit, whatever it is given.
    Limit,
    /// Its limit rounded down to a power of two. Given the limit itself, it is meant to wait for that.
    RoundedLimit,
}
