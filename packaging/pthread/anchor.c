/* Goes into every program or library that is linked with mylib-pthread. */

void mylib_pthread_anchor(void);

/* The program may take its locks only through other libraries, or come later on the command line.
 * This reference makes the linker keep ours all the same, under --as-needed and --gc-sections too. */
__attribute__((constructor)) static void keep_the_library(void) { mylib_pthread_anchor(); }

/* An ELF note, by which the `mylib` command recognises the program even if it is stripped. Its owner
 * is "mylib", its type is 2, and it has no contents. */
__asm__(".pushsection .note.mylib-pthread, \"a\", %note\n"
        ".balign 4\n"
        ".long 6, 0, 2\n"
        ".asciz \"mylib\"\n"
        ".balign 4\n"
        ".popsection");
