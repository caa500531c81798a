"""Timing, the peers in R, and the rows of the report."""

import gc
import shutil
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import lsmodels as ls

Task = Callable[[], pd.Series]


class Row(NamedTuple):
    workload: str
    ours: str
    peer: str
    theirs: str
    ratio: str


def seconds(task: Callable[[], object], repeats: int = 7) -> float:
    """The median of several runs, after a pause for other libraries' threads to go idle, and one to warm up."""
    time.sleep(0.3)
    task()
    gc.collect()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def race(ours: Callable[[], object], theirs: Callable[[], object], repeats: tuple[int, int]) -> tuple[float, float]:
    """Both times, over several rounds in turn, so that a change in the machine's load falls on both sides."""
    count = 3 if min(repeats) < 10 else 9
    rounds = [(seconds(ours, repeats[0]), seconds(theirs, repeats[1])) for _ in range(count)]
    return statistics.median(a for a, _ in rounds), statistics.median(b for _, b in rounds)


def peak_bytes(task: Callable[[], object]) -> int:
    """What NumPy and Python allocate at most, beyond what is there already."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def shown(time: float) -> str:
    return f"{1e3 * time:.3g} ms" if time < 0.9995 else f"{time:.3g} s"


def faster(workload: str, peer: str, ours: float, theirs: float) -> Row:
    ratio = theirs / ours
    return Row(workload, shown(ours), peer, shown(theirs), f"{ratio:.{2 if ratio < 1 else 1}f}× as fast")


def dearer(workload: str, base: str, ours: float, theirs: float) -> Row:
    return Row(workload, shown(ours), base, shown(theirs), f"{ours / theirs:.2f}× the time")


def to_errors(function: Callable[..., ls.Fit], *arguments: object) -> Task:
    return lambda: function(*arguments).se


def contest(workload: str, peer: str, ours: Task, theirs: Task, repeats: tuple[int, int], tolerance: float) -> Row:
    """A ratio counts only if both sides found the same standard errors."""
    found, expected = ours(), theirs()
    shared = found.index.intersection(expected.index)
    assert len(shared) >= 3
    np.testing.assert_allclose(found[shared], expected[shared], rtol=tolerance)
    return faster(workload, peer, *race(ours, theirs, repeats))


def sizes(workload: str, base: str, ours: int, theirs: int) -> Row:
    return Row(workload, f"{ours / 1e6:.0f} MB", base, f"{theirs / 1e6:.0f} MB", f"{ours / theirs:.2f}× the size")


class NoPeer(Exception):
    """R, or one of its packages, is not installed."""


def in_r(code: str, frame: pd.DataFrame | None = None) -> str:
    """What the code prints. It has the frame as `d`, and `timed(expression, repeats, inner)` for `seconds`."""
    if not shutil.which("Rscript"):
        raise NoPeer("Rscript is not installed")
    timed = (
        "timed <- function(e, repeats, inner = 1) { e <- substitute(e); run <- "
        "function() for (i in 1:inner) eval(e, globalenv());"
        "run(); median(replicate(repeats, { s <- Sys.time(); run(); as.numeric(Sys.time() "
        "- s, units = 'secs') })) / inner }"
    )
    with tempfile.TemporaryDirectory() as folder:
        load = ""
        if frame is not None:
            frame.to_csv(path := Path(folder, "d.csv"), index=False)
            load = f"d <- read.csv('{path.as_posix()}', stringsAsFactors = TRUE)"
        done = subprocess.run(["Rscript", "-e", "\n".join([timed, load, code])], capture_output=True, text=True)
    if done.returncode:
        raise NoPeer(done.stderr.strip().splitlines()[0])
    return done.stdout
