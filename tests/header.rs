//! The committed header is the one that the source generates.

use std::{env, fs};

const COMMITTED: &str = "include/mylib.h";

/// Cargo runs a test at the root of its package, so paths start there.
fn generate() -> String {
    let read = |path| fs::read_to_string(path).unwrap();
    let mut config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    config.header = Some(read("src/ffi/prologue.h").trim_end().to_owned());
    config.trailer = Some(read("src/ffi/epilogue.h"));
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src("src/ffi/mod.rs")
        .generate()
        .unwrap()
        .write(&mut header);
    String::from_utf8(header).unwrap()
}

#[test]
fn the_committed_header_is_current() {
    let generated = generate();
    if env::var_os("MYLIB_UPDATE_HEADER").is_some() {
        fs::write(COMMITTED, &generated).unwrap();
    }
    assert!(
        fs::read_to_string(COMMITTED).unwrap() == generated,
        "{COMMITTED} is stale: run `make header`"
    );
}
