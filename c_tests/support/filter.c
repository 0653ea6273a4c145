/* Seccomp filters. */
#include "harness.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

enum { MOST_CALLS = 16 };

void filter_calls(const int *calls, int count, uint32_t for_these, uint32_t for_the_rest) {
    CHECK(count <= MOST_CALLS);
    struct sock_filter rules[MOST_CALLS + 3] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    for (int i = 0; i < count; i++)
        rules[1 + i] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i], count - i, 0);
    rules[1 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, for_the_rest);
    rules[2 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, for_these);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){count + 3, rules}) != 0)
        skip("no seccomp filters");
}
