"""Hurdle models: a binary model of whether a count is positive, and a truncated one of how large it then is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from lsmodels.design.request import PerRow, make_request
from lsmodels.fit.contract.model import private_copy
from lsmodels.fit.facade import new_fit
from lsmodels.models.two_part.fit import TwoPartFit
from lsmodels.models.two_part.model import Start, TwoPartModel
from lsmodels.solvers.zeros.processes import Hurdle
from lsmodels.solvers.zeros.search import TwoPartMaximum, maximise_hurdle
from lsmodels.solvers.zeros.starts import TwoPartProblem
from lsmodels.storage.declaration import stored


@stored("HurdleModel")
@dataclass(frozen=True, eq=False)
class HurdleModel(TwoPartModel):
    name: ClassVar[str] = "hurdle"

    @property
    def process(self) -> Hurdle:
        return Hurdle(self.link)

    def maximise(self, problem: TwoPartProblem) -> TwoPartMaximum:
        return maximise_hurdle(problem)


def hurdle(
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
    """Fit a hurdle model of counts by maximum likelihood, and return a `TwoPartFit`.

    One part says whether the count is positive, and the other how large it then is. A positive coefficient in the zero
    part means fewer zeros, which is the opposite of `zeroinfl`.

    Args:
        formula: As in "y ~ x | z": the terms of the positive counts, and after the bar those of the chance of a
            positive count. Without a bar both parts have the same terms. The coefficients are named count_x and zero_z.
        data: As in `rq`.
        family, link, theta, weights, offset: As in `zeroinfl`.
        subset, missing, contrasts, env: As in `lm`.
        start, max_iter: As in `zeroinfl`.

    Example:
        >>> fit = ls.hurdle("art ~ kid5 | ment", ls.dataset("bioChemists"))
        >>> fit.coef[["count_kid5", "zero_ment"]].round(2).to_dict()
        {'count_kid5': -0.04, 'zero_ment': 0.08}
    """
    model = HurdleModel(family=family, link=link, theta=theta, start=private_copy(start), max_iter=max_iter)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), TwoPartFit)
