"""Zero-inflated counts: a mixture of structural zeros and a count distribution, which has zeros of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from lsmodels.design.request import PerRow, make_request
from lsmodels.fit.contract.model import private_copy
from lsmodels.fit.facade import new_fit
from lsmodels.models.two_part.fit import TwoPartFit
from lsmodels.models.two_part.model import Start, TwoPartModel
from lsmodels.solvers.zeros.processes import Inflation
from lsmodels.solvers.zeros.search import TwoPartMaximum, maximise_inflated
from lsmodels.solvers.zeros.starts import TwoPartProblem
from lsmodels.storage.declaration import stored


@stored("ZeroInflatedModel")
@dataclass(frozen=True, eq=False)
class ZeroInflatedModel(TwoPartModel):
    name: ClassVar[str] = "zeroinfl"

    @property
    def process(self) -> Inflation:
        return Inflation(self.link)

    def maximise(self, problem: TwoPartProblem) -> TwoPartMaximum:
        return maximise_inflated(problem)


def zeroinfl(
    formula: str,
    data: object,
    family: str = "poisson",
    *,
    link: str = "logit",
    theta: float | None = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    start: Start = None,
    max_iter: int = 200,
) -> TwoPartFit:
    """Fit a zero-inflated model of counts by maximum likelihood, and return a `TwoPartFit`.

    Each row is either a structural zero, which could not have been anything else, or an ordinary count, which may be
    zero too. A positive coefficient in the zero part means more zeros. If all zeros arise in one way, use `hurdle`.

    Args:
        formula: As in "y ~ x | z": the terms of the counts, and after the bar those of the chance of a structural zero.
            Without a bar both parts have the same terms. The coefficients are named count_x and zero_z.
        data: As in `rq`.
        family: The distribution of the counts: "poisson" or "negative_binomial".
        link: The link of the zero part: "logit", "probit", "cloglog" or "cauchit". That of the counts is the logarithm.
        theta: The θ in the negative binomial's variance μ + μ²/θ. By default it is estimated; 1 gives the geometric
            distribution.
        weights: The number of cases that each row stands for, as an expression over the columns, an array or a Series.
        offset: An offset for the count part, such as "log(exposure)". Either part may have its own `offset()` in the
            formula.
        subset, missing, contrasts, env: As in `lm`.
        start: Coefficients to start from, in order or as a dict by name, which may also have "theta". The fit is then
            the maximum that they lead to; by default it is the highest from several starts.
        max_iter: The most steps from each start.

    Example:
        >>> fit = ls.zeroinfl("art ~ kid5 | ment", ls.dataset("bioChemists"))
        >>> fit.coef[["count_kid5", "zero_ment"]].round(2).to_dict()
        {'count_kid5': -0.06, 'zero_ment': -0.17}
    """
    model = ZeroInflatedModel(family=family, link=link, theta=theta, start=private_copy(start), max_iter=max_iter)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), TwoPartFit)
