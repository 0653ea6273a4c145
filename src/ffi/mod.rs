//! The C API. Each function checks its arguments, tells `observe` what it does, and calls down.
//!
//! The doc comments here become `include/mylib.h`, so they speak C. Every function has the same
//! safety contract: a pointer that is not null points to a live object of its type, which is all
//! zeros or has been used only through this API, and a lock is only released while it is held.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod arguments;
pub mod barrier;
pub mod classic;
pub mod cond;
#[cfg(feature = "crossbeam-epoch")]
pub mod list;
pub mod mcs;
pub mod mutex;
pub mod reader_first;
pub mod rwlock;
pub mod ticket;
/// cbindgen:ignore
#[cfg(target_pointer_width = "32")]
mod time64;
pub mod waiting;
pub mod worklist;
