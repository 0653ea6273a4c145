# shellcheck shell=bash
# shellcheck disable=SC2034 # The scripts that source this use its variables.
# The variables that both soaks take. Source it; it goes to build/.

set -uo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../../build" || exit

declare -r seconds=${SOAK_SECONDS:-60} seed=${SOAK_SEED:-$((RANDOM << 15 | RANDOM))} only=${SOAK_ONLY:-}
# Not glibc's own, whose condition variable can lose a signal (its bug 25847).
declare -ra mutexes=(adaptive ticket mcs ttas hemlock cna)
declare -i passed=0 failed=0

die() { echo "soak: $*" >&2; exit 2; }

[[ $seconds =~ ^[1-9][0-9]{0,7}$ ]] || die "SOAK_SECONDS is \"$seconds\", not a number of seconds from 1 up"
[[ $seed =~ ^(0|[1-9][0-9]{0,17})$ ]] || die "SOAK_SEED is \"$seed\", not a whole number of up to 18 digits"
[[ -z $only || " c-api ${mutexes[*]} " == *" $only "* ]] ||
  die "SOAK_ONLY is \"$only\", not one of: c-api ${mutexes[*]}"
[[ ${SOAK_CORES:-real} =~ ^(real|[1-9][0-9]{0,5})$ ]] ||
  die "SOAK_CORES is \"$SOAK_CORES\", not \"real\" or a number from 1 to 999999"
