//! Which tools are on.

use super::detector::Detector;
use super::recorder::Recorder;
use std::sync::OnceLock;
use std::time::Duration;

/// Set by `start`, before any call is observed.
pub static TOOLS: OnceLock<Tools> = OnceLock::new();

pub struct Tools {
    pub detector: Detector,
    pub recorder: Option<&'static Recorder>,
    /// Whether `MYLIB_CHECK` is 1.
    pub checks: bool,
    /// How long a wait may last before the checks speak up.
    pub time_limit: Duration,
}
