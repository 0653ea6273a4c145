//! Writes the little C file that connects a program's names to the library's functions.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;

use super::archive::private_name;
use super::verdict::Plan;
use crate::cc::Build;
use crate::cc::compiler::push;
use crate::cc::names::Op;

/// How to get at a function of the library, when the program may have one of the same name.
pub enum Reach {
    /// Ask the shared library with this SONAME.
    Loaded(&'static str),
    /// It is linked in, and these functions go by their private names.
    Linked(Vec<String>),
}

pub fn source(plan: &Plan, reach: &Reach) -> Option<String> {
    let is_replaced = |op: &Op| plan.replaced.contains(&op.family());
    let is_needed = |op: &Op| is_replaced(op) || plan.forwarded.iter().any(|it| it.1 == *op);
    let ops: Vec<_> = Op::all().filter(is_needed).collect();
    if ops.is_empty() && plan.vetoed.is_empty() {
        return None;
    }
    let mut text = String::from(
        "#include <dlfcn.h>\n#include <stdio.h>\n#include <stdlib.h>\n\
         #define HIDDEN __attribute__((visibility(\"hidden\")))\n\
         static void set_up(void);\n",
    );
    let mut set_up = String::new();
    for family in &plan.vetoed {
        let _ = writeln!(text, "const char {} = 1;", family.veto());
    }
    for family in plan.replaced.iter().filter(|_| plan.is_shared) {
        let _ = writeln!(
            text,
            "extern const char {} __attribute__((weak));",
            family.veto()
        );
    }
    for &op in &ops {
        text += &pointer(op, reach, &mut set_up);
        if is_replaced(&op) {
            text += &switch(op, plan, &mut set_up);
        }
    }
    for (number, (symbol, op)) in plan.forwarded.iter().enumerate() {
        let head = format!("int forward_{number}({})", op.parameter_list());
        let result = if op.is_try() { "" } else { ", 0" };
        let _ = writeln!(text, "{head} __asm__(\"{symbol}\");");
        let _ = writeln!(text, "{head} {{ return {}{result}; }}", call(*op));
    }
    if let Reach::Loaded(soname) = reach {
        let _ = writeln!(
            text,
            "static void *find(const char *name) {{\n\
               void *library = dlopen(\"{soname}\", RTLD_LAZY);\n\
               void *function = library ? dlsym(library, name) : NULL;\n\
               if (!function) {{ fprintf(stderr, \"mylib: %s\\n\", dlerror()); abort(); }}\n\
               return function;\n\
             }}"
        );
    }
    // 101 is the earliest priority that is not the C library's.
    let _ = writeln!(
        text,
        "__attribute__((constructor(101))) static void set_up(void) {{\n{set_up}}}"
    );
    Some(text)
}

/// Defines `to_OP`, the library's function. Until `set_up` has run it is `first_OP`, which runs it:
/// another constructor may take a lock before ours has had its turn.
fn pointer(op: Op, reach: &Reach, set_up: &mut String) -> String {
    let name = op.library_name();
    let first = op.declare(&format!("first_{op:?}"));
    let mut text = format!(
        "static {first};\nstatic {} = first_{op:?};\n",
        op.declare(&format!("(*to_{op:?})"))
    );
    let result = if op.is_try() { "return " } else { "" };
    let _ = writeln!(text, "static {first} {{ set_up(); {result}{}; }}", call(op));
    let function = match reach {
        Reach::Loaded(_) => format!("find(\"{name}\")"),
        Reach::Linked(renamed) => {
            let symbol = if renamed.iter().any(|it| it == name) {
                private_name(name)
            } else {
                name.to_owned()
            };
            let _ = writeln!(
                text,
                "{} __asm__(\"{symbol}\");",
                op.declare(&format!("linked_{op:?}"))
            );
            format!("linked_{op:?}")
        }
    };
    let _ = writeln!(set_up, "to_{op:?} = {function};");
    text
}

/// Defines the pointer that pasted functions test. A shared library's stays null if the program
/// that loads it has had to keep the family.
fn switch(op: Op, plan: &Plan, set_up: &mut String) -> String {
    let name = op.switch();
    let (initial, condition) = match plan.is_shared {
        true => ("0".to_owned(), format!("if (!&{}) ", op.family().veto())),
        false => (format!("first_{op:?}"), String::new()),
    };
    let _ = writeln!(set_up, "{condition}{name} = to_{op:?};");
    format!(
        "HIDDEN {} = {initial};\n",
        op.declare(&format!("(*{name})"))
    )
}

fn call(op: Op) -> String {
    format!(
        "to_{op:?}({})",
        ["a0", "a1", "a2"][..op.parameters().len()].join(", ")
    )
}

pub fn compile(build: &Build, source: &str) -> Result<PathBuf> {
    let path = build
        .compiler
        .write_scratch("mylib-glue.c", source.as_bytes())?;
    let object = path.with_extension("o");
    let target = build
        .line
        .matching("-m* -target --target=* --sysroot* -B* -fcf-protection*");
    let mut words: Vec<_> = target.flat_map(|it| it.words.clone()).collect();
    push!(
        words, "-w", "-O2", "-fPIC", "-c", "-x", "c", path, "-o", &object
    );
    build.compiler.require(
        &words,
        "compile the code that connects the program to the library",
    )?;
    Ok(object)
}
