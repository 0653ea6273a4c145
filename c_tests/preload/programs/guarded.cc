// One wait through C++'s wrappers, built without optimisation so that they are real frames.
#include "harness.h"

#include <mutex>

namespace bank {
std::mutex vault;

void deposit(void *) {
    std::lock_guard guard(vault); /* locks */
}
} // namespace bank

int main() {
    bank::vault.lock();
    test_thread_t *waiter = spawn_blocked(bank::deposit, nullptr);
    bank::vault.unlock();
    join(waiter);
}
