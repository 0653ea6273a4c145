//! Writes the little C file that connects a program's names to the library's functions.

use std::path::PathBuf;

use anyhow::Result;

use super::archive::private_name;
use super::library::Reach;
use super::verdict::Plan;
use crate::build::Build;
use crate::compiler::push;
use crate::names::Op;
use crate::trial::{Count, Policy, Readers};

const TOP: &str = "#include <dlfcn.h>\n#include <stdio.h>\n#include <stdlib.h>\n\
    #define HIDDEN __attribute__((visibility(\"hidden\")))\n\
    static void set_up(void);\n";

/// Says, once, why a barrier may seem to wait for the wrong number of threads.
const MISMATCH: &str = r#"static void mismatch(const char *name, int given, int used) {
    static char said;
    if (!__atomic_test_and_set(&said, __ATOMIC_RELAXED))
        fprintf(stderr, "mylib: %s is given %d threads, but waits for %d, as its pasted code does\n", name, given, used);
}
"#;

struct Glue<'a> {
    reach: &'a Reach,
    text: String,
    /// The body of the constructor.
    set_up: String,
}

pub fn source(plan: &Plan, reach: &Reach) -> Option<String> {
    if plan.replaced.is_empty() && plan.forwarded.is_empty() && plan.vetoed.is_empty() {
        return None;
    }
    let mut glue = Glue {
        reach,
        text: format!("{TOP}{MISMATCH}"),
        set_up: String::new(),
    };
    for family in &plan.vetoed {
        glue.text += &format!("const char {} = 1;\n", family.veto());
    }
    for family in plan.replaced.iter().filter(|_| plan.is_shared) {
        let veto = family.veto();
        glue.text += &format!("extern const char {veto} __attribute__((weak));\n");
    }
    for op in Op::all().filter(|op| plan.replaced.contains(&op.family())) {
        let policy = plan.policies.get(&op).copied().unwrap_or_default();
        glue.switch(op, policy, plan.is_shared);
    }
    for (number, (symbol, op)) in plan.forwarded.iter().enumerate() {
        let head = format!("int forward_{number}({})", op.parameter_list());
        let (call, result) = (glue.call(*op), if op.is_try() { "" } else { ", 0" });
        glue.text +=
            &format!("{head} __asm__(\"{symbol}\");\n{head} {{ return {call}{result}; }}\n");
    }
    if let Reach::Loaded(soname) = reach {
        glue.text += &format!(
            "static void *find(const char *name) {{\n\
               void *library = dlopen(\"{soname}\", RTLD_LAZY);\n\
               void *function = library ? dlsym(library, name) : NULL;\n\
               if (!function) {{ fprintf(stderr, \"mylib: %s\\n\", dlerror()); abort(); }}\n\
               return function;\n\
             }}\n"
        );
    }
    // 101 is the earliest priority that is not the C library's.
    let Glue { text, set_up, .. } = glue;
    Some(format!(
        "{text}__attribute__((constructor(101))) static void set_up(void) {{\n{set_up}}}\n"
    ))
}

fn arguments(op: Op) -> String {
    ["a0", "a1", "a2"][..op.parameters().len()].join(", ")
}

impl Glue<'_> {
    /// Defines `to_NAME`, the library's function for `op` with `suffix` added to its name. Until
    /// `set_up` has run it is `first_NAME`, which runs it: another constructor may take a lock
    /// before ours has had its turn.
    fn pointer(&mut self, op: Op, suffix: &str) -> String {
        let name = format!("{}{suffix}", op.library_name());
        let (pointer, first) = (format!("to_{name}"), op.declare(&format!("first_{name}")));
        if self.text.contains(&first) {
            return pointer;
        }
        let (variable, arguments) = (op.declare(&format!("(*{pointer})")), arguments(op));
        self.text += &format!("static {first};\nstatic {variable} = first_{name};\n");
        self.text += &format!("static {first} {{ set_up(); return {pointer}({arguments}); }}\n");
        let function = match self.reach {
            Reach::Loaded(_) => format!("find(\"{name}\")"),
            Reach::Linked(renamed) => {
                let private = renamed.contains(&name).then(|| private_name(&name));
                let (linked, symbol) = (format!("linked_{name}"), private.unwrap_or(name));
                self.text += &format!("{} __asm__(\"{symbol}\");\n", op.declare(&linked));
                linked
            }
        };
        self.set_up += &format!("{pointer} = {function};\n");
        pointer
    }

    fn call(&mut self, op: Op) -> String {
        format!("{}({})", self.pointer(op, ""), arguments(op))
    }

    /// Defines the pointer that pasted functions test. A shared library's stays null if the program
    /// that loads it has had to keep the family.
    fn switch(&mut self, op: Op, policy: Policy, is_shared: bool) {
        let (first, target) = if op.is_barrier_wait() {
            let (name, body) = (format!("adapted_{op:?}"), self.barrier(op, policy));
            self.text += &format!("static {} {{\n{body}\n}}\n", op.declare_switch(&name));
            (name.clone(), name)
        } else {
            let suffix = match (op, policy.readers) {
                (_, Readers::Pass) => "_past_writers",
                (Op::Read, Readers::Either) => "_patiently",
                _ => "",
            };
            let pointer = self.pointer(op, suffix);
            (pointer.replacen("to_", "first_", 1), pointer)
        };
        let (initial, condition) = match is_shared {
            true => ("0".to_owned(), format!("if (!&{}) ", op.family().veto())),
            false => (first, String::new()),
        };
        let name = op.switch();
        self.set_up += &format!("{condition}{name} = {target};\n");
        let switch = op.declare_switch(&format!("(*{name})"));
        self.text += &format!("HIDDEN {switch} = {initial};\n");
    }

    fn barrier(&mut self, op: Op, policy: Policy) -> String {
        let recount = |used: &str| {
            let name = op.library_name();
            format!("if (a1 != limit) {{ mismatch(\"{name}\", a1, {used}); a1 = {used}; }}\n")
        };
        let mut body = match policy.count {
            Count::Given => String::new(),
            Count::Limit => recount("limit"),
            Count::RoundedLimit => recount("limit < 2 ? 2 : 1 << (31 - __builtin_clz(limit))"),
        };
        if policy.passes_below_one {
            body += "if (a1 < 1) return;\n";
        }
        if op == Op::LogBarrier {
            // One thread alone may have any id.
            body += "if (a1 == 1) return;\n";
        }
        body + &self.call(if policy.is_linear { Op::Barrier } else { op }) + ";"
    }
}

pub fn compile(build: &Build, source: &str) -> Result<PathBuf> {
    let Build { compiler, line, .. } = build;
    let path = compiler.write_scratch("mylib-glue.c", source.as_bytes())?;
    let object = path.with_extension("o");
    let target = line.matching("-m* -target --target=* --sysroot* -B* -fcf-protection*");
    let mut words: Vec<_> = target.flat_map(|it| it.words.clone()).collect();
    push!(
        words, "-w", "-O2", "-fPIC", "-c", "-xc", path, "-o", &object
    );
    let step = "compile the code that connects the program to the library";
    compiler.require(&words, step).and(Ok(object))
}
