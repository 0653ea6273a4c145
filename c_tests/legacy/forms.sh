#!/bin/bash
# Builds each program in forms/ with `mylib cc`. Its first comment says what must happen:
#   expect: cured | kept | refused | untouched    says: TEXT    force: cured | kept    only: c | c++
# A form with `#if VARIANT == N` lines has one `variant N:` comment for each, with the same fields
# separated by ` | `. Arguments choose forms by name.

source "$(dirname "$0")/common.sh"

field() { sed -n "s/^ *$1: //p" <<<"$2"; }

# form FILE VARIANT DESCRIPTION COMPILER LANGUAGE
form() {
  local file=$1 description=$3 expect text
  local command=(mylib cc --mylib-compiler="$4" -O2 -w -I"$parts" -DVARIANT="$2")
  command+=(-x "$5" "$file" -x none "${spy[@]}" -o program)
  expect=$(field expect "$description")
  rm -f program
  case $expect in
    cured) build "${command[@]}"; fails said warning; cured ./program ;;
    kept) build "${command[@]}"; said "not replaced"; fails said "replaced mylib"; kept ./program ;;
    refused) fails build "${command[@]}"; [[ ! -e program ]] ;;
    untouched) build "${command[@]}"; [[ ! -s said ]]; kept ./program ;;
    *) echo "no expectation"; return 1 ;;
  esac
  while read -r text; do said "$text"; done < <(field says "$description")
  case $(field force "$description") in
    cured) said --mylib-force; build "${command[@]}" --mylib-force; cured ./program ;;
    kept) build "${command[@]}" --mylib-force; said "not replaced"; kept ./program ;;
  esac
}

c_compilers=(cc) cxx_compilers=()
have clang "clang's forms" && c_compilers+=(clang)
have c++ "forms in C++" && cxx_compilers+=(c++)
have clang++ "clang's forms in C++" && cxx_compilers+=(clang++)

# Every case is built as C by cc, and by the other compilers in turn; by all of them with ALL=1.
declare -i turn=0
run_case() {
  local only others=() compiler
  only=$(field only "$3")
  [[ $only == c++ ]] || for compiler in "${c_compilers[@]}"; do others+=("$compiler c"); done
  [[ $only == c ]] || for compiler in "${cxx_compilers[@]}"; do others+=("$compiler c++"); done
  if [[ -z ${ALL:-} ]] && ((${#others[@]} > 2)); then
    others=("${others[0]}" "${others[1 + turn++ % (${#others[@]} - 1)]}")
    (($2 == 0)) || others=("${others[turn % 2]}")
  fi
  for compiler in "${others[@]}"; do
    check "${1##*/} $2 ($compiler)" form "$1" "$2" "$3" "${compiler% *}" "${compiler#* }"
  done
}

for file in "$here"/forms/*.c; do
  [[ $# == 0 || " $* " == *" $(basename "$file" .c) "* ]] || continue
  comment=$(sed -n '1,/\*\//{s/ *\*\/$//; s/^.\* *//; p}' "$file")
  variants=$(sed -n 's/^variant \([0-9]*\): .*/\1/p' <<<"$comment")
  [[ -n $variants ]] || run_case "$file" 0 "$comment"
  for variant in $variants; do
    description=$(field "variant $variant" "$comment")
    run_case "$file" "$variant" "$comment"$'\n'"${description// | /$'\n'}"
  done
done
summary
