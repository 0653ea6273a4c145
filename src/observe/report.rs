//! Messages on standard error.

use crate::sys;
use std::fmt;
use std::io::Write;

/// Prints one line, without allocating or changing `errno`.
pub fn report(function: &str, message: fmt::Arguments) {
    let mut buffer = [b'\n'; 512];
    let mut line = std::io::Cursor::new(&mut buffer[..511]);
    // A line that is too long is cut short.
    let _ = write!(line, "{function}: {message}");
    let length = line.position() as usize + 1;
    let args = [
        libc::STDERR_FILENO as usize,
        buffer.as_ptr() as usize,
        length,
    ];
    // SAFETY: the buffer has that many bytes.
    let _ = unsafe { sys::syscall(libc::SYS_write, args) };
}

/// Ends the program over a call that cannot be right.
#[cold]
#[inline(never)]
pub fn misuse(function: &str, message: fmt::Arguments) -> ! {
    report(function, message);
    std::process::abort()
}

/// Aborts if `pointer`, which the caller knows as `what`, is null.
#[inline(always)]
pub fn non_null<T>(function: &str, what: &str, pointer: *const T) {
    if pointer.is_null() {
        null(function, what);
    }
}

#[cold]
#[inline(never)]
fn null(function: &str, what: &str) -> ! {
    misuse(
        function,
        format_args!("the {what} is a null pointer (NULL)"),
    )
}

/// A call, as messages name it.
#[derive(Clone, Copy)]
pub struct Site {
    pub function: &'static str,
    pub what: &'static str,
    pub object: usize,
}

impl Site {
    /// Prints a line about the object.
    pub fn report(self, message: fmt::Arguments) {
        let Self { what, object, .. } = self;
        report(self.function, format_args!("{what} {object:#x}: {message}"));
    }

    /// Prints what is wrong and the likely mend, and aborts.
    #[cold]
    pub fn abort(self, fault: fmt::Arguments, mend: &str) -> ! {
        self.report(format_args!("{fault}. {mend}."));
        std::process::abort()
    }
}
