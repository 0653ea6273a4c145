//! Reads `MYLIB_WAIT` as the library loads, before the program can change its environment.

use crate::observe::setting;
use crate::sys::{self, Waiting};

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

extern "C" fn start() {
    let named = |text: &str| Waiting::NAMES.iter().position(|&name| name == text);
    let choice = setting(c"MYLIB_WAIT", "adaptive, sleep or spin", named);
    sys::set_default_waiting(choice.map(|index| Waiting::ALL[index]).unwrap_or_default());
}
