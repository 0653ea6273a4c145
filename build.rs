//! Generates the C header into the build directory, and sets how the shared library is linked.

use std::error::Error;
use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/ffi");
    println!("cargo::rerun-if-changed=cbindgen.toml");

    let mut config = cbindgen::Config::from_file("cbindgen.toml")?;
    config.header = Some(
        fs::read_to_string("src/ffi/prologue.h")?
            .trim_end()
            .to_owned(),
    );
    config.trailer = Some(fs::read_to_string("src/ffi/epilogue.h")?);
    let header = cbindgen::Builder::new()
        .with_config(config)
        .with_src("src/ffi/mod.rs")
        .generate()?;
    header.write_to_file(Path::new(&env::var("OUT_DIR")?).join("mylib.h"));

    // Not `rustc-cdylib-link-arg`, which Cargo also applies to the libraries that depend on this one.
    println!("cargo::rustc-link-arg=-Wl,-soname,libmylib.so.0");
    // See src/sys/tls.rs.
    println!("cargo::rustc-link-arg=-Wl,--undefined=__mylib_initial_exec");
    // Rwlocks point into the library's table, so `dlclose` must leave it mapped.
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
    Ok(())
}
