//! Sets how the preload is linked.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Exporting the core's `mylib_*` would take over the calls of a program that links libmylib.
    println!("cargo::rustc-link-arg=-Wl,--exclude-libs,ALL");
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
}
