# shellcheck shell=bash
# shellcheck disable=SC2034 # The scripts that source this use its variables.
# What the legacy suites share.

# shellcheck source=c_tests/support/suite.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/suite.sh"
here=$root/c_tests/legacy
parts=$here/parts
export PATH=$root/build/bin:$PATH
unset LD_LIBRARY_PATH CC CXX MYLIB_CC MYLIB_CXX MAKEFLAGS
cd "$scratch" || exit

# Linked into a program, these make it print whose code ran.
cc -O2 -fPIC -c "$parts/spy.c" -o spy.o || exit
spy=("$scratch/spy.o" "-Wl,--wrap=pthread_mutex_lock,--wrap=pthread_mutex_init" -pthread)

in_own_folder() { cd "$(mktemp -d "$scratch/case.XXXXXX")"; "$@"; }
# An argument chooses the tests whose command contains it.
declare -r chosen=$*
try() { [[ $* != *$chosen* ]] || check "$*" in_own_folder "$@"; }

# build COMMAND...: runs it, and keeps what it says for `said`.
build() {
  local status=0
  "$@" 2>said || status=$?
  cat said
  return $status
}

said() { grep -qF -- "$1" said || { echo "did not say: $1"; return 1; }; }

# ran WHOSE COMMAND...: the program succeeds, and the spy saw only `library` or some `pasted` code.
ran() {
  local output
  output=$(watchdog "${@:2}")
  [[ $output == *"ran: $1"* && ($1 == pasted || $output != *pasted*) ]] ||
    { echo "expected $1 code, got: $output"; return 1; }
}

# With `hard`, a program does what hangs the pasted code.
cured() { ran library "$1" hard; }
kept() { ran pasted "$1"; }
