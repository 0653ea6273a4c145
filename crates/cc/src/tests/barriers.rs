use super::{assert_kept, verdict};
use crate::names::Family::Barriers;
use crate::trial::{Count, Policy};

const PRELUDE: &str = r#"
    typedef struct { pthread_mutex_t m; pthread_cond_t c; int count, left, round, plan[99]; int (*hook)(void); } mylib_barrier_t;
    enum { LIMIT = 8 }; const int TWO = 2; int total, done, max_threads, n_workers, cells[4];
    static void work(void) { total++; }
    static void lock(pthread_mutex_t *m) { if (pthread_mutex_lock(m)) { perror("lock"); exit(1); } }
    static void again(void) { again(); }"#;

const COUNTS: &str = "if (++b->count == n) OPEN";

/// `arrival` says OPEN where the last thread lets the others go.
fn barrier(arrival: &str) -> String {
    let arrival = arrival.replace(
        "OPEN",
        "{ b->count = b->left = 0; b->round++; pthread_cond_broadcast(&b->c); }",
    );
    format!(
        "{PRELUDE} void mylib_barrier(mylib_barrier_t *b, int n) {{ lock(&b->m); int round = b->round; {arrival}
         while (round == b->round) pthread_cond_wait(&b->c, &b->m); pthread_mutex_unlock(&b->m); }}"
    )
}

fn policy(source: &str) -> Policy {
    let policies = verdict(source, Barriers).unwrap_or_else(|why| panic!("{why}: {source}"));
    *policies.values().next().unwrap()
}

#[test]
fn every_way_to_count_to_n_is_recognised() {
    for arrival in [
        "b->count++; if (b->count == n) OPEN",
        "(b->count)++; if ((b->count) == (n)) OPEN",
        "b->count = b->count + 1; if (n > b->count) ; else OPEN",
        "b->count += 1; if (b->count != n) {} else OPEN",
        "(*b).count++; if ((*b).count >= n) OPEN",
        "int mine = ++b->count; if (mine == n) OPEN",
        "int mine = b->count++; if (mine == n - 1) OPEN",
        "int all = n; b->count++; if (b->count == all) OPEN",
        "if (b->count < n - 1) b->count++; else OPEN",
        "if (b->count + 1 == n) OPEN else b->count++;",
        "if (__sync_add_and_fetch(&b->count, 1) == n) OPEN",
        "if (__sync_fetch_and_add(&b->count, 1) == n - 1) OPEN",
        "if (__atomic_fetch_add(&b->count, 1, 5) + 1 == n) OPEN",
        "if (++b->count % n == 0) OPEN",
        "if (++b->count > n - 1) OPEN",
        "int mine = __sync_fetch_and_add(&b->count, 1) + 1; if (mine == n) OPEN",
        "if (!b->left) b->left = n; if (--b->left == 0) OPEN",
        "b->left++; b->count++; if (b->count == n) OPEN",
        "b->left = n; b->count++; if (b->count == b->left) OPEN",
        "switch (n - ++b->count) { case 0: OPEN break; default: break; }",
        "if (++b->count == n) { b->count = 0; b->round++; pthread_cond_signal(&b->c); }",
        "if (++b->count == n) { b->round++; pthread_cond_broadcast(&b->c); }",
    ] {
        assert_eq!(policy(&barrier(arrival)).count, Count::Given, "{arrival}");
    }
}

#[test]
fn any_other_count_is_kept() {
    for arrival in [
        "if (++b->count == n + 1) OPEN",
        "if (++b->count == n - 1) OPEN",
        "if (++b->count == 2 * n) OPEN",
        "if (++b->count == 2 * n - 2) OPEN",
        "if (++b->count > n) OPEN",
        "if (++b->count <= n) OPEN",
        "if (n < ++b->count) OPEN",
        "if (++b->count + 1 == n) OPEN",
        "if (b->count++ == n) OPEN",
        "if (!b->left) b->left = n; if (b->left-- == 0) OPEN",
        "if (b->count == n) OPEN else b->count++;",
        "n--; if (++b->count == n) OPEN",
        "int others = n - 1; if (++b->count == others) OPEN",
        "if (n == 0) b->round++; if (++b->count == max_threads) OPEN",
        "if (!b->left) b->left = n + 1; if (--b->left == 0) OPEN",
        "if (++b->count == n || n < 3) OPEN",
        "if (++b->count * 100 >= n * 99) OPEN",
        "int most = n > 64 ? 64 : n; if (++b->count == most) OPEN",
        "if (++b->count == n || max_threads == 1) OPEN",
        "n = (unsigned char)n; if (++b->count == n) OPEN",
        "if (++b->count == n || b->count == 16) OPEN",
        "if (++b->count == n || b->round == 10) OPEN",
        "if (++b->count >= n) { b->round++; pthread_cond_broadcast(&b->c); }",
    ] {
        assert_kept(&barrier(arrival), Barriers, "does not wait for exactly `n`");
    }
}

#[test]
fn a_limit_that_is_out_of_reach_is_kept() {
    for limit in [
        "n > 100000",
        "n == 12",
        "b->round / 90 / 90",
        "b->round & 4096",
        "b->round * 16000000L > 5000000000",
        "b->plan[b->round]",
    ] {
        let source = barrier(&format!("if (++b->count == n || {limit}) OPEN"));
        assert_kept(&source, Barriers, "could not be tried");
    }
}

#[test]
fn a_number_that_is_built_in_is_followed() {
    for limit in ["LIMIT", "5", "max_threads", "total"] {
        let source = barrier(&format!("(void)n; if (++b->count == {limit}) OPEN"));
        assert_eq!(policy(&source).count, Count::Limit, "{limit}");
    }
}

#[test]
fn a_count_below_one_passes_where_it_did() {
    assert!(policy(&barrier("if (++b->count >= n) OPEN")).passes_below_one);
    assert!(!policy(&barrier(COUNTS)).passes_below_one);
    let by_default = barrier("if (++b->count == (n > 0 ? n : LIMIT)) OPEN");
    assert_kept(&by_default, Barriers, "takes a count of 0 to mean");
    let unsigned = barrier("n = abs(n); if (++b->count == n) OPEN");
    assert_kept(&unsigned, Barriers, "takes a count of -3 to mean");
}

#[test]
fn harmless_statements_are_not_work() {
    for statement in [
        "pthread_mutex_unlock(&b->m); lock(&b->m);",
        "int total = TWO * LIMIT; total++;",
        "static int sense; sense = !sense;",
        "int rc; rc = pthread_cond_signal(&b->c); if (0 != rc) goto out; out: ;",
        "if (pthread_cond_signal(&b->c) == 0) {} else { puts(\"no\"); return; }",
        "if (!b) return;",
        "int spins __attribute__((unused)) = 0; __asm__ volatile(\"pause\");",
    ] {
        let source = barrier(&format!("{statement} {COUNTS}"));
        assert_eq!(policy(&source).count, Count::Given, "{statement}");
    }
}

/// An opening check still runs after the replacement, and a later one would be lost.
#[test]
fn only_an_opening_check_may_go_by_a_global() {
    let check = "if (max_threads == 1) return;";
    let opens = barrier(COUNTS).replace("int n) {", &format!("int n) {{ {check}"));
    assert_eq!(policy(&opens).count, Count::Given);
    let later = barrier(&format!("{check} {COUNTS}"));
    assert_kept(&later, Barriers, "exactly `n`");
}

#[test]
fn anything_else_is_work() {
    for statement in [
        "work();",
        "again();",
        "b->hook();",
        "(*b->hook)();",
        "(b->hook)();",
        "b->clear();",
        "int *p = &total;",
        "int *p = cells;",
        "(max_threads)++;",
        "if (done) return;",
        "if (max_threads != n_workers) return;",
        "if (n == 1) { work(); return; }",
        "if (b) work();",
        "if (!pthread_mutex_lock(&b->m)) work();",
        "if (pthread_mutex_lock(&b->m) || b->count) work();",
        "if (pthread_mutex_trylock(&b->m)) total++;",
        "if (b->round) { work(); exit(1); }",
        "if (b->round == 100000) puts(\"late\");",
        "int late = 0; if (b->round == 100000) late = 1; if (late) puts(\"late\");",
        "{ int total; } total = 1;",
        "undeclared = 1;",
        "sem_init(&b->s, 1, 0);",
        "free(b);",
        "int x __attribute__((cleanup(work)));",
        "__asm__(\"int3\");",
        "pthread_cond_timedwait(&b->c, &b->m, 0);",
    ] {
        let source = barrier(&format!("{statement} {COUNTS}"))
            .replace("int (*hook)", "void clear(); int (*hook)");
        assert_kept(&source, Barriers, "work of its own");
    }
}

#[test]
fn other_ways_out_are_kept() {
    let closes = "void mylib_barrier_destroy(mylib_barrier_t *b) { b->round++; pthread_cond_broadcast(&b->c); }";
    let closed = barrier(COUNTS) + closes;
    assert_kept(&closed, Barriers, "releases the threads");
    let shared = barrier("static int in; if (++in == n) { in = 0; OPEN }");
    assert!(verdict(&shared, Barriers).is_err());
    let opens = "void mylib_init_barrier(mylib_barrier_t *b) { b->hook = 0; b->ready = 1; }";
    let idle = barrier(&format!("if (!b->ready) b->round++; else {COUNTS}")) + opens;
    assert_kept(&idle, Barriers, "not initialised");
    let stored = "void mylib_init_barrier(mylib_barrier_t *b, int n) { b->size = n; }";
    for (test, because) in [
        ("++b->count == b->size", "exactly `n`"),
        ("++b->count == n || b->size == 1", "exactly `n`"),
        ("++b->count == (n ? n : b->size)", "takes a count of 0"),
    ] {
        let source = barrier(&format!("if ({test}) OPEN")) + stored;
        assert_kept(&source, Barriers, because);
    }
}

#[test]
fn a_struct_that_the_probes_cannot_see_is_kept() {
    let function = barrier(COUNTS).replace("mylib_barrier_t *b", "struct inner *b");
    let plain = format!("struct inner {{ int count; }}; {function}");
    assert!(verdict(&plain, Barriers).is_ok());
    let nested = format!("struct outer {{ struct inner {{ int count; }} b; }}; {function}");
    assert_kept(&nested, Barriers, "nested");
}

/// A tree of flags that climbs while `more`, and meets a partner if `has_partner`.
fn tree(more: &str, has_partner: &str) -> String {
    format!(
        "struct barrier_node {{ int up, down; }}; int nproc;
         void mylib_logbarrier(struct barrier_node *t, int n, int id) {{
           int step = 1, round = t[id].down + 1;
           for (; {more} && id % (2 * step) == 0; step *= 2) if ({has_partner}) while (t[id + step].up != round);
           t[id].up = round;
           if (id == 0) t[0].down = round;
           while (t[0].down != round);
           t[id].down = round;
         }}"
    )
}

#[test]
fn a_tree_goes_by_its_count_or_by_its_limit() {
    for (more, has_partner, count) in [
        ("step < n", "1", Count::Given),
        (
            "step < (int)pow(2, ceil(log2(n)))",
            "id + step < n",
            Count::Given,
        ),
        ("step < 8", "1", Count::Limit),
        ("step < 6", "id + step < 6", Count::Limit),
        ("2 * step <= 6", "1", Count::RoundedLimit),
        ("2 * step <= nproc", "1", Count::RoundedLimit),
    ] {
        let policy = policy(&tree(more, has_partner));
        assert_eq!((policy.count, policy.is_linear), (count, false), "{more}");
    }
    assert_kept(&tree("2 * step < n", "1"), Barriers, "exactly `n`");
    assert_kept(&tree("step < 4 && n != 2", "1"), Barriers, "exactly `n`");
    let clamps = tree("step < n", "1").replace("int step", "if (n > 16) n = 16; int step");
    assert_kept(&clamps, Barriers, "exactly `n`");
    assert_eq!(
        policy(&tree("step < 64", "id + step < n")).count,
        Count::Given
    );
    let skips = tree("step < n", "1").replace("int step", "if (id >= n) return; else {} int step");
    assert_kept(&skips, Barriers, "out of range");
    let init = "void mylib_init_barrier(struct barrier_node *t) { for (int i = 0; i < 512; i++) t[i].up = 0; }";
    assert_eq!(policy(&(tree("step < n", "1") + init)).count, Count::Given);
}

#[test]
fn a_tree_that_needs_no_ids_gets_the_linear_barrier() {
    let source = barrier(COUNTS).replace(
        "mylib_barrier(mylib_barrier_t *b, int n",
        "mylib_logbarrier(mylib_barrier_t *b, int n, int id",
    );
    assert!(policy(&source).is_linear);
}
