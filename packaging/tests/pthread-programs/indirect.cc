// Hands a value between threads with std::future and std::condition_variable. Half of the calls on
// each object are inlined here, and half are made from inside libstdc++.
#include <condition_variable>
#include <cstdio>
#include <future>
#include <locale>
#include <stdexcept>
#include <thread>

int main() {
    std::mutex mutex;
    std::condition_variable changed;
    int turn = 0;
    const auto play = [&](int side) {
        for (int round = 0; round < 2000; round++) {
            std::unique_lock<std::mutex> lock(mutex);
            changed.wait(lock, [&] { return turn % 2 == side; });
            turn++;
            changed.notify_one();
            // These take locks inside libstdc++, glibc and the unwinder.
            std::locale::global(std::locale("C"));
            try {
                throw std::runtime_error("caught below");
            } catch (const std::exception &) {
            }
        }
    };
    auto other = std::async(std::launch::async, play, 1);
    play(0);
    other.get();
    std::printf("%d\n", turn);
}
