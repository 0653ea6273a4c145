// Correct under clang's -Wthread-safety. With -DFAULT=N it has one fault, which clang has to report.
#include <mylib.hpp>

template <class Lock> struct account {
    Lock lock;
    int balance __attribute__((guarded_by(lock))) = 0;

    void use() {
        lock.lock();
        balance++;
        lock.unlock();
        if (lock.try_lock()) {
            balance++;
            lock.unlock();
        } else if (FAULT == 1) {
            balance++;
        }
        if (lock.try_lock_for(std::chrono::seconds(1))) {
            balance++;
            if (FAULT != 2)
                lock.unlock();
        }
        {
            mylib::lock_guard guard(lock);
            balance++;
        }
        if (FAULT == 3)
            balance++;
    }
};

template struct account<mylib::mutex>;
template struct account<mylib::recursive_mutex>;
template struct account<mylib::shared_mutex>;
template struct account<mylib::ticket_lock>;
template struct account<mylib::mcs_lock>;

int read_balance(account<mylib::shared_mutex> &shared) {
    mylib::shared_lock_guard guard(shared.lock);
    if (FAULT == 4)
        shared.balance++;
    return shared.balance;
}
