// The locks of <mylib.hpp>, each with the standard's guards and with every kind of time.
#include <mylib.hpp>

#include "times.hh"

#include <shared_mutex>
#include <thread>

namespace {

template <class Lock> bool is_free(Lock &lock) {
    bool is_taken = false;
    std::thread([&] { is_taken = std::unique_lock(lock, std::try_to_lock).owns_lock(); }).join();
    return is_taken;
}

template <class Lock> void excludes(int) {
    static_assert((Lock(), true), "it can be made at compile time");
    static_assert(!std::is_copy_constructible_v<Lock> && !std::is_move_assignable_v<Lock>);
    static Lock first, second;
    static int count;
    static const auto add = [] {
        const int seen = count;
        if (seen % 64 == 0)
            std::this_thread::yield();
        count = seen + 1;
    };
    run_threads(4, [](int id, void *) {
        for (int i = 0; i < 300; i++) {
            { std::lock_guard guard(first); add(); }
            { mylib::lock_guard guard(first); add(); }
            { std::unique_lock guard(first, hours(1)); CHECK(guard); add(); }
            { std::scoped_lock guard(id % 2 ? first : second, id % 2 ? second : first); add(); }
        }
    }, nullptr);
    CHECK_EQ(count, 4 * 300 * 4);
    CHECK(is_free(first) && is_free(second));
}

// `attempt(time)` is a timed call on `lock`, which is followed by the unlock if it succeeds.
template <class Lock, class Attempt> void keeps_time(Lock &lock, Attempt attempt) {
    for_each_past_time([&](auto time) { CHECK(attempt(time)); });
    lock.lock();
    std::thread([&] {
        for_each_past_time([&](auto time) { CHECK(!attempt(time)); });
        for_each_near_time([&](auto time) { CHECK(!attempt(time)); });
    }).join();
    for_each_far_time([&](auto time) {
        test_thread_t *waiter = spawn_blocked_on([&] { CHECK(attempt(time)); });
        lock.unlock();
        join(waiter);
        lock.lock();
    });
    lock.unlock();
}

template <class Lock> void times_out(int) {
    Lock lock;
    keeps_time(lock, [&](auto time) { return std::unique_lock(lock, time).owns_lock(); });
}

template <class Lock> void serves_in_order(int) {
    Lock lock;
    int order = 0;
    test_thread_t *threads[3];
    lock.lock();
    for (int id = 0; id < 3; id++)
        threads[id] = spawn_blocked_on([&, id] { std::lock_guard guard(lock); order = order * 10 + id + 1; });
    lock.unlock();
    for (test_thread_t *thread : threads)
        join(thread);
    CHECK_EQ(order, 123);
}

template <class Lock> void add_tests(const char *name) {
    add_test(excludes<Lock>, 0, "%s_excludes_under_each_guard", name);
    add_test(times_out<Lock>, 0, "%s_takes_any_time", name);
}

__attribute__((constructor)) void add_all() {
    add_tests<mylib::mutex>("mutex");
    add_tests<mylib::recursive_mutex>("recursive_mutex");
    add_tests<mylib::shared_mutex>("shared_mutex");
    add_tests<mylib::ticket_lock>("ticket_lock");
    add_tests<mylib::mcs_lock>("mcs_lock");
    add_test(serves_in_order<mylib::ticket_lock>, 0, "ticket_lock_serves_in_order");
    add_test(serves_in_order<mylib::mcs_lock>, 0, "mcs_lock_serves_in_order");
}

} // namespace

TEST(recursive_mutex_is_held_until_the_last_unlock) {
    mylib::recursive_mutex lock;
    lock.lock();
    lock.lock();
    CHECK(lock.try_lock() && lock.try_lock_for(hours(1)));
    for (int depth = 4; depth > 0; depth--) {
        CHECK(!is_free(lock));
        lock.unlock();
    }
    CHECK(is_free(lock));
    lock.lock();
    CHECK(!is_free(lock));
    lock.unlock();
}

TEST(shared_mutex_admits_readers_together) {
    mylib::shared_mutex lock;
    mylib::shared_lock_guard reading(lock);
    CHECK(!is_free(lock));
    std::thread([&] {
        CHECK(std::shared_lock(lock).owns_lock());
        CHECK(std::shared_lock(lock, std::try_to_lock).owns_lock());
        CHECK(std::shared_lock(lock, hours(1)).owns_lock());
    }).join();
}

TEST(shared_mutex_takes_any_time_for_a_read) {
    mylib::shared_mutex lock;
    keeps_time(lock, [&](auto time) { return std::shared_lock(lock, time).owns_lock(); });
}

TEST(native_handles_are_the_c_objects) {
    mylib::mutex mutex;
    mylib::shared_mutex shared;
    mylib::mcs_lock mcs;
    mylib_mcs_node_t node;
    std::scoped_lock all(mutex, shared, mcs);
    CHECK_EQ(mylib_mutex_trylock(mutex.native_handle()), EBUSY);
    CHECK_EQ(mylib_rwlock_tryrlock(shared.native_handle()), EBUSY);
    CHECK_EQ(mylib_mcs_trylock(mcs.native_handle(), &node), EBUSY);
}

TEST(mcs_lock_shares_its_queue_with_callers_that_have_nodes) {
    static mylib::mcs_lock lock;
    static int count;
    run_threads(4, [](int id, void *) {
        for (int i = 0; i < 2000; i++) {
            mylib_mcs_node_t node;
            id % 2 ? lock.lock() : mylib_mcs_lock(lock.native_handle(), &node);
            count++;
            id % 2 ? lock.unlock() : mylib_mcs_unlock(lock.native_handle(), &node);
        }
    }, nullptr);
    CHECK_EQ(count, 4 * 2000);
}
