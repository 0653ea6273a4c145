#!/bin/sh
# Tests the harness, not the locks' speed. Usage: smoke.sh HARNESS (one linked with faulty.c)
set -eu

bench=$1
dir=$(mktemp -d)
trap 'rm -rf "$dir"' EXIT
status=0

fail() {
    echo "FAIL bench: $*" >&2
    cat "$dir/out" "$dir/err" >&2
    exit 1
}

# run ARGUMENT...: one short round, as CSV. The harness is its own watchdog; this one watches it.
run() {
    status=0
    timeout 120 "$bench" --quiet --csv - --rounds 1 --ms 2 --timeout 60000 "$@" \
        >"$dir/out" 2>"$dir/err" || status=$?
}

# lines CONDITION: counts the results for which an awk condition holds. f("ns") is a field.
lines() {
    awk -F, "function f(name) { return \$column[name] }
        NR == 1 { for (i = 1; i <= NF; i++) column[\$i] = i; next }
        f(\"role\") == \"subject\" { subject_ns = f(\"ns\") }
        $1 { count++ }
        END { print count + 0 }" "$dir/out"
}

# expect COUNT CONDITION
expect() {
    [ "$(lines "$2")" -eq "$1" ] || fail "expected $1 lines with $2"
}

expect_status() {
    [ "$status" -eq "$1" ] || fail "exit status $status, not $1"
}

every_family_runs_and_its_ratios_add_up() {
    run t1 t2 t3 --skip busy,x1000
    expect_status 0
    expect "$("$bench" --list t1 t2 t3 --skip busy,x1000 | wc -l)" 'f("role") == "subject"'
    expect 0 'f("outcome") != "ok" || !(f("ns") > 0)'
    expect 0 'f("role") == "peer" && (f("ratio") * subject_ns / f("ns") - 1) ^ 2 > 1e-8'
    expect 0 'f("target") != "" && (f("verdict") == "met") != (f("ratio") >= f("target"))'
    expect 1 'f("row") == "rwlock/t2/w0/0-0" && f("library") == "glibc" && f("target") == 7'
}

own_rows_cover_every_combination() {
    run --family rwlock --threads 1,3 --writes 0,50 --steps 5/7 --locks 1000 --peers mylib:mutex
    expect_status 0
    expect 4 'f("lock") == "mutex" && f("locks") == 1000 && f("inside") == 5 && f("outside") == 7'
    run --family logbarrier --threads 5 --episodes 10 --busy=1
    expect_status 0
    expect 3 'f("outcome") == "ok" && f("episodes") == 10 && f("neighbours") == 1'
}

a_peer_that_hangs_or_crashes_costs_only_its_own_line() {
    run --family mutex --threads 1 --peers hangs,crashes,glibc --rounds 3 --timeout 2000
    expect_status 0
    expect 1 'f("library") == "hangs" && f("outcome") == "hung" && f("ratio") == ""'
    expect 1 'f("library") == "crashes" && f("outcome") == "failed"'
    expect 1 'f("library") == "glibc" && f("ratio") > 0'
}

sleep_and_starvation_show() {
    run --family mutex --threads 1 --peers naps --ms 40
    expect 1 'f("library") == "naps" && f("ns") > 1e6 && f("cpu_ns") < f("ns") / 2'
    run --family mutex --threads 2 --peers starves --ms 100
    expect 1 'f("library") == "starves" && f("slowest_share") == 0'
}

# Threads overlap only if the scheduler lets them, so this tries for longer until they have.
catches() {
    for ms in 20 200 2000; do
        run --subject leaks --peers none --threads 4 --ms "$ms" "$@"
        [ "$status" -eq 0 ] || break
    done
    expect_status 1
    expect 1 'f("outcome") == "wrong"'
}

wrong_results_are_caught() {
    catches --family mutex --steps 10000/0
    catches --family rwlock --steps 10000/0 --writes 50
    catches --family barrier
}

# eventually COMMAND...
eventually() {
    tries=0
    until "$@"; do
        [ $((tries += 1)) -lt 600 ] || return 1
        sleep 0.05
    done
}

# has_children PID COUNT: also sets $children.
has_children() {
    children=$(grep -ls "^PPid:[[:space:]]*$1\$" /proc/[0-9]*/status || true)
    [ "$(echo "$children" | wc -w)" -eq "$2" ]
}

has_ended() {
    ! grep -qs '^State:[[:space:]]*[^Z[:space:]]' "$1"
}

nothing_outlives_a_killed_harness() {
    "$bench" --quiet --family mutex --subject hangs --busy=2 --timeout 60000 >"$dir/out" &
    harness=$!
    started=yes
    eventually has_children "$harness" 3 || started=no
    kill -KILL "$harness"
    wait "$harness" 2>/dev/null || true
    [ "$started" = yes ] || fail "the run and its two neighbours did not start"
    for child in $children; do
        eventually has_ended "$child" || fail "$child outlived the harness"
    done
}

# refuses MESSAGE ARGUMENT...
refuses() {
    message=$1
    shift
    run "$@"
    expect_status 2
    grep -qF -- "$message" "$dir/err" || fail "'$*' does not say: $message"
}

bad_input_is_named() {
    refuses "no row matches 'rwlok'" mutex rwlok
    refuses "there is no 'spin'" --family spin
    refuses "'0' is not a whole number" --family mutex --threads 2,0
    refuses "'nan' is not a percentage" --family rwlock --writes nan
    refuses "'20' is not INSIDE/OUTSIDE" --family mutex --steps 20
    refuses "do not apply to barrier" --family barrier --locks 2
    refuses "peterson serves at most 2, not 3" --family peterson --threads 3
    refuses "need --family" --threads 4
    refuses "'musl' is not in this build" --peers musl
    refuses "'book' has nothing to run" mutex --peers book
    refuses "cannot write $dir/none/x.csv" --csv "$dir/none/x.csv"
    refuses "cannot write the results" --csv /dev/full
}

for test in every_family_runs_and_its_ratios_add_up own_rows_cover_every_combination \
    a_peer_that_hangs_or_crashes_costs_only_its_own_line sleep_and_starvation_show \
    wrong_results_are_caught nothing_outlives_a_killed_harness bad_input_is_named; do
    "$test"
    echo "ok   bench: $test"
done
