"""What every sampler is asked for, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.notes import Note
from lsmodels.posterior.priors import Unknown


class SamplingPlan(NamedTuple):
    """The arguments of `sample`."""

    draws: int  # in each chain
    chains: int
    rng: np.random.Generator
    prior: object


@dataclass(frozen=True, eq=False)
class Chains:
    """The draws of the `unknowns`, as an array of chains by draws by parameters."""

    values: Array
    unknowns: Sequence[Unknown]
    sampler: str  # "exact", "Gibbs" or "Metropolis-Hastings"
    detail: str = ""  # for the summary, after the number of draws
    notes: Sequence[Note] = ()
    other_mode: Note | None = None  # the warning of a mode that no chain visited


def solve_each(matrices: Array, vectors: Array) -> Array:
    """Return the solution for each matrix of a stack, with its own vector."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def draw_normal(precision: Array, linear: Array, rng: np.random.Generator) -> Array:
    """Draw for each chain from the density proportional to exp(linear·x − xᵀ·precision·x/2)."""
    noise = np.linalg.cholesky(precision) @ rng.standard_normal((*linear.shape, 1))
    return solve_each(precision, linear + noise[..., 0])


def accepted(log_ratios: Array, rng: np.random.Generator) -> Array:
    """Return which proposals the rule of Metropolis and Hastings accepts. It rejects any whose ratio is undefined."""
    return log_ratios > -rng.standard_exponential(len(log_ratios))
