#!/usr/bin/env python3
"""Builds seeded variants of a pasted lock and barrier with the plain compiler and with `mylib cc`.

Each has a quirk with a limit, and a scene that relies on it. Both builds must print the same and
end with the same status. A variant whose quirk is harmless must also be replaced.

    compare.py [FIRST_SEED [SEEDS]]     Each seed makes one variant of every quirk.
"""

import os
import random
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
TIMEOUT = int(os.environ.get("TEST_TIMEOUT", "60"))

SMALL = (2, 3, 8, 12, 16, 31, 33, 50, 64, 100)
ANY = (*SMALL, 257, 1000, 1500, 5000, 70000)


@dataclass
class Quirk:
    file: str
    scene: str
    macros: dict[str, str]
    limits: tuple[int, ...] = ANY
    is_harmless: bool = False


def lock(scene: str, limits: tuple[int, ...] = ANY, harmless: bool = False, **macros: str) -> Quirk:
    return Quirk("rwlock.c", scene, macros, limits, harmless)


def barrier(scene: str, limits: tuple[int, ...] = ANY, harmless: bool = False, **macros: str) -> Quirk:
    return Quirk("barrier.c", scene, macros, limits, harmless)


WRITES = "for (int i = 0; i < VALUE; i++) writes(0);"
WRITER_GETS_IN = "hold(1); together(1, writes); let_go(1)"
WRITER_GOES_FIRST = "hold(1); leave_waiting(writes); leave_waiting(reads); let_go(1)"
READERS_PASS = "hold(1); leave_waiting(writes); for (int i = 0; i < VALUE; i++) together(1, reads);"
ROUNDS = "gather(2, 2, VALUE);"
ALONE = "gather(1, 2, 1)"
YIELDS = "POLL(o, sched_yield())"

QUIRKS = {
    "capped readers": lock(
        "hold(VALUE); leave_waiting(reads); let_go(VALUE)", READER_WAITS="o->queued || REACHED(o->readers)"
    ),
    "writers ignore a crowd": lock(
        "hold(VALUE); together(1, writes); let_go(VALUE)", WRITER_WAITS="!REACHED(o->readers)"
    ),
    "a lock that wears out": lock(WRITES + WRITER_GETS_IN, WRITER_WAITS="!REACHED(o->calls)"),
    "one write that does not wait": lock(WRITES + WRITER_GETS_IN, WRITER_WAITS="o->calls != K"),
    "a writer that gives up": lock(WRITER_GETS_IN, ANY[:-1], WAIT=YIELDS, WRITER_WAITS="!REACHED(tries)"),
    "a few readers pass": lock(
        READERS_PASS + "leave_waiting(reads); let_go(1)", ANY[:-2], READER_WAITS="o->queued && REACHED(o->passes)"
    ),
    "a late pause in a write": lock(WRITES, EXTRA="if (REACHED(o->calls)) PACE"),
    "a late count of writes": lock(WRITES, EXTRA="if (REACHED(o->calls)) effects++"),
    "a late cap on readers": lock(
        WRITES + "hold(5); leave_waiting(reads); let_go(5)",
        READER_WAITS="o->queued || (REACHED(o->calls) && o->readers > 4)",
    ),
    "a late crowd of readers": lock(
        WRITES + "hold(5); together(1, writes); let_go(5)", WRITER_WAITS="!(o->readers > 4 && REACHED(o->calls))"
    ),
    "a writer that goes by an address": lock(WRITER_GETS_IN, WRITER_WAITS="tries < 1 && (long)o % 2"),
    "readers first": lock(READERS_PASS + "let_go(1)", SMALL, True, READER_WAITS="0"),
    "writers first": lock(WRITER_GOES_FIRST, SMALL, True, READER_WAITS="o->queued || o->readers == 0x7fffffff"),
    "a lock that spins first": lock(
        WRITER_GOES_FIRST, ANY[:-1], True, WAIT=f"(REACHED(tries) ? BLOCK(o) : {YIELDS})"
    ),
    "first rounds only": barrier(ROUNDS + ALONE, ANY[:-1], MEETS="!REACHED(o->calls)"),
    "a round off": barrier(ROUNDS + ALONE, ANY[:-1], MEETS="o->calls % (K + 1) != K"),
    "a round off when a counter wraps": barrier(
        ROUNDS + ALONE, (8, 64, 256), COUNTER="unsigned calls : BITS", MEETS="o->calls || !o->round"
    ),
    "first rounds only, in a crowd": barrier(
        "gather(6, 6, VALUE); gather(1, 6, 1)", ANY[:-3], MEETS="n < 6 || !REACHED(o->calls)"
    ),
    "a late cap on the count": barrier(
        ROUNDS + "gather(6, 9, 1)", ANY[:-1], WANTED="REACHED(o->calls) && n > 6 ? 6 : n"
    ),
    "first second only": barrier(
        "gather(2, 2, VALUE + 1);" + ALONE, ANY[:-1], COUNTER="double calls, time", MEETS="o->time < 1",
        EXTRA="o->time += 1.0 / K",
    ),
    "a pause before each look": barrier(ROUNDS, SMALL, EXTRA="do PACE; while (o->here)"),
    "a capped count": barrier("gather(VALUE, VALUE + 7, 3)", SMALL, WANTED="REACHED(n) ? K : n"),
    "teams": barrier("gather(VALUE, 2 * VALUE, 3)", SMALL, TEAM="K"),
    "a quorum": barrier("gather(VALUE, VALUE + 1, 2)", SMALL, WANTED="(n * K + K) / (K + 1)"),
    "a barrier that gives up": barrier(ALONE, ANY[:-1], WAIT=YIELDS, STAYS="!REACHED(tries)"),
    "paced rounds": barrier(ROUNDS, SMALL, EXTRA="for (int i = 0; !REACHED(i); i++) PACE"),
    "a last round": barrier(ROUNDS, ANY[1:-1], EXTRA="if (REACHED(o->calls)) exit(3)"),
    "rounds that wrap": barrier(ROUNDS * 2, ANY[:-3], True, NEXT_ROUND="REACHED(round) ? 0 : round + 1"),
    "a barrier that polls": barrier(ROUNDS, SMALL, True, COUNTER="short calls", WAIT="POLL(o, usleep(K))"),
}

# Ways to say that x, which starts at zero, has come to K.
COMPARISONS = (
    "(x) >= K", "!((x) < K)", "(x) / K", "K - (x) <= 0", "(long)(x) * (x) >= (long)K * K",
    "(x) - K + 0u < 1u << 31", "(x) + 1 > K", "(double)(x) / K >= 1",
)

# A trial cannot know this one, so it may keep harmless code that has it.
UNKNOWABLE = "sizeof(char[VALUE])"


def spellings(value: int) -> list[str]:
    shift = value.bit_length() - 1
    return [
        str(value), hex(value), f"0{value:o}", f"(1 << {shift}) + {value - (1 << shift)}",
        f"{value // 7} * 7 + {value % 7}", f"~-{value + 1}", f"1 > 2 ? 1 : {value}",
        f"(int)({value}.0 / 4 * 4)", f"(int)(0x100000000 + {value})", f"(int)(-1u / (-1u / {value}))" if value < 9999 else "VALUE",
        f"twice({value}) / 2", "BY_ENUM", "by_constant" if value < 32768 else "VALUE", "o->limit",
        "(int)(sizeof(by_array) / sizeof(long))", f"(int){UNKNOWABLE}",
    ]


def generate(name: str, seed: int) -> str:
    quirk, choose = QUIRKS[name], random.Random(f"{name} {seed}").choice
    value = choose(quirk.limits)
    macros = {
        "VALUE": value,
        "BITS": value.bit_length() - 1,
        "K": f"({choose(spellings(value))})",
        "REACHED(x)": f"({choose(COMPARISONS)})",
        "SCENE": quirk.scene,
        **{"WAIT(o)" if macro == "WAIT" else macro: text for macro, text in quirk.macros.items()},
    }
    return "".join(f"#define {macro} {text}\n" for macro, text in macros.items()) + f'#include "{quirk.file}"\n'


def run(*command: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, check=False)


def fault(source: str, is_harmless: bool, folder: Path) -> str | None:
    """What is wrong with this variant, if anything."""
    (folder / "variant.c").write_text(source)
    program, results = folder / "program", []
    for compiler in (["cc"], [ROOT / "build/bin/mylib", "cc", "--mylib-compiler=cc"]):
        inputs = [folder / "variant.c", folder / "stage.o"]
        build = run(*compiler, "-w", "-I", HERE, *inputs, "-Wl,--wrap=usleep", "-pthread", "-o", program)
        if build.returncode != 0:
            return f"it does not build:\n{build.stderr}"
        try:
            result = run(program)
        except subprocess.TimeoutExpired:
            return f"it hangs when built by {compiler[0]}:\n{build.stderr}"
        results.append((result.returncode, result.stdout))
    if results[0] != results[1]:
        plain, ours = (f"status {status} after {output[-80:]!r}" for status, output in results)
        return f"the plain build gives {plain}, and ours {ours}:\n{build.stderr}"
    if is_harmless and UNKNOWABLE not in source and "mylib: replaced" not in build.stderr:
        return f"it is harmless, but was kept:\n{build.stderr}"
    return None


def main(first_seed: int = 0, seeds: int = 2) -> bool:
    passed = failed = 0
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as scratch:
        subprocess.run(["cc", "-c", HERE / "stage.c", "-o", f"{scratch}/stage.o"], check=True)
        for seed in range(first_seed, first_seed + seeds):
            for name, quirk in QUIRKS.items():
                source = generate(name, seed)
                if message := fault(source, quirk.is_harmless, Path(scratch)):
                    print(f"{source}{message}FAILED: {name}, seed {seed}", flush=True)
                passed, failed = passed + (not message), failed + bool(message)
    print(f"{passed} passed, {failed} failed")
    return failed == 0


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
