//! Code written for parking_lot compiles and behaves the same with only the crate's name changed.

#[path = "../support/mod.rs"]
mod support;

mod on_parking_lot {
    use parking_lot as locks;
    include!("program.rs");
}

mod on_mylib {
    use mylib as locks;
    include!("program.rs");
}
