//! Compiles the preload's C files, and sets how it is linked.

use std::error::Error;
use std::path::Path;
use std::{env, fs};

const C_FILES: [&str; 3] = ["src/layouts.c", "src/cond/cancel.c", "src/semaphore/wait.c"];

fn main() -> Result<(), Box<dyn Error>> {
    for file in C_FILES {
        println!("cargo::rerun-if-changed={file}");
    }
    cc::Build::new()
        .files(C_FILES)
        .define("_GNU_SOURCE", None)
        // A cancellation unwinds from any instruction of a sleep, and runs the clean-up on its way.
        .flags(["-fexceptions", "-fasynchronous-unwind-tables"])
        // The linker may give the PLT no unwind table, and a cancellation there would skip it all.
        .flag("-fno-plt")
        .try_compile("mylib_preload_c")?;

    // Exporting the core's `mylib_*` would take over the calls of a program that links libmylib.
    link_with("-Wl,--exclude-libs,ALL");
    link_with("-Wl,-z,nodelete");
    // The name that a program linked with mylib-pthread asks for. If the library is preloaded too,
    // the loader recognises it by this, and loads no second copy.
    link_with("-Wl,-soname,libmylib_pthread.so.0");
    // See the core's src/sys/tls.rs.
    link_with("-Wl,--undefined=__mylib_initial_exec");
    link_without_versions(&Path::new(&env::var("OUT_DIR")?).join("empty"))
}

/// Leaves the library without a table of symbol versions. The loader then takes each export for
/// whichever version is asked for, by `dlvsym` too, on any glibc. Naming the versions instead would
/// need a version script, which GNU ld does not accept beside the one from rustc.
///
/// One versioned import would bring the table back. So the linker is shown empty libraries in the
/// place of those that we import from, and the loader finds the functions in the real ones.
fn link_without_versions(folder: &Path) -> Result<(), Box<dyn Error>> {
    fs::create_dir_all(folder)?;
    link_with(&format!("-L{}", folder.display()));
    // The part of glibc that every caller links statically. It has `pthread_atfork`.
    link_with("-l:libc_nonshared.a");
    link_with("-Wl,--no-as-needed,-z,undefs");
    for (name, version) in [("gcc_s", 1), ("c", 6)] {
        let mut compiler = cc::Build::new().try_get_compiler()?.to_command();
        compiler.args(["-shared", "-nostdlib", "-w", "-xc", "/dev/null"]);
        compiler.arg(format!("-Wl,-soname,lib{name}.so.{version}"));
        compiler.arg("-o").arg(folder.join(format!("lib{name}.so")));
        if !compiler.status()?.success() {
            return Err(format!("failed: {compiler:?}").into());
        }
        link_with(&format!("-l{name}"));
    }
    Ok(())
}

fn link_with(argument: &str) {
    println!("cargo::rustc-link-arg={argument}");
}
