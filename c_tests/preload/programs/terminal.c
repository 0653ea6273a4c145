/* Runs a command on a terminal of its own, types Ctrl-C when it has printed its first line, and
 * copies out what it prints. Exits as a shell would report the command's end. */
#include <pty.h>
#include <stdbool.h>
#include <stdio.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
    int terminal, status;
    pid_t child = argc > 1 ? forkpty(&terminal, NULL, NULL, NULL) : -1;
    if (child < 0)
        return 125;
    if (child == 0) {
        signal(SIGINT, SIG_DFL);
        execvp(argv[1], argv + 1);
        _exit(127);
    }
    bool has_typed = false;
    for (char c; read(terminal, &c, 1) == 1;) {
        if (c != '\r')
            putchar(c);
        if (c == '\n' && !has_typed)
            has_typed = write(terminal, "\003", 1) == 1;
    }
    waitpid(child, &status, 0);
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}
