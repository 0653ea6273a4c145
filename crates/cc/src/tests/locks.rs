use super::{assert_kept, record, verdict};
use crate::names::Family::{Mcs, Rwlock, Ticket};
use crate::names::Op;
use crate::trial::{self, Readers};

fn functions([init, read, write, unlock]: [&str; 4]) -> String {
    format!(
        "typedef struct {{ int r, w, queued; }} mylib_rwlock_t; int most;
         void mylib_rwlock_init(mylib_rwlock_t *l) {{ {init} }}
         void mylib_rwlock_rlock(mylib_rwlock_t *l) {{ {read} }}
         void mylib_rwlock_wlock(mylib_rwlock_t *l) {{ {write} }}
         void mylib_rwlock_unlock(mylib_rwlock_t *l) {{ {unlock} }}"
    )
}

/// A sound lock on a mutex and a condition variable, with `from` changed to `to`.
fn monitor(from: &str, to: &str) -> String {
    let source = functions([
        "pthread_mutex_init(&l->m, 0);",
        "ENTER while (l->w || l->queued > 0) SLEEP l->r++; LEAVE",
        "ENTER l->queued++; while (l->w || l->r) SLEEP l->queued--; l->w = 1; LEAVE",
        "ENTER if (l->w) l->w = 0; else l->r--; pthread_cond_broadcast(&l->c); LEAVE",
    ]);
    assert!(source.contains(from));
    let source = source
        .replace(from, to)
        .replace("ENTER", "pthread_mutex_lock(&l->m);");
    source
        .replace("LEAVE", "pthread_mutex_unlock(&l->m);")
        .replace("SLEEP", "pthread_cond_wait(&l->c, &l->m);")
}

fn readers(source: &str) -> Readers {
    verdict(source, Rwlock).unwrap_or_else(|why| panic!("{why}: {source}"))[&Op::Read].readers
}

fn with_attribute(setting: &str) -> String {
    format!(
        "pthread_mutexattr_t a; pthread_mutexattr_init(&a); {setting}; pthread_mutex_init(&l->m, &a);"
    )
}

#[test]
fn sound_and_faulty_locks_give_way() {
    let recursive_guard = with_attribute("pthread_mutexattr_settype(&a, PTHREAD_MUTEX_RECURSIVE)");
    for (from, to) in [
        ("SLEEP", "SLEEP"),
        ("while", "if"),
        ("broadcast", "signal"),
        ("pthread_cond_broadcast(&l->c);", ""),
        ("l->queued--;", ""),
        ("SLEEP", "{ LEAVE sched_yield(); ENTER }"),
        ("l->queued > 0", "l->queued > 0 || l->r == 2147483647"),
        ("pthread_mutex_init(&l->m, 0);", "memset(l, 0, sizeof *l);"),
        ("pthread_mutex_init(&l->m, 0);", &recursive_guard),
    ] {
        assert_eq!(readers(&monitor(from, to)), Readers::Wait, "{to}");
    }
}

#[test]
fn readers_that_pass_a_writer_still_do() {
    let semaphores = [
        "sem_init(&l->m, 0, 1); sem_init(&l->s, 0, 1);",
        "sem_wait(&l->m); if (++l->r == 1) sem_wait(&l->s); sem_post(&l->m);",
        "sem_wait(&l->s); l->w = 1;",
        "if (l->w) { l->w = 0; sem_post(&l->s); return; } sem_wait(&l->m); if (!--l->r) sem_post(&l->s); sem_post(&l->m);",
    ];
    let wrapper = [
        "pthread_rwlock_init(&l->p, 0);",
        "pthread_rwlock_rdlock(&l->p);",
        "pthread_rwlock_wrlock(&l->p);",
        "pthread_rwlock_unlock(&l->p);",
    ];
    let spinning = [
        "l->r = 0;",
        "for (;;) { int r = l->r; if (r >= 0 && __sync_bool_compare_and_swap(&l->r, r, r + 1)) break; }",
        "int free = 0; while (!__atomic_compare_exchange_n(&l->r, &free, -1, 0, 5, 5)) free = 0;",
        "__sync_fetch_and_add(&l->r, l->r < 0 ? 1 : -1);",
    ];
    for source in [
        monitor(" || l->queued > 0", ""),
        functions(semaphores),
        functions(wrapper),
        functions(spinning),
    ] {
        assert_eq!(readers(&source), Readers::Pass, "{source}");
    }
    let miscounts = monitor(
        "l->queued++; while (l->w || l->r) SLEEP",
        "while (l->w || l->r) { l->queued++; SLEEP }",
    );
    assert_eq!(readers(&miscounts), Readers::Either);
}

#[test]
fn another_kind_of_lock_is_kept() {
    let shared = with_attribute("pthread_mutexattr_setpshared(&a, PTHREAD_PROCESS_SHARED)");
    let robust = with_attribute("pthread_mutexattr_setrobust(&a, 1)");
    let init = |code| ("pthread_mutex_init(&l->m, 0);", code);
    let reader = |condition| ("l->queued > 0", condition);
    let once = "if (l->ready) return; l->ready = 1; pthread_mutex_init(&l->m, 0);";
    let queued = "int mine = l->next++; while (l->w || l->r || mine != l->now) SLEEP l->now++;";
    let owned = "l->w = 1; l->owner = pthread_self();";
    let waits = "does not wait for a thread that has called mylib_rwlock_rlock";
    for ((from, to), because) in [
        (reader("l->r"), "only 1 reader"),
        (reader("l->r >= 100"), "only 100 reader"),
        (reader("l->r >= most"), "uses most"),
        (reader("(l->queued && l->r < 3)"), "in some cases"),
        (reader("(l->queued && l->n++ > 9)"), "in some cases"),
        (("l->r++; LEAVE", "l->r++;"), "only 1 reader"),
        (("l->w || l->r)", "l->w)"), waits),
        (("l->w || l->r)", "l->w || l->r > 1)"), "does not wait"),
        (("l->w || l->queued > 0", "l->queued > 0"), "does not wait"),
        (("l->r--", "l->r = 0"), "too soon"),
        (
            ("(l->w || l->r)", "((l->w || l->r) && l->n++ < 40)"),
            "woken",
        ),
        (reader("l->r > (char *)&l->w - (char *)l"), "does not get"),
        (("l->w = 0;", "memset(l, 0, sizeof(int));"), "understood"),
        (
            ("l->w = 1;", "do usleep(9); while (l->r); l->w = 1;"),
            "sleeps",
        ),
        (("l->w = 1;", owned), "calls pthread_self"),
        (("while (l->w || l->r) SLEEP", queued), "strict order"),
        (init("l->w = 1;"), "does not get a lock that is free"),
        (init("l[0].r = l[1].r = 0;"), "whole array"),
        (init(&shared), "calls pthread_mutexattr_setpshared"),
        (init(&robust), "calls pthread_mutexattr_setrobust"),
        (init("static int made; l->id = made++;"), "understood"),
        (init(once), "initialised already"),
    ] {
        assert_kept(&monitor(from, to), Rwlock, because);
    }
}

#[test]
fn another_order_after_a_write_is_kept() {
    let hands_on = functions([
        "",
        "while (l->w) {} l->r++;",
        "l->queued++; while (l->r || (l->w && !l->gift)) {} l->queued--, l->gift = 0, l->w = 1;",
        "if (!l->w) l->r--; else if (l->queued) l->gift = 1; else l->w = 0;",
    ]);
    let in_phases = functions([
        "",
        "int p = l->phase; if (l->w) for (l->next++; p == l->phase;) {} else l->r++;",
        "while (l->w) {} l->w = 1; while (l->r) {} l->in = 1;",
        "if (l->in) l->r = l->next, l->next = l->in = l->w = 0, l->phase++; else l->r--;",
    ]);
    for source in [hands_on, in_phases] {
        assert_kept(&source, Rwlock, "another order");
    }
    let newest = "int me = ++l->top; while (l->w || l->r || me != l->top) SLEEP l->top--;";
    let source = monitor("while (l->w || l->r) SLEEP", newest);
    assert_kept(&source, Rwlock, "strict order");
}

fn ticket([init, lock, unlock]: [&str; 3]) -> String {
    format!(
        "struct t {{ int next; }}; void ticket_init(struct t *l) {{ {init} }}
         void ticket_lock(struct t *l) {{ {lock} }} void ticket_unlock(struct t *l) {{ {unlock} }}"
    )
}

#[test]
fn a_mutex_that_answers_its_owner_is_kept() {
    for kind in ["RECURSIVE", "ERRORCHECK_NP"] {
        let init = with_attribute(&format!(
            "pthread_mutexattr_settype(&a, PTHREAD_MUTEX_{kind})"
        ));
        let source = ticket([
            &init,
            "pthread_mutex_lock(&l->m);",
            "pthread_mutex_unlock(&l->m);",
        ]);
        assert_kept(&source, Ticket, "take it again");
    }
}

#[test]
fn a_semaphore_is_no_ticket_lock() {
    let source = ticket([
        "sem_init(&l->s, 0, 1);",
        "sem_wait(&l->s);",
        "sem_post(&l->s);",
    ]);
    assert_kept(&source, Ticket, "can then admit several");
}

#[test]
fn a_wrapper_is_kept_if_the_program_looks_for_edeadlk() {
    let source = "struct l { int p; }; int mylib_rwlock_wlock(struct l *l) { return pthread_rwlock_wrlock(&l->p); }";
    assert!(verdict(source, Rwlock).is_ok());
    let caller = format!(
        "int f(struct l *l) {{ return mylib_rwlock_wlock(l) == {}; }}",
        libc::EDEADLK
    );
    assert_kept(&(source.to_owned() + &caller), Rwlock, "EDEADLK");
}

#[test]
fn an_unprefixed_name_is_claimed_only_by_a_lock() {
    let is_namesake = |lock| {
        trial::is_namesake(
            &[&record(&ticket(["", lock, "l->now++;"]), false).unwrap()],
            Ticket,
        )
    };
    for lock in [
        "l->sold = 1;",
        "if (l->sold) abort(); l->sold = 1;",
        "puts(\"sold\");",
        "l->seat->taken = 1;",
        "pthread_mutex_lock(&l->m); l->sold++; pthread_mutex_unlock(&l->m);",
    ] {
        assert!(is_namesake(lock), "{lock}");
    }
    let real = "int mine = __sync_fetch_and_add(&l->next, 1); while (l->now != mine) {}";
    assert!(!is_namesake(real));
    assert!(verdict(&ticket(["", real, "l->now++;"]), Ticket).is_ok());
}

#[test]
fn a_queue_of_nodes_gives_way() {
    let source =
        "struct node { struct node *next; int waits; }; struct lock { struct node *tail; };
        void mcs_lock(struct lock *l, struct node *me) {
          me->next = 0; me->waits = 1;
          struct node *before = __atomic_exchange_n(&l->tail, me, 5);
          if (before) { before->next = me; while (me->waits); }
        }
        void mcs_unlock(struct lock *l, struct node *me) {
          if (!me->next && __sync_bool_compare_and_swap(&l->tail, me, 0)) return;
          while (!me->next);
          me->next->waits = 0;
        }";
    assert!(verdict(source, Mcs).is_ok());
    assert_kept(
        &source.replace("while (me->waits);", ""),
        Mcs,
        "does not wait",
    );
}
