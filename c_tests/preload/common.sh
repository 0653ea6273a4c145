# shellcheck shell=bash
# shellcheck disable=SC2034 # The scripts that source this use its variables.
# What the preload's suites in bash share.

# shellcheck source=c_tests/support/suite.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/suite.sh"
unset LD_PRELOAD MYLIB_MUTEX MYLIB_RWLOCK MYLIB_BARRIER MYLIB_SEMAPHORE MYLIB_WAIT MYLIB_PROFILE_MEMORY MYLIB_CHECK MYLIB_CHECK_SECONDS
export LC_ALL=C
cd "$scratch" || exit

declare -r command=$root/build/bin/mylib library=$root/build/lib/libmylib_preload.so
declare -r programs=${PRELOAD_TEST_PROGRAMS:-$root/build/c_tests/preload} sources=$root/c_tests/preload/programs
declare -r plugin=$programs/counting.so
declare -ra algorithms=(adaptive ticket mcs ttas hemlock cna "$plugin")

mylib() { watchdog "$command" "$@"; }

# exits STATUS COMMAND...: runs it with its streams in the files `out` and `err`.
exits() {
  local -i status=0
  "${@:2}" >out 2>err || status=$?
  ((status == $1)) || { cat out err; echo "status $status, not $1: ${*:2}"; return 1; }
}

# says FILE PATTERN...: the file matches each extended regular expression.
says() {
  local pattern
  for pattern in "${@:2}"; do
    grep -qE -- "$pattern" "$1" || { cat "$1"; echo "not found: $pattern"; return 1; }
  done
}

# at FILE COMMENT: a pattern for the place of the line that has that comment.
at() { echo "\(.*$1:$(grep -n "/\* $2 \*/" "$sources/$1" | cut -d: -f1)\)"; }

same() { [[ $1 == "$2" ]] || { printf 'these differ:\n%s\n%s\n' "$1" "$2"; return 1; }; }

# with_jemalloc WHAT: sets $jemalloc, or says that WHAT is skipped.
with_jemalloc() {
  jemalloc=libjemalloc.so.2
  [[ -z $(LD_PRELOAD=$jemalloc env true 2>&1) ]] || { echo "skipped: $1 (no $jemalloc)"; return 1; }
}

# may_unshare WHAT: succeeds if we may make a container, and otherwise says that WHAT is skipped.
may_unshare() {
  unshare --pid --fork --mount-proc true 2>/dev/null || { echo "skipped: $1 (no namespaces)"; return 1; }
}

# check_all FUNCTION...: each is a test, named after it.
check_all() {
  local name
  for name in "$@"; do check "${name//_/ }" "$name"; done
}
