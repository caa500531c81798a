"""`Fit.simulate`: new responses for the rows of a fit, drawn from the model at its estimates."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, progress
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasNormalNoise, require
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import HasRandomEffects
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.simulation import HasOwnSimulation, ResponseSampler
from lsmodels.formula.values import BOOLEAN
from lsmodels.notes import Note, warn
from lsmodels.solvers.glm.families import LEAST_SQUARES, Family
from lsmodels.solvers.rows import Block, pick


def simulate(result: Result, n: int, seed: int) -> pd.DataFrame:
    """Return the table of `Fit.simulate`. Its columns are drawn in turn, so a larger `n` only adds to them."""
    check_count("n", n)
    check_count("seed", seed, 0)
    design = result.rows_in_memory("simulate")
    draw = result.response_sampler() if isinstance(result, HasOwnSimulation) else _family_sampler(result, design)
    rng = np.random.default_rng(seed)
    draws = {f"sim_{k}": draw(rng) for k in progress(range(1, n + 1), "simulations")}
    if draws["sim_1"].ndim == 1:
        return pd.DataFrame(draws, design.index)
    columns = pd.MultiIndex.from_product([list(draws), result.layout.outputs])
    return pd.DataFrame(np.hstack(list(draws.values())), design.index, columns)


def _family_and_sigma(result: Result) -> tuple[Family, float]:
    """Return the distribution of the responses about their means, and its σ; or say why the fit has none."""
    if isinstance(result.error_model, FamilyErrors):
        family, sigma = result.error_model.family, result.sigma
    elif isinstance(result, HasNormalNoise):
        family, sigma = LEAST_SQUARES, result.noise_sd()
    else:
        require(result, HasOwnSimulation)
    if family.quasi:
        raise FitError(
            f"the {family.name} family has a mean and a variance but no distribution to draw from; use ls.bootstrap, "
            f'or simulate from family="{family.distribution.name}", which ignores the dispersion'
        )
    if result.layout.outputs:
        raise FitError("simulate draws one response at a time; use a fit to each response by itself")
    if not math.isfinite(sigma):
        raise FitError("the fit has no estimate of the noise to simulate; use more rows than there are coefficients")
    return family, sigma


def _mean_sampler(result: Result, design: InMemoryDesign, rows: Array) -> Callable[[np.random.Generator], Array]:
    """Return a function that gives the means of these rows: the fitted ones, or those under new random effects."""
    function, error_model = result.function, result.error_model
    if not isinstance(function, HasRandomEffects):
        fitted = design.stack(result.by_row.fitted)[rows]
        return lambda rng: fitted
    block = design.block(rows)
    population, draw_effects = function.for_groups("none").predictor(block), function.effect_sampler(block)
    return lambda rng: error_model.mean(population + draw_effects(rng))


def chosen_covariance_notes(result: Result) -> list[Note]:
    """Return a warning if the user has chosen a covariance that the draws take no account of."""
    if result.chosen_covariance is None or result.chosen_covariance.meat is None:
        return []
    text = "The draws follow the model itself, and lack the unequal variances or dependence that with_vcov allows for."
    return [Note(text, "model")]


def _family_sampler(result: Result, design: InMemoryDesign) -> ResponseSampler:
    """Return the sampler of a response that is normal, or of another exponential family. It skips weights of zero."""
    family, sigma = _family_and_sigma(result)
    if design.correlated:
        raise FitError("simulate draws independent errors, and those of a fit with cov= are not; use a fit without it")
    distribution, prior = family.distribution, family.prior_weights(design.responses())
    rows = np.arange(len(design.y)) if prior is None else np.flatnonzero(prior)
    responses = Block(None, design.y[rows], pick(design.weights, rows))
    weighted = responses.weights is not None and bool((responses.weights != 1).any())
    sigma = distribution.sigma_to_draw(sigma, result.deviance, responses)
    draw_means = _mean_sampler(result, design, rows)

    notes = []
    if weighted and not distribution.draws_by_weight(responses):
        notes.append(Note("The weights are ignored: each row gets one new observation of weight 1.", "model"))
    warn([*notes, *chosen_covariance_notes(result)])

    levels = result.recipe.response.levels if result.recipe else None
    classes = levels.labels if levels and levels != BOOLEAN and distribution.is_proportion and not weighted else None

    def draw(rng: np.random.Generator) -> Array | pd.Categorical:
        drawn = np.full(len(design.y), np.nan)
        drawn[rows] = distribution.draw(draw_means(rng), responses, sigma, rng)
        if classes is None:
            return drawn
        return pd.Categorical.from_codes(np.nan_to_num(drawn, nan=-1).astype(int), list(classes))

    return draw
