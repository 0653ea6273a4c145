//! A panic in the midst of a condition wait ends the process. Unwinding would leave a dead waiter in
//! the queue, or a guard without its lock.

use mylib::lock::RawCondvar;
use mylib::sys::Deadline;
use mylib::{Condvar, Lock, RawLock};
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Runs the calling test again in a child, where `body` has to abort.
fn assert_aborts(body: impl FnOnce()) {
    const IN_CHILD: &str = "UNWINDING_TEST_CHILD";
    if std::env::var_os(IN_CHILD).is_some() {
        let no_core = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: the limit is a valid one.
        unsafe { libc::setrlimit(libc::RLIMIT_CORE, &no_core) };
        return drop(catch_unwind(AssertUnwindSafe(body)));
    }
    let child = Command::new(std::env::current_exe().unwrap())
        .args([
            "--exact",
            "--nocapture",
            std::thread::current().name().unwrap(),
        ])
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&child.stderr).contains("on purpose"));
    assert_eq!(child.status.signal(), Some(libc::SIGABRT));
}

#[test]
fn a_panic_while_the_waiter_is_queued_aborts() {
    assert_aborts(|| {
        let deadline = Deadline::after(Duration::ZERO);
        RawCondvar::default().wait_until(Some(&deadline), || panic!("on purpose"));
    });
}

/// Can be taken only once.
struct Fuse(AtomicBool);

// SAFETY: zeros are unlocked, and there is never a second owner.
unsafe impl RawLock for Fuse {
    fn lock(&self) {
        assert!(self.try_lock(), "on purpose");
    }

    fn try_lock(&self) -> bool {
        !self.0.swap(true, Relaxed)
    }

    unsafe fn unlock(&self) {}
}

#[test]
fn a_panic_while_the_lock_is_taken_again_aborts() {
    assert_aborts(|| {
        Condvar::new().wait_for(&mut Lock::<Fuse, ()>::new(()).lock(), Duration::ZERO);
    });
}
