"""Gibbs steps for the covariance Σ = LLᵀ of some normal vectors: a grouping's effects, or the residuals.

Under the prior |Σ|^−(q + 1)/2 for q correlated effects, Σ given the vectors is inverse Wishart. That is drawn, and then
accepted by the ratio of the true prior to that one, which lets any prior be used. L is lower triangular and in the
units of the scaled columns; the priors are on the standard deviations and correlations in the user's units.
"""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.posterior.chains import accepted
from lsmodels.posterior.densities import FLAT
from lsmodels.posterior.priors import JointPrior, Unknown

LONGEST_WALK = 3.0  # of a random step, in standard errors
SHORTEST_WALK = 0.01  # as a share of that; a tight prior needs the short ones
START_SPREAD = 1.0  # of the logarithms of the chains' first standard deviations
START_TRIES = 200


class CovarianceSampler:
    """The steps for one covariance, each for all chains at once. A `root` is a stack with each chain's L.

    Args:
        mask: The entries of L that are free: a triangle for each set of correlated effects.
        scaling: What takes L to a root of the covariance in the user's units.
        count: The number of vectors.
        unknowns: The standard deviations and correlations, in the order of the mask's entries by columns.
    """

    def __init__(self, mask: Array, scaling: Array, count: int, unknowns: Sequence[Unknown]) -> None:
        self.mask, self.scaling, self.count, self.unknowns = mask, scaling, count, unknowns
        self.columns, self.rows = np.nonzero(mask.T)
        self._identity = np.eye(len(mask))
        self._below = mask - self._identity
        self._together = mask + self._below.T
        self._set_sizes, self._column_lengths = self._together.sum(axis=0), mask.sum(axis=0)
        self._is_sd = self.rows == self.columns
        self._priors = JointPrior(unknowns)
        self._walks = not all(unknown.is_default for unknown in unknowns)

    def components(self, root: Array) -> Array:
        """Return the standard deviations and correlations."""
        users = self.scaling @ root
        if len(self.mask) == 1:
            return np.asarray(np.abs(users[..., 0]))
        covariance = users @ users.swapaxes(-1, -2)
        sds = np.sqrt(_diagonals(covariance))
        divisors = sds[..., self.rows] * np.where(self._is_sd, 1.0, sds[..., self.columns])
        components: Array = covariance[..., self.rows, self.columns] / divisors
        return components

    def _log_prior(self, root: Array, powers: Array) -> Array:
        """Return the log-density of the prior as one of Σ's entries, times L's diagonal to some powers."""
        components = self.components(root)
        log_sds, log_diagonal = np.log(components[:, self._is_sd]), np.log(np.abs(_diagonals(root)))
        total: Array = self._priors.log_density(components) - log_sds @ self._set_sizes + log_diagonal @ powers
        return total

    def _kept(self, old: Array, new: Array, powers: Array, rng: np.random.Generator, gain: Array | float = 0) -> Array:
        """Return whether each chain takes its new root, by the ratio of `_log_prior` and any further `gain`."""
        before, after = self._log_prior(np.concatenate([old, new]), powers).reshape(2, -1)
        return accepted(after - before + gain, rng)[:, None, None]

    def start(self, root: Array, chains: int, rng: np.random.Generator) -> Array:
        """Return a root for each chain, scattered about this one, and moved to where the priors allow."""
        roots = root * np.exp(START_SPREAD * rng.standard_normal((chains, 1, len(root))))
        for _ in range(START_TRIES):
            impossible = np.flatnonzero(~np.isfinite(self._log_prior(roots, self._column_lengths)))
            if not len(impossible):
                return roots
            for chain in impossible:
                roots[chain] = self._from_priors(roots[chain], rng)
        names = ", ".join(unknown.name for unknown in self.unknowns)
        raise FitError(f"no covariance was found that the priors of {names} allow together; widen them")

    def _from_priors(self, root: Array, rng: np.random.Generator) -> Array:
        """Return a root with typical values of the priors that the user gave, or this one if those make none."""
        components = np.where(self._is_sd, self.components(root), 0.0)
        for position, unknown in enumerate(self.unknowns):
            if not unknown.is_default and unknown.prior is not FLAT and len(unknown.typical_values):
                components[position] = rng.choice(unknown.typical_values)
        correlations = np.zeros_like(root)
        correlations[self.rows, self.columns] = np.where(self._is_sd, 1.0, components)
        try:
            scaled = np.linalg.solve(self.scaling, components[self._is_sd, None] * np.linalg.cholesky(correlations))
            masked: Array = np.linalg.cholesky(scaled @ scaled.T) * self.mask
        except np.linalg.LinAlgError:
            return root
        return masked

    def given_vectors(self, root: Array, products: Array, rng: np.random.Generator) -> Array:
        """Return new roots, given the cross-products of the vectors after each was multiplied by L⁻¹."""
        scatter = root @ np.linalg.cholesky(products * self._together)
        squares = rng.chisquare(self.count + 1 - self._column_lengths, root.shape[:2])
        bartlett = np.sqrt(squares)[..., None] * self._identity + rng.standard_normal(root.shape) * self._below
        proposal = scatter @ np.linalg.inv(bartlett) * self.mask
        root = np.where(self._kept(root, proposal, self._set_sizes + 1, rng), proposal, root)
        return self._walk(root, scatter, rng) if self._walks else root

    def _walk(self, root: Array, scatter: Array, rng: np.random.Generator) -> Array:
        """Take a random step from L to LM, which moves a chain where the prior rejects nearly all of the other draws.

        M is as likely as its inverse. The powers of L's diagonal allow for the Jacobians of Σ by L, and of LM by L.
        """
        sizes = LONGEST_WALK * SHORTEST_WALK ** rng.random((len(root), 1, 1)) / np.sqrt(2 * self.count)
        normal = sizes * rng.standard_normal(root.shape)
        step = np.exp(normal) * self._identity + normal * self._below
        step = np.where(rng.random(sizes.shape) < 0.5, step, np.linalg.inv(step))
        proposal = root @ step * self.mask
        before, after = np.square(np.linalg.solve(np.stack([root, proposal]), scatter[None])).sum(axis=(2, 3))
        kept = self._kept(root, proposal, 2 * self._column_lengths - self.count, rng, (before - after) / 2)
        return np.where(kept, proposal, root)

    def given_entries(self, root: Array, entries: Array, rng: np.random.Generator) -> Array:
        """Return new roots, given a draw of L's free entries from their posterior under a flat prior."""
        proposal = np.zeros_like(root)
        proposal[:, self.rows, self.columns] = entries
        return np.where(self._kept(root, proposal, self._column_lengths, rng), proposal, root)


class NoiseSampler:
    """The step for the standard deviation of `count` residuals."""

    def __init__(self, count: int, unknown: Unknown) -> None:
        self._sampler = CovarianceSampler(np.ones((1, 1)), np.ones((1, 1)), count, [unknown])

    def start(self, sigma: float, chains: int, rng: np.random.Generator) -> Array:
        return self._sampler.start(np.array([[sigma]]), chains, rng)[:, 0, 0]

    def step(self, sigma: Array, scaled_squares: Array, rng: np.random.Generator) -> Array:
        """Return each chain's new σ, given its sum of squared residuals over the old σ²."""
        return self._sampler.given_vectors(sigma[:, None, None], scaled_squares[:, None, None], rng)[:, 0, 0]


def _diagonals(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)
