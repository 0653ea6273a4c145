//! Barrier bodies that must, and must not, give way. `c_tests/legacy` builds and runs whole programs.

use super::Unit;

const PRELUDE: &str = "
    typedef struct { int count, left, round; int (*hook)(void); } mylib_barrier_t;
    enum { LIMIT = 8 }; const int TWO = 2; int total, done, max_threads, cells[4];
    static void work(void) { total++; }
    static void lock(pthread_mutex_t *m) { if (pthread_mutex_lock(m)) { perror(\"lock\"); exit(1); } }
    static void again(void) { again(); }";

const COUNTS: &str = "if (++b->count == n) b->count = 0;";

fn reasons(text: &str) -> Vec<String> {
    let unit = Unit::read(text.as_bytes(), false).unwrap();
    let obstacles = unit.members().flat_map(|member| member.obstacles());
    obstacles.map(|obstacle| obstacle.reason).collect()
}

fn barrier(body: &str) -> String {
    format!("{PRELUDE} void mylib_barrier(mylib_barrier_t *b, int n) {{ {body} }}")
}

#[test]
fn every_way_to_count_to_n_is_recognised() {
    for body in [
        "b->count++; if (b->count == n) b->count = 0;",
        "(b->count)++; if ((b->count) == (n)) b->count = 0;",
        "b->count = b->count + 1; if (n > b->count) return;",
        "b->count += 1; while (b->count != n) {}",
        "(*b).count++; if ((*b).count >= n) {}",
        "int mine = ++b->count; if (mine == n) {}",
        "int mine = b->count++; if (mine == n - 1) {}",
        "int all = n; b->count++; if (b->count == all) {}",
        "if (b->count < n - 1) b->count++; else b->count = 0;",
        "if (b->count + 1 == n) b->count = 0; else b->count++;",
        "if (__sync_add_and_fetch(&b->count, 1) == n) {}",
        "if (__sync_fetch_and_add(&b->count, 1) == n - 1) {}",
        "if (__atomic_fetch_add(&b->count, 1, 5) + 1 == n) {}",
        "if (++b->count % n == 0) {}",
        "if (++b->count > n - 1) {}",
        "int mine = __sync_fetch_and_add(&b->count, 1) + 1; if (mine == n) {}",
        "if (!b->left) b->left = n; if (--b->left == 0) {}",
        "b->round++; b->count++; if (b->count == n) {}",
        "int gen = b->round; if (++b->count == n) b->round++;",
        "b->left = n; b->count++; if (b->count == b->left) {}",
    ] {
        assert_eq!(reasons(&barrier(body)), [""; 0], "{body}");
    }
}

#[test]
fn any_other_count_is_kept() {
    for body in [
        "if (++b->count == n + 1) {}",
        "if (++b->count == n - 1) {}",
        "if (++b->count == 2 * n) {}",
        "if (++b->count > n) {}",
        "if (++b->count <= n) {}",
        "if (n < ++b->count) {}",
        "if (++b->count + 1 == n) {}",
        "if (b->count++ == n) {}",
        "b->round++; if (b->count == n) {} else b->count++;",
        "if (!b->left) b->left = n; if (b->left-- == 0) {}",
        "if (b->count == n) {} else b->count++;",
        "n--; if (++b->count == n) {}",
        "int others = n - 1; if (++b->count == others) {}",
        "if (++b->count == LIMIT) {}",
        "if (n == 0) b->round++; if (++b->count == max_threads) {}",
        "if (!b->left) b->left = n + 1; if (--b->left == 0) {}",
    ] {
        assert_eq!(reasons(&barrier(body)).len(), 1, "{body}");
    }
}

#[test]
fn harmless_statements_are_not_work() {
    for statement in [
        "lock(&b->mutex);",
        "int total = TWO * LIMIT; total++;",
        "static int sense; sense = !sense;",
        "if (max_threads == 1) return;",
        "int rc; rc = pthread_mutex_lock(&b->m); if (0 != rc) goto out; out: ;",
        "if (pthread_mutex_lock(&b->m) == 0) {} else { puts(\"no\"); return; }",
        "if (!b) return;",
        "int spins __attribute__((unused)) = 0; __asm__ volatile(\"pause\");",
    ] {
        assert_eq!(
            reasons(&barrier(&format!("{statement} {COUNTS}"))),
            [""; 0],
            "{statement}"
        );
    }
}

#[test]
fn anything_else_is_work() {
    for statement in [
        "work();",
        "again();",
        "b->hook();",
        "(*b->hook)();",
        "(b->hook)();",
        "int *p = &total;",
        "int *p = cells;",
        "(max_threads)++;",
        "if (done) return;",
        "if (n == 1) { work(); return; }",
        "if (b) work();",
        "if (!pthread_mutex_lock(&b->m)) work();",
        "if (pthread_mutex_lock(&b->m) || b->count) work();",
        "if (pthread_mutex_trylock(&b->m)) total++;",
        "if (b->round) { work(); exit(1); }",
        "{ int total; } total = 1;",
        "undeclared = 1;",
        "sem_init(&b->s, 1, 0);",
        "free(b);",
    ] {
        let reasons = reasons(&barrier(&format!("{statement} {COUNTS}")));
        assert!(
            reasons.iter().any(|it| it.contains("work of its own")),
            "{statement}"
        );
    }
}

#[test]
fn a_struct_that_the_probes_cannot_see_is_kept() {
    let function = format!("void mylib_barrier(struct inner *b, int n) {{ {COUNTS} }}");
    assert_eq!(
        reasons(&format!("struct inner {{ int count; }}; {function}")),
        [""; 0]
    );
    let nested = format!("struct outer {{ struct inner {{ int count; }} b; }}; {function}");
    assert!(reasons(&nested)[0].contains("nested"));
}

/// Text with errors is read too, before the compiler has had its say.
#[test]
fn no_damaged_text_makes_the_reader_panic() {
    let text = barrier(COUNTS)
        + "namespace n { template <class T> struct S : B { public: S() : a{1} {} }; using U = S<int>; }";
    for cxx in [false, true] {
        for cut in 0..text.len() {
            for damaged in [
                &text[..cut],
                &text[cut..],
                &[&text[..cut], &text[cut + 1..]].concat(),
            ] {
                if let Some(unit) = Unit::read(damaged.as_bytes(), cxx) {
                    unit.wants_legacy_header("");
                    unit.matters();
                }
            }
        }
    }
}
