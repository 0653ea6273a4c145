#!/bin/bash
# `mylib cc` inside other people's builds: build systems, and their own headers and libraries.

source "$(dirname "$0")/common.sh"
export XDG_CACHE_HOME=$scratch/cache

# A project of three files, with the pasted rwlock in two of them.
project() { cp "$parts"/rwlock{.h,_main.c,_take.c,_release.c} .; }
declare -r sources="rwlock_main.c rwlock_take.c rwlock_release.c"

# makefile COMPILER
makefile() {
  project
  printf 'program: %s\n\t%s $^ %s -o $@\n%%.o: %%.c\n\t%s -O2 -c $<\n' \
    "${sources//.c/.o}" "$1" "${spy[*]}" "$1" >Makefile
}

one_word_compilers() {
  project
  # shellcheck disable=SC2086
  CC=mylib-cc CXX=mylib-c++ "$1" $sources "${spy[@]}" -o program
  cured ./program
  diff <("$1" --version) <("${1#mylib-}" --version)
}

build_reaches_a_compiler_that_is_written_in() {
  makefile "$1"
  build mylib build -- make -j2
  said "replaced mylib_rwlock"
  fails said warning
  cured ./program
  build mylib build make
  said "ran no compiler"
}

build_passes_on_status_and_force() {
  local -i status=0
  mylib build -- sh -c 'exit 42' || status=$?
  ((status == 42))
  fails build mylib build -- no-such-command
  said "cannot run \`no-such-command\`"
  makefile "gcc -DON_UNLOCK='usleep(0), getpid()' -include unistd.h"
  XDG_CACHE_HOME=/dev/null mylib build --mylib-force -- make
  cured ./program
}

# with_cmake LANGUAGE COMMAND...: the command configures; the build then runs on its own.
with_cmake() {
  project
  printf '%s\n' 'cmake_minimum_required(VERSION 3.21)' "project(p $1)" "add_executable(program $sources)" \
    "set_source_files_properties($sources PROPERTIES LANGUAGE $1)" \
    "target_link_libraries(program ${spy[*]})" >CMakeLists.txt
  "${@:2}" -B out
  build cmake --build out
  fails said warning
  cured out/program
}

# CMake writes the link's command again each time that it configures.
a_compiler_launcher_is_enough() {
  mkdir "a b" && cd "a b"
  with_cmake C cmake -DCMAKE_C_COMPILER_LAUNCHER=mylib-cc
  cmake -B out
  cmake --build out
  cured out/program
  cmake --build out | fails grep Building
}

a_launcher_asks_for_the_link_too() {
  build mylib "$(command -v cc)" -c "$parts/rwlock_take.c"
  said "note: the link needs this launcher too"
  echo CMAKE_C_COMPILER_LAUNCHER:STRING=mylib-cc >CMakeCache.txt
  build mylib-cc "$(command -v cc)" -c "$parts/rwlock_take.c"
  said "warning: rwlock not replaced: the link needs"
}

with_meson() {
  project
  printf '%s\n' "project('p', 'c')" \
    "executable('program', '$sources'.split(), link_args: '${spy[*]}'.split())" >meson.build
  CC=mylib-cc meson setup out
  meson compile -C out
  cured out/program
}

with_autoconf() {
  makefile @CC@
  mv Makefile Makefile.in
  printf '%s\n' 'AC_INIT([p], [1])' AC_PROG_CC 'AC_CONFIG_FILES([Makefile])' AC_OUTPUT >configure.ac
  autoconf
  ./configure CC=mylib-cc
  make
  cured ./program
}

# The arguments say where the header is, in a variable or in options.
its_own_header_wins() {
  mkdir own
  echo 'enum { OWN };' >own/mylib.h
  printf '%s\n' '#include <mylib.h>' 'int main(void) { return OWN; }' >main.c
  env "$@" main.c
}

# its_own_library_wins FILE COMMAND...: it has one of our names, and the program needs ours as well.
its_own_library_wins() {
  mkdir own
  echo 'int mylib_mutex_lock(void) { return 5; }' | cc -fPIC -c -x c - -o own.o
  if [[ $1 == *.a ]]; then
    ar rcs "own/$1" own.o
  else
    cc -shared own.o -Wl,-soname,libmylib.so.0 -o "own/$1" && ln -s "$1" own/libmylib.so.0
  fi
  printf '%s\n' 'int mylib_mutex_lock(void);' '#include "rwlock.c"' \
    '#define INIT if (mylib_mutex_lock() != 5) return 1' '#include "rwlock_main.c"' >main.c
  env "${@:2}" -I"$parts" main.c -lmylib "${spy[@]}" -o program
  LD_LIBRARY_PATH=own cured ./program
}

# The compiler's time on such a file is all in reading it, so each pass counts.
a_heavy_file_is_compiled_once() {
  printf '#!/bin/sh\necho "$*" >>calls\nexec g++ "$@"\n' >counting && chmod +x counting
  printf '%s\n' '#include <bits/stdc++.h>' '#include "rwlock.c"' '#include "rwlock_main.c"' \
    'std::vector<int> numbers = {1, 2};' 'int warns() {}' 'struct club { int readers; };' \
    'int size(club &c) { return c.readers; }' 'int spend() { return the_lock.money--; }' >heavy.cc
  build mylib c++ --mylib-compiler=./counting -DOWN_FIELDS='int money;' -I"$parts" heavy.cc "${spy[@]}" -o program
  said "heavy.cc:5:"
  cured ./program
  [[ $(grep -v -e ' -E ' -e '^-E ' calls | grep -c 'heavy\.cc') == 1 ]]
}

try one_word_compilers mylib-cc
try build_reaches_a_compiler_that_is_written_in cc
try build_reaches_a_compiler_that_is_written_in "mylib cc"
try a_launcher_asks_for_the_link_too
try its_own_header_wins C_INCLUDE_PATH=own mylib cc
for option in -I -isystem -idirafter; do try its_own_header_wins mylib cc $option own; done
try its_own_library_wins libmylib.a LIBRARY_PATH=own mylib cc
try its_own_library_wins libmylib.a mylib cc -Wl,-L,own
try its_own_library_wins libmylib.so mylib cc -Lown
if have g++ "builds that name gcc"; then
  try one_word_compilers mylib-c++
  try build_reaches_a_compiler_that_is_written_in gcc
  try build_passes_on_status_and_force
  try a_heavy_file_is_compiled_once
fi
if have cmake "CMake's builds"; then
  try with_cmake C cmake -DCMAKE_C_COMPILER=mylib-cc
  try with_cmake C cmake -DCMAKE_C_{COMPILER,LINKER}_LAUNCHER=mylib-cc
  try a_compiler_launcher_is_enough
  try with_cmake C mylib build -- cmake
  have c++ "CMake's builds in C++" && try with_cmake CXX cmake -DCMAKE_CXX_{COMPILER,LINKER}_LAUNCHER="mylib;c++"
fi
have meson "meson's builds" && try with_meson
have autoconf "autoconf's builds" && try with_autoconf
summary
