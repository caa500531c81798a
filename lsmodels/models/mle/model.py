"""Maximum likelihood by formula."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, listing
from lsmodels.design.build import FormulaDesign
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.parameters import Parameter, split_formula
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.model import Model, private_copy
from lsmodels.fit.facade import new_fit
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.tree import Node
from lsmodels.models.mle import impossible
from lsmodels.models.mle import notes as mle_notes
from lsmodels.models.mle.fit import MleFit
from lsmodels.models.mle.function import LikelihoodFunction, StatedErrors
from lsmodels.models.mle.objective import FormulaObjective
from lsmodels.models.mle.responses import RESPONSE_LAWS, StatedDistribution
from lsmodels.models.mle.result import MleResult
from lsmodels.models.nls.model import placed_curve
from lsmodels.models.nls.start import ByParameter, ParameterValue, by_coefficient
from lsmodels.notes import Note
from lsmodels.solvers.optimisers.searches import GLOBAL_METHODS, METHODS, search, search_box
from lsmodels.solvers.optimisers.summit import find_summit
from lsmodels.storage.declaration import stored

_SHORT_FLAGS = {"T": 1.0, "F": 0.0}  # R's, as in log = T
_TRUE = ("TRUE", "True", "T")


@stored("Mle", "start", "lower", "upper", "method", "max_iter", "seed")
@dataclass(frozen=True, eq=False)
class Mle(Model[FrameDesign, MleResult]):
    start: Mapping[str, ParameterValue]
    lower: ByParameter = None
    upper: ByParameter = None
    method: str = "newton"
    max_iter: int = 500
    seed: int = 0

    name: ClassVar[str] = "mle"
    has_terms: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_count("max_iter", self.max_iter)
        check_count("seed", self.seed, 0)
        if not isinstance(self.start, Mapping) or not self.start:
            raise ModelError('start must be a dict of the parameters\' first values, such as {"a": 0, "c": 1}')

    def _split(self, request: Request) -> tuple[tuple[Parameter, ...], DesignSpec]:
        return split_formula(request, [str(key) for key in self.start])

    def design(self, request: Request) -> FormulaDesign:
        taken = {*request.env, *self.start, *request.data.columns}
        if flags := {name: _SHORT_FLAGS[name] for name in request.used_names() & _SHORT_FLAGS.keys() - taken}:
            request = request.changed(env=request.env | flags)
        return super().design(request)

    def design_spec(self, request: Request) -> DesignSpec:
        if StatedDistribution.of(request.formula, request.env) is None:
            _check_written_out(request, self.start)
        return self._split(request)[1]

    def _start_and_bounds(self, design: FrameDesign, function: LikelihoodFunction, names: tuple[str, ...]) -> Array:
        """Return rows of the start, the lower bounds and the upper bounds."""
        arguments = (("start", self.start, np.nan), ("lower", self.lower, -np.inf), ("upper", self.upper, np.inf))
        start, lower, upper = (by_coefficient(*each, function.curve, names, design.recipe.groups) for each in arguments)
        if not (lower <= upper).all():
            raise ModelError(f"lower must not exceed upper, but does for {names[int((lower <= upper).argmin())]}")
        start = np.where(lower == upper, lower, start)
        if not (allowed := np.isfinite(start) & (lower <= start) & (start <= upper)).all():
            raise ModelError(f"the start of {names[int(allowed.argmin())]} must be a number within its bounds")
        return np.array([start, lower, upper])

    def estimate(self, design: FrameDesign) -> MleResult:
        assert design.request is not None
        curve, names, notes = placed_curve(design, self._split(design.request)[0])
        start, *limits = self._start_and_bounds(design, LikelihoodFunction(curve, np.zeros(0)), names)
        bounds = np.array(limits)
        function = LikelihoodFunction(replace(curve, bounds=bounds), start)
        impossible.check_support(function, design)
        objective = FormulaObjective(function.loglik_curve, design)
        if self.method in GLOBAL_METHODS and np.isinf(bounds).any():
            notes.append(_note_on_box(names, start, bounds))
        if self.method in GLOBAL_METHODS or np.isfinite(objective.value(start)):
            start = search(self.method, objective, start, bounds, self.seed)
        summit = find_summit(objective, start, bounds, self.max_iter)
        if summit is None:
            impossible.refuse_start(replace(function, theta=start), design, names)

        estimated = int(np.count_nonzero((bounds[0] < bounds[1]) & ~summit.redundant))
        notes += mle_notes.of_summit(summit, names, bounds) + mle_notes.of_curvature(summit, names, bounds)
        notes += mle_notes.of_sample_size(max(design.row_counts.nobs, objective.weight), estimated)
        if function.stated is not None and function.stated.call.name == "dcauchy":
            notes.append(mle_notes.NO_MEAN)
        return MleResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=names,
            solution=summit.solution(design.row_counts.nobs - estimated),
            function=replace(function, theta=summit.last.theta),
            error_model=StatedErrors(*(function.stated.law.limits if function.stated else ())),
            deviance=-2 * summit.last.loglik,
            converged=summit.converged,
            notes=tuple(notes),
            bounds=bounds,
            scales=summit.last.slopes.scales,
            verdict=summit.verdict.value,
            iterations=summit.iterations,
            estimated=estimated,
            on_edge=bool(summit.on_edge.any()),
            unidentified=summit.unidentified,
            max_iter=self.max_iter,
        )


def _note_on_box(names: Sequence[str], start: Array, bounds: Array) -> Note:
    """Say how far a global search went in the parameters that lack a bound."""
    lower, upper = search_box(start, bounds)
    unbounded = np.flatnonzero(np.isinf(bounds).any(axis=0)).tolist()
    ranges = [f"{names[column]} from {lower[column]:.4g} to {upper[column]:.4g}" for column in unbounded]
    return Note(
        f"Where there were no bounds the search stayed near the start: {listing(ranges)}. A higher maximum may lie "
        "beyond that; give lower= and upper= to say where to look."
    )


def _check_written_out(request: Request, parameters: Collection[str]) -> None:
    """Refuse what can't be meant of a formula without a response: an offset, a sum, or a density as it stands."""
    root = parse_formula(request.formula)[1]
    if request.offset is not None:
        raise ModelError("a formula without a response has nothing to add an offset to; write it into the formula")
    opening = "a formula without a response is each row's log-likelihood"
    for call in (node for node in root.walk() if node.kind == "call" and node.value not in request.env):
        if call.value == "sum" and any(name in parameters for name in call.names()):
            raise call.error(f"{opening}, and ls.mle adds those up; leave out sum(), and any minus sign before it")
    if (density := _plain_density(root, request.env)) is not None:
        raise density.error(f"{opening}, and this density has no logarithm; put it in log(), or add log = TRUE")


def _plain_density(node: Node, env: Collection[str]) -> Node | None:
    """Return a density that is a summand or a factor of the whole expression, without having its logarithm taken."""
    name = canonical(node.value) if node.kind == "call" and node.value not in env else ""
    if name in RESPONSE_LAWS:
        flagged = any(
            each.label in _TRUE or (key == "log" and each.label == "1")
            for key, each in zip(node.keys, node.args, strict=True)
        )
        return None if flagged else node
    if node.kind == "call" and name != "ifelse":
        return None
    return next(filter(None, (_plain_density(each, env) for each in node.args)), None)


def mle(
    formula: str,
    data: object,
    start: Mapping[str, ParameterValue] | pd.Series,
    *,
    lower: ByParameter = None,
    upper: ByParameter = None,
    method: str = "newton",
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    env: Mapping[str, object] | None = None,
    max_iter: int = 500,
    seed: int = 0,
) -> MleFit:
    """Maximise any likelihood that a formula can state, and return an `MleFit`.

    Use it for a model that has no function of its own. The derivatives are exact, and the standard errors come from the
    observed information.

    Args:
        formula: A response and its density, as in "y ~ dnorm(a + b*x, exp(c))". The densities are R's, with R's
            arguments after the first: dnorm, dlnorm, dexp, dgamma, dweibull, dbeta, dt, dcauchy, dlogis, dchisq, dunif,
            dpois, dbinom, dnbinom and dgeom. Without a response it is each row's log-likelihood, as in "~
            log(p*dnorm(y, a, s) + (1 - p)*dnorm(y, b, s))", in which pnorm and the like may stand too. `a[g]` has a
            value for each group.
        data: As in `rq`.
        start: A dict of each parameter's starting value: a number, or for a parameter by group a list or a dict by
            level.
        lower, upper: As in `nls`.
        method: "newton", or one of SciPy's optimisers to run before Newton's steps. "bfgs" and "nelder_mead" climb from
            the start. "annealing" and "evolution" search for the highest of several maxima between the bounds. Where
            one is lacking they search as far as 10 times the start's size from it, and at least 10.
        weights: Each row's log-likelihood is multiplied by its weight, so the standard errors are as if the row
            occurred so many times. For sampling weights use `with_vcov("HC0")`.
        offset: This is added to the location of dnorm, dlogis or dcauchy. Write any other into the formula.
        subset, missing: As in `lm`.
        env: A dict of your own functions and constants that the formula uses. The functions are differentiated
            numerically.
        max_iter: The most Newton steps to take.
        seed: The seed of "annealing" and "evolution".

    Example:
        >>> cars = ls.dataset("cars")
        >>> fit = ls.mle("dist ~ dgamma(k, scale = b*speed/k)", cars, {"k": 1, "b": 1})
        >>> fit.coef.round(2).to_dict()
        {'k': 5.48, 'b': 2.63}
    """
    model = Mle(private_copy(start), private_copy(lower), private_copy(upper), method, max_iter, seed)
    request = make_request(formula, data, weights, offset, subset, missing, None, env, needs_response=False)
    return new_fit(model.fit(request), MleFit)
