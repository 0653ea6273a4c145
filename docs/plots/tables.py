#!/usr/bin/env python3
"""Writes the manual's tables of figures from the CSV files beside this script.

With --check it changes nothing, and fails if a table is out of date. A table is found by its first line.
"""
import csv
import fnmatch
import sys
from pathlib import Path

Row = dict[str, str]
HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

HEADLINES = {
    "Kyoto Cabinet's `kccachetest`, under `mylib run`": "*kccachetest*",
    "RocksDB's `cache_bench`, likewise": "*cache_bench*",
    "pigz, which seldom waits for a lock": "*pigz*",
    "A bounded queue, 8 threads": "shape/queue/t8/100-0/preload",
    "An idle pool of threads": "shape/pool/t2/20-1000/preload",
    "Mutex, 1 thread": "mutex/t1/0-0",
    "Rwlock, reads on 1 thread": "rwlock/t1/w0/0-0",
    "Rwlock, reads on 2 threads": "rwlock/t2/w0/0-0",
    "Linear barrier, 2 threads": "barrier/t2",
}
SHAPES = {
    "A bounded queue": "queue/t8/100-0",
    "The same, beside busy programs": "queue/t8/100-0/busy",
    "An idle pool, a request every 20 µs": "pool/t2/20-1000",
    "Phases that end with a broadcast": "broadcast/t64/200-0",
    "Phases at a barrier": "phases/t2/200-0",
    "Phases that wait for input": "phases/t8/1000-200",
    "Owners that sleep inside a mutex": "blocking/t16/20-200",
    "An occasional caller at a hot mutex": "visitor/t8/200-200",
    "Readers, and a writer every 200 µs": "config/t3/20-200",
    "A table of 1024 rwlocks, 10% writes": "buckets/t8/1024-100",
}
LOOPS = {
    "Mutex, 1 thread": ["mutex/t1/0-0"],
    "Mutex, 2 to 32 threads, empty sections": ["mutex/t[2-8]/0-0", "mutex/t32/0-0"],
    "Rwlock, reads on 1 thread": ["rwlock/t1/w0/0-0"],
    "Rwlock, reads on 2 threads": ["rwlock/t2/w0/0-0"],
    "Rwlock, 0.1% to 50% writes, 2 and 8 threads": ["rwlock/t[28]/w*/10-10"],
    "Tables of 64 to a million rwlocks": ["rwlock/*/l[0-9]*"],
    "Barriers, 2 threads": ["*barrier/t2"],
    "Barriers, 3 to 128 threads": ["*barrier/t[3-8]", "*barrier/t32", "*barrier/t128"],
    "Ticket and MCS, 2 threads": ["ticket/t2/20-100", "mcs/t2/20-100"],
}
PEERS = ["glibc", "nsync", "parking_lot", "ck", "abseil", "tbb"]
SIMULATED = ["mutex", "rwlock-read", "rwlock", "condition", "barrier", "log-barrier"]
SIMULATED_CORES = ["2", "16", "64", "192"]


def load(name: str) -> list[Row]:
    lines = (HERE / name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def figure(value: float | str) -> str:
    number = float(value)
    return f"{number:.{2 if number < 2 else 1 if number < 10 else 0}f}"


def times(value: str) -> str:
    return f"{figure(value)}×" if value else ""


def peers(rows: list[Row], pattern: str, library: str = "glibc") -> list[Row]:
    measured = (row for row in rows if row["role"] == "peer" and row["library"] == library and row["ratio"])
    return [row for row in measured if fnmatch.fnmatchcase(row["row"], pattern)]


def span(rows: list[Row], patterns: list[str], library: str) -> str:
    ratios = sorted(float(row["ratio"]) for pattern in patterns for row in peers(rows, pattern, library))
    return "–".join(dict.fromkeys(map(figure, ratios[:1] + ratios[-1:]))) + "×" if ratios else ""


def simulated(rows: list[Row], algorithm: str, cores: str, threads: int) -> str:
    def find(name: str) -> Row:
        return next(r for r in rows if (r["algorithm"], r["cores"], r["threads"]) == (name, cores, str(threads)))

    ours, baseline = find(algorithm), find("futex-" + algorithm.removeprefix("log-"))
    time, cpu = (float(baseline[field]) / float(ours[field]) for field in ("ns_per_op", "cpu_ns_per_op"))
    cell = f"{figure(time)}/{figure(cpu)}"
    return f"**{cell}**" if time < 0.9 or cpu < 0.85 else cell


def scaling(costs: str, rows: list[Row]) -> list[list[str]]:
    heading = [f"Algorithm, on `{costs}`", "Threads for each core", *(f"{n} cores" for n in SIMULATED_CORES)]
    return [heading] + [
        [f"`{algorithm}`", str(each), *(simulated(rows, algorithm, n, each * int(n)) for n in SIMULATED_CORES)]
        for algorithm in SIMULATED
        for each in (1, 4)
    ]


def tables() -> dict[str, list[list[list[str]]]]:
    """Each page's tables, as a heading and then rows of cells."""
    programs, targets = load("programs.csv"), load("targets.csv")
    headlines = [["Case", "Time", "CPU time"]]
    for name, pattern in HEADLINES.items():
        row = peers(programs + targets, pattern)[0]
        headlines.append([name, times(row["ratio"]), times(row["cpu_ratio"])])
    real = [["Program", "Time", "Spread", "CPU time"]]
    for row in peers(programs, "*"):
        spread = f"{figure(row['ratio_min'])}–{figure(row['ratio_max'])}"
        real.append([f"`{row['row'].removeprefix('program/')}`", times(row["ratio"]), spread, times(row["cpu_ratio"])])
    shapes = [["Workload", "Threads", "Time", "CPU time", "99th percentile of waits"]]
    for name, pattern in SHAPES.items():
        row = peers(targets, f"shape/{pattern}/preload")[0]
        shapes.append([name, row["threads"], *(times(row[field]) for field in ("ratio", "cpu_ratio", "p99_ratio"))])
    loops = [["Case", *PEERS]]
    loops += [[name, *(span(targets, patterns, peer) for peer in PEERS)] for name, patterns in LOOPS.items()]
    return {
        "README.md": [headlines],
        "docs/performance.md": [real, shapes, loops],
        "docs/simulator.md": [scaling("epyc", load("scaling.csv")), scaling("quick", load("scaling-quick.csv"))],
    }


def with_table(page: str, table: list[list[str]]) -> str:
    heading, *body = ("| " + " | ".join(cells) + " |\n" for cells in table)
    before, found, rest = page.partition(heading)
    if not found:
        sys.exit(f"tables.py: no table begins with {heading}")
    return f"{before}{heading}|---{'|--:' * (len(table[0]) - 1)}|\n{''.join(body)}\n" + rest.partition("\n\n")[2]


def main(arguments: list[str]) -> None:
    if arguments not in ([], ["--check"]):
        sys.exit(__doc__)
    for name, its_tables in tables().items():
        page = old = (ROOT / name).read_text()
        for table in its_tables:
            page = with_table(page, table)
        if not arguments:
            (ROOT / name).write_text(page)
        elif page != old:
            sys.exit(f"tables.py: a table in {name} differs from the CSV files; run docs/plots/tables.py")


if __name__ == "__main__":
    main(sys.argv[1:])
