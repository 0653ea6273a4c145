// Sound and faulty programs on the C++ standard library.
#include "cases.h"

#include <atomic>
#include <barrier>
#include <condition_variable>
#include <future>
#include <latch>
#include <mutex>
#include <semaphore>
#include <shared_mutex>
#include <thread>

using namespace std::chrono_literals;

static std::mutex first, second;
static std::condition_variable changed;
static int count;

template <typename Body> static void in_two_threads(Body body) {
    std::jthread other(body, 1);
    body(0);
}

static int add_one() {
    std::lock_guard guard(first);
    return ++count;
}

CASE(futures, "none calls") {
    std::promise<int> promise;
    auto doubled = std::async(std::launch::async, [&] { return 2 * promise.get_future().get(); });
    assert(doubled.wait_for(1h) == std::future_status::timeout);
    promise.set_value(21);
    assert(doubled.get() == 42);
}

CASE(once_and_statics, "none calls") {
    std::once_flag once;
    in_two_threads([&](int) {
        static const int value = add_one();
        try {
            std::call_once(once, [] { throw add_one(); });
        } catch (int) {
        }
        std::call_once(once, add_one);
        assert(value == 1);
    });
    assert(count == 3 || count == 4);
}

CASE(thread_local_destructors, "none calls") {
    struct Counted {
        ~Counted() { add_one(); }
    };
    std::thread([] { thread_local Counted counted; }).join();
    assert(count == 1);
}

CASE(waits_of_cxx20, "none calls") {
    std::latch latch(2);
    std::barrier barrier(2);
    std::atomic<int> turn;
    std::shared_timed_mutex table;
    const auto shared = std::make_shared<int>();
    in_two_threads([&, shared](int number) {
        latch.arrive_and_wait();
        turn.wait(!number);
        turn = 1;
        turn.notify_all();
        barrier.arrive_and_wait();
        std::scoped_lock both(number ? first : second, number ? second : first);
        std::shared_lock reading(table, 1s);
        std::this_thread::sleep_for(1min);
    });
}

CASE(timed_wait_in_a_loop, "none calls --spurious") {
    std::jthread other([] { add_one(), changed.notify_one(); });
    std::unique_lock guard(first);
    while (!changed.wait_for(guard, 10ms, [] { return count > 0; })) {}
}

CASE(guards_in_both_orders, "deadlock calls") {
    in_two_threads([](int number) {
        std::lock_guard outer(number ? first : second);
        std::lock_guard inner(number ? second : first);
    });
}

CASE(promise_is_kept_only_if_late, "deadlock calls") {
    std::promise<void> promise;
    std::jthread other([&] { add_one() == 2 ? promise.set_value() : void(); });
    add_one();
    promise.get_future().get();
}

CASE(promise_is_kept_twice, "crash memory") {
    std::promise<void> promise;
    std::atomic<bool> is_kept;
    in_two_threads([&](int) {
        if (!is_kept)
            is_kept = true, promise.set_value();
    });
}

CASE(flag_is_set_without_the_mutex, "deadlock calls") {
    std::atomic<bool> is_ready;
    std::jthread other([&] { is_ready = true, changed.notify_one(); });
    std::unique_lock guard(first);
    changed.wait(guard, [&] { return is_ready.load(); });
}
