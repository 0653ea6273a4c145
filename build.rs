//! Names the shared library.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libmylib.so.0");
}
