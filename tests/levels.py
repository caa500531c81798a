"""Simulations of every test and interval: how often each rejects a true null without a note, and whether it has power.

    python tests/levels.py [runs] [name ...]

prints the table of docs/accuracy.md, with each test's own figures on standard error, and fails if any rate is too
high. conformance/test_levels.py runs a quick part.

Each file *_scenarios.py lists some SCENARIOS.
A scenario is a function `(rng, effect)` that simulates one data set, fits it, and gives by label a p-value with all the
notes that a user would see beside it. An interval gives 1.0 if it covers the truth and 0.0 if not, and only without
`effect`.
"""

import importlib
import multiprocessing
import sys
import zlib
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from kinds import KINDS
from level_scenarios import everything_offered
from scipy import stats
from support import quietly
from threadpoolctl import threadpool_limits

LEVEL, MOST_RATE = 0.05, 0.075
WARNING_WORDS = ("may be too small", "too narrow")

STUDIES = {name: partial(everything_offered, kind) for name, kind in KINDS.items()}
for path in sorted(Path(__file__).parent.glob("*_scenarios.py")):
    prefix = "net_" if path.stem == "net_scenarios" else ""
    STUDIES |= {prefix + scenario.__name__: scenario for scenario in importlib.import_module(path.stem).SCENARIOS}


class Counts(NamedTuple):
    runs: int
    answered: int  # the runs that gave a p-value
    rejected: int
    noted: int
    silent: int  # rejected without a note


def one_run(name, effect, run):
    with quietly():
        return STUDIES[name](np.random.default_rng([zlib.crc32(name.encode()), effect, run]), effect)


def simulate(name, runs, effect=False, map=map):
    """The `Counts` of each test in a study."""
    tallies = {}
    for result in map(partial(one_run, name, effect), range(runs)):
        for label, (p_value, notes) in result.items():
            rejected, noted = p_value < LEVEL, any(words in notes for words in WARNING_WORDS)
            tallies[label] = tallies.get(label, 0) + np.array(
                [not np.isnan(p_value), rejected, noted, rejected and not noted]
            )
    return {label: Counts(runs, *tally.tolist()) for label, tally in tallies.items()}


def most_rejections(runs):
    """With few runs, what a test at `MOST_RATE` would exceed once in ten thousand times."""
    return MOST_RATE * runs if runs >= 1000 else stats.binom.isf(1e-4, runs, MOST_RATE)


def table_row(name, null, effect):
    """The worst of a study's tests, for each column."""
    what = f"`{name}`" if name in KINDS else STUDIES[name].__doc__.rstrip(".")
    if name.startswith("net_"):
        what = f"`nnet`: {what[0].lower()}{what[1:]}"
    most = [max(getattr(counts, field) / counts.runs for counts in null.values()) for field in ("rejected", "silent")]
    power = min(counts.rejected / counts.runs for counts in effect.values())
    runs = next(iter(null.values())).runs
    return f"| {what} | {runs:,} | {len(null)} | {most[0]:.1%} | {most[1]:.1%} | {power:.0%} |"


def main(runs, names):
    failed = []
    print("| data | runs | tests | rejected | without a note | power |\n|---|--:|--:|--:|--:|--:|")
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in names:
            null, effect = simulate(name, runs, False, pool.map), simulate(name, runs // 20 + 1, True, pool.map)
            if not null:  # a kind that offers no test
                continue
            for label, counts in null.items():
                print(f"{name}, {label}: {counts}", file=sys.stderr)
                if counts.silent > most_rejections(runs):
                    failed.append(f"{name}, {label}")
            print(table_row(name, null, effect), flush=True)
    return f"Too liberal without a note: {'; '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or STUDIES))
