//! `mylib_set_wait`.

use super::arguments::misuse;
use crate::sys::{Waiting, set_waiting};
use libc::c_int;

/// Spin or yield for as long as that saves CPU time, and otherwise sleep. The default.
pub const MYLIB_WAIT_ADAPTIVE: c_int = 0;
/// Sleep at once, and make no system call but futex.
pub const MYLIB_WAIT_SLEEP: c_int = 1;
/// Never sleep. For experiments, with a core for each thread.
pub const MYLIB_WAIT_SPIN: c_int = 2;

/// Chooses how threads wait from now on, in the place of the variable MYLIB_WAIT. With
/// MYLIB_WAIT_ADAPTIVE, the default, they spin or yield for as long as that saves CPU time. With
/// MYLIB_WAIT_SLEEP they sleep at once. With MYLIB_WAIT_SPIN, which is for experiments, they never do.
///
/// Choose MYLIB_WAIT_SLEEP before entering a sandbox: locks and barriers then make no system call
/// but futex. A thread that is waiting at that moment may still make the one sched_yield call that
/// it had begun. Each copy of the library, and the preload, has its own choice.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_set_wait(how: c_int) {
    set_waiting(match how {
        MYLIB_WAIT_ADAPTIVE => Waiting::Adaptive,
        MYLIB_WAIT_SLEEP => Waiting::Sleep,
        MYLIB_WAIT_SPIN => Waiting::Spin,
        _ => misuse(
            "mylib_set_wait",
            format_args!(
                "how is {how}, but must be MYLIB_WAIT_ADAPTIVE, MYLIB_WAIT_SLEEP or MYLIB_WAIT_SPIN"
            ),
        ),
    });
}
