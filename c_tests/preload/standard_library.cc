// C++'s locks, which use the static initialisers and the clock variants.
#include "harness.h"

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <shared_mutex>
#include <thread>

using namespace std::chrono_literals;
using std::chrono::steady_clock;
using std::chrono::system_clock;

template <class Body> static void elsewhere(Body body) { std::thread(body).join(); }

template <class Mutex> static void check_exclusion() {
    static Mutex mutex;
    static int counter;
    auto count = [](int, void *) {
        for (int i = 0; i < 2000; i++) {
            std::lock_guard guard(mutex);
            int seen = counter;
            if (i % 500 == 0)
                sleep_us(50);
            counter = seen + 1;
        }
    };
    run_threads(4, count, nullptr);
    CHECK_EQ(counter, 4 * 2000);
}

TEST(cxx_every_mutex_excludes) {
    check_exclusion<std::mutex>();
    check_exclusion<std::recursive_mutex>();
    check_exclusion<std::timed_mutex>();
    check_exclusion<std::recursive_timed_mutex>();
    check_exclusion<std::shared_mutex>();
    check_exclusion<std::shared_timed_mutex>();
}

TEST(cxx_recursive_mutex_nests) {
    std::recursive_mutex mutex;
    std::lock_guard outer(mutex);
    mutex.lock();
    mutex.unlock();
    elsewhere([&] { CHECK(!mutex.try_lock()); });
}

template <class Mutex> static void check_timeouts() {
    Mutex mutex;
    CHECK(mutex.try_lock_for(0ms));
    elsewhere([&] {
        auto start = steady_clock::now();
        CHECK(!mutex.try_lock_for(2ms));
        CHECK(steady_clock::now() - start >= 2ms);
        CHECK(!mutex.try_lock_until(system_clock::now() + 2ms));
    });
    std::thread patient([&] { CHECK(std::unique_lock(mutex, 1h).owns_lock()); });
    mutex.unlock();
    patient.join();
}

TEST(cxx_timed_mutexes_time_out) {
    check_timeouts<std::timed_mutex>();
    check_timeouts<std::recursive_timed_mutex>();
    check_timeouts<std::shared_timed_mutex>();
}

TEST(cxx_shared_mutex_is_shared_by_readers_only) {
    std::shared_timed_mutex mutex;
    std::shared_lock reader(mutex);
    elsewhere([&] { CHECK(std::shared_lock(mutex, 1h).owns_lock() && !mutex.try_lock()); });
    reader.unlock();
    std::lock_guard writer(mutex);
    elsewhere([&] { CHECK(!mutex.try_lock_shared_for(2ms)); });
}

TEST(cxx_scoped_lock_takes_two_in_either_order) {
    static std::mutex mutexes[2];
    static int counter;
    auto count = [](int id, void *) {
        for (int i = 0; i < 2000; i++) {
            std::scoped_lock both(mutexes[id], mutexes[!id]);
            counter++;
        }
    };
    run_threads(2, count, nullptr);
    CHECK_EQ(counter, 2 * 2000);
}

template <class Condition, class Mutex> static void check_condition() {
    Mutex mutex;
    Condition condition;
    bool is_ready = false;
    std::unique_lock lock(mutex);
    CHECK(!condition.wait_for(lock, 2ms, [&] { return is_ready; }));
    CHECK(!condition.wait_until(lock, system_clock::now() + 2ms, [&] { return is_ready; }));
    std::thread notifier([&] {
        std::lock_guard guard(mutex);
        is_ready = true;
        condition.notify_all();
    });
    condition.wait(lock, [&] { return is_ready; });
    notifier.join();
}

TEST(cxx_conditions_time_out_and_wake) {
    check_condition<std::condition_variable, std::mutex>();
    check_condition<std::condition_variable_any, std::shared_mutex>();
}

TEST(cxx_cancelled_wait_runs_destructors) {
    static std::mutex mutex;
    static std::condition_variable condition;
    static bool was_held;
    struct Witness {
        ~Witness() { was_held = pthread_mutex_trylock(mutex.native_handle()) != 0; }
    };
    auto wait = [](void *) {
        std::unique_lock lock(mutex);
        Witness witness;
        condition.wait_for(lock, 1h, [] { return false; });
    };
    test_thread_t *waiter = spawn_blocked(wait, nullptr);
    pthread_cancel(pthread_of(waiter));
    CHECK(join(waiter) == PTHREAD_CANCELED);
    CHECK(was_held && mutex.try_lock());
}
