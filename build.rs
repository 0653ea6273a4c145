//! Sets how the shared library is linked.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Not `rustc-cdylib-link-arg`, which Cargo also applies to the libraries that depend on this one.
    println!("cargo::rustc-link-arg=-Wl,-soname,libmylib.so.0");
    // See src/sys/tls.rs.
    println!("cargo::rustc-link-arg=-Wl,--undefined=__mylib_initial_exec");
    // Rwlocks point into the library's table, so `dlclose` must leave it mapped.
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
}
