//! The rwlock. Under the model checker one counted read begins a bias.

mod random;
mod schedules;
mod shared;
mod spares;
