//! The ways of waiting.

/// What a thread does while it waits for a lock, a condition or a barrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Waiting {
    /// It spins or yields for as long as that saves CPU time, and otherwise sleeps.
    #[default]
    Adaptive,
    /// It sleeps at once, and makes no system call but `futex`.
    Sleep,
    /// It only spins. That is for experiments, with a core for each thread.
    Spin,
}

impl Waiting {
    /// Each way, the default first.
    pub const ALL: [Self; 3] = [Self::Adaptive, Self::Sleep, Self::Spin];
    /// Their names in `MYLIB_WAIT`.
    pub const NAMES: [&str; 3] = ["adaptive", "sleep", "spin"];
}
