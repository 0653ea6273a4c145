// The durations and time points that each timed call of <mylib.hpp> is tried with.
#ifndef TIMES_HH
#define TIMES_HH

#include "harness.h"

#include <cerrno>
#include <chrono>
#include <functional>
#include <limits>

using namespace std::chrono;

// A clock that the kernel does not know. It has another epoch, and runs at half speed.
struct slow_clock {
    using duration = microseconds;
    using rep = duration::rep;
    using period = duration::period;
    using time_point = std::chrono::time_point<slow_clock>;
    static constexpr bool is_steady = true;
    static time_point now() { return time_point(microseconds(now_ns(CLOCK_MONOTONIC) / 2000) - hours(1000000)); }
};

template <class Try> void for_each_past_time(Try attempt) {
    attempt(nanoseconds::zero());
    attempt(nanoseconds::min());
    attempt(hours::min());
    attempt(duration<double>(-std::numeric_limits<double>::infinity()));
    attempt(duration<double>(std::numeric_limits<double>::quiet_NaN()));
    attempt(steady_clock::time_point::min());
    attempt(time_point<system_clock, hours>::min());
    attempt(slow_clock::time_point::min());
}

// Each attempt has to last until its time.
template <class Try> void for_each_near_time(Try attempt) {
    const auto until = [&](auto end) {
        attempt(end);
        CHECK(decltype(end)::clock::now() >= end);
    };
    until(steady_clock::now() + milliseconds(2));
    until(system_clock::now() + milliseconds(2));
    until(slow_clock::now() + milliseconds(2));
    const auto start = steady_clock::now();
    attempt(duration<double>(0.002));
    CHECK(steady_clock::now() - start >= milliseconds(2));
}

template <class Try> void for_each_far_time(Try attempt) {
    attempt(nanoseconds::max());
    attempt(hours::max());
    attempt(duration<unsigned long long, std::exa>::max());
    attempt(duration<double>(std::numeric_limits<double>::infinity()));
    attempt(steady_clock::time_point::max());
    attempt(time_point<system_clock, hours>::max());
    attempt(slow_clock::time_point::max());
}

// The harness's spawn_blocked, for a lambda.
inline test_thread_t *spawn_blocked_on(std::function<void()> body) {
    return spawn_blocked([](void *pointer) {
        const auto *function = static_cast<std::function<void()> *>(pointer);
        (*function)();
        delete function;
    }, new auto(std::move(body)));
}

#endif
