/* What the linker sees in the place of the shared library. It has the same soname, and is never loaded.
 *
 * It defines no pthread function, so the program's references get glibc's current symbol versions,
 * and the real library takes them over at run time, as it does under LD_PRELOAD. Linking with the
 * real one would leave them without versions. Wherever glibc came first in the search order, as it
 * does for a plug-in, they would then bind to its conditions of 2002, which have another layout. */

void mylib_pthread_anchor(void) {}
