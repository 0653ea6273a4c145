//! Reading the library's environment variables.

use super::process;
use super::report::report;
use std::ffi::CStr;

/// The variable's value, unless it is unset, empty, or not one of the `valid` ones.
pub fn setting<T>(name: &CStr, valid: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    process::with_variable(name, |text| {
        let value = str::from_utf8(text).ok().and_then(parse);
        if value.is_none() && !text.is_empty() {
            let (name, text) = (name.to_bytes().escape_ascii(), text.escape_ascii());
            report(
                "mylib",
                format_args!("{name} is \"{text}\", but must be {valid}; ignoring it"),
            );
        }
        value
    })?
}
