/* mylib_worklist_*, from C threads. */
#include "harness.h"

#include <errno.h>
#include <limits.h>
#include <mylib.h>
#include <stdatomic.h>

enum { MOST_JOBS = 100000 };

static mylib_worklist_t *work;
static atomic_uchar times_given[MOST_JOBS];

static void drain(int id, void *jobs) {
    for (size_t job; mylib_worklist_next(work, id, &job);) {
        CHECK(job < *(size_t *)jobs);
        times_given[job]++;
    }
}

static void check_each_given_once(size_t jobs) {
    for (size_t job = 0; job < jobs; job++)
        CHECK_EQ(atomic_exchange(&times_given[job], 0), 1);
    mylib_worklist_destroy(work);
    work = NULL;
}

static void run_jobs(size_t jobs, int declared, int present) {
    work = mylib_worklist_create(jobs, declared);
    run_threads(present, drain, &jobs);
    check_each_given_once(jobs);
}

TEST_EACH(each_job_is_handed_out_once, 1, 2, 7, 200) {
    const size_t counts[] = {0, 1, n - 1, n + 1, MOST_JOBS};
    for (int i = 0; i < COUNT_OF(counts); i++)
        run_jobs(counts[i], n, n);
}

/* Nearly every job is stolen, so thieves meet each other all the time. */
TEST_EACH(absent_threads_strand_no_job, 1, 2, 5) {
    for (int round = 0; round < 10; round++)
        run_jobs(MOST_JOBS, 300, n);
}

TEST(leakcheck_a_thread_that_stops_early_strands_no_job) {
    size_t jobs = 100, job;
    work = mylib_worklist_create(jobs, 2);
    for (int i = 0; i < 51; i++) { /* Its own share, and one of those that it steals. */
        CHECK(mylib_worklist_next(work, 1, &job));
        times_given[job]++;
    }
    drain(0, &jobs);
    job = 12345;
    CHECK(!mylib_worklist_next(work, 1, &job) && job == 12345);
    check_each_given_once(jobs);
}

static bool is_refused(size_t jobs, int threads) {
    errno = 0;
    return !mylib_worklist_create(jobs, threads) && errno == EINVAL;
}

TEST(counts_past_the_limits_are_refused) {
#if SIZE_MAX > MYLIB_WORKLIST_MAX_JOBS
    CHECK(is_refused((size_t)MYLIB_WORKLIST_MAX_JOBS + 1, 2) && is_refused(SIZE_MAX, 2));
#endif
    CHECK(is_refused(1, 0) && is_refused(1, -1) && is_refused(1, INT_MAX));
    CHECK(is_refused(1, MYLIB_WORKLIST_MAX_THREADS + 1));

    size_t job;
    work = mylib_worklist_create(MYLIB_WORKLIST_MAX_JOBS, 2);
    CHECK(work && mylib_worklist_next(work, 1, &job));
    CHECK_EQ(job, 1LL << 31);
    mylib_worklist_destroy(work);
    mylib_worklist_destroy(NULL);
}

static void next_as(void *id) { mylib_worklist_next(work, *(int *)id, &(size_t){0}); }
static void next_into(void *job) { mylib_worklist_next(work, 0, job); }

TEST(misuse_aborts) {
    EXPECT_ABORT(next_as, &(int){0}, "mylib_worklist_next", "NULL");
    work = mylib_worklist_create(10, 3);
    EXPECT_ABORT(next_as, &(int){3}, "mylib_worklist_next", "thread_id is 3");
    EXPECT_ABORT(next_as, &(int){-1}, "mylib_worklist_next", "thread_id is -1");
    EXPECT_ABORT(next_into, NULL, "mylib_worklist_next", "job is a null pointer");
    mylib_worklist_destroy(work);
}
