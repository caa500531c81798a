"""`ls.sample`: from a fit to draws from its posterior."""

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, counted
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.function import HasRandomEffects
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit, result_of
from lsmodels.notes import Note, warn
from lsmodels.posterior.chains import Chains, SamplingPlan
from lsmodels.posterior.draws import Posterior, mixing_notes, mixing_table
from lsmodels.posterior.routes import run_sampler

LEAST_DRAWS = 12  # in a chain; with fewer, its halves have no autocorrelations to speak of


def sample(fit: Fit, n: int = 2000, seed: int = 0, *, prior: object = None, chains: int = 4) -> Posterior:
    """Draw from the Bayesian posterior of a fit's parameters, and return a `Posterior`.

    The draws are exact for `lm`, by Gibbs sampling for `lmer`, and by Metropolis-Hastings for `glm`, `nls` and `mle`.
    Beside the coefficients they hold whatever else the fit estimated: `sigma`, `dispersion`, `theta`, or standard
    deviations and correlations such as `sd_(Intercept)|g`. The default priors are flat or weak, and the summary states
    them. A `ConvergenceWarning` says when the chains have not mixed.

    Args:
        fit: A fit of `lm`, `glm`, `nls`, `lmer` or `mle`.
        n: The number of draws in each chain, after its warm-up.
        seed: The seed of the random numbers.
        prior: A dict from the names of parameters or terms to their priors, or one prior for every coefficient but
            the intercept. A prior is R's density without its first argument, such as "dnorm(0, 2.5)" or "dgamma(1, 1)",
            a name in full such as "normal(0, 2.5)" or "student_t(3, 0, 2.5)", "flat", or a frozen distribution of
            `scipy.stats`. It is cut off at the parameter's bounds. The key "sigma^2" puts a prior on the variance.
        chains: The number of chains, which start from different points.

    Example:
        >>> fit = ls.lm("dist ~ speed", ls.dataset("cars"))
        >>> posterior = ls.sample(fit, prior={"speed": "dnorm(3, 0.5)"})
        >>> posterior.sampler, posterior.draws.shape, round(float(posterior.mean["speed"]), 1)
        ('Gibbs', (8000, 3), 3.5)
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"ls.sample takes a fit, not {type(fit).__name__}")
    check_count("n", n, LEAST_DRAWS)
    check_count("seed", seed, 0)
    check_count("chains", chains)
    result = result_of(fit)
    drawn = run_sampler(result, SamplingPlan(n, chains, np.random.default_rng(seed), prior))
    sampled = [unknown.name for unknown in drawn.unknowns]
    if not np.isfinite(drawn.values).all():
        raise FitError("the draws ran off to infinity, so the posterior is improper; give proper priors with prior=")

    unmixed = [] if drawn.other_mode is None else [drawn.other_mode]
    if drawn.sampler != "exact":
        unmixed += mixing_notes(mixing_table(drawn.values, sampled), must_vary=True)
    notes = [*unmixed, *drawn.notes, *_doubts_of(result)]
    if result.choice is not None:
        notes.append(Note(f"{result.choice.what}, which the posterior does not allow for, so it may be too narrow."))
    warn(notes)
    names, values = _with_unsampled(result, drawn)
    index = pd.MultiIndex.from_product([range(chains), range(n)], names=["chain", "draw"])
    method = "exact sampling" if drawn.sampler == "exact" else drawn.sampler
    return Posterior(
        draws=pd.DataFrame(values.reshape(len(index), -1), index, list(names), copy=True),
        priors=pd.Series([unknown.statement for unknown in drawn.unknowns], sampled, name="prior"),
        sampler=drawn.sampler,
        converged=not unmixed,
        notes=tuple(note.text for note in (*notes, *result.aliasing_notes)),
        _heading=(result.heading, f"Posterior by {method}: {counted(chains, 'chain')} of {n:,} draws{drawn.detail}"),
        _values=values,
        _names=names,
    )


def _doubts_of(result: Result) -> list[Note]:
    """Return warnings of what the fit found wrong with its own errors, such as overdispersion."""
    if isinstance(result.function, HasRandomEffects):  # its doubts are of maximum likelihood, not of the model
        return []
    start = "The posterior takes the model as true, so its intervals may be too narrow. The fit says: "
    return [Note(start + note.text, "model") for note in result.default_covariance_notes]


def _with_unsampled(result: Result, drawn: Chains) -> tuple[tuple[str, ...], Array]:
    """Return the names and draws of all parameters. A coefficient that is held keeps its value, or NaN if aliased."""
    sampled = [unknown.name for unknown in drawn.unknowns]
    places = {name: place for place, name in enumerate(dict.fromkeys([*result.names, *sampled]))}
    values = np.empty((*drawn.values.shape[:2], len(places)))
    values[..., : len(result.names)] = result.solution.coef
    values[..., [places[name] for name in sampled]] = drawn.values
    return tuple(places), values
