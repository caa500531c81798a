"""The log-likelihood of each family of `glm` at many points at once, but for a constant.

With a known dispersion it is minus half the deviance. With the dispersion φ it is −deviance/2φ plus the log-likelihood
at means equal to the responses, which depends on φ alone. A weight then divides a row's variance.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm import tweedie_density
from lsmodels.solvers.glm.continuous import Gamma, InverseGaussian
from lsmodels.solvers.glm.discrete import Poisson
from lsmodels.solvers.glm.families import LOGISTIC, Family
from lsmodels.solvers.glm.links import Log
from lsmodels.solvers.glm.stirling import stirling_error

# Tweedie's series is too slow for each step, so it is interpolated near the estimate. The distances are in log φ.
INTERPOLATED_REACH = 2.0
TWEEDIE_NODES = 201
FARTHEST_DISPERSION = 20.0  # the posterior has no mass beyond, and the series would overflow

# From predictors, as points by rows, and each point's theta, sigma or dispersion, to a value for each point.
FamilyLikelihood: TypeAlias = Callable[[Array, Array], Array]


def log_likelihood_of(family: Family, y: Array, weights: Array | None, scale: float | None) -> FamilyLikelihood:
    """Return the log-likelihood of rows with positive weights. `scale` is None unless one was estimated."""
    weights = np.ones(len(y)) if weights is None else weights
    if family.theta is not None and scale is not None:
        return _negative_binomial(family, y, weights)
    deviances = _deviances(family, y, weights)
    if scale is None:
        return lambda predictors, _: -deviances(predictors) / 2
    if family.distribution.is_normal:
        return lambda predictors, sigma: -len(y) * np.log(sigma) - deviances(predictors) / (2 * sigma**2)
    saturated = _saturated(family, y, weights, scale)
    return lambda predictors, dispersion: saturated(dispersion) - deviances(predictors) / (2 * dispersion)


def _deviances(family: Family, y: Array, weights: Array) -> Callable[[Array], Array]:
    """Return the deviance as a function of predictors. The two commonest leave out a constant, and need no slopes."""
    if family == LOGISTIC:
        return lambda eta: 2 * (np.log1p(np.exp(-np.abs(eta))) + np.maximum(eta, 0) - y * eta) @ weights
    if family == Family(Poisson(), Log()):
        log_y = np.log(np.where(y > 0, y, 1.0))
        return lambda eta: 2 * (np.exp(eta) - y - y * (eta - log_y)) @ weights
    return lambda eta: family.terms(y, None, eta).deviance @ weights


def _saturated(family: Family, y: Array, weights: Array, estimate: float) -> Callable[[Array], Array]:
    """Return the log-likelihood at means equal to the responses, as a function of the dispersion."""
    if isinstance(family.distribution, InverseGaussian):
        return lambda dispersion: -len(y) / 2 * np.log(dispersion)
    if isinstance(family.distribution, Gamma):
        distinct, counts = np.unique(weights, return_counts=True)
        return lambda dispersion: (
            -len(y) / 2 * np.log(dispersion) - stirling_error(distinct / dispersion[:, None]) @ counts
        )
    assert family.power is not None
    return _tweedie_saturated(y[y > 0], weights[y > 0], family.power, estimate)


def _tweedie_saturated(y: Array, weights: Array, power: float, estimate: float) -> Callable[[Array], Array]:
    from scipy.interpolate import CubicSpline

    def by_series(log_dispersion: float) -> float:
        if not abs(log_dispersion - math.log(estimate)) < FARTHEST_DISPERSION:
            return -math.inf
        return float(tweedie_density.saturated(y, math.exp(log_dispersion) / weights, power).value.sum())

    nodes = math.log(estimate) + INTERPOLATED_REACH * np.linspace(-1, 1, TWEEDIE_NODES)
    spline = CubicSpline(nodes, [by_series(node) for node in nodes], extrapolate=False)

    def saturated(dispersion: Array) -> Array:
        values: Array = spline(np.log(dispersion))
        beyond = np.isnan(values)
        values[beyond] = [by_series(each) for each in np.log(dispersion[beyond])]
        return values

    return saturated


def _negative_binomial(family: Family, y: Array, weights: Array) -> FamilyLikelihood:
    counts, positions = np.unique(y, return_inverse=True)
    of_counts = partial(_gamma_ratios, counts, np.bincount(positions, weights))
    lower, upper = family.traits.predictor_range

    def log_likelihood(eta: Array, theta: Array) -> Array:
        mean = family.link.inverse(eta).mu
        log_mean = (
            eta if isinstance(family.link, Log) else np.log(np.where((lower < eta) & (eta < upper), mean, np.nan))
        )
        by_row = y * log_mean - (y + theta[:, None]) * np.log1p(mean / theta[:, None])
        values: Array = by_row @ weights + of_counts(theta[:, None])
        return values

    return log_likelihood


def _gamma_ratios(counts: Array, weights: Array, theta: Array) -> Array:
    """Return the weighted sum of log Γ(y + θ) − log Γ(θ) − y·log θ, in a form that keeps its digits for any θ."""
    errors = stirling_error(counts + theta) - stirling_error(theta)
    sums: Array = ((counts + theta - 0.5) * np.log1p(counts / theta) - counts + errors) @ weights
    return sums
