#!/bin/bash
# The command line of every example, and the four that take no file.
source "$(dirname "$0")/common.sh"

command_line() {
  run "$1" --help | grep -- '--threads N'
  refuses 2 "--threads must be from 1 to 1024, not '0'" "$1" --threads 0
  refuses 2 "--threads must be from 1 to 1024" "$1" --threads 18446744073709551617
  for bad in -1 two 2x 2.5 ''; do
    refuses 2 "--threads needs a whole number, not '$bad'" "$1" --threads "$bad"
  done
  refuses 2 "requires an argument" "$1" --threads
  refuses 2 "unrecognized option '--colour'" "$1" --colour
  refuses 2 "unexpected argument" "$1" a b c
}
for program in minimum maximum hash_table phases prim external_sort; do
  check "$program's command line" command_line "$program"
done
check "an unknown choice" refuses 2 "--lock has no choice 'spin'" hash_table --lock spin

lost_report() { fails run phases --phases 1 >/dev/full; }
check "a report that cannot be written is an error" lost_report

# SplitMix64 from 0 starts e220a8397b1dcdaf, 6e789e6aa1b965f4, 06c45d188009454f. Of the low
# halves as signed numbers, the third is the least.
for build in "" glibc/; do
  for threads in 1 2 3 8 100; do
    with="--threads=$threads"
    check "${build}minimum of three $with" \
      prints "minimum $((0x8009454f - (1 << 32)))" "${build}minimum" "$with" --seed 0 --count 3
    check "${build}minimum $with" \
      prints "check ok" "${build}minimum" "$with" --count 50021 --block 37 --repeat 2
    check "${build}maximum $with" \
      prints "check ok" "${build}maximum" "$with" --count 5003 --repeat 3
    check "${build}hash_table $with" \
      prints "keys 2000" "${build}hash_table" "$with" --keys 2000 --buckets 7 --lookups 50000
    check "${build}phases $with" \
      prints "check ok" "${build}phases" "$with" --cells 67 --phases 51
  done
done
check "the portable scan" prints "vector portable" minimum --vector portable --repeat 1
check "empty arrays" prints "elements 0" maximum --count 0 --repeat 1

summary
