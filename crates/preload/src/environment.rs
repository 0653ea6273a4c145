//! Reading the environment, at any time and without `malloc`, and refusing what is wrong in it.

use libc::c_char;
use std::ffi::CStr;
use std::fmt;
use std::io::Write;

/// Ends the program: a measurement of some other lock than the one asked for would mislead.
pub fn refuse(cause: fmt::Arguments) -> ! {
    /// What the command exits with for a bad option.
    const USAGE_ERROR: i32 = 2;

    let mut buffer = [b'\n'; 1024];
    let mut line = std::io::Cursor::new(&mut buffer[..1023]);
    // A line that is too long is cut short.
    let _ = write!(line, "mylib: {cause}");
    let length = line.position() as usize + 1;
    // SAFETY: the buffer has that many bytes.
    unsafe {
        libc::write(libc::STDERR_FILENO, buffer.as_ptr().cast(), length);
        libc::_exit(USAGE_ERROR)
    }
}

/// The variable's value, unless it is unset or empty. A setuid program has none, since it must not
/// let its caller choose its locks, or a file to open.
pub fn variable(name: &str) -> Option<&'static CStr> {
    // SAFETY: the call only reads what the kernel passed to the loader.
    look_up(name).filter(|_| unsafe { libc::getauxval(libc::AT_SECURE) } == 0)
}

/// Programs such as bash replace `getenv`.
fn look_up(name: &str) -> Option<&'static CStr> {
    let mut entry = environment();
    // SAFETY: the environment is a list of C strings that ends in a null pointer.
    unsafe {
        while !(*entry).is_null() {
            let text = CStr::from_ptr(*entry).to_bytes_with_nul();
            if let Some([b'=', value @ ..]) = text.strip_prefix(name.as_bytes()) {
                return Some(CStr::from_bytes_with_nul_unchecked(value)).filter(|v| !v.is_empty());
            }
            entry = entry.add(1);
        }
    }
    None
}

fn environment() -> *const *const c_char {
    unsafe extern "C" {
        static mut environ: *const *const c_char;
        static __libc_stack_end: *const *const c_char;
    }
    // SAFETY: `environ` is null until glibc's constructor, which `.preinit_array` precedes. The
    // first stack then holds `argc`, the arguments, a null pointer and the environment.
    unsafe {
        if !environ.is_null() {
            return environ;
        }
        let mut argument = __libc_stack_end.add(1);
        while !(*argument).is_null() {
            argument = argument.add(1);
        }
        argument.add(1)
    }
}
