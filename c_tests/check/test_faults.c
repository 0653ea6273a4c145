/* Each fault names the function, the object and the mend, and aborts. These run with endless
 * patience, so none is found by a timer. */
#include "subject.h"

#include <unistd.h>

/* A wait for oneself is a fault only once no other thread can run. */
static void choose_to_deadlock(int kind_index) {
    skip_if_emulated("/proc shows the emulator's threads");
    choose(kind_index);
}

static void take_twice(void *second_id) { take(as_arg(0)), take(second_id); }

TEST_EACH(fault_taking_a_lock_twice, ALLOCATED_KINDS, CLASSIC_KINDS) {
    choose_to_deadlock(n);
    EXPECT_ABORT(take_twice, as_arg(1), kind->lock_name, address_of(lock), "already holding it",
                 "not recursive");
}

TEST_EACH(fault_taking_a_classic_lock_twice_with_one_id, CLASSIC_KINDS) {
    choose_to_deadlock(n);
    EXPECT_ABORT(take_twice, as_arg(0), kind->lock_name, address_of(lock), "not recursive");
}

static void upgrade(void *reads) {
    for (intptr_t i = 0; i < (intptr_t)reads; i++)
        mylib_rwlock_rlock(lock);
    mylib_rwlock_wlock(lock);
}

TEST(fault_asking_to_write_while_reading) {
    choose_to_deadlock(RWLOCK);
    EXPECT_ABORT(upgrade, as_arg(1), "mylib_rwlock_wlock", address_of(lock), "holding a read lock",
                 "mylib_rwlock_unlock");
    EXPECT_ABORT(upgrade, as_arg(2), "holding 2 read locks");
    EXPECT_ABORT(upgrade, as_arg(5000), "holding 5000 read locks");
}

static void try_upgrade(void *unused) { (void)unused, mylib_rwlock_tryupgrade(lock); }
static void upgrade_twice(void *unused) { take_read(NULL), try_upgrade(NULL), try_upgrade(unused); }

TEST(fault_upgrading_without_a_read_lock) {
    choose(RWLOCK);
    EXPECT_ABORT(try_upgrade, NULL, "mylib_rwlock_tryupgrade", address_of(lock), "needs a read lock",
                 "mylib_rwlock_rlock");
    EXPECT_ABORT(upgrade_twice, NULL, "mylib_rwlock_tryupgrade", "needs a read lock");
}

static void downgrade(void *unused) { (void)unused, mylib_rwlock_downgrade(lock); }
static void downgrade_twice(void *id) { take(id), downgrade(NULL), downgrade(NULL); }

TEST(fault_downgrading_without_the_write_lock) {
    choose(RWLOCK);
    EXPECT_ABORT(downgrade, NULL, "mylib_rwlock_downgrade", address_of(lock), "needs the write lock",
                 "mylib_rwlock_wlock");
    EXPECT_ABORT(downgrade_twice, NULL, "mylib_rwlock_downgrade", "needs the write lock");
}

static void read_after_upgrade(void *unused) { take_read(NULL), try_upgrade(NULL), take_read(unused); }
static void write_after_downgrade(void *id) { take(id), downgrade(NULL), take(id); }

TEST(fault_asking_again_after_a_change_of_mode) {
    choose_to_deadlock(RWLOCK);
    EXPECT_ABORT(read_after_upgrade, NULL, "mylib_rwlock_rlock", "holding the write lock");
    EXPECT_ABORT(write_after_downgrade, NULL, "mylib_rwlock_wlock", "holding a read lock");
}

static void read_while_writing(void *id) { take(id), take_read(NULL); }

TEST(fault_asking_to_read_while_writing) {
    choose_to_deadlock(RWLOCK);
    EXPECT_ABORT(read_while_writing, NULL, "mylib_rwlock_rlock", "holding the write lock");
}

static void take_twice_in_a_worker(void *id) { join(spawn(take_twice, id)); }

TEST(fault_taking_a_lock_twice_in_a_worker) {
    if (access("/proc/self/syscall", R_OK) != 0)
        skip("this kernel does not say what a thread is doing");
    choose_to_deadlock(TICKET);
    EXPECT_ABORT(take_twice_in_a_worker, as_arg(1), kind->lock_name, "not recursive");
}

static void release_twice(void *id) { take_and_release(id), release(id); }

TEST_EACH(fault_unlocking_what_nobody_holds, ALLOCATED_KINDS, CLASSIC_KINDS) {
    choose(n);
    EXPECT_ABORT(release, as_arg(0), kind->unlock_name, address_of(lock), "nobody holds it");
    EXPECT_ABORT(release_twice, as_arg(0), kind->unlock_name, "nobody holds it", "second unlock");
}

static void release_a_read_too_many(void *id) {
    for (int i = 0; i < 10000; i++)
        take_read(NULL), release(id);
    release(id);
}

TEST(fault_unlocking_once_more_than_reading) {
    choose(RWLOCK);
    EXPECT_ABORT(release_a_read_too_many, NULL, "mylib_rwlock_unlock", "nobody holds it");
}

static void wait_without_the_mutex(void *unused) {
    (void)unused, mylib_cond_wait(&(mylib_cond_t)MYLIB_COND_INITIALIZER, lock);
}

TEST(fault_waiting_on_a_condition_without_the_mutex) {
    choose(MUTEX);
    EXPECT_ABORT(wait_without_the_mutex, NULL, "mylib_cond_wait", address_of(lock), "nobody holds");
}

static void release_with_another_id(void *id) { take(as_arg(0)), release(id); }

TEST_EACH(fault_unlocking_with_another_node_or_id, MCS, CLASSIC_KINDS) {
    choose(n);
    EXPECT_ABORT(release_with_another_id, as_arg(1), kind->unlock_name, address_of(lock),
                 n == MCS ? "Unlock with the node" : "took it with thread_id 0");
}

static void share_an_id(void *id) { join(spawn(take, id)), take(id); }
static void share_a_waiters_id(void *id) { take(as_arg(0)), spawn_blocked(take, id), take(id); }

TEST_EACH(fault_two_threads_with_one_id_at_a_lock, CLASSIC_KINDS) {
    choose(n);
    EXPECT_ABORT(share_an_id, as_arg(1), kind->lock_name, address_of(lock), "passes thread_id 1",
                 "of its own");
    EXPECT_ABORT(share_a_waiters_id, as_arg(1), "passes thread_id 1");
}

static void take_jobs(int thread, void *list) {
    (void)thread;
    for (size_t job;;)
        mylib_worklist_next(list, 1, &job);
}

static void share_an_id_for_jobs(void *list) { run_threads(4, take_jobs, list); }

TEST(fault_two_threads_with_one_id_at_a_work_list) {
    mylib_worklist_t *list = mylib_worklist_create(1000, 2);
    EXPECT_ABORT(share_an_id_for_jobs, list, "mylib_worklist_next", address_of(list),
                 "passes thread_id 1");
}

static void disagree(void *count) {
    spawn_blocked(wait_at_barrier, as_arg(3));
    wait_at_barrier(count);
}

static void disagree_at_tree(void *count) {
    tree_threads = 3;
    spawn_blocked(wait_at_tree, as_arg(2));
    mylib_logbarrier(tree, (int)(intptr_t)count, 0);
}

TEST_EACH(fault_disagreeing_on_the_count, 1, 2, 4) {
    EXPECT_ABORT(disagree, as_arg(n), "mylib_barrier", address_of(&barrier),
                 "is waiting with num_threads 3", "same count");
    EXPECT_ABORT(disagree_at_tree, as_arg(n), "mylib_logbarrier", address_of(tree),
                 "is waiting with num_threads 3", "same count");
}

static void share_an_id_at_tree(void *id) { spawn_blocked(wait_at_tree, id), wait_at_tree(id); }

TEST_EACH(fault_two_threads_with_one_id_at_a_barrier, 2, 3, 1000) {
    tree_threads = n;
    EXPECT_ABORT(share_an_id_at_tree, as_arg(1), "mylib_logbarrier", address_of(tree),
                 "passes thread_id 1", "of its own");
}

TEST(fault_a_null_pointer) {
    kind = &lock_kinds[RWLOCK];
    EXPECT_ABORT(take, NULL, "mylib_rwlock_wlock", "null pointer");
}
