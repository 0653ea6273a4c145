use super::record;

/// Whether the file vouches for its cancellations, with these statements in `main`.
fn vouches(statements: &str) -> bool {
    let source = format!(
        "struct l {{ int w; }} lock; void mylib_rwlock_wlock(struct l *); void elsewhere(void);
         void (*hook)(void); pthread_t u; void take(void) {{ mylib_rwlock_wlock(&lock); }}
         void nap(void) {{ sleep(1); nap(); }} void *naps(void *a) {{ nap(); }}
         void *takes(void *a) {{ nap(); take(); }} void *leaves(void *a) {{ elsewhere(); }}
         void *hooks(void *a) {{ hook(); }}
         int main(void) {{ pthread_t t, all[2]; {statements} }}"
    );
    let [c, cxx] = [false, true].map(|cxx| record(&source, cxx).unwrap().cancels_only_bystanders);
    assert_eq!(c, cxx, "{statements}");
    c
}

#[test]
fn only_a_thread_that_is_known_to_stay_away_may_be_cancelled() {
    let start = "pthread_create(&t, 0, naps, 0); pthread_create(&u, 0, takes, 0);";
    for (statements, is_harmless) in [
        ("pthread_cancel(t); pthread_join(t, 0);", true),
        (
            "pthread_create(&all[1], 0, &naps, 0); pthread_cancel(all[1]);",
            true,
        ),
        ("", false),
        ("pthread_cancel(u);", false),
        ("pthread_cancel(t); pthread_cancel(u);", false),
        ("t = u; pthread_cancel(t);", false),
        ("pthread_cancel(pthread_self());", false),
        ("pthread_cancel(all[0]);", false),
        ("pthread_cancel(t); later(pthread_cancel);", false),
        ("pthread_create(&t, 0, takes, 0); pthread_cancel(t);", false),
        (
            "pthread_create(&t, 0, leaves, 0); pthread_cancel(t);",
            false,
        ),
        ("pthread_create(&t, 0, hooks, 0); pthread_cancel(t);", false),
        ("pthread_create(&t, 0, hook, 0); pthread_cancel(t);", false),
    ] {
        assert_eq!(
            vouches(&format!("{start} {statements}")),
            is_harmless,
            "{statements}"
        );
    }
}

#[test]
fn the_books_fields_are_noticed_as_globals() {
    for (source, expected) in [
        (
            "int readers, pending_writers; pthread_cond_t a; pthread_cond_t b;",
            1,
        ),
        ("std::condition_variable ok_to_proceed;", 1),
        ("int readers, pending_writers;", 0),
        ("pthread_mutex_t count_lock; pthread_cond_t a;", 0),
    ] {
        let found = record(source, true).map_or(0, |it| it.sightings.len());
        assert_eq!(found, expected, "{source}");
    }
}
