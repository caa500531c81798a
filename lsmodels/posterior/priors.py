"""The priors of all parameters: the defaults of a kind, with those that the user gave in their place."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, closest, listing
from lsmodels.errors import ModelError
from lsmodels.fit.contract.layout import Layout
from lsmodels.posterior.densities import FLAT, Prior, read_prior

ANYWHERE = (-math.inf, math.inf)
ABOVE_ZERO = (0.0, math.inf)
MOST_NAMES_LISTED = 20


class Unknown(NamedTuple):
    """A parameter that is sampled, with its prior and the limits that the model itself sets."""

    name: str
    prior: Prior
    limits: tuple[float, float] = ANYWHERE
    is_default: bool = True

    @property
    def support(self) -> tuple[float, float]:
        return max(self.limits[0], self.prior.support[0]), min(self.limits[1], self.prior.support[1])

    @property
    def statement(self) -> str:
        """The prior as the output states it."""
        lower, upper = self.limits
        cuts = [f"above {lower:g}"] if lower > self.prior.support[0] else []
        cuts += [f"below {upper:g}"] if upper < self.prior.support[1] else []
        return f"{self.prior.text}, {' and '.join(cuts)}" if cuts else self.prior.text

    @property
    def typical_values(self) -> Array:
        """Those of the prior's quantiles that the model allows; there are none if it is improper."""
        quantiles, (lower, upper) = self.prior.quantiles, self.support
        return np.zeros(0) if quantiles is None else quantiles[(lower < quantiles) & (quantiles < upper)]


def flat_coefficients(layout: Layout) -> list[Unknown]:
    """Return the coefficients that aren't aliased, each with a flat prior."""
    return [Unknown(name, FLAT) for name in layout.names_at(layout.kept)]


def beside(layout: Layout, name: str) -> str:
    """Return the name of a parameter such as sigma, with a dot before it if a coefficient has that name."""
    return beside(layout, f".{name}") if name in layout.names else name


def with_priors(defaults: Sequence[Unknown], layout: Layout, given: object) -> list[Unknown]:
    """Return the parameters with the priors of the argument `prior=`. A coefficient's own overrides its term's."""
    unknowns = {unknown.name: unknown for unknown in defaults}
    if len(unknowns) < len(defaults):
        raise ModelError("several coefficients have one name, so their draws can't be told apart; rename a column")
    if not defaults:
        raise ModelError("the fit estimated no parameters, so there is nothing to sample")
    if given is None:
        return list(defaults)
    if not isinstance(given, Mapping):
        slopes = [name for name in layout.names[layout.intercept :] if name in unknowns]
        if not slopes:
            raise ModelError(
                "a single prior is for the coefficients other than the intercept, and there are none; give it by "
                f"name, as in prior={{{defaults[0].name!r}: ...}}"
            )
        given = dict.fromkeys(slopes, read_prior(given))
    for key in sorted(given, key=lambda key: key in unknowns):
        prior = given[key] if isinstance(given[key], Prior) else read_prior(given[key])
        names, squared = _named(str(key), unknowns, layout)
        if squared and names[0] in given:
            raise ModelError(f"give a prior for {names[0]} or for {key}, not for both")
        for name in names:
            unknown = unknowns[name]._replace(prior=prior.of_root(key) if squared else prior, is_default=False)
            if not unknown.support[0] < unknown.support[1]:
                lower, upper = unknown.limits
                raise ModelError(f"{name} lies between {lower:g} and {upper:g}, where the prior {prior.text} is zero")
            unknowns[name] = unknown
    return list(unknowns.values())


def _named(key: str, unknowns: Mapping[str, Unknown], layout: Layout) -> tuple[list[str], bool]:
    """Return the parameters that a key of `prior=` stands for, and whether it is for the square of one."""
    if key in unknowns:
        return [key], False
    root = key.removesuffix("^2")
    if root in unknowns and unknowns[root].limits[0] >= 0:
        return [root], True
    labels = [term.label for term in layout.terms]
    if key in labels or key in layout.names:
        if names := [name for name in layout.names_at(layout.columns_of(key)) if name in unknowns]:
            return names, False
        raise ModelError(f"{key} is aliased or held fixed, so it is not sampled and takes no prior")
    likely = closest(key, [*unknowns, *labels])
    hint = f"did you mean {likely!r}? The parameters" if likely else "the parameters"
    raise ModelError(
        f"there is no parameter {key!r} to give a prior; {hint} are {listing(list(unknowns), MOST_NAMES_LISTED)}"
    )


class JointPrior:
    """The product of some parameters' priors. Points have the parameters along their last axis."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        priors = [unknown.prior for unknown in unknowns]
        self.means, sds = np.array([prior.normal or FLAT.normal for prior in priors]).reshape(-1, 2).T
        self.inverse_sds = 1 / sds  # zero unless the prior is normal
        self.others: dict[Prior, list[int]] = {}  # the columns of each prior that is neither normal nor flat
        for column, prior in enumerate(priors):
            if prior.normal is None:
                self.others.setdefault(prior, []).append(column)

    def log_density(self, points: Array) -> Array:
        total: Array = -0.5 * np.square((points - self.means) * self.inverse_sds).sum(axis=-1)
        for prior, columns in self.others.items():
            total += prior.log_density(points[..., columns]).sum(axis=-1)
        return total
