//! Fast locks and barriers, for Rust and, through `<mylib.h>`, for C.
//!
//! ```
//! use mylib::{Barrier, RwLock};
//!
//! static TOTAL: RwLock<u32> = RwLock::new(0);
//! static PHASE: Barrier = Barrier::new(4);
//!
//! std::thread::scope(|scope| {
//!     for part in 1..=4 {
//!         scope.spawn(move || {
//!             *TOTAL.write() += part;
//!             PHASE.wait();
//!             assert_eq!(*TOTAL.read(), 10);
//!         });
//!     }
//! });
//! ```
//!
//! The types at the root own their data and hand out guards. There is no poisoning: a panic
//! releases the lock. [`Lock`] and [`RwLock`] are [`lock_api`]'s containers, so they have its
//! mapped and `Arc` guards, and its timed calls where the algorithm has them:
//!
//! ```
//! use mylib::{Guard, Mutex};
//! use std::sync::Arc;
//!
//! let point = Arc::new(Mutex::new((1, 2)));
//! *Guard::map(point.lock(), |point| &mut point.1) += 1;
//! let owned = point.lock_arc();
//! std::thread::spawn(move || assert_eq!(*owned, (1, 3))).join().unwrap();
//! ```
//!
//! The modules hold the bare algorithms, on which the C API is built. Those in [`lock`] and
//! [`rwlock`] implement `lock_api` 0.4's raw traits, and with the feature `lock_api_05` those of
//! 0.5 too. The default feature `crossbeam-epoch` is needed only for the lock-free list.

#![warn(missing_docs)]

pub mod barrier;
pub mod classic;
mod default_waiting;
pub mod ffi;
#[doc(hidden)]
pub mod hash;
pub mod lock;
pub mod lockfree;
mod observe;
pub mod rwlock;
mod safe;
#[doc(hidden)]
pub mod sys;
#[doc(hidden)]
pub mod wait;

pub use lock_api;
#[doc(hidden)]
pub use observe::recorder;
pub use safe::*;
pub use sys::{Waiting, set_waiting};
