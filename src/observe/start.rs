//! Finding out which tools are on. The constructor does, unless a call comes first.

use super::detector::Detector;
use super::recorder::Recorder;
use super::tools::{TOOLS, Tools};
use super::{setting, stall};
use crate::sys::atomic::AtomicUsize;
use crate::sys::atomic::Ordering::Relaxed;
use crate::wait;
use std::time::Duration;

/// Far longer than a busy machine keeps a thread off its core, yet a person is still watching.
const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(3);

/// Calls on addresses up to this one are observed: all of them, until it is known that no tool is
/// on, and then only null. An observed call is always right, so a stale value needs no ordering.
static LAST_OBSERVED: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Whether `object` is not null and no tool is on.
#[inline(always)]
pub fn may_skip(object: usize) -> bool {
    object > LAST_OBSERVED.load(Relaxed)
}

#[inline(never)]
pub fn tools() -> &'static Tools {
    TOOLS.get().unwrap_or_else(|| {
        let detector = Detector::find();
        // Threads may be running already, and these two are read before a call is hidden.
        detector.ignore_range(std::ptr::from_ref(&TOOLS).addr(), size_of_val(&TOOLS));
        detector.ignore_range(LAST_OBSERVED.as_ptr().addr(), size_of::<usize>());
        detector.hide(|| TOOLS.get_or_init(|| choose(detector)))
    })
}

fn choose(detector: Detector) -> Tools {
    let checks = setting(c"MYLIB_CHECK", "0 or 1", |text| match text {
        "0" => Some(false),
        "1" => Some(true),
        _ => None,
    });
    let tools = Tools {
        detector,
        recorder: Recorder::find(),
        checks: checks == Some(true),
        time_limit: checks
            .filter(|&checks| checks)
            .and_then(|_| setting(c"MYLIB_CHECK_SECONDS", "a number above 0", seconds))
            .unwrap_or(DEFAULT_TIME_LIMIT),
    };
    if tools.checks || detector.is_present() {
        let _ = wait::SLEEP_HOOK.set(stall::sleep);
    } else if tools.recorder.is_none() {
        LAST_OBSERVED.store(0, Relaxed);
    }
    tools
}

fn seconds(text: &str) -> Option<Duration> {
    let time = Duration::try_from_secs_f64(text.parse().ok()?).ok()?;
    (!time.is_zero()).then_some(time)
}

/// Reads the environment before the program can change it, or start threads that race with that.
#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

extern "C" fn start() {
    tools();
}
