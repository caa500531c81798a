"""Fit generated rows of 20 columns that never exist at once, and report the time and each process's peak memory.

Usage: python benchmarks/larger_than_memory.py [chunks | cluster] [millions of rows ...]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import lsmodels as ls

PARTITION_ROWS, COLUMNS = 250_000, 20
SLOPES = np.linspace(-1, 1, COLUMNS)


def partition(number: int) -> pd.DataFrame:
    values = np.random.default_rng(number).random((COLUMNS + 1, PARTITION_ROWS))
    values[-1] += SLOPES @ values[:-1]
    return pd.DataFrame(values.T, columns=[*(f"x{j}" for j in range(COLUMNS)), "y"], copy=False)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(source: str, millions: list[int]) -> None:
    client = None
    if source == "cluster":
        import dask.dataframe as dd
        from distributed import Client, LocalCluster

        client = Client(LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None))
    for size in millions:
        parts = range(size * 1_000_000 // PARTITION_ROWS)
        data = (
            dd.from_map(partition, parts, meta=partition(0)[:0])
            if client
            else lambda parts=parts: map(partition, parts)
        )
        start = time.perf_counter()
        fit = ls.lm("y ~ .", data)
        errors, elapsed = fit.se, time.perf_counter() - start
        assert (np.abs(fit.coef[1:] - SLOPES) < 5 * errors[1:]).all()
        peak = max([peak_megabytes(), *(client.run(peak_megabytes).values() if client else ())])
        print(
            f"| {source} | {fit.nobs:,} | {elapsed:.1f} s | {1e9 * elapsed / fit.nobs:.0f} ns | {peak:.0f} MB |",
            flush=True,
        )
    if client:
        client.shutdown()


if __name__ == "__main__":
    print("| source | rows | time | a row | largest process |\n|---|--:|--:|--:|--:|")
    measure(sys.argv[1] if len(sys.argv) > 1 else "chunks", [int(word) for word in sys.argv[2:]] or [10, 30, 100])
