//! The rwlock, part by part and as a whole. Here two reads in a row begin a bias, and even threads
//! share one row of slots, and odd ones the other.

mod bias;
mod counted;
mod random;
mod record;
mod shared;
