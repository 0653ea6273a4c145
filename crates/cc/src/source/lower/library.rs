//! The functions and constants of the compiler and the C library that a lock may be built from.

use super::builder::Builder;
use crate::code::Primitive::{self, *};
use crate::code::{At, ERROR_CHECKING, RECURSIVE, Step};
use crate::source::syntax::among;

const IDLE_CALLS: &str = "pthread_mutex_destroy pthread_mutexattr_init pthread_mutexattr_destroy \
    pthread_condattr_init pthread_condattr_destroy pthread_cond_destroy pthread_spin_destroy \
    pthread_condattr_setclock pthread_rwlock_destroy sem_destroy free pthread_cond_init \
    pthread_rwlock_init pthread_mutexattr_setpshared pthread_condattr_setpshared";

/// Each primitive, how many arguments it needs, and the functions that are it.
const PRIMITIVES: &[(Primitive, usize, &str)] = &[
    (Nothing, 0, IDLE_CALLS),
    (Yield, 0, "sched_yield pthread_yield yield"),
    (Yield, 0, "_mm_pause __builtin_ia32_pause"),
    (Sleep, 0, "usleep"),
    (Allocate, 0, "malloc calloc"),
    (MutexInit, 2, "pthread_mutex_init pthread_spin_init"),
    (Lock, 1, "pthread_mutex_lock pthread_spin_lock"),
    (TryLock, 1, "pthread_mutex_trylock pthread_spin_trylock"),
    (Unlock, 1, "pthread_mutex_unlock pthread_spin_unlock"),
    (Wait, 2, "pthread_cond_wait"),
    (Signal, 1, "pthread_cond_signal"),
    (Broadcast, 1, "pthread_cond_broadcast"),
    (Read, 1, "pthread_rwlock_rdlock"),
    (TryRead, 1, "pthread_rwlock_tryrdlock"),
    (Write, 1, "pthread_rwlock_wrlock"),
    (TryWrite, 1, "pthread_rwlock_trywrlock"),
    (Release, 1, "pthread_rwlock_unlock"),
    (Down, 1, "sem_wait"),
    (Up, 1, "sem_post"),
    (Log2, 1, "log2"),
    (Log, 1, "log"),
    (Power, 2, "pow"),
    (Ceiling, 1, "ceil"),
    (Floor, 1, "floor"),
];

/// What a program may call to say why it is about to fail.
pub const REPORTS: &str =
    "printf fprintf puts fputs perror strerror fflush __printf_chk __fprintf_chk";

/// These take an argument that has to be zero, at this position: it asks for sharing between
/// processes, or for bytes that the library would not write.
pub const ONLY_WITH_ZERO: &[(&str, usize)] = &[
    ("sem_init", 1),
    ("pthread_spin_init", 1),
    ("pthread_mutexattr_setpshared", 1),
    ("pthread_condattr_setpshared", 1),
    ("memset", 1),
];

pub fn constant(name: &str) -> Option<i64> {
    let kinds = "MUTEX_NORMAL MUTEX_DEFAULT MUTEX_TIMED MUTEX_FAST MUTEX_ADAPTIVE \
        RWLOCK_DEFAULT PROCESS_PRIVATE";
    match name.trim_end_matches("_NP").strip_prefix("PTHREAD_") {
        Some("MUTEX_RECURSIVE") => Some(RECURSIVE),
        Some("MUTEX_ERRORCHECK") => Some(ERROR_CHECKING),
        Some(kind) => among(kinds, kind).then_some(0),
        None => (name.starts_with("memory_order") || name == "__null").then_some(0),
    }
}

/// Writes the steps of a call, if the function is known.
pub fn call(code: &mut Builder, name: &str, arguments: &[At]) -> Option<At> {
    Some(match (name, arguments) {
        ("abort" | "__assert_fail" | "__assert_perror_fail" | "__builtin_trap", _) => {
            let status = code.number(1);
            code.add(Step::Exit(status))
        }
        ("exit" | "_exit" | "_Exit" | "err" | "errx", &[status, ..]) => {
            code.add(Step::Exit(status))
        }
        ("__builtin_expect", &[value, _]) => value,
        ("__errno_location", _) => code.add(Step::Static("errno".into(), true)),
        ("abs", &[value]) => {
            let sign = code.with_number(">>", value, 63);
            let sign = code.with_number("|", sign, 1);
            code.binary("*", value, sign)
        }
        ("sem_init", &[address, _, value]) | ("pthread_mutexattr_settype", &[address, value]) => {
            code.store(address, value);
            code.number(0)
        }
        ("memset", &[at, _, count]) | ("bzero", &[at, count]) => code.call(Clear, &[at, count]),
        _ => match PRIMITIVES.iter().find(|row| among(row.2, name)) {
            Some(row) => (arguments.len() >= row.1).then(|| code.call(row.0, arguments))?,
            None => atomic(code, name, arguments)?,
        },
    })
}

/// No other thread runs between these steps, so they need nothing to make them atomic.
fn atomic(code: &mut Builder, name: &str, arguments: &[At]) -> Option<At> {
    let prefixes = ["__sync_", "__atomic_", "__c11_atomic_", "atomic_"];
    let action = prefixes.iter().find_map(|it| name.strip_prefix(it))?;
    // Without `_n`, gcc's builtins pass values by their addresses.
    let by_address = name.starts_with("__atomic_") && !name.ends_with("_n");
    let action = action.trim_end_matches("_explicit").trim_end_matches("_n");
    let action = action.trim_end_matches("_weak").trim_end_matches("_strong");
    let given = |code: &mut Builder, at| if by_address { code.load(at) } else { at };
    Some(match (action, arguments) {
        ("synchronize" | "thread_fence" | "signal_fence", _) => code.number(0),
        ("load", &[address, result, _]) => {
            let value = code.load(address);
            code.store(result, value)
        }
        ("load", &[address, ..]) => code.load(address),
        ("lock_release" | "clear" | "flag_clear", &[address, ..]) => {
            let zero = code.number(0);
            code.store(address, zero)
        }
        ("test_and_set" | "flag_test_and_set", &[address, ..]) => {
            let one = code.number(1);
            code.update("|", address, one).0
        }
        ("store" | "init" | "exchange" | "lock_test_and_set", &[address, value, ..]) => {
            let (old, value) = (code.load(address), given(code, value));
            code.store(address, value);
            match arguments {
                &[_, _, result, _] => code.store(result, old),
                _ => old,
            }
        }
        ("bool_compare_and_swap", &[address, expected, new]) => {
            swap_if(code, address, expected, new).1
        }
        ("val_compare_and_swap", &[address, expected, new]) => {
            swap_if(code, address, expected, new).0
        }
        ("compare_exchange", &[address, expected, new, ..]) => {
            let (wanted, new) = (code.load(expected), given(code, new));
            let (old, succeeded) = swap_if(code, address, wanted, new);
            code.store(expected, old);
            succeeded
        }
        (_, &[address, operand, ..]) => {
            let action = action.replacen("_and_", "_", 1);
            let before = action.strip_prefix("fetch_");
            let operators = ["add +", "sub -", "and &", "or |", "xor ^"];
            let verb = before.or(action.strip_suffix("_fetch"))?;
            let mut rows = operators.iter().filter_map(|it| it.split_once(' '));
            let (_, operator) = rows.find(|row| row.0 == verb)?;
            let (old, new) = code.update(operator, address, operand);
            if before.is_some() { old } else { new }
        }
        _ => return None,
    })
}

/// Gives the old value, and whether that was the expected one.
fn swap_if(code: &mut Builder, address: At, expected: At, new: At) -> (At, At) {
    let (old, end) = (code.load(address), code.label());
    let matches = code.binary("==", old, expected);
    code.jump_unless(matches, end);
    code.store(address, new);
    code.here(end);
    (old, matches)
}
