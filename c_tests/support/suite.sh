# shellcheck shell=bash
# The harness for suites written in bash. Source it, call `check` for each test, end with `summary`.
# $root is the top of the source tree; $scratch is a folder under build/ that lasts until exit.

set -uo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
mkdir -p "$root/build"
scratch=$(mktemp -d "$root/build/scratch.XXXXXX")
trap 'rm -rf "$scratch"' EXIT
declare -i passed=0 failed=0

# check NAME COMMAND...: runs the command or function in a subshell that stops at its first error
# (but note that `! COMMAND` is never an error: use `fails`). Its output is shown if it fails.
check() {
  local name=$1 status
  shift
  (set -e; "$@") >"$scratch/check.log" 2>&1
  status=$?
  if ((status == 0)); then
    passed+=1
  else
    failed+=1
    cat "$scratch/check.log"
    echo "FAILED: $name"
  fi
}

# fails COMMAND...: succeeds if the command does not.
fails() { if "$@"; then echo "should have failed: $*"; return 1; fi; }

# watchdog COMMAND...: runs a program that could hang.
watchdog() { timeout --verbose --kill-after=5 "${TEST_TIMEOUT:-60}" "$@"; }

# have TOOL WHAT: succeeds if TOOL is installed, and otherwise says that WHAT is skipped.
have() { command -v "$1" >/dev/null || { echo "skipped: $2 (no $1)"; return 1; }; }

summary() {
  echo "$passed passed, $failed failed"
  ((failed == 0))
}
