#!/bin/sh
# Tests `mylib bench`, not the locks' speed. Usage: smoke.sh HARNESS (one whose workloads have faulty.c)
set -eu

bench=$1
mylib=$(realpath "${bench%/*}/../bin/mylib")
root=$(dirname "$0")/../..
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
        function at_least(least, value) { return value < least ? least : value }
        NR == 1 { for (i = 1; i <= NF; i++) column[\$i] = i; next }
        f(\"role\") == \"subject\" { subject_ns = f(\"ns\"); subject_cpu_ns = f(\"cpu_ns\")
            subject_p99_ns = f(\"p99_ns\") }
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
    expect 1 'f("row") == "rwlock/t2/w0/0-0" && f("library") == "glibc" && f("target") == 5'
    expect 1 'f("row") == "mutex/t2/0-0" && f("share_target") == 0.25'
    expect 0 'f("share_target") != "" &&
        (f("share_verdict") == "met") != (f("slowest_share") >= f("share_target"))'
}

each_peer_in_cxx_has_a_mutex_and_an_rwlock() {
    for peer in abseil tbb; do
        if grep -qx "$peer" "${bench%/*}/obj/peers"; then
            run --family mutex,rwlock --threads 3 --writes 50 --peers "$peer"
            expect_status 0
            expect 2 "f(\"library\") == \"$peer\" && f(\"lock\") == f(\"family\") && f(\"outcome\") == \"ok\""
        else
            echo "skipped: the benchmark's peer $peer (not in this build)"
        fi
    done
}

own_rows_cover_every_combination() {
    run --family rwlock --threads 1,3 --writes 0,50 --steps 5/7 --locks 1000 --peers mylib:mutex
    expect_status 0
    expect 4 'f("lock") == "mutex" && f("locks") == 1000 && f("inside") == 5 && f("outside") == 7'
    run --family logbarrier --threads 5 --episodes 10 -b1
    expect_status 0
    expect 3 'f("outcome") == "ok" && f("episodes") == 10 && f("neighbours") == 1'
}

every_shape_runs_on_the_api_and_under_the_preload() {
    run --family queue,pool,broadcast,phases,blocking,visitor,config,buckets,churn,objects --threads 3
    expect_status 0
    expect 0 'f("outcome") != "ok"'
    expect 10 'f("role") == "subject" && f("library") == "mylib"'
    expect 10 'f("role") == "subject" && f("library") == "preload" && f("row") ~ /preload$/'
    expect 20 'f("library") == "glibc" && f("target") > 0 && f("cpu_target") == 0.85'
    expect 8 'f("p50_target") == 0.7 && f("p99_target") == 0.6'
    expect 0 'f("p50_ns") > f("p99_ns") || f("p99_ns") > f("longest_wait_ns")'
    expect 0 'f("role") == "peer" && (f("cpu_ratio") * subject_cpu_ns / f("cpu_ns") - 1) ^ 2 > 1e-8'
    expect 0 'f("p99_ratio") != "" &&
        (f("p99_ratio") * at_least(1e4, subject_p99_ns) / at_least(1e4, f("p99_ns")) - 1) ^ 2 > 1e-8'
    expect 0 'f("p99_verdict") != "" && (f("p99_verdict") == "met") != (f("p99_ratio") >= 0.6)'
}

shapes_take_other_counts_and_lengths() {
    run --family pool --threads 2,5 --params 7/9,30/0 --one-core --busy=1 --peers none preload
    expect_status 0
    expect 4 'f("outcome") == "ok" && f("one_core") == 1 && f("neighbours") == 1'
    expect 2 'f("a") == 7 && f("b") == 9'
    run --family queue --threads 8 --params 100/0 --peers targets
    expect 2 'f("target") == 2'
    # A sleep is never shorter than asked for, however fast the machine is.
    run --family blocking --threads 1 --params 20000/0 --ms 30 --peers none --skip preload
    expect 1 'f("ns") > 1e7 && f("cpu_ns") < f("ns") / 2'
}

only_the_preloads_runs_are_under_it() {
    export MYLIB_MUTEX=unknown
    run --family objects --threads 1 --subject glibc --peers preload --skip preload
    unset MYLIB_MUTEX
    expect 1 'f("library") == "glibc" && f("outcome") == "ok"'
    expect 1 'f("library") == "preload" && f("outcome") == "failed"'
    run shape/objects/preload --preload "$(dirname "$bench")/libempty.so"
    expect_status 1
    grep -q "does not replace" "$dir/err" || fail "a preload without pthreads was measured"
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
    run mutex/t2/0-0 --subject starves --peers none
    expect 1 'f("share_verdict") == "missed"'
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
    catches --skip preload --family queue --params 0/0
    catches --skip preload --family phases --params 0/0
    catches --skip preload --family blocking
    catches --skip preload --family visitor --params 10000/0
    catches --skip preload --family config --params 10000/1
    catches --skip preload --family buckets --params 1/500
    catches --skip preload --family objects
}

suites_divide_the_rows_between_them() {
    "$bench" --list all | sort >"$dir/out"
    for suite in locks shapes preload-shapes programs structures examples; do
        "$bench" --list "$suite"
    done | sort | cmp -s - "$dir/out" || fail "the suites do not add up to all"
    [ "$("$bench" --list)" = "$("$bench" --list locks shapes preload-shapes)" ] ||
        fail "the default is not the locks and the shapes"
    [ "$("$bench" --list demo | wc -l)" -eq 10 ] || fail "the demo names a row that is gone"
    [ "$("$bench" --list structures --words 128 u5 t3)" = list/keys128/u50/t32 ] ||
        fail "--words does not ask for every word"
}

structures_and_examples_check_their_answers() {
    run structures examples list/keys128/u50/t2 steps200/falling minimum
    expect_status 0
    expect 0 'f("outcome") != "ok" || !(f("ns") > 0 && f("cpu_ns") > 0)'
    expect 2 'f("family") == "list" && f("target") == 1'
    expect 1 'f("library") == "static" && f("target") == 0.95'
    expect 2 'f("row") ~ /^minimum/ && f("role") == "peer"'
    expect 1 'f("row") == "minimum/scan" && f("library") == "scalar"'
}

# A stand-in for sysbench logs the locks that it was given, and does as $ACT says.
with_stand_in() {
    mkdir -p "$dir/bin"
    printf '#!/bin/sh\necho "${LD_PRELOAD:+ours} ${MYLIB_MUTEX:-}" >>"%s"\n$ACT\n' "$dir/log" \
        >"$dir/bin/sysbench"
    chmod +x "$dir/bin/sysbench"
    : >"$dir/log"
    status=0
    act=$1
    shift
    timeout 120 env ACT="$act" PATH="$dir/bin" "$@" >"$dir/out" 2>"$dir/err" || status=$?
}

programs_run_on_the_locks_that_they_are_said_to() {
    with_stand_in true "$bench" programs sysbench-threads pigz --peers glibc,mcs --rounds 1 --csv -
    expect_status 0
    printf ' glibc\nours adaptive\n glibc\nours mcs\n' | cmp -s - "$dir/log" ||
        fail "the runs were: $(cat "$dir/log")"
    expect 1 'f("library") == "glibc" && f("target") == 0.95 && f("cpu_target") > 0.909'
    grep -q "skipped: pigz (no pigz)" "$dir/err" || fail "a missing program is not named"

    with_stand_in true "$bench" programs --any-word \
        threads mutex- -- --runs=1 --warmup 0 --timeout 60.5 --with ticket,profile
    expect_status 0
    [ "$(grep -c 'ours ticket' "$dir/log")" -eq 3 ] || fail "the runs were: $(cat "$dir/log")"
    grep -q "mean of 3 of the 7 lock-bound programs: time [0-9.]*x, CPU [0-9.]*x.$" "$dir/out" ||
        fail "no mean, or a part was judged as the whole"
}

a_program_that_fails_or_hangs_is_reported() {
    with_stand_in "exit 3" "$bench" programs sysbench-threads --rounds 1
    expect_status 1
    grep -q "exit status: 3" "$dir/err" || fail "the program's status is not given"
    with_stand_in "exec $(command -v sleep) 100" "$bench" programs sysbench-threads --rounds 1 \
        --warmup 0 --ms 1 --timeout 100 --csv -
    expect 2 'f("outcome") == "hung"'
    with_stand_in true "$bench" programs sysbench-threads --preload "$(dirname "$bench")/libempty.so"
    expect_status 1
    grep -q "does not replace" "$dir/err" || fail "a preload without pthreads was measured"
}

# installed ARGUMENT...: one short round of the command as it is installed, away from the checkout.
installed() {
    status=0
    (cd "$dir" && timeout 120 "$mylib" bench --quiet --rounds 1 --ms 1 --timeout 60000 "$@" || exit) \
        >"$dir/out" 2>"$dir/err" || status=$?
}

the_sweep_compares_the_api_and_the_preload_with_glibc() {
    most=$((2 * $(nproc)))
    installed --list
    for row in mutex/t1/0-0 "rwlock/t$most/w0/0-0" "barrier/t$most" "shape/pool/t$most/50-1000"; do
        grep -qx "$row" "$dir/out" || fail "the sweep lacks $row"
    done
    installed sweep t1 t2 --format csv --plot plot.svg
    expect_status 0
    rows=$("$mylib" bench --list sweep t1 t2 | wc -l)
    expect "$rows" 'f("library") == "glibc" && f("role") == "peer" && f("ratio") == "" && f("ns") > 0'
    expect "$rows" 'f("library") == "mylib" && f("role") == "subject" && f("ratio") > 0'
    expect "$rows" 'f("library") == "adaptive" && f("cpu_ratio") > 0 && f("machine") ~ /core/'
    expect 0 'f("library") == "glibc" ? !(glibc_ns = f("ns")) : (f("ratio") * f("ns") / glibc_ns - 1) ^ 2 > 1e-8'
    for text in rwlock/w10/10-10 shape/pool/50-1000 'adaptive, CPU' ' of .*Linux'; do
        grep -q "$text" "$dir/plot.svg" || fail "the plot lacks $text"
    done
    installed sweep blocking/t2 --ms 20
    grep -q '^[0-9]* cores* of .*glibc' "$dir/out" || fail "the machine is not described"
    grep -Eq '^ +adaptive( +[0-9.]+ .?s ?){4}( +[0-9.]+x){3} .* too few runs' "$dir/out" ||
        fail "no line has time, CPU and tail"
}

# A plug-in that holds nobody back shows that the runs are really on it.
a_plug_in_is_measured_and_checked() {
    ${CC:-cc} -O2 -shared -fPIC -I"$root/include" "$root/examples/plugin.c" -o "$dir/my lock.so"
    ${CC:-cc} -O2 -shared -fPIC -I"$root/include" "$root/bench_c/test/plugin/leaky.c" -o "$dir/leaky.so"
    installed mutex/t2/0-0 queue/t2/0-0 --with './my lock.so,mcs:sleep' --format json --csv also.csv
    expect_status 0
    python3 -c 'import csv, json, sys
document = json.load(open(sys.argv[1]))
results, records = document["results"], list(csv.DictReader(open(sys.argv[2])))
assert "Linux" in document["machine"]
assert [it["library"] for it in results] == 2 * ["glibc", "./my lock.so", "mcs:sleep"]
assert [it["ns"] for it in results] == [float(it["ns"]) for it in records]
assert all(set(it) == {*records[0], "difference"} for it in results)' "$dir/out" "$dir/also.csv" ||
        fail "the JSON is not the CSV"
    for ms in 20 200 2000; do
        installed --family mutex --threads 4 --steps 10000/0 --with ./leaky.so --ms "$ms" --csv -
        [ "$status" -eq 0 ] || break
    done
    expect_status 1
    # Either the preload notices the two holders, or the workload finds its count wrong.
    expect 1 'f("library") == "./leaky.so" && (f("outcome") == "failed" || f("outcome") == "wrong")'
    expect 1 'f("library") == "glibc" && f("outcome") == "ok"'
}

an_interrupt_keeps_the_finished_rows() {
    with_stand_in true true
    # The first row's runs pass, and the next run ends the command that started it.
    printf '#!/bin/sh\n[ "$1" = mutex ] || kill -TERM $PPID\n[ "$1" = mutex ] || exec %s 100\n' \
        "$(command -v sleep)" >"$dir/bin/sysbench"
    PATH=$dir/bin:$PATH installed programs sysbench-mutex-1 sysbench-threads --format json
    expect_status 143
    [ "$(grep -c '"row": "sysbench-mutex-1"' "$dir/out")" -eq 2 ] || fail "the first row is lost"
    grep -q interrupted "$dir/err" || fail "the interrupt is not named"
}

help_lists_what_this_build_has() {
    run --help
    expect_status 0
    for text in --with-target '^  preload-shapes ' '^  hangs  *mutex$' '^  pool  *an idle pool.*(50/1000)$'; do
        grep -q -- "$text" "$dir/out" || fail "the help lacks $text"
    done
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
    refuses "no row matches 'prim'" structures prim
    refuses "no row has those words" examples --words prim sort
    refuses "takes no --peers" --brief --peers ck
    refuses "there is no 'spin'" --family spin
    refuses "'0' is not a whole number" --family mutex --threads 2,0
    refuses "'nan' is not a percentage" --family rwlock --writes nan
    refuses "'20' is not INSIDE/OUTSIDE" --family mutex --steps 20
    refuses "do not apply to barrier" --family barrier --locks 2
    refuses "peterson serves at most 2, not 3" --family peterson --threads 3
    refuses "need --family" --threads 4
    refuses "'20' is not A/B" --family pool --params 20
    refuses "--params is for shapes" --family mutex --params 1/1
    refuses "do not apply to pool" --family pool --steps 1/1
    refuses "queue needs at least 2, not 1" --family queue --threads 1
    refuses "queue has no B" --family queue --params 1/1
    refuses "an A of at least 1" --family buckets --params 0/1
    refuses "a B of at most 1000" --family buckets --params 1/1001
    refuses "'glibc:pool' has nothing to run" queue --peers glibc:pool
    refuses "cannot read the preload $dir/none" queue --preload "$dir/none"
    refuses "'musl' is not in this build" --peers musl
    refuses "'book' has nothing to run" mutex --peers book
    refuses "cannot write $dir/none/x.csv" --csv "$dir/none/x.csv"
    refuses "cannot write the results" --csv /dev/full
    refuses "cannot write $dir/none/x.svg" --plot "$dir/none/x.svg"
    refuses "cannot load the plug-in ./none.so" mutex --with mcs,./none.so
    refuses "'fast': valid values are adaptive" mutex --with fast
    refuses "not for list/keys128" structures --with mcs
    refuses "cannot be used with" --with mcs --peers glibc
    refuses "an empty item" --skip busy,
}

for test in every_family_runs_and_its_ratios_add_up own_rows_cover_every_combination \
    each_peer_in_cxx_has_a_mutex_and_an_rwlock \
    every_shape_runs_on_the_api_and_under_the_preload shapes_take_other_counts_and_lengths \
    only_the_preloads_runs_are_under_it \
    a_peer_that_hangs_or_crashes_costs_only_its_own_line sleep_and_starvation_show \
    suites_divide_the_rows_between_them structures_and_examples_check_their_answers \
    programs_run_on_the_locks_that_they_are_said_to a_program_that_fails_or_hangs_is_reported \
    the_sweep_compares_the_api_and_the_preload_with_glibc a_plug_in_is_measured_and_checked \
    an_interrupt_keeps_the_finished_rows help_lists_what_this_build_has \
    wrong_results_are_caught nothing_outlives_a_killed_harness bad_input_is_named; do
    "$test"
    echo "ok   bench: $test"
done
