# shellcheck shell=bash
# What the examples' suites share. They run in $scratch.

source "$(dirname "${BASH_SOURCE[0]}")/../../c_tests/support/suite.sh"
cd "$scratch" || exit
export LC_ALL=C
unset TMPDIR

# run PROGRAM ARGUMENT...
run() { watchdog "$root/build/examples/$1" "${@:2}"; }

# prints LINE PROGRAM ARGUMENT...: the program succeeds, and LINE is in its report.
prints() {
  run "${@:2}" >report
  grep -qxF -- "$1" report || { echo "expected '$1' in:"; cat report; return 1; }
}

# refuses STATUS TEXT PROGRAM ARGUMENT...: the program exits with STATUS, and complains with TEXT.
refuses() {
  local -i status=0
  run "${@:3}" >report 2>complaint || status=$?
  cat complaint
  ((status == $1)) || { echo "status $status, not $1"; return 1; }
  grep -qF -- "$2" complaint || { echo "expected '$2'"; return 1; }
}
