#!/bin/bash
# The ways in which a program is built: each must cure it, or keep a whole family and say so.

source "$(dirname "$0")/common.sh"
whole=$here/forms/same_file.c
main=$parts/rwlock_main.c take=$parts/rwlock_take.c release=$parts/rwlock_release.c
# The half of the rwlock that counts its unlocks in a global, which is work of its own.
printf '%s\n' 'int unlocks;' '#define ON_UNLOCK unlocks++' '#include "rwlock_release.c"' >counting.c
printf '%s\n' '#include "rwlock.h"' 'int peek(mylib_rwlock_t *l) { return l->readers; }' \
  'int (*peeks)(mylib_rwlock_t *) = peek;' >peek.c
export CPATH=$parts

one_step() {
  build mylib "$@" -Wall -Wextra -Werror "$whole" -x none "${spy[@]}" -o program
  [[ $(wc -l <said) == 1 ]]
  said "replaced mylib_rwlock_init"
  cured ./program
}

several_steps() {
  mylib "$@" -Wall -Werror -c "$main" "$take" "$release"
  build mylib "$@" -x none rwlock_{main,take,release}.o "${spy[@]}" -o program
  cured ./program
}

the_plain_compiler_hangs() {
  cc -O2 "$whole" "${spy[@]}" -o program
  kept ./program
  # A reader that is late finds the lock free, so one of a few tries is enough.
  for _ in 1 2 3 4 5; do timeout 0.3 ./program hard || { (($? == 124)); return; }; done
  false
}

one_file_keeps_the_whole_family() {
  mylib cc "$@" -c "$main" "$take" "$release" ../counting.c ../peek.c
  build mylib cc "$@" rwlock_main.o rwlock_take.o counting.o "${spy[@]}" -o program
  said "mylib_rwlock_unlock does work of its own"
  kept ./program
  build mylib cc "$@" rwlock_{main,take,release}.o peek.o "${spy[@]}" -o program
  said "peek uses the fields"
  kept ./program
}

force_works_at_either_step() {
  mylib cc -c "$main" "$take" ../counting.c
  mylib cc --mylib-force rwlock_main.o rwlock_take.o counting.o "${spy[@]}" -o program
  cured ./program
  mylib cc --mylib-force -c ../counting.c
  mylib cc rwlock_main.o rwlock_take.o counting.o "${spy[@]}" -o program
  cured ./program
}

an_object_from_the_plain_compiler_keeps_the_family() {
  cc "$@" -c "$take"
  build mylib cc "$@" "$main" rwlock_take.o "$release" "${spy[@]}" -o program
  said "compiled without"
  kept ./program
}

declarations_that_nobody_checked_are_refused() {
  cc -Dmylib_rwlock_rlock=mylib_rwlock_rdlock -c "$main"
  fails build mylib cc rwlock_main.o -o program
  said "mylib_rwlock_rdlock is declared in a file compiled without"
  mylib cc --mylib-force rwlock_main.o "${spy[@]}" -o program
  cured ./program
}

wrappers_around_the_library_are_not_copies() {
  printf '%s\n' '#include <mylib.h>' '#define DECLARED' 'mylib_ticket_t t;' \
    'void mylib_rwlock_rdlock(mylib_rwlock_t *l) { mylib_rwlock_rlock(l); }' \
    'void ticket_lock(mylib_ticket_t *l) { mylib_ticket_lock(l); }' \
    'void ticket_unlock(mylib_ticket_t *l);' '#define INIT ticket_lock(&t), ticket_unlock(&t)' \
    '#include "rwlock_main.c"' >wrappers.c
  build mylib cc wrappers.c "${spy[@]}" -o program
  fails said warning
  cured ./program
}

every_file_that_cancels_counts() {
  printf '%s\n' '#include "same_file.c"' 'static void *idle(void *unused) { return unused; }' \
    'void bystander(void) { pthread_t t; pthread_create(&t, 0, idle, 0); pthread_cancel(t); }' >one.c
  printf '%s\n' '#include <pthread.h>' 'void stop(pthread_t t) { pthread_cancel(t); }' >other.c
  mylib cc "$@" -I"$here/forms" -c one.c other.c
  mylib cc "$@" one.o "${spy[@]}" -o program
  cured ./program
  ar rcs other.a other.o
  build mylib cc "$@" one.o -u stop other.a "${spy[@]}" -o program
  said "calls pthread_cancel"
}

a_shared_tree_gives_way_to_data_in_its_nodes() {
  printf '%s\n' '#define OWN_FIELDS long tally;' '#include "tree.h"' 'typedef struct barrier_node TREE[8];' >own.h
  mylib cc -shared -fPIC -include own.h -DMAX_THREADS=8 "$parts/tree.c" "${spy[@]}" -o libtree.so
  printf '%s\n' 'TREE tree; void mylib_init_barrier(TREE), mylib_logbarrier(TREE, int, int);' \
    '#define INIT mylib_init_barrier(tree), tree[0].tally = 1' '#define WAIT mylib_logbarrier(tree, threads, id)' \
    '#include "barrier_main.c"' >main.c
  build mylib cc -include own.h main.c "$PWD/libtree.so" -pthread -o program
  said "main uses the fields"
  kept ./program
}

the_plain_linker_keeps_the_family() {
  mylib cc -O2 -c "$whole"
  cc same_file.o "${spy[@]}" -o program
  kept ./program
}

a_kept_family_is_not_completed_from_the_library() {
  fails build mylib cc "$main" ../counting.c -o program
  said "is not defined"
}

only_linked_archive_members_count() {
  mylib cc -O2 -c "$take" "$release" ../peek.c
  # A program's own library may well have our name.
  ar rcs libmylib.a rwlock_take.o rwlock_release.o peek.o
  build mylib cc "$main" -L. -lmylib "${spy[@]}" -o program
  said "replaced mylib_rwlock"
  cured ./program
  build mylib cc "$main" -u peek -L. -lmylib "${spy[@]}" -o program
  kept ./program
}

a_partial_link_keeps_the_records() {
  mylib cc -r "$take" "$release" -o both.o
  mylib cc "$main" both.o "${spy[@]}" -o program
  cured ./program
}

a_shared_library_is_cured_unless_its_program_objects() {
  mylib cc -O2 -shared -fPIC -s "$take" "$release" "${spy[@]}" -o liblock.so
  mylib cc "$main" -L. -llock -Wl,-rpath,"$PWD" -o program
  cured ./program
  build mylib cc "$main" ../peek.c -L. -llock -Wl,-rpath,"$PWD" -o program
  said "peek uses the fields"
  kept ./program
}

a_shared_library_with_its_own_half_keeps_the_family() {
  build "$@" -shared -fPIC "$take" -o libtake.so
  build mylib cc "$main" "$release" "$PWD/libtake.so" "${spy[@]}" -o program
  said "this shared library keeps its own"
  kept ./program
}

a_copy_in_a_header_may_hide_in_a_plain_object() {
  local -r copy=$'#define LINKAGE static inline\n#include "rwlock.c"'
  printf '%s\n' "$copy" '#include "rwlock_main.c"' >main.c
  printf '%s\n' "$copy" 'void finish(mylib_rwlock_t *l) { mylib_rwlock_unlock(l); }' >other.c
  printf '%s\n' '#include <pthread.h>' 'void take(pthread_mutex_t *m) { pthread_mutex_lock(m); }' >apart.c
  mylib cc -O2 -c main.c other.c apart.c
  mylib cc main.o other.o apart.o "${spy[@]}" -o program
  cured ./program
  cc -O2 -c other.c
  build mylib cc main.o other.o "${spy[@]}" -o program
  said "other.o, which was compiled without"
  kept ./program
  build mylib cc -shared -fPIC other.c -o libother.so
  said "may have their own copies"
}

a_cancel_in_any_file_keeps_the_family() {
  printf '%s\n' '#include <pthread.h>' 'void stop(pthread_t t) { pthread_cancel(t); }' >stop.c
  cc -c stop.c
  build mylib cc "$@" "$whole" stop.o "${spy[@]}" -o program
  said pthread_cancel
  kept ./program
}

a_field_is_free_unless_another_file_touches_it() {
  sed 's/pthread_mutex_t guard;/& int data;/' "$parts/rwlock.h" >rwlock.h
  cp "$main" "$take" "$release" .
  mylib cc -D'INIT=the_lock.data = 1' -c rwlock_main.c
  mylib cc rwlock_main.o rwlock_{take,release}.c "${spy[@]}" -o program
  cured ./program
  build mylib cc -D'ON_UNLOCK=lock->data++' rwlock_main.o rwlock_{take,release}.c "${spy[@]}" -o program
  said "main uses the fields"
  kept ./program
}

a_static_link_can_keep_one_family_and_cure_another() {
  printf '%s\n' 'int steps;' '#define WORK steps++' '#include "barrier.c"' '#include "rwlock.c"' \
    'mylib_barrier_t b;' '#define INIT mylib_barrier(&b, 1); if (steps != 1) return 1' \
    '#include "rwlock_main.c"' >mixed.c
  build mylib cc -static -O2 mixed.c -pthread -o program
  said "barriers not replaced"
  said "with the library's rwlock"
  watchdog ./program hard
}

a_static_link_supplies_what_is_only_declared() {
  mylib cc -static -Dmylib_rwlock_rlock=mylib_rwlock_rdlock "$main" "${spy[@]}" -o program
  cured ./program
}

the_header_beside_a_pasted_file() {
  mylib cc -DDECLARED -include mylib.h -c "$main"
  mylib cc rwlock_main.o "$take" "$release" "${spy[@]}" -o program
  cured ./program
  fails build mylib cc rwlock_main.o "$take" ../counting.c -o program
  said "too small"
}

naming_the_library_changes_nothing() {
  for library in "-lmylib" "$root/build/lib/libmylib.a"; do
    mylib cc -L"$root/build/lib" "$whole" "$library" "${spy[@]}" -o program
    cured ./program
  done
}

through_text() {
  mylib cc -E "$whole" -o text.i
  mylib cc -O2 -S text.i -o - >text.s
  mylib cc text.s "${spy[@]}" -o program
  cured ./program
  mylib cc -x c - -x none "${spy[@]}" -o program <"$whole"
  cured ./program
}

dependency_files_are_the_compilers() {
  local options
  for options in "-MM" "-c -MD -MP" "-c -MMD -MF x.d -MT y -o z.o" "-MMD -o program"; do
    for compiler in cc "mylib cc"; do
      mkdir "$compiler"
      # shellcheck disable=SC2086
      (cd "$compiler" && $compiler $options "$whole" -pthread >output && rm -f ./*.o program)
    done
    diff -r cc "mylib cc"
    rm -r cc "mylib cc"
  done
}

coverage_files_stay() {
  mylib cc --coverage "$whole" -pthread -o same_file
  ./same_file hard
  [[ $(echo ./*) == "./same_file ./same_file.gcda ./same_file.gcno" ]]
}

messages_and_status_pass_through() {
  local status=0
  printf '%s\n' '#include "rwlock.c"' 'int main(void) { int unused; return 0; }' >warns.c
  cc -Wall -c warns.c 2>expected
  mylib cc -Wall -c warns.c 2>&1 | grep -v '^mylib: ' | diff - expected
  echo 'int broken(' >>warns.c
  fails cc warns.c 2>expected
  mylib cc warns.c 2>actual || status=$?
  ((status == 1)) && diff actual expected && [[ ! -e a.out ]]
  echo 'int absent(void); int main(void) { return absent(); }' >unlinked.c
  fails build mylib cc unlinked.c
  said absent
  diff <(mylib cc --version) <(cc --version)
  printf '#!/bin/sh\nexit 42\n' >failing && chmod +x failing
  MYLIB_CC=./failing mylib cc -c warns.c || status=$?
  ((status == 42))
  fails build mylib cc --mylib-compiler=no-such-compiler -c warns.c
  said "cannot run the compiler"
}

make_with_spaces_from_a_moved_install() {
  mkdir -p "my prefix, moved" "my work"
  cp -RL "$root"/build/{bin,include} "my prefix, moved"
  mkdir "my prefix, moved/lib" && cp "$root/build/lib/libmylib.so.0" "$_"
  PATH="$PWD/my prefix, moved/bin:$PATH"
  cd "my work"
  cp "$main" main.c && cp "$take" take.c && cp "$release" "the rest.c"
  printf '"%s"\n' "the rest.c" "${spy[@]}" >"more args"
  # shellcheck disable=SC2016
  printf 'program: main.o take.o\n\t$(CC) $^ "@more args" -o $@\n' >Makefile
  cksum ./*.c >before
  TMPDIR=$PWD make -s CC="mylib cc" CFLAGS=-O2
  cured ./program
  [[ $(ldd program) == *"my prefix, moved"* ]]
  cksum ./*.c | diff - before
  [[ $(echo mylib-*) == "mylib-*" ]]
}

from_cargos_folder() {
  "$cargo_output/mylib" cc "$whole" "${spy[@]}" -o program
  cured ./program
}

the_legacy_header() {
  "$@" -Wall -Wextra -Wpedantic -Werror -D_GNU_SOURCE=1 -DVARIANT=2 -I"$root/include" \
    -include mylib/legacy.h "$here/forms/spellings.c" -x none "${spy[@]}" \
    -L"$root/build/lib" -lmylib -Wl,-rpath,"$root/build/lib" -o program
  cured ./program
}

the_main_header_has_no_legacy_names() {
  printf '%s\n' '#include <mylib.h>' 'struct barrier_node { char c; };' \
    'int mylob_logbarrier_t, mylib_logbarrier_t, mylib_barrier_t_internal, MAX_THREADS, mcs_lock,' \
    'ticket_lock, mylib_barrier_init, mylib_barrier_wait, mylib_rwlock_rdlock;' >names.c
  cc -I"$root/include" -Werror -fsyntax-only names.c
}

# works WHAT COMPILER OPTIONS...: whether this machine can build and run anything in that way.
works() {
  echo 'int main(void) { return 0; }' >empty.c
  { "${@:2}" empty.c -o empty && ./empty; } 2>/dev/null || { echo "skipped: $1 (${*:2} does not work)"; return 1; }
}

cargo_output=$(cd "$root" && cd "${CARGO_TARGET_DIR:-target}/release" && pwd)
for level in -O0 -Os -O3; do try one_step cc $level; done
try one_step cc -O2 -g -std=c99 -D_DEFAULT_SOURCE -pedantic -fvisibility=hidden -no-pie
try one_step cc -O2 -ffunction-sections -Wl,--gc-sections,--as-needed,-z,defs -s
try several_steps cc -O2
try the_legacy_header cc -std=c99
for option in -flto -static -fsanitize=thread -fsanitize=address -fuse-ld=gold -fuse-ld=lld; do
  works "builds with $option" cc $option && try one_step cc -O2 $option
done
if works "link-time optimisation" cc -flto; then
  try several_steps cc -O3 -flto
  try one_file_keeps_the_whole_family -O2 -flto
  try an_object_from_the_plain_compiler_keeps_the_family -O2 -flto
fi
if works "static links" cc -static; then
  try a_static_link_can_keep_one_family_and_cure_another
  try every_file_that_cancels_counts -static
  try a_static_link_supplies_what_is_only_declared
  try a_cancel_in_any_file_keeps_the_family -static
fi
works coverage cc --coverage && try coverage_files_stay
if have c++ "builds in C++"; then
  try one_step c++ -O2
  try several_steps c++ -O2 -x c++
  try the_legacy_header c++ -x c++
fi
if have clang "builds with clang"; then
  try one_step cc --mylib-compiler=clang -O3
  try several_steps c++ --mylib-compiler=clang++ -O2 -x c++
  try the_legacy_header clang -std=c99
  works "clang's link-time optimisation" clang -flto && try several_steps cc --mylib-compiler=clang -O2 -flto
fi
try a_shared_library_with_its_own_half_keeps_the_family cc
try a_shared_library_with_its_own_half_keeps_the_family mylib cc
for test in the_plain_compiler_hangs one_file_keeps_the_whole_family force_works_at_either_step \
  an_object_from_the_plain_compiler_keeps_the_family the_plain_linker_keeps_the_family \
  a_kept_family_is_not_completed_from_the_library only_linked_archive_members_count \
  a_partial_link_keeps_the_records a_shared_library_is_cured_unless_its_program_objects \
  every_file_that_cancels_counts a_shared_tree_gives_way_to_data_in_its_nodes \
  declarations_that_nobody_checked_are_refused wrappers_around_the_library_are_not_copies \
  the_header_beside_a_pasted_file naming_the_library_changes_nothing through_text \
  a_copy_in_a_header_may_hide_in_a_plain_object a_cancel_in_any_file_keeps_the_family \
  a_field_is_free_unless_another_file_touches_it \
  dependency_files_are_the_compilers messages_and_status_pass_through \
  make_with_spaces_from_a_moved_install from_cargos_folder the_main_header_has_no_legacy_names; do
  try $test
done
summary
