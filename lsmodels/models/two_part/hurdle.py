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
    """Fit a hurdle model of counts by maximum likelihood. The other arguments are as in `zeroinfl`.

    Args:
        formula: As "y ~ x | z": the terms of the positive counts, and after the bar those of the chance of a positive
            count, so that the signs of zero_z are opposite to those of `zeroinfl`. Without a bar both parts have the
            same terms.
    """
    model = HurdleModel(family=family, link=link, theta=theta, start=private_copy(start), max_iter=max_iter)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), TwoPartFit)
