#!/usr/bin/env python3
"""Measures the simulator's costs, and then sets its results beside real ones on two cores.

    check.py COSTS BENCH MYLIB

The arguments are costs.c, built; the benchmark harness; and the mylib command. The costs come from
no lock, so no row here has been used to calibrate. Every ratio is the baseline's figure divided by
the library's: glibc's when measured, and that of the futex-* algorithm when simulated.
"""
import csv
import os
import subprocess
import sys
from typing import NamedTuple

CORES = 2
# A simulated ratio should be within this factor of the measured one.
TOLERANCE = 1.5
ROUNDS, MILLISECONDS = 5, 40
TRIES = 3
BASELINES = {"log-barrier": "barrier", "ticket": "mutex", "mcs": "mutex"}


class Row(NamedTuple):
    algorithm: str
    workload: str
    threads: int
    params: str
    writes: int = 100

    def __str__(self) -> str:
        if self.workload != "saturated":
            return f"`{self.workload}` {self.params}"
        writes = f", {self.writes}% writes" if self.algorithm == "rwlock" else ""
        return f"`{self.algorithm}` {self.params}{writes}"


ROWS = [
    *(Row("mutex", "saturated", threads, steps) for threads in (2, 8) for steps in ("0/0", "20/100", "200/2000")),
    Row("mcs", "saturated", 2, "20/100"),
    Row("ticket", "saturated", 2, "20/100"),
    Row("rwlock", "saturated", 2, "10/10", writes=0),
    Row("rwlock", "saturated", 2, "10/10", writes=10),
    Row("rwlock", "saturated", 8, "10/10", writes=10),
    Row("barrier", "saturated", 2, "0/0"),
    Row("barrier", "saturated", 8, "0/0"),
    Row("log-barrier", "saturated", 32, "0/0"),
    Row("condition", "queue", 2, "500/0"),
    Row("condition", "queue", 8, "100/0"),
    Row("condition", "pool", 5, "50/1000"),
    Row("condition", "broadcast", 2, "200/0"),
    Row("condition", "broadcast", 8, "200/0"),
    Row("condition", "broadcast", 64, "200/0"),
    Row("barrier", "phases", 2, "1000/30"),
    Row("barrier", "phases", 8, "1000/200"),
    Row("mutex", "blocking", 4, "50/50"),
    Row("mutex", "visitor", 3, "50/20"),
    Row("rwlock", "config", 2, "20/200"),
    Row("rwlock", "config", 8, "20/1000"),
    Row("rwlock", "buckets", 2, "64/100"),
]


def run(program: str, arguments: str = "") -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run([program, *arguments.split()], capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        sys.exit(f"check.py: {error}")
    if done.returncode != 0:
        sys.exit(f"check.py: {program} {arguments} failed:\n{done.stderr}")
    return done


def lines_of(program: str, arguments: str = "") -> list[str]:
    return run(program, arguments).stdout.splitlines()


def measured(bench: str, row: Row) -> list[float]:
    """The ratios of time and of CPU time, or nothing if other programs kept disturbing the run."""
    if row.workload != "saturated":
        case = f"{row.workload} --params {row.params} --skip preload"
    elif row.algorithm == "rwlock":
        case = f"rwlock --steps {row.params} --writes {row.writes}"
    elif row.algorithm.endswith("barrier"):
        case = row.algorithm.replace("-", "")
    else:
        case = f"{row.algorithm} --steps {row.params}"
    effort = f"--rounds {ROUNDS} --ms {MILLISECONDS}"
    for _ in range(TRIES):
        done = run(bench, f"--family {case} --threads {row.threads} {effort} --peers glibc --csv -")
        if "warning" not in done.stderr:
            ours, glibc = csv.DictReader(done.stdout.splitlines())
            return [float(glibc["ratio"]), float(glibc["cpu_ns"]) / float(ours["cpu_ns"])]
    return []


def simulated(mylib: str, costs: str, row: Row) -> list[float]:
    """The same ratios."""
    algorithms = f"{row.algorithm},futex-{BASELINES.get(row.algorithm, row.algorithm)}"
    load = f"--threads {row.threads} --workload {row.workload} --params {row.params} --writes {row.writes}"
    command = f"simulate --algorithm {algorithms} --cores {CORES} {load} --cost {costs} --ms {MILLISECONDS} --format csv"
    ours, baseline = csv.DictReader(lines_of(mylib, command))
    return [float(baseline[column]) / float(ours[column]) for column in ("ns_per_op", "cpu_ns_per_op")]


def main(calibration: str, bench: str, mylib: str) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    medians = [(name, max(1, round(float(median)))) for name, _, median, _ in map(str.split, lines_of(calibration))]
    costs = ",".join(f"{name}={nanos}" for name, nanos in medians)
    print(f"--cost {costs}\n")
    print("| Row | Threads | Time, measured | Time, simulated | CPU, measured | CPU, simulated |")
    print("|---|--:|--:|--:|--:|--:|")
    hits, rows = [0, 0], 0
    for row in ROWS:
        reals, cells = measured(bench, row), []
        if not reals:
            print(f"check.py: left out {row} on {row.threads} threads: the machine is busy", file=sys.stderr)
            continue
        rows += 1
        for column, (real, model) in enumerate(zip(reals, simulated(mylib, costs, row))):
            is_hit = 1 / TOLERANCE <= model / real <= TOLERANCE
            hits[column] += is_hit
            cells += [f"{real:.2f}", f"{model:.2f}" if is_hit else f"**{model:.2f}**"]
        print("|", " | ".join([str(row), str(row.threads), *cells]), "|", flush=True)
    print(f"\nOf {rows} rows, {hits[0]} are within a factor of {TOLERANCE} in time, and {hits[1]} in CPU.")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
