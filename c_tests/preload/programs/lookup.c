/* Reads lines of `NAME VERSION`, and prints the file in which a wrapper would find each. */
#include "harness.h"

#include <dlfcn.h>
#include <stdio.h>

int main(void) {
    char name[100], version[100];
    while (scanf("%99s %99s", name, version) == 2) {
        Dl_info found;
        CHECK(dladdr(dlvsym(RTLD_NEXT, name, version), &found));
        printf("%s %s %s\n", name, version, found.dli_fname);
    }
    return 0;
}
