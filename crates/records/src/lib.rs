//! What the preload and the `mylib` command have in common: the memory that they share under
//! `--profile` and `--check`, the events that pass through it, and the way to unwind a stack.
//!
//! The preload uses this inside lock calls, so nothing here allocates or takes a lock.

pub mod event;
pub mod layout;
pub mod unwind;
