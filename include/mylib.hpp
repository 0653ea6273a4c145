// mylib for C++17 and later: the standard's interfaces over the C API, whose promises hold here too.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Build with `pkg-config --cflags --libs mylib`.
//
//   mylib::mutex               std::mutex and std::timed_mutex
//   mylib::recursive_mutex     std::recursive_mutex and std::recursive_timed_mutex
//   mylib::shared_mutex        std::shared_mutex and std::shared_timed_mutex
//   mylib::ticket_lock         std::timed_mutex, serving strictly in order of arrival
//   mylib::mcs_lock            likewise, and each waiter spins on its own memory
//   mylib::condition_variable  std::condition_variable, for a std::unique_lock<mylib::mutex>
//   mylib::barrier             std::barrier, with arrive_and_wait only
//
// The locks work with the standard's guards and with std::condition_variable_any. A timed call takes
// any duration, and any time point of any clock. One too far away to represent means no limit, and
// one that is not a number has passed. No call is a cancellation point.

#ifndef MYLIB_HPP
#define MYLIB_HPP

#if !defined __cplusplus || __cplusplus < 201703L
#error "<mylib.hpp> needs C++17 or later; <mylib.h> serves C and older C++"
#endif

#include <mylib.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <limits>
#include <mutex>
#include <pthread.h>
#include <type_traits>
#include <utility>

// An annotation for clang's -Wthread-safety.
#ifdef __clang__
#define MYLIB_SAFETY_(...) __attribute__((__VA_ARGS__))
#else
#define MYLIB_SAFETY_(...)
#endif

namespace mylib {
namespace detail {

struct immovable {
    constexpr immovable() noexcept = default;
    immovable(const immovable &) = delete;
    immovable &operator=(const immovable &) = delete;
};

// Times are reckoned in nanoseconds of this type, in which no duration overflows.
using nanos = long double;

template <class Rep, class Period> constexpr nanos to_nanos(const std::chrono::duration<Rep, Period> &time) {
    constexpr nanos per_tick = static_cast<nanos>(Period::num) * 1e9L / static_cast<nanos>(Period::den);
    return static_cast<nanos>(time.count()) * per_tick;
}

template <class Clock> nanos now() { return to_nanos(Clock::now().time_since_epoch()); }

// Rounds up, and saturates at both ends.
inline timespec to_timespec(nanos time) noexcept {
    constexpr long long second = 1000000000;
    constexpr long long latest = sizeof(time_t) < 8 ? 0x7fffffff * second : 9000000000 * second;
    long long whole = time >= static_cast<nanos>(latest) ? latest : time > 0 ? static_cast<long long>(time) : 0;
    if (whole < latest && static_cast<nanos>(whole) < time)
        whole++;
    timespec result{};
    result.tv_sec = static_cast<time_t>(whole / second);
    result.tv_nsec = static_cast<long>(whole % second);
    return result;
}

// A moment on a clock of the program's choice.
template <class Clock> struct deadline {
    nanos time;

    bool has_passed() const { return !(now<Clock>() < time); }

    // Gives what `call(clock, timespec)`, a timed function of the C API, does. The kernel cannot follow
    // a clock of the program's own, so the call may then time out before the deadline has passed.
    template <class Call> int pass_to(Call call) const {
        constexpr bool is_system = std::is_same_v<Clock, std::chrono::system_clock>;
        nanos end = time;
        if constexpr (!is_system && !std::is_same_v<Clock, std::chrono::steady_clock>)
            end = time - now<Clock>() + now<std::chrono::steady_clock>();
        const timespec limit = to_timespec(end);
        return call(is_system ? CLOCK_REALTIME : CLOCK_MONOTONIC, &limit);
    }

    // Repeats a timed lock until it succeeds or the deadline has passed.
    template <class Lock> bool lock(int (*timed)(Lock *, clockid_t, const timespec *), Lock *raw) const {
        while (pass_to([&](clockid_t clock, const timespec *end) { return timed(raw, clock, end); }) != 0)
            if (has_passed())
                return false;
        return true;
    }
};

template <class Clock, class Duration> deadline<Clock> at(const std::chrono::time_point<Clock, Duration> &time) {
    return {to_nanos(time.time_since_epoch())};
}

template <class Rep, class Period>
deadline<std::chrono::steady_clock> after(const std::chrono::duration<Rep, Period> &time) {
    return {now<std::chrono::steady_clock>() + to_nanos(time)};
}

// A waiter cannot leave the queue of a lock that serves in order. So a timed call stays outside the
// queue, and tries between naps that grow to a millisecond.
template <class Try, class Clock> bool poll(Try try_lock, const deadline<Clock> &end) {
    for (nanos nap = 5e4L; !try_lock(); nap = nap < 5e5L ? 2 * nap : 1e6L) {
        const nanos left = end.time - now<Clock>();
        if (!(left > 0))
            return false;
        // Unlike nanosleep, this is no cancellation point.
        mylib_cond_t never{};
        mylib_mutex_t held{};
        const timespec limit = to_timespec(now<std::chrono::steady_clock>() + (left < nap ? left : nap));
        mylib_mutex_lock(&held);
        mylib_cond_clockwait(&never, &held, CLOCK_MONOTONIC, &limit);
        mylib_mutex_unlock(&held);
    }
    return true;
}

struct no_completion {
    void operator()() const noexcept {}
};

} // namespace detail

// Defines try_lock_for and try_lock_until, or their shared forms, over a member that takes a deadline.
#define MYLIB_TIMED_(name, annotation, member)                                                     \
    template <class Rep, class Period>                                                             \
    bool name##_for(const std::chrono::duration<Rep, Period> &time) MYLIB_SAFETY_(annotation(true)) { \
        return member(detail::after(time));                                                        \
    }                                                                                              \
    template <class Clock, class Duration>                                                         \
    bool name##_until(const std::chrono::time_point<Clock, Duration> &time) MYLIB_SAFETY_(annotation(true)) { \
        return member(detail::at(time));                                                           \
    }

// The fastest general lock. It is unfair in the short run, but starves nobody.
class MYLIB_SAFETY_(capability("mutex")) mutex : detail::immovable {
  public:
    using native_handle_type = mylib_mutex_t *;

    constexpr mutex() noexcept {}
    void lock() noexcept MYLIB_SAFETY_(acquire_capability()) { mylib_mutex_lock(&raw_); }
    bool try_lock() noexcept MYLIB_SAFETY_(try_acquire_capability(true)) { return mylib_mutex_trylock(&raw_) == 0; }
    MYLIB_TIMED_(try_lock, try_acquire_capability, lock_by)
    void unlock() noexcept MYLIB_SAFETY_(release_capability()) { mylib_mutex_unlock(&raw_); }
    native_handle_type native_handle() noexcept { return &raw_; }

  private:
    template <class Deadline> bool lock_by(const Deadline &end) { return end.lock(mylib_mutex_clocklock, &raw_); }

    mylib_mutex_t raw_{};
};

// A mutex that its owner may take again. Only the owner may release it.
class MYLIB_SAFETY_(capability("mutex")) recursive_mutex : detail::immovable {
  public:
    constexpr recursive_mutex() noexcept {}

    void lock() noexcept MYLIB_SAFETY_(acquire_capability()) {
        enter([this] { return mylib_mutex_lock(&raw_), true; });
    }

    bool try_lock() noexcept MYLIB_SAFETY_(try_acquire_capability(true)) {
        return enter([this] { return mylib_mutex_trylock(&raw_) == 0; });
    }

    MYLIB_TIMED_(try_lock, try_acquire_capability, lock_by)

    void unlock() noexcept MYLIB_SAFETY_(release_capability()) {
        if (--depth_ == 0) {
            set_owner(pthread_t{});
            mylib_mutex_unlock(&raw_);
        }
    }

  private:
    template <class Take> bool enter(Take take) {
        // A thread finds its own id here only if it stored it, so the load needs no ordering.
        const pthread_t self = pthread_self();
        if (owner_.load(std::memory_order_relaxed) != self) {
            if (!take())
                return false;
            set_owner(self);
        }
        depth_++;
        return true;
    }

    template <class Deadline> bool lock_by(const Deadline &end) {
        return enter([&] { return end.lock(mylib_mutex_clocklock, &raw_); });
    }

    void set_owner(pthread_t owner) noexcept { owner_.store(owner, std::memory_order_relaxed); }

    mylib_mutex_t raw_{};
    std::atomic<pthread_t> owner_{pthread_t{}};
    unsigned long long depth_ = 0;
};

// Many readers or one writer. Waiting writers hold back new readers, and neither side starves.
class MYLIB_SAFETY_(capability("mutex")) shared_mutex : detail::immovable {
  public:
    using native_handle_type = mylib_rwlock_t *;

    constexpr shared_mutex() noexcept {}
    void lock() noexcept MYLIB_SAFETY_(acquire_capability()) { mylib_rwlock_wlock(&raw_); }
    bool try_lock() noexcept MYLIB_SAFETY_(try_acquire_capability(true)) { return mylib_rwlock_trywlock(&raw_) == 0; }
    MYLIB_TIMED_(try_lock, try_acquire_capability, write_by)
    void unlock() noexcept MYLIB_SAFETY_(release_capability()) { mylib_rwlock_unlock(&raw_); }

    void lock_shared() noexcept MYLIB_SAFETY_(acquire_shared_capability()) { mylib_rwlock_rlock(&raw_); }
    bool try_lock_shared() noexcept MYLIB_SAFETY_(try_acquire_shared_capability(true)) {
        return mylib_rwlock_tryrlock(&raw_) == 0;
    }
    MYLIB_TIMED_(try_lock_shared, try_acquire_shared_capability, read_by)
    void unlock_shared() noexcept MYLIB_SAFETY_(release_shared_capability()) { mylib_rwlock_unlock(&raw_); }
    native_handle_type native_handle() noexcept { return &raw_; }

  private:
    template <class Deadline> bool write_by(const Deadline &end) { return end.lock(mylib_rwlock_clockwlock, &raw_); }
    template <class Deadline> bool read_by(const Deadline &end) { return end.lock(mylib_rwlock_clockrlock, &raw_); }

    mylib_rwlock_t raw_{};
};

using timed_mutex = mutex;
using recursive_timed_mutex = recursive_mutex;
using shared_timed_mutex = shared_mutex;

namespace detail {

template <class Raw, void (*Lock)(Raw *), int (*TryLock)(Raw *), void (*Unlock)(Raw *)>
class MYLIB_SAFETY_(capability("mutex")) ordered_lock : immovable {
  public:
    using native_handle_type = Raw *;

    constexpr ordered_lock() noexcept {}
    void lock() noexcept MYLIB_SAFETY_(acquire_capability()) { Lock(&raw_); }
    bool try_lock() noexcept MYLIB_SAFETY_(try_acquire_capability(true)) { return TryLock(&raw_) == 0; }
    MYLIB_TIMED_(try_lock, try_acquire_capability, lock_by)
    void unlock() noexcept MYLIB_SAFETY_(release_capability()) { Unlock(&raw_); }
    native_handle_type native_handle() noexcept { return &raw_; }

  private:
    template <class Deadline> bool lock_by(const Deadline &end) {
        return detail::poll([this] { return TryLock(&raw_) == 0; }, end);
    }

    Raw raw_{};
};

} // namespace detail

// These two serve lock() strictly in order of arrival. A timed call succeeds only when nobody waits.
using ticket_lock = detail::ordered_lock<mylib_ticket_t, mylib_ticket_lock, mylib_ticket_trylock, mylib_ticket_unlock>;
using mcs_lock = detail::ordered_lock<mylib_mcs_t, mylib_mcs_lock_without_node, mylib_mcs_trylock_without_node,
                                      mylib_mcs_unlock_without_node>;

// Guards that -Wthread-safety can follow. It cannot follow those of libstdc++.
template <class Mutex> class MYLIB_SAFETY_(scoped_lockable) lock_guard : detail::immovable {
  public:
    explicit lock_guard(Mutex &lock) MYLIB_SAFETY_(acquire_capability(lock)) : lock_(lock) { lock.lock(); }
    ~lock_guard() MYLIB_SAFETY_(release_capability()) { lock_.unlock(); }

  private:
    Mutex &lock_;
};

template <class Mutex> class MYLIB_SAFETY_(scoped_lockable) shared_lock_guard : detail::immovable {
  public:
    explicit shared_lock_guard(Mutex &lock) MYLIB_SAFETY_(acquire_shared_capability(lock)) : lock_(lock) {
        lock.lock_shared();
    }
    ~shared_lock_guard() MYLIB_SAFETY_(release_capability()) { lock_.unlock_shared(); }

  private:
    Mutex &lock_;
};

// It loses no notification. It may be destroyed as soon as all its waiters have been notified.
class condition_variable : detail::immovable {
  public:
    using native_handle_type = mylib_cond_t *;

    constexpr condition_variable() noexcept {}
    ~condition_variable() { mylib_cond_destroy(&raw_); }

    void notify_one() noexcept { mylib_cond_signal(&raw_); }
    void notify_all() noexcept { mylib_cond_broadcast(&raw_); }

    void wait(std::unique_lock<mutex> &lock) noexcept { mylib_cond_wait(&raw_, lock.mutex()->native_handle()); }

    template <class Predicate> void wait(std::unique_lock<mutex> &lock, Predicate is_ready) {
        while (!is_ready())
            wait(lock);
    }

    template <class Rep, class Period>
    std::cv_status wait_for(std::unique_lock<mutex> &lock, const std::chrono::duration<Rep, Period> &time) {
        return wait_by(lock, detail::after(time));
    }

    template <class Rep, class Period, class Predicate>
    bool wait_for(std::unique_lock<mutex> &lock, const std::chrono::duration<Rep, Period> &time, Predicate is_ready) {
        return wait_by(lock, detail::after(time), is_ready);
    }

    template <class Clock, class Duration>
    std::cv_status wait_until(std::unique_lock<mutex> &lock, const std::chrono::time_point<Clock, Duration> &time) {
        return wait_by(lock, detail::at(time));
    }

    template <class Clock, class Duration, class Predicate>
    bool wait_until(std::unique_lock<mutex> &lock, const std::chrono::time_point<Clock, Duration> &time,
                    Predicate is_ready) {
        return wait_by(lock, detail::at(time), is_ready);
    }

    native_handle_type native_handle() noexcept { return &raw_; }

  private:
    // A time-out that comes too early counts as a spurious wake-up. Waiting again here could miss a
    // notification that came while the thread was out of the queue.
    template <class Deadline> std::cv_status wait_by(std::unique_lock<mutex> &lock, const Deadline &end) {
        const int error = end.pass_to([&](clockid_t clock, const timespec *limit) {
            return mylib_cond_clockwait(&raw_, lock.mutex()->native_handle(), clock, limit);
        });
        return error != 0 && end.has_passed() ? std::cv_status::timeout : std::cv_status::no_timeout;
    }

    template <class Deadline, class Predicate>
    bool wait_by(std::unique_lock<mutex> &lock, const Deadline &end, Predicate &is_ready) {
        while (!is_ready())
            if (wait_by(lock, end) == std::cv_status::timeout)
                return static_cast<bool>(is_ready());
        return true;
    }

    mylib_cond_t raw_{};
};

// It is reusable at once, and any thread that has passed it may destroy it. The last thread to arrive
// runs the completion function, before any goes on.
template <class CompletionFunction = detail::no_completion> class barrier : detail::immovable {
  public:
    static constexpr std::ptrdiff_t max() noexcept { return std::numeric_limits<int>::max(); }

    // With a count that is not from 1 to max(), arrive_and_wait aborts.
    constexpr explicit barrier(std::ptrdiff_t expected, CompletionFunction completion = CompletionFunction())
        : expected_(expected > 0 && expected <= max() ? static_cast<int>(expected) : 0),
          completion_(std::move(completion)) {}
    ~barrier() { mylib_barrier_destroy(&raw_); }

    void arrive_and_wait() noexcept {
        if constexpr (!std::is_same_v<CompletionFunction, detail::no_completion>) {
            // The addition hands each thread's work to the last, and the barrier hands that one's to all.
            if (arrived_.fetch_add(1, std::memory_order_acq_rel) == expected_ - 1) {
                arrived_.store(0, std::memory_order_relaxed);
                completion_();
            }
        }
        mylib_barrier(&raw_, expected_);
    }

  private:
    mylib_barrier_t raw_{};
    const int expected_;
    std::atomic<int> arrived_{0};
    CompletionFunction completion_;
};

} // namespace mylib

#undef MYLIB_TIMED_
#undef MYLIB_SAFETY_

#endif // MYLIB_HPP
