// The condition variable and the barrier of <mylib.hpp>.
#include <mylib.hpp>

#include "times.hh"

#include <memory>

namespace {

mylib::mutex mutex;
mylib::condition_variable changed;
using guard = std::unique_lock<mylib::mutex>;

template <class Rep, class Period, class... Predicate>
auto wait(guard &lock, duration<Rep, Period> time, Predicate... is_ready) {
    return changed.wait_for(lock, time, is_ready...);
}

template <class Clock, class Duration, class... Predicate>
auto wait(guard &lock, time_point<Clock, Duration> time, Predicate... is_ready) {
    return changed.wait_until(lock, time, is_ready...);
}

template <class Lock, class Condition> void pass_turns_round() {
    static Lock lock;
    static Condition condition;
    static int turn;
    run_threads(3, [](int id, void *) {
        for (int i = 0; i < 200; i++) {
            std::unique_lock held(lock);
            condition.wait(held, [&] { return turn % 3 == id; });
            turn++;
            condition.notify_all();
        }
    }, nullptr);
    CHECK_EQ(turn, 3 * 200);
}

#ifdef __cpp_constinit
constinit mylib::barrier<> made_at_compile_time(1);
#endif

} // namespace

TEST(condition_variable_passes_turns_round) { pass_turns_round<mylib::mutex, mylib::condition_variable>(); }

TEST(the_standards_condition_variable_any_takes_our_locks) {
    pass_turns_round<mylib::mcs_lock, std::condition_variable_any>();
}

TEST(condition_variable_times_out) {
    guard lock(mutex);
    for_each_past_time([&](auto time) {
        int looks = 0;
        CHECK(wait(lock, time) == std::cv_status::timeout);
        CHECK(wait(lock, time, [&] { return ++looks == 2; }));
    });
    for_each_near_time([&](auto time) { CHECK(!wait(lock, time, [] { return false; })); });
    CHECK_EQ(mylib_mutex_trylock(mutex.native_handle()), EBUSY);
}

TEST(condition_variable_waits_out_a_far_time) {
    for_each_far_time([](auto time) {
        test_thread_t *waiter = spawn_blocked_on([&] {
            guard lock(mutex);
            CHECK(wait(lock, time) == std::cv_status::no_timeout);
        });
        changed.notify_one();
        join(waiter);
    });
}

TEST(barrier_runs_its_completion_between_the_phases) {
    static int work[4], phases;
    static mylib::barrier barrier(4, []() noexcept {
        phases++;
        for (int done : work)
            CHECK_EQ(done, phases);
    });
    run_threads(4, [](int id, void *) {
        for (int phase = 1; phase <= 200; phase++) {
            work[id] = phase;
            barrier.arrive_and_wait();
            CHECK_EQ(phases, phase);
        }
    }, nullptr);
}

TEST(barrier_holds_a_thread_and_may_be_destroyed_by_the_first_to_leave) {
    auto barrier = std::make_unique<mylib::barrier<>>(2);
    test_thread_t *other = spawn_blocked_on([both = barrier.get()] { both->arrive_and_wait(); });
    barrier->arrive_and_wait();
    barrier.reset();
    join(other);
#ifdef __cpp_constinit
    made_at_compile_time.arrive_and_wait();
#endif
}

TEST_EACH(barrier_with_a_bad_count_aborts, 0, -1) {
    EXPECT_ABORT([](void *count) { mylib::barrier(*static_cast<int *>(count)).arrive_and_wait(); }, &n, "num_threads");
}
