#!/bin/bash
# What `mylib cc` tells a student: advice that works, each thing once, and nothing about other code.

source "$(dirname "$0")/common.sh"
export CPATH=$parts
declare -ra renaming=(-e 's/mylib_rwlock_\(init\|rlock\|wlock\|unlock\)/rw_\1/g')

# renamed_project [CODE]: the rwlock in three files under other names, with a destroy function.
renamed_project() {
  local file
  for file in rwlock{.h,_main.c,_take.c,_release.c}; do sed "${renaming[@]}" "$parts/$file" >"$file"; done
  echo 'void rw_done(mylib_rwlock_t *);' >>rwlock.h
  echo "void rw_done(mylib_rwlock_t *l) { pthread_mutex_destroy(&l->guard); ${1:-} }" >>rwlock_release.c
  sed -i 's/return seen/rw_done(LOCK); &/' rwlock_main.c
}

in_two_steps() { mylib cc "$@" -c rwlock_*.c && mylib cc rwlock_*.o "${spy[@]}" -o program; }
said_once() { [[ $(grep -cF -- "$1" said) == 1 ]]; }

the_flags_that_are_printed_work() {
  renamed_project
  build in_two_steps
  said_once "not replaced"
  said_once "can hang"
  said_once "mylib explore"
  said_once "-Drw_done=mylib_rwlock_destroy"
  kept ./program
  # shellcheck disable=SC2046
  build in_two_steps $(sed -n 's/.*compile with //p' said)
  fails said warning
  cured ./program
}

# no_flags_that_would_not_work CODE EDIT: the code goes into the destroy function, and the edit to main.
no_flags_that_would_not_work() {
  renamed_project "$1"
  sed -i "$2" rwlock_main.c
  build in_two_steps
  said "functions named mylib_rwlock_init"
  fails said -D
}

a_lone_renamed_function_gets_its_flag() {
  printf '%s\n' '#include "barrier.c"' 'void tidy(mylib_barrier_t *b) { pthread_cond_destroy(&b->released); }' \
    '#define FINISH tidy(&the_barrier)' '#include "barrier_main.c"' >main.c
  build mylib cc main.c -pthread
  said "compile with -Dtidy=mylib_barrier_destroy"
}

a_reason_is_given_once() {
  cp "$parts"/rwlock{.h,_main.c,_take.c,_release.c} .
  printf '%s\n' '#define WORK sleep(0)' '#include "barrier.c"' 'mylib_barrier_t b;' \
    '__attribute__((constructor)) void meet(void) { mylib_barrier(&b, 1); }' >rwlock_with_barrier.c
  build in_two_steps -include unistd.h -D'ON_UNLOCK=getpid()'
  said_once "calls getpid"
  said_once "calls sleep"
  said_once "can hang"
}

a_second_copy_does_not_contradict_the_first() {
  printf '%s\n' '#include "barrier.c"' 'pthread_cond_t ok_to_proceed;' \
    'void doze(pthread_mutex_t *m) { pthread_cond_wait(&ok_to_proceed, m); }' '#include "barrier_main.c"' >main.c
  build mylib cc main.c -pthread
  said "replaced mylib_init_barrier"
  said "a second copy stays: ok_to_proceed"
  fails said "not replaced"
}

# counted WARNS BODY: a struct with the book's `count_lock` and `count`, and a function on it.
counted() {
  printf '%s\n' '#include <pthread.h>' 'struct { pthread_mutex_t count_lock; pthread_cond_t c; int count; } q;' \
    '#define WAIT pthread_cond_wait(&q.c, &q.count_lock)' '#define WAKE pthread_cond_broadcast(&q.c)' \
    "int main(int n, char **v) { $2 }" >main.c
  build mylib cc main.c -pthread
  if $1; then said "looks like the textbook's"; else [[ ! -s said ]]; fi
}

an_unused_struct_is_not_mentioned() {
  printf '%s\n' '#include "rwlock.h"' 'struct { int readers; } club;' 'int main(void) { return club.readers; }' >main.c
  build mylib cc main.c
  [[ ! -s said ]]
}

# The argument makes the caller's object into an input of the link, called `caller`.
a_call_from_any_input_counts() {
  printf '%s\n' '#include "rwlock.c"' 'int peek(mylib_rwlock_t *l) { return l->readers; }' '#include "rwlock_main.c"' >main.c
  echo 'int peek(void *); int look(void *l) { return peek(l); }' >caller.c
  mylib cc -c main.c
  cc -fPIC -c caller.c
  mylib cc main.o "${spy[@]}" -o program
  cured ./program
  eval "$1"
  build mylib cc main.o -u look ./caller "${spy[@]}" -o program
  said "peek uses the fields"
}

try no_flags_that_would_not_work 'sleep(0);' ''
try no_flags_that_would_not_work '' 's/return seen/& + the_lock.writer/'
try counted false 'while (!q.count) WAIT; q.count--; WAKE;'
try counted true 'if (++q.count == n) q.count = 0, WAKE; else WAIT;'
for input in 'cp caller.o caller' 'ar rcs caller caller.o' 'ar rcsT caller caller.o' \
  'cc -shared caller.o -o caller'; do
  try a_call_from_any_input_counts "$input"
done
for test in the_flags_that_are_printed_work a_lone_renamed_function_gets_its_flag a_reason_is_given_once \
  a_second_copy_does_not_contradict_the_first an_unused_struct_is_not_mentioned; do
  try $test
done
summary
