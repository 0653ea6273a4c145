#!/bin/bash
# prim, and through it the reader that it shares with external_sort.
source "$(dirname "$0")/common.sh"

# weighs TOTAL TEXT: TEXT, with backslash escapes, is a graph whose forest weighs TOTAL.
weighs() {
  printf '%b' "$2" >graph
  for threads in 1 2 5; do prints "weight $1" prim --threads "$threads" graph; done
}

rejects() {
  printf '%b' "$2" >graph
  refuses 1 "graph:$1" prim graph
}

most=9223372036854775806
check "a triangle" weighs 3 '0 1 1\n1 2 2\n0 2 3\n'
check "ties" weighs 21 '0 1 7\n1 2 7\n2 3 7\n3 0 7\n0 2 7\n'
check "negative weights" weighs -9 '0 1 -4\n1 2 -5\n0 2 -3\n'
check "a loop" weighs 2 '0 0 -50\n0 1 2\n'
check "repeated edges" weighs 3 '0 1 9\n1 0 3\n0 1 5\n'
check "a forest with lone vertices" weighs 10 '1 2 4\n7 9 6\n'
check "no edges" weighs 0 ''
check "a total above 64 bits" weighs 27670116110564327418 "0 1 $most\n1 2 $most\n2 3 $most\n"
check "a total below 64 bits" weighs -18446744073709551612 "0 1 -$most\n1 2 -$most\n"
check "the largest weight in a matrix" weighs 2147483646 '0 1 2147483646\n'
check "a weight too large for a matrix" weighs 2147483647 '0 1 2147483647\n'
check "a weight too small for a matrix" weighs -2147483649 '0 1 -2147483649\n'
check "a dense forest" weighs 9 '0 1 4\n1 0 4\n2 3 5\n3 2 6\n'
check "a total with zeros inside" weighs -1000000000000000005 '0 1 -1000000000000000005\n'

check "CRLF" weighs 12 '0 1 5\r\n1 2 7\r\n'
check "CR" weighs 12 '0 1 5\r1 2 7\r'
check "a byte-order mark" weighs 12 '\xef\xbb\xbf0 1 5\n1 2 7\n'
check "blank lines, tabs and spaces" weighs 12 '\n  0\t1   5 \t\n \r\n\n1 2 7\n\n'
check "plus signs and zeros" weighs 12 '+0 +1 +5\n01 2 0000000000000000000000007\n'
check "no final newline" weighs 12 '0 1 5\n1 2 7'
check "a line longer than the buffer" weighs 5 "0 1$(printf '%70000s' '')5\n"

check "commas" weighs 12 '0,1,5\n1, 2, 7\n'
check "semicolons and empty cells" weighs 12 '0;1;5;\n;;;\n1;2;7;\n;;;\n'
check "tabs that align" weighs 12 '\t0\t\t\t1\t5\n1\t\t2\t7\t\n'
check "quotes" weighs 12 '"0","1","5"\n"1","2","7"\n'
check "whole numbers with a point" weighs 1007 '0.0,1.0,1000.000\n1,2,7.00\n'
check "a typeset minus" weighs -5 '0 1 \xe2\x88\x925\n'
check "columns in another order" weighs 12 'Weight (km);To;From\nkm;id;id\n5;1;0\n7;2;1\n'
check "further columns" weighs 12 ',road,u,v,w\n0,"A1, north",0,1,5\n1,,1,2,7\n'
check "a title like a header" weighs 12 'Distance from town to town\n0 1 5\n1 2 7\n'
check "a title that starts with a name" weighs 12 'Cost of roads\n0 1 5\n1 2 7\n'

headings() {
  printf 'sep=;\n2024 roads, table 1;;\n\nV1;V2;V3\n0;1;5\n1;2;7\n' >graph
  prints "weight 12" prim graph 2>notes
  printf "prim: graph:%s: skipped the heading '%s'\n" \
    1 'sep=;' 2 '2024 roads, table 1;;' 4 'V1;V2;V3' | diff - notes
}
check "titles and a header are skipped, and named" headings

# encoded ENCODING MARK: a file longer than the buffer, from a pipe that splits its characters.
encoded() {
  { printf '%bRoads \xc3\xa9\xe2\x82\xac\xf0\x9f\x9a\x97\r\n' "$2"
    awk 'BEGIN { for (i = 9000; i > 4; i--) printf "0,1,%d\r\n", i }'; } >plain
  iconv -f UTF-8 -t "$1" plain | dd obs=333 status=none | prints "weight 5" prim - 2>notes
  grep -F "1: skipped the heading 'Roads \\xc3\\xa9\\xe2\\x82\\xac?" notes
  { cat plain; echo 1,2,x; } | iconv -f UTF-8 -t "$1" >graph
  refuses 1 "graph:8998: 'x' is not an integer" prim graph
}
for encoding in UTF-{16,32}{LE,BE}; do
  check "$encoding" encoded "$encoding" '\xef\xbb\xbf'
  check "$encoding without a mark" encoded "$encoding" ''
done

check "half a character" refuses 1 "ends in the middle of a" prim <(printf '\xff\xfe0\x00 \x001')
check "a second header" rejects "3: 'u' is not an integer" 'u v w\n0 1 5\nu v w\n'
check "a slip in the first row" rejects "2: 'O' is not an integer" 'u v w\nO 1 5\n1 2 7\n'
check "a unit in the first row" rejects "1: too many fields" '0 1 5 km\n1 2 7\n'
check "an empty cell" rejects "2: field 2 is empty" 'u,v,w\n0,,5\n'
check "named vertices" rejects "1: 'A B 5' is not three integers" 'A B 5\nB C 7\n'
check "endless prose" rejects "1: 'words' is not three" "$(yes words | head -n 21)\n0 1 5\n"
check "columns that are unclear" rejects "1: cannot tell the columns" 'cost,p,q\n5,0,1\n'
check "a row short of the header" rejects "3: too few fields" 'id u v w\n1 0 1 5\n1 2 7\n'
check "a first row short of it" rejects "2: too few fields" 'w,u,v,note\n5,0,1\n'
check "a decimal comma" rejects "2: '2,5' is not an integer" '0 1 5\n0 1 2,5\n'
check "a decimal comma among semicolons" rejects "1: '2,5' is not an integer" '0;1;2,5\n'
check "thousands with a comma" rejects "1: '1,000' is not an integer" '0,1,"1,000"\n'
check "thousands with a point" rejects "1: '1.000' may be a fraction or thousands" '0;1;1.000\n'
check "a fraction" rejects "3: '2.5' is not an integer" '0 1 5\r\n\r\n1 2 2.5\r\n'
check "a lone sign" rejects "2: '-' is not an integer" '0 1 5\n1 2 - 7\n'
check "a NUL" rejects "1: '5\\x007' is not an integer" '0 1 5\x007\n'
check "a short line" rejects "1: too few fields" '0 1\n5\n'
check "a long line" rejects "1: too many fields" '0 1 5 6\n'
check "a negative vertex" rejects "1: vertex -1 is negative" '0 -1 5\n'
check "too many vertices" rejects "1: vertex 100000 is too large" '100000 0 5\n'
check "a reserved weight" rejects "1: weight 9223372036854775807 is out" '0 1 9223372036854775807'
check "a weight that wraps" rejects "1: '18446744073709551617' is out" '0 1 18446744073709551617'
check "endless zeros" refuses 1 "/dev/zero:1: " prim /dev/zero
check "a missing file" refuses 1 "cannot open absent: No such file" prim absent
check "a folder" refuses 1 "cannot read .: Is a directory" prim .

late_error() {
  awk 'BEGIN { for (i = 0; i < 50000; i++) printf "0 1 %d\r\n", i; print "x" }' >graph
  refuses 1 "standard input:50001: 'x'" prim - <graph
}
check "lines are counted across buffers" late_error

# Kruskal's algorithm, sharing nothing with the program: prints the edges and weight of the forest.
kruskal() {
  sort -k3,3n | awk '
    function find(v) { while (v in leader) v = leader[v]; return v }
    { a = find($1); b = find($2); if (a != b) { leader[a] = b; edges++; total += $3 } }
    END { print edges + 0, total + 0 }'
}

# agrees_with_kruskal SEED VERTICES EDGES SPREAD
agrees_with_kruskal() {
  awk -v seed="$1" -v n="$2" -v m="$3" -v spread="$4" 'BEGIN {
    srand(seed)
    while (m--) print int(rand() * n), int(rand() * n), int(rand() * 2 * spread) - spread
  }' >graph
  local expected
  expected=$(kruskal <graph)
  prints "weight ${expected#* }" glibc/prim graph --threads 1 --edges
  sed -n 's/^edge //p' report >forest
  [[ $(kruskal <forest) == "$expected" && $(wc -l <forest) == "${expected% *}" ]]
  awk 'NR == FNR { has[$0]; has[$2 " " $1 " " $3]; next } !($0 in has) { exit 1 }' graph forest
  for options in "--threads 2" "--threads 3 --barrier log" "--threads 7"; do
    # shellcheck disable=SC2086
    run prim graph --edges $options | sed -n 's/^edge //p' | cmp - forest
  done
}
for seed in 1 2 3; do
  for shape in "5 12 2" "40 30 1000" "40 2000 3" "60 1200 100000" "200 500 5"; do
    # shellcheck disable=SC2086
    check "random graph $seed $shape" agrees_with_kruskal "$seed" $shape
  done
done

generated() {
  local weight
  weight=$(run prim --vertices 301 --threads 1 | grep '^weight [1-9]')
  prints "$weight" prim --vertices 301 --threads 4 --barrier log
  prints "$weight" glibc/prim --vertices 301 --threads 2
  prints "weight 0" prim --vertices 1 --threads 3
}
check "a generated graph does not depend on the threads" generated

summary
