//! Programs that would be unsound, and must not compile. Each follows one that differs only in the
//! offending part, so that it cannot fail for another reason.

/// `share!(name: guard)` defines tests that share `guard` between threads. It locks `value`.
macro_rules! share {
    ($($name:ident: $guard:literal;)*) => {$(
        /// ```
        /// let value = 0;
        #[doc = concat!("fn share(_: &impl Sync) {} share(&", $guard, ");")]
        /// ```
        ///
        /// ```compile_fail,E0277
        /// let value = std::cell::Cell::new(0);
        #[doc = concat!("fn share(_: &impl Sync) {} share(&", $guard, ");")]
        /// ```
        struct $name;
    )*};
}

// A lock is `Sync` if its value is `Send`. A guard that took after it would share a `Cell`.
share! {
    Guard: "mylib::Mutex::new(value).lock()";
    SeatGuard: "mylib::BakeryLock::new(1, value).unwrap().seat(0).unwrap().lock()";
    RwLock: "mylib::RwLock::new(value)";
}

/// A borrow from a read guard ends with the upgrade.
///
/// ```
/// use mylib::TryUpgrade;
/// let lock = mylib::RwLock::new(0);
/// let reading = lock.read();
/// let seen = *reading;
/// assert_eq!(*reading.try_upgrade().unwrap(), seen.clone());
/// ```
///
/// ```compile_fail,E0505
/// use mylib::TryUpgrade;
/// let lock = mylib::RwLock::new(0);
/// let reading = lock.read();
/// let seen = &*reading;
/// assert_eq!(*reading.try_upgrade().unwrap(), seen.clone());
/// ```
struct Upgrade;
