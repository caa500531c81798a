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
    """Fit a zero-inflated model of counts by maximum likelihood. Arguments not listed here are as in `lm`.

    Args:
        formula: As "y ~ x | z": the terms of the counts, and after the bar those of the chance of a structural zero.
            Without a bar both parts have the same terms. The coefficients are named count_x and zero_z.
        family: "poisson" or "negative_binomial".
        link: That of the zero part: "logit", "probit", "cloglog" or "cauchit".
        theta: The shape of the negative binomial, if it is not to be estimated; 1 gives the geometric distribution.
        weights: How many cases each row stands for.
        offset: An offset for the count part. Either part may have its own in the formula.
        start: Coefficients to start from, in order or as a dict by name, which may also have "theta". The fit is then
            the maximum that they lead to, and no other is sought.
        max_iter: The most steps from each start.
    """
    model = ZeroInflatedModel(family=family, link=link, theta=theta, start=private_copy(start), max_iter=max_iter)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), TwoPartFit)
