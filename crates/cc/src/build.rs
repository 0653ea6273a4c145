//! What every step of one command needs.

use std::ffi::OsString;

use anyhow::Result;

use super::command::CommandLine;
use super::compiler::Compiler;
use crate::install;

pub struct Build {
    pub compiler: Compiler,
    pub line: CommandLine,
    pub force: bool,
    /// A build system has put us in front of its compiler, and may not do so when it links.
    pub is_launcher: bool,
}

/// These go after the program's own options. The folder is then the last to be searched, so a
/// program's own `mylib.h` wins.
pub fn header_path() -> Result<Vec<OsString>> {
    Ok(vec!["-idirafter".into(), install::include_dir()?.into()])
}
