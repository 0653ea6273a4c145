//! Watching the calls of the C API, for `MYLIB_CHECK=1`, race detectors and the `mylib` command.
//!
//! Each C function is written once, as a body that tells a [`Call`] what it is doing. [`enter`]
//! compiles the body twice: in line with nobody listening, where the telling vanishes, and out of
//! line for the tools. The test that picks between them is also the test for a null pointer.
//!
//! | File | Its job |
//! |---|---|
//! | `start`, `tools`, `setting` | Find out, once, which tools are on |
//! | `call` | The events of a call, and who hears of each |
//! | `detector` | Speaks to ThreadSanitizer, Helgrind and DRD |
//! | `recorder` | Speaks to the preload, under `mylib run --profile` and `--check` |
//! | `holder` | Notes a lock's holder in the lock, whether or not a tool is on |
//! | `ledger` | Records who holds what, and who is at which barrier |
//! | `holds`, `episodes` | Keep those records for locks and for barriers, and judge them |
//! | `stall` | Speaks up when a wait is long, or can never end |
//! | `process`, `pages`, `report` | Read `/proc`, grow arrays and print, all without `malloc` |

mod call;
mod detector;
mod episodes;
mod holder;
mod holds;
mod ledger;
mod pages;
mod process;
pub mod recorder;
mod report;
mod setting;
mod stall;
mod start;
mod tools;

pub use call::Call;
pub use holder::Holder;
pub use holds::Access;
pub use report::{misuse, non_null};
pub use setting::setting;

/// What a pointer of the C API points to.
pub trait Observable: Sized {
    /// What messages call it.
    const WHAT: &'static str;
}

/// Runs the body of the C function `function` on `object`, or aborts if that is null.
#[inline(always)]
pub fn enter<T: Observable, R>(
    function: &'static str,
    object: *mut T,
    body: impl FnOnce(Call, *mut T) -> R,
) -> R {
    if start::may_skip(object.addr()) {
        body(Call::new(function, object, None), object)
    } else {
        enter_observed(object, body, function)
    }
}

/// The arguments are in the order that leaves the C function's own in their registers.
#[cold]
#[inline(never)]
fn enter_observed<T: Observable, R>(
    object: *mut T,
    body: impl FnOnce(Call, *mut T) -> R,
    function: &'static str,
) -> R {
    non_null(function, T::WHAT, object);
    let (mut body, mut result) = (Some(body), None);
    under_tools(&mut || {
        let call = Call::new(function, object, Some(start::tools()));
        call.uses(object, 1);
        result = body.take().map(|body| body(call, object));
    });
    result.expect("the body has run")
}

#[inline(never)]
fn under_tools(body: &mut dyn FnMut()) {
    start::tools().detector.hide(|| stall::watch(body));
}
