/* The command line: each example lists its options, and gets --threads and --help as well. */
#ifndef EXAMPLES_OPTIONS_H
#define EXAMPLES_OPTIONS_H

#include <ctype.h>
#include <getopt.h>
#include <sched.h>
#include <unistd.h>

#include "base.h"

#define MOST_THREADS 1024
#define MOST_SETTINGS 12

/* One option. Exactly one of `number`, `size`, `choice`, `text` and `flag` is set; it holds the
 * default and receives the value. */
struct setting {
    const char *name, *help;
    uint64_t *number;
    uint64_t *size; /* Bytes, with an optional K, M, G or T. */
    uint64_t least, most;
    int *choice; /* An index into `choices`, which ends with NULL. */
    const char *const *choices;
    const char **text;
    bool *flag;
};

struct command {
    const char *operands, *about;
    int most_operands;
    struct setting settings[MOST_SETTINGS];
};

struct arguments {
    int threads;
    int count;
    char **operands;
};

__attribute__((noreturn)) static inline void usage_hint(void) {
    fprintf(stderr, "Try '%s --help'.\n", program_invocation_short_name);
    exit(2);
}

__attribute__((noreturn, format(printf, 1, 2))) static inline void usage_error(const char *format,
                                                                               ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    usage_hint();
}

/* Reads "", "B", "K", "kb", "MiB" and so on as a power of 1024; -1 for anything else. */
static inline int unit_shift(const char *unit) {
    static const char prefixes[] = "KMGT";
    const char *prefix = *unit ? strchr(prefixes, toupper((unsigned char)*unit)) : NULL;
    if (prefix && strcasecmp(++unit, "iB") == 0)
        unit++;
    if (*unit && strcasecmp(unit, "B") != 0)
        return -1;
    return prefix ? 10 * (int)(prefix - prefixes + 1) : 0;
}

static inline uint64_t parse_amount(const struct setting *setting, const char *text) {
    char *unit;
    errno = 0;
    uint64_t value = strtoull(text, &unit, 10);
    int shift = setting->size ? unit_shift(unit) : *unit ? -1 : 0;
    if (!isdigit((unsigned char)text[*text == '+']) || shift < 0)
        usage_error("--%s needs %s, not '%s'", setting->name,
                    setting->size ? "a size such as 64K or 1G" : "a whole number", text);
    if (errno || value > setting->most >> shift || value << shift < setting->least)
        usage_error("--%s must be from %" PRIu64 " to %" PRIu64 "%s, not '%s'", setting->name,
                    setting->least, setting->most, setting->size ? " bytes" : "", text);
    return value << shift;
}

static inline int parse_choice(const struct setting *setting, const char *text) {
    for (int i = 0; setting->choices[i]; i++)
        if (strcmp(text, setting->choices[i]) == 0)
            return i;
    usage_error("--%s has no choice '%s'", setting->name, text);
}

static inline void apply_setting(const struct setting *setting, const char *text) {
    if (setting->flag)
        *setting->flag = true;
    else if (setting->text)
        *setting->text = text;
    else if (setting->choice)
        *setting->choice = parse_choice(setting, text);
    else
        *(setting->size ? setting->size : setting->number) = parse_amount(setting, text);
}

static inline void print_setting(const struct setting *setting) {
    enum { HELP_COLUMN = 32 };
    const char *value = setting->number ? " N"
                        : setting->size ? " SIZE"
                        : setting->text ? " PATH"
                                        : "";
    int width = printf("  --%s%s", setting->name, value);
    for (int i = 0; setting->choice && setting->choices[i]; i++)
        width += printf("%c%s", i ? '|' : ' ', setting->choices[i]);
    printf("%*s%s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "", setting->help);
}

static inline uint64_t usable_cores(void) {
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (uint64_t)CPU_COUNT(&cores) : 1;
}

static inline struct arguments parse_arguments(int argc, char **argv,
                                               const struct command *command) {
    uint64_t threads = usable_cores();
    bool help = false;
    struct setting settings[MOST_SETTINGS + 2] = {
        {"threads", "how many threads (default: one for each core)", .number = &threads, .least = 1,
         .most = MOST_THREADS},
    };
    int count = 1;
    for (int i = 0; i < MOST_SETTINGS && command->settings[i].name; i++)
        settings[count++] = command->settings[i];
    settings[count++] = (struct setting){"help", "print this text", .flag = &help};

    /* Distinct values make getopt refuse an ambiguous abbreviation. */
    struct option table[LENGTH_OF(settings) + 1] = {{0}};
    for (int i = 0; i < count; i++)
        table[i] = (struct option){settings[i].name,
                                   settings[i].flag ? no_argument : required_argument, NULL, i};
    argv[0] = program_invocation_short_name;
    for (int found; (found = getopt_long(argc, argv, "h", table, NULL)) != -1;) {
        if (found == '?')
            usage_hint();
        apply_setting(&settings[found == 'h' ? count - 1 : found], optarg);
    }

    if (help) {
        printf("Usage: %s [OPTION]...%s%s\n%s\n\n", argv[0], command->operands ? " " : "",
               command->operands ? command->operands : "", command->about);
        for (int i = 0; i < count; i++)
            print_setting(&settings[i]);
        exit(finish());
    }
    if (argc - optind > command->most_operands)
        usage_error("unexpected argument '%s'", argv[optind + command->most_operands]);
    return (struct arguments){(int)threads, argc - optind, argv + optind};
}

#define SEED_SETTING(seed)                                                                         \
    {"seed", "selects the generated input (default: 1)", .number = (seed), .most = UINT64_MAX}

#endif
