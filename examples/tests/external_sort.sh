#!/bin/bash
# external_sort against sort -n, and what it leaves behind when things go wrong.
source "$(dirname "$0")/common.sh"

# with_faults SETTING... -- ARGUMENT...: runs it with faults.c preloaded.
with_faults() {
  local -a settings=()
  while [[ $1 != -- ]]; do settings+=("$1"); shift; done
  watchdog env LD_PRELOAD="$root/build/c_tests/examples/faults.so" "${settings[@]}" \
    "$root/build/examples/external_sort" "${@:2}"
}

awk 'BEGIN {
  srand(1)
  for (i = 0; i < 90000; i++) {
    sign = rand() < 0.5 ? "-" : ""
    if (i % 3) printf "%s%d%09d\n", sign, 1 + rand() * 999999998, rand() * 999999999
    else printf "%s%d\n", sign, 1 + rand() * 50
    if (i % 5000 == 0) print "9223372036854775807\n-9223372036854775808\n0"
  }
}' >numbers
sort -n numbers >sorted

matches_sort() {
  prints "passes $1" "${@:2}" numbers out
  cmp out sorted
}
check "one merge" matches_sort 1 external_sort --memory 1G --threads 3
check "more memory than there is" matches_sort 1 external_sort --memory 4T --threads 1
check "two passes on two threads" matches_sort 2 external_sort --memory 40k --threads 2
check "more threads than memory" matches_sort 2 external_sort --memory 16KiB --threads 100
check "the least memory" matches_sort 10 external_sort --memory 1024
check "on glibc" matches_sort 2 glibc/external_sort --memory 40K --threads 2

# With 1K a run holds 112 numbers, and a merge takes two runs.
lengths_around_a_run() {
  for count in 0 1 111 112 113 224 225 448 449; do
    head -n "$count" numbers >in
    prints "runs $(((count + 111) / 112))" external_sort --memory 1K in out
    sort -n in | cmp - out
  done
}
check "lengths around a run" lengths_around_a_run

as_people_save_it() {
  printf '\xef\xbb\xbf+10\r\n\r\n\t-3  \r\n007\r\n-0' >in
  run external_sort in out
  printf '%s\n' -3 0 7 10 | cmp - out
}
check "a file as people save it" as_people_save_it

from_a_spreadsheet() {
  { printf '\xef\xbb\xbfTable 1\n\n"id",\n'; sed 's/$/\r/' numbers; } | iconv -f UTF-8 -t UTF-16LE >in
  run external_sort --memory 4K in out 2>notes
  cmp out sorted
  grep -F "in:1: skipped the heading 'Table 1'" notes
  cp in before
  refuses 1 "sorting in in place would lose its heading" external_sort in in
  cmp in before
}
check "UTF-16 with a title and a header" from_a_spreadsheet

first_value() {
  printf 'id\n%s\n5\n' "$1" >in
  refuses 1 "in:2: " external_sort in out
}
for value in NaN n/a '#DIV/0!' '$5' 1,234 1.5 '7 kg'; do
  check "$value is no heading" first_value "$value"
done

in_place() {
  cp numbers both
  chmod 640 both
  ln -s both link
  run external_sort --memory 64K link link
  cmp both sorted
  [[ -L link && $(stat -c %a both) == 640 ]]
}
check "in place, through a link, keeping the mode" in_place

# shellcheck disable=SC2002 # The input has to be a pipe.
pipes() { cat numbers | run external_sort --memory 64K - - | cmp - sorted; }
check "pipes" pipes

# 800000 numbers are 6.4 MB as keys and 16 MB as text.
stays_small() {
  local -i idle busy
  idle=$(with_faults REPORT_MEMORY=1 -- --threads 2 --generate 1 out | sed -n 's/^peak_kib //p')
  run external_sort --generate 800000 big
  with_faults REPORT_MEMORY=1 -- --threads 2 --memory 64K big out >report
  cmp big out
  busy=$(sed -n 's/^peak_kib //p' report)
  echo "idle $idle KiB, busy $busy KiB"
  ((idle > 0 && busy - idle < 2 * 64))
}
check "memory stays near SIZE" stays_small

# leaves_no_trace COMMAND...: the command, which writes to place/out, leaves that folder as it was.
leaves_no_trace() {
  rm -rf place
  mkdir place
  echo precious >place/out
  "$@"
  [[ $(ls -A place) == out && $(<place/out) == precious ]]
}

bad_line() {
  { cat numbers; echo "$1"; } >in
  refuses 1 "in:90055: $2" external_sort --memory 64K in place/out
}
check "too large" leaves_no_trace bad_line 9223372036854775808 "'9223372036854775808' is out of"
check "too small" leaves_no_trace bad_line -9223372036854775809 "'-9223372036854775809' is out of"
check "two numbers" leaves_no_trace bad_line "1 2" "too many fields; expected one integer"
check "an exponent" leaves_no_trace bad_line 1e6 "'1e6' is not an integer"
check "no input" leaves_no_trace refuses 1 "cannot open absent" external_sort absent place/out
check "no temporary folder" leaves_no_trace \
  refuses 1 "a temporary file in absent: No such" external_sort --temp absent numbers place/out
check "no output folder" refuses 1 "cannot write absent/out: No such" external_sort numbers absent/out
check "a folder as output" refuses 1 "cannot write .: Is a directory" external_sort numbers .
check "a full device" refuses 1 "/dev/full: No space left" external_sort numbers /dev/full
check "a bad size" refuses 2 "a size such as 64K" external_sort --memory 1.5G numbers out
check "a tiny size" refuses 2 "--memory must be from 1024" external_sort --memory 64 numbers out
check "a size that wraps" refuses 2 "--memory must be" external_sort --memory 16777217T numbers out

size_limit() {
  ulimit -f 1000 # KiB: room for the runs, but not for the text.
  refuses 1 "cannot write place/out: File too large" external_sort numbers place/out
}
check "a limit on file size" leaves_no_trace size_limit

# ends_with STATUS SETTING...
ends_with() {
  local -i status=0
  with_faults "${@:2}" -- --memory 40K --threads 2 numbers place/out 2>complaint || status=$?
  cat complaint
  ((status == $1))
  ((status != 1)) || grep -q "$writing: No space left on device" complaint
}

# Writes 1 to 41 make runs, about 700 more merge them, and about 250 more are the output.
for at in 3 100 850; do
  writing=$( ((at < 850)) && echo "a temporary file in place" || echo place/out)
  for named in 0 1; do
    fault=(FAULT_AT="$at" NO_TMPFILE="$named")
    check "a full disk, ${fault[*]}" leaves_no_trace ends_with 1 "${fault[@]}"
    check "Ctrl-C, ${fault[*]}" leaves_no_trace ends_with 130 FAULT_SIGNAL=2 "${fault[@]}"
    check "SIGTERM, ${fault[*]}" leaves_no_trace ends_with 143 FAULT_SIGNAL=15 "${fault[@]}"
  done
done

without_nameless_files() {
  mkdir plain
  with_faults NO_TMPFILE=1 -- --memory 40K numbers plain/out
  cmp plain/out sorted
  [[ $(ls -A plain) == out ]]
}
check "a file system without O_TMPFILE" without_nameless_files

summary
