/* Notices when something else took the cores. Threads that take turns on a core hardly contend,
 * so a disturbed ratio is not just noisy: it measures another workload. */
#include "bench.h"

#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* Less than this is what an idle machine does anyway. */
static const double DISTURBING_SHARE = 0.1;
/* The kernel counts in hundredths of a second, so a shorter time on a core says nothing. */
static const double LEAST_SECONDS = 0.25;

static double seconds(struct timeval time) { return time.tv_sec + time.tv_usec / 1e6; }

struct core_time read_core_time(void) {
    struct core_time time = {0};
    FILE *stat = fopen("/proc/stat", "r");
    if (!stat)
        return time;
    cpu_set_t usable = affinity();
    double tick = 1.0 / sysconf(_SC_CLK_TCK), now = now_ns() / 1e9, idle, io_wait, stolen;
    char line[256];
    int core;
    while (fgets(line, sizeof line, stat) && strncmp(line, "cpu", 3) == 0) {
        if (line[3] == ' ' || sscanf(line, "cpu%d %*f %*f %*f %lf %lf %*f %*f %lf", &core, &idle,
                                     &io_wait, &stolen) != 4 || !CPU_ISSET(core, &usable))
            continue;
        time.all += now;
        time.idle += (idle + io_wait) * tick;
        time.stolen += stolen * tick;
    }
    fclose(stat);
    struct rusage children;
    getrusage(RUSAGE_CHILDREN, &children);
    time.ours = seconds(children.ru_utime) + seconds(children.ru_stime);
    return time;
}

static void warn(const char *who, double share, const char *row_name) {
    if (share > DISTURBING_SHARE)
        fprintf(stderr, "bench: warning: %s took %.0f%% of the CPU during %s\n", who, 100 * share,
                row_name);
}

void warn_if_disturbed(struct core_time since, const char *row_name) {
    struct core_time now = read_core_time();
    double all = now.all - since.all, stolen = now.stolen - since.stolen;
    double others = all - (now.idle - since.idle) - stolen - (now.ours - since.ours);
    if (all < LEAST_SECONDS * usable_cores())
        return;
    warn("other programs", others / all, row_name);
    warn("the hypervisor", stolen / all, row_name);
}
