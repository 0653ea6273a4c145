//! The committed header is the one that the source generates.

use std::{env, fs};

const GENERATED: &str = include_str!(concat!(env!("OUT_DIR"), "/mylib.h"));
const COMMITTED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/include/mylib.h");

#[test]
fn the_committed_header_is_current() {
    if env::var_os("MYLIB_UPDATE_HEADER").is_some() {
        fs::write(COMMITTED, GENERATED).unwrap();
    }
    let committed = fs::read_to_string(COMMITTED).unwrap();
    assert!(
        committed == GENERATED,
        "include/mylib.h is stale: run `make header`"
    );
}
