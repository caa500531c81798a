"""Fit an animal model of 50,000 animals from a sparse precision, and report the time and the process's peak memory.

Usage: python benchmarks/animal_model.py [name of a pedigree ...]
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from harness import Row, shown
from larger_than_memory import peak_megabytes
from scipy import sparse

import lsmodels as ls

GENERATIONS, GENERATION_SIZE = 10, 5_000
# The sires in each generation. Mating at random among all males is the hard case, since the factor fills in most.
PEDIGREES = {"popular_sires": 50, "random_mating": GENERATION_SIZE // 2}
GENETIC_VARIANCE, RESIDUAL_VARIANCE = 0.3, 0.7
MOST_MEGABYTES = 2_000


def population(sires: int) -> tuple[pd.DataFrame, sparse.csr_array]:
    """Return a record for every animal, and the inverse of their relationship matrix, with inbreeding."""
    rng, size, count = np.random.default_rng(0), GENERATION_SIZE, GENERATIONS * GENERATION_SIZE
    own_variances, inbreeding, values = np.ones(count), np.zeros(size), rng.normal(size=count)
    genes = sparse.eye_array(size, count, format="csr")  # the latest generation's shares of their ancestors' genes
    parents = []
    for first in range(size, count, size):
        born, before = slice(first, first + size), first - size
        sire, dam = rng.integers(sires, size=size), rng.integers(size // 2, size, size=size)
        own_variances[born] = 0.5 - (inbreeding[sire] + inbreeding[dam]) / 4
        values[born] = (values[before + sire] + values[before + dam]) / 2 + own_variances[born] ** 0.5 * values[born]
        parents.append(before + np.column_stack([sire, dam]))
        if first + size < count:
            inbreeding = (genes[sire] * genes[dam]) @ own_variances / 2
            genes = (genes[sire] + genes[dam]) / 2 + sparse.eye_array(size, count, k=first, format="csr")
    places = np.arange(size, count).repeat(2), np.ravel(parents)
    deviations = sparse.eye_array(count) - sparse.csr_array((np.full(len(places[0]), 0.5), places), (count, count))

    data = pd.DataFrame({"animal": np.arange(count), "male": np.arange(count) % size < size // 2})
    data["age"] = rng.normal(size=count)
    noise = RESIDUAL_VARIANCE**0.5 * rng.normal(size=count)
    data["y"] = 10 + data["male"] + 0.5 * data["age"] + GENETIC_VARIANCE**0.5 * values + noise
    return data, sparse.csr_array(deviations.T @ sparse.diags_array(1 / own_variances) @ deviations)


def _measure(sires: int) -> tuple[float, float]:
    data, precision = population(sires)
    start = time.perf_counter()
    fit = ls.lmer("y ~ male + age + (1 | animal)", data, precision={"animal": (precision, data["animal"])})
    errors, breeding_values, elapsed = fit.se, fit.ranef, time.perf_counter() - start
    assert fit.converged and (breeding_values["std_error"] > 0).all()
    assert (np.abs(fit.coef - [10, 1, 0.5]) < 5 * errors).all()
    assert np.allclose(fit.varcomp["variance"], [GENETIC_VARIANCE, RESIDUAL_VARIANCE], rtol=0.15)
    return elapsed, peak_megabytes()


def animal_model(names: tuple[str, ...] = tuple(PEDIGREES)) -> list[Row]:
    """Each pedigree has a fresh process, so that the peak is its own, with the interpreter and the data."""
    rows = []
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            elapsed, peak = pool.submit(_measure, PEDIGREES[name]).result()
        workload = f"animal model, 50,000 animals, {name.replace('_', ' ')}"
        verdict = "within the limit" if peak < MOST_MEGABYTES else "over the limit"
        rows.append(
            Row(workload, f"{shown(elapsed)}, {peak:,.0f} MB", "memory limit", f"{MOST_MEGABYTES:,} MB", verdict)
        )
    return rows


if __name__ == "__main__":
    for row in animal_model(tuple(sys.argv[1:] or PEDIGREES)):
        print(f"| {' | '.join(row)} |")
