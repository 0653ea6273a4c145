# shellcheck shell=bash
# What the suites of `mylib explore` share.

PRELOAD_TEST_PROGRAMS=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)/build/c_tests/explore
# shellcheck source=c_tests/preload/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../preload/common.sh"
exec </dev/null

# field NAME: the first text of that name in the JSON report in `out`.
field() { sed -n "s/^ *\"$1\": \"\(.*\)\",\?\$/\1/p" out | head -1; }
