//! Writes the little C file that connects a program's names to the library's functions.

use std::path::PathBuf;

use anyhow::Result;

use super::archive::private_name;
use super::library::Reach;
use super::verdict::Plan;
use crate::build::Build;
use crate::compiler::push;
use crate::names::Op;
use crate::trial::{Count, Manner, Readers};

const TOP: &str = "#include <dlfcn.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <time.h>\n\
    #define HIDDEN __attribute__((visibility(\"hidden\")))\n\
    static void set_up(void);\n";

/// Says, once, why a barrier may seem to wait for the wrong number of threads.
const MISMATCH: &str = r#"static void mismatch(const char *name, int given, int used) {
    static char said;
    if (!__atomic_test_and_set(&said, __ATOMIC_RELAXED))
        fprintf(stderr, "mylib: %s is given %d threads, but waits for %d, as its pasted code does\n", name, given, used);
}
"#;

/// For a lock whose readers pass a waiting writer only sometimes. In the book's, that begins with
/// the first write that need not wait, which leaves its count of writers too low. A reader gives a
/// writer time to take its turn, and then passes, in case the program is waiting for that reader.
///
/// A quarter of a second outlasts most read locks. It halves each time that a reader waits in vain,
/// so that a program which counts on passing loses little in all. Before the miscount, a pasted
/// reader would hardly ever pass, and the time is only a last resort. Locks that share a mark
/// merely lose some patience.
const PATIENCE: &str = r#"#define LOAD(at) __atomic_load_n(at, __ATOMIC_RELAXED)
#define STORE(at, value) __atomic_store_n(at, value, __ATOMIC_RELAXED)
#define MISCOUNTED(lock) &marks[(unsigned long)(lock) / 8 % sizeof marks]
enum { LEAST_US = 250, USUAL_US = 250000, LAST_RESORT_US = 5000000 };
static char marks[4093];
static int patience_us = USUAL_US;
static struct timespec end_of_patience(void *lock) {
    struct timespec end;
    clock_gettime(CLOCK_MONOTONIC, &end);
    int usual = LOAD(&patience_us);
    long long ns = end.tv_nsec + 1000LL * usual * (LOAD(MISCOUNTED(lock)) ? 1 : LAST_RESORT_US / USUAL_US);
    end.tv_sec += ns / 1000000000;
    end.tv_nsec = ns % 1000000000;
    return end;
}
static void scale_patience(int times, int by) {
    int us = LOAD(&patience_us) * times / by;
    if (us > USUAL_US) us = USUAL_US;
    if (us >= LEAST_US && us != LOAD(&patience_us)) STORE(&patience_us, us);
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
        text: format!("{TOP}{MISMATCH}{PATIENCE}"),
        set_up: String::new(),
    };
    for family in &plan.vetoed {
        glue.text += &format!("const char {} = 1;\n", family.veto());
    }
    for family in plan.replaced.iter().filter(|_| plan.is_shared) {
        glue.text += &format!(
            "extern const char {} __attribute__((weak));\n",
            family.veto()
        );
    }
    for op in Op::all().filter(|op| plan.replaced.contains(&op.family())) {
        glue.switch(
            op,
            plan.manners.get(&op).copied().unwrap_or_default(),
            plan.is_shared,
        );
    }
    for (number, (symbol, op)) in plan.forwarded.iter().enumerate() {
        let head = format!("int forward_{number}({})", op.parameter_list());
        let (call, result) = (glue.call(*op, ""), if op.is_try() { "" } else { ", 0" });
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

fn arguments(count: usize) -> String {
    ["a0", "a1", "a2"][..count].join(", ")
}

impl Glue<'_> {
    /// Defines `to_NAME`, the library's function. Until `set_up` has run it is `first_NAME`, which
    /// runs it: another constructor may take a lock before ours has had its turn.
    fn pointer(&mut self, name: &str, count: usize, declare: impl Fn(&str) -> String) -> String {
        let (pointer, first) = (format!("to_{name}"), declare(&format!("first_{name}")));
        if self.text.contains(&first) {
            return pointer;
        }
        self.text += &format!(
            "static {first};\nstatic {} = first_{name};\n",
            declare(&format!("(*{pointer})"))
        );
        self.text += &format!(
            "static {first} {{ set_up(); return {pointer}({}); }}\n",
            arguments(count)
        );
        let function = match self.reach {
            Reach::Loaded(_) => format!("find(\"{name}\")"),
            Reach::Linked(renamed) => {
                let symbol = if renamed.iter().any(|it| it == name) {
                    private_name(name)
                } else {
                    name.to_owned()
                };
                self.text += &format!(
                    "{} __asm__(\"{symbol}\");\n",
                    declare(&format!("linked_{name}"))
                );
                format!("linked_{name}")
            }
        };
        self.set_up += &format!("{pointer} = {function};\n");
        pointer
    }

    /// The library's function for `op`, or the one with `suffix` added to its name.
    fn function(&mut self, op: Op, suffix: &str) -> String {
        let name = format!("{}{suffix}", op.library_name());
        self.pointer(&name, op.parameters().len(), |it| op.declare(it))
    }

    fn call(&mut self, op: Op, suffix: &str) -> String {
        format!(
            "{}({})",
            self.function(op, suffix),
            arguments(op.parameters().len())
        )
    }

    /// Defines the pointer that pasted functions test. A shared library's stays null if the program
    /// that loads it has had to keep the family.
    fn switch(&mut self, op: Op, manner: Manner, is_shared: bool) {
        let adapted = match (op, manner.readers) {
            (Op::Barrier | Op::LogBarrier, _) => Some(self.barrier(op, manner)),
            (Op::Read, Readers::Either) => Some(self.patient_reader()),
            (Op::Write, Readers::Either) => Some(self.miscounting_writer()),
            _ => None,
        };
        let (first, target) = match adapted {
            Some(body) => {
                let name = format!("adapted_{op:?}");
                self.text += &format!("static {} {{\n{body}\n}}\n", op.declare_switch(&name));
                (name.clone(), name)
            }
            None => {
                let pointer = self.function(
                    op,
                    if manner.readers == Readers::Pass {
                        "_past_writers"
                    } else {
                        ""
                    },
                );
                (pointer.replacen("to_", "first_", 1), pointer)
            }
        };
        let (initial, condition) = match is_shared {
            true => ("0".to_owned(), format!("if (!&{}) ", op.family().veto())),
            false => (first, String::new()),
        };
        let name = op.switch();
        self.set_up += &format!("{condition}{name} = {target};\n");
        self.text += &format!(
            "HIDDEN {} = {initial};\n",
            op.declare_switch(&format!("(*{name})"))
        );
    }

    fn barrier(&mut self, op: Op, manner: Manner) -> String {
        let recount = |used: &str| {
            let name = op.library_name();
            format!("if (a1 != limit) {{ mismatch(\"{name}\", a1, {used}); a1 = {used}; }}\n")
        };
        let mut body = match manner.count {
            Count::Given => String::new(),
            Count::Limit => recount("limit"),
            Count::RoundedLimit => recount("limit < 2 ? 2 : 1 << (31 - __builtin_clz(limit))"),
        };
        if manner.passes_below_one {
            body += "if (a1 < 1) return;\n";
        }
        if op == Op::LogBarrier {
            // One thread alone may have any id.
            body += "if (a1 == 1) return;\n";
        }
        body + &self.call(if manner.is_linear { Op::Barrier } else { op }, "") + ";"
    }

    fn patient_reader(&mut self) -> String {
        let declare = |it: &str| format!("int {it}(void *a0, int a1, struct timespec *a2)");
        let timed = self.pointer("mylib_rwlock_clockrlock", 3, declare);
        let at_once = self.call(Op::TryRead, "");
        let [try_passing, passing] =
            [Op::TryRead, Op::Read].map(|op| self.call(op, "_past_writers"));
        format!(
            "if ({at_once} == 0) return;\n\
             struct timespec end = end_of_patience(a0);\n\
             if ({timed}(a0, CLOCK_MONOTONIC, &end) == 0) scale_patience(2, 1);\n\
             else if ({try_passing} == 0) scale_patience(1, 2);\n\
             else {passing};"
        )
    }

    fn miscounting_writer(&mut self) -> String {
        let [at_once, waiting] = [Op::TryWrite, Op::Write].map(|op| self.call(op, ""));
        format!(
            "if (!LOAD(MISCOUNTED(a0)) && {at_once} == 0) STORE(MISCOUNTED(a0), 1);\n\
             else {waiting};"
        )
    }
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
