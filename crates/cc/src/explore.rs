//! `--mylib-explore`: builds the program as it is written, with a call before each memory access.
//!
//! The calls are those of `-fsanitize=thread`, and `crates/explore-runtime/hooks.c` receives them.

use std::ffi::OsString;
use std::process::ExitStatus;

use anyhow::{Result, ensure};

use super::build::{Build, header_path};
use super::command::Stage;
use super::compile;
use super::compiler::push;
use crate::install;

/// gcc would link its own run-time if it saw the option, so only the compiler proper is given it.
const GCC_SPECS: &[u8] = b"*cc1_options:\n+ -fsanitize=thread\n";

pub fn run(build: &Build) -> Result<ExitStatus> {
    let (line, compiler) = (&build.line, &build.compiler);
    if line.stage == Stage::Other {
        return compile::pass_through(build);
    }
    let mut words: Vec<OsString> = vec!["-g".into()];
    words.extend(line.typed.iter().cloned());
    words.extend(header_path()?);
    words.extend(compiler.allow_unused_options());
    push!(words, "-pthread", "-fno-lto");
    if compiler.is_clang() {
        push!(words, "-fsanitize=thread", "-fno-sanitize-link-runtime");
        push!(words, "-mllvm", "-tsan-instrument-read-before-write");
    } else {
        let specs = compiler.write_scratch("explore.specs", GCC_SPECS)?;
        push!(words, "-specs", specs, "-Wno-tsan", "-U__SANITIZE_THREAD__");
    }
    if line.stage == Stage::Link && !line.has("-r -Wl,-r") {
        ensure!(
            !line.is_static(),
            "`mylib explore` cannot run a static program, so leave out -static"
        );
        let hooks = install::library("libmylib_explore_hooks.a")?;
        let folder = hooks.parent().unwrap_or(&hooks);
        push!(words, "-x", "none", &hooks, "-L", folder);
        push!(
            words,
            "-Wl,--push-state,--as-needed,-Bdynamic",
            "-lmylib",
            "-Wl,--pop-state"
        );
        push!(words, "-Xlinker", "-rpath", "-Xlinker", folder);
    }
    compiler.show(&words)
}
