//! `libmylib_explore.so`: the scheduler that `mylib explore` preloads into a program.
//!
//! The program's threads are real, but only one has the turn. Each replaced function is a scheduling
//! point, at which the turn may pass to another thread.
//!
//! | Module | Its job |
//! |---|---|
//! | [`server`] | Forks a run for each plan on the [`board`] |
//! | [`calls`] | Turns each replaced function into steps |
//! | [`watcher`] | Deals with threads that block or spin elsewhere, and finds deadlocks |
//! | [`thread`], [`scheduler`] | Park and wake the threads |
//! | [`strategy`] | Chooses the next thread |
//! | [`spin`] | Finds spinning that can never end |
//! | [`record`] | Writes down the schedule |
//! | [`world`] | Knows which threads can go on |
//!
//! A thread may be parked inside `malloc`, so nothing here allocates.

mod board;
mod calls;
mod record;
mod scheduler;
mod server;
mod spin;
mod strategy;
mod sys;
mod thread;
mod watcher;
mod world;
