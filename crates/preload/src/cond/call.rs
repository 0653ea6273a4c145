//! A program's call to wait on a condition, as `cancel.c` describes it.

use super::Cond;
use crate::mutex::Mutex;
use crate::timeout::Timeout;
use libc::{clockid_t, timespec};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
#[expect(dead_code, reason = "the values come from C")]
pub enum Form {
    Untimed,
    Timed,
    Clocked,
}

#[repr(C)]
pub struct Call<'a> {
    pub cond: &'a Cond,
    pub mutex: &'a Mutex,
    time: Option<&'a timespec>,
    clock: clockid_t,
    pub form: Form,
}

impl Call<'_> {
    /// The limit, for a condition whose own clock is `own`.
    pub fn timeout(&self, own: clockid_t) -> Timeout<'_> {
        Timeout {
            clock: if self.form == Form::Clocked {
                self.clock
            } else {
                own
            },
            time: self.time,
        }
    }
}
