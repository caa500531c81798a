"""The model that `ls.zeroinfl` and `ls.hurdle` share: from a formula of two parts to its result."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from lsmodels.common import Array, check_choice, check_count, check_size, listing
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import Request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model
from lsmodels.formula.terms import Terms
from lsmodels.models.two_part.function import TwoPartErrors, TwoPartFunction
from lsmodels.models.two_part.notes import Examination
from lsmodels.models.two_part.response import whole_counts
from lsmodels.models.two_part.result import TwoPartResult, two_part_layout
from lsmodels.models.two_part.tests import PREFIXES
from lsmodels.solvers.likelihood.coordinates import Basis, prior_weights
from lsmodels.solvers.rows import Block
from lsmodels.solvers.zeros.coefficients import without_last
from lsmodels.solvers.zeros.processes import COUNT, LINKS, ZERO, Process
from lsmodels.solvers.zeros.search import TwoPartMaximum, maximise_from
from lsmodels.solvers.zeros.starts import TwoPartProblem
from lsmodels.storage.declaration import stored

Start = Mapping[str, float] | Sequence[float] | Array | None

_FAMILIES = ("poisson", "negative_binomial")
_OTHER_NAMES = {"negbin": 'family="negative_binomial"', "geometric": 'family="negative_binomial", theta=1'}  # pscl's


@stored(None, "family", "link", "theta", "start", "max_iter")
@dataclass(frozen=True, eq=False)
class TwoPartModel(Model[FrameDesign, TwoPartResult]):
    """A formula `y ~ counts | zeros`. With one part, that serves for both, offsets and all."""

    family: str = "poisson"
    link: str = "logit"
    theta: float | None = None
    start: Start = None
    max_iter: int = 200

    most_parts: ClassVar[int] = 2
    part_prefixes: ClassVar[tuple[str, ...]] = PREFIXES
    option_names: ClassVar[Mapping[str, str]] = {"link": "link_of_the_zeros"}

    def __post_init__(self) -> None:
        if isinstance(self.family, str) and self.family in _OTHER_NAMES:
            raise ModelError(f"for {self.family!r} write {_OTHER_NAMES[self.family]}")
        check_choice("family", self.family, _FAMILIES)
        check_choice("link, which is that of the zero part,", self.link, LINKS)
        check_count("max_iter", self.max_iter)
        if self.theta is None:
            return
        if self.family == "poisson":
            raise ModelError('theta is the shape of family="negative_binomial"; the Poisson has none')
        check_size("theta, unless it is None to have it estimated,", self.theta)

    @property
    @abstractmethod
    def process(self) -> Process:
        """How the zeros join the counts."""

    @abstractmethod
    def maximise(self, problem: TwoPartProblem) -> TwoPartMaximum:
        """Return the highest maximum that the kind's own starts lead to."""

    def absent_part(self, terms: Terms) -> str:
        return terms.right_text()

    def design_spec(self, request: Request) -> DesignSpec:
        parts = super().design_spec(request).main_part.parts
        return DesignSpec((parts[0], parts[-1]))

    def estimate(self, design: FrameDesign) -> TwoPartResult:
        design = replace(design, y=whole_counts(design, self.name))
        theta = math.inf if self.family == "poisson" else None if self.theta is None else float(self.theta)
        count, zero = self._basis(design, COUNT), self._basis(design, ZERO)
        problem = TwoPartProblem(design, self.process, count, zero, theta=theta, max_iter=self.max_iter)
        kept = problem.likelihood.coordinates.kept
        layout = two_part_layout(design.recipe, kept[kept < design.recipe.width])
        if self.start is None:
            found = self.maximise(problem)
        else:
            found = maximise_from(problem, self._start(problem, layout.names))

        function, reported = _fitted_function(problem, found), found.reported
        solution = reported.solution(design.row_counts.nobs - len(kept))
        zeros, expected_zeros = design.fold(partial(_zeros, function))
        return TwoPartResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=layout.names,
            solution=without_last(solution) if function.by_theta else solution,
            function=function,
            error_model=TwoPartErrors(),
            deviance=-2 * reported.loglik,
            converged=reported.converged,
            notes=tuple(Examination(design, layout, function, found).notes()),
            maximum=reported,
            full_maximum=found.maximum,
            theta_estimated=theta is None,
            iterations=reported.climb.iterations,
            zeros=zeros,
            expected_zeros=expected_zeros,
            cases=_cases(design.weights),
        )

    def _basis(self, design: FrameDesign, part: int) -> Basis:
        terms = design.recipe.terms_of_part(part)
        columns = np.arange(terms[0].start, terms[-1].stop) if terms else np.arange(0)
        weights = self.process.count_weights if part == COUNT else prior_weights
        return Basis.of(design, columns, intercept=bool(terms) and not terms[0].variables, weights=weights)

    def _start(self, problem: TwoPartProblem, names: tuple[str, ...]) -> Array:
        """Return the user's start in working coefficients. A dict may also have "theta", which is otherwise 1."""
        given = self.start if isinstance(self.start, Mapping) else {}
        for name in given:
            check_choice("each name in start", name, (*names, "theta"))
        values = [given.get(name, 0.0) for name in names] if given is self.start else self.start
        start, theta = np.array(values, dtype=float), given.get("theta", 1.0)
        if start.shape != (len(names),):
            raise ModelError(f"start needs a number for each coefficient, or a dict by name: {listing(names)}")
        check_size("theta in start", theta)
        further = [math.log(theta)] if problem.theta is None else []
        return problem.likelihood.coordinates.working(np.append(start, further))


def _fitted_function(problem: TwoPartProblem, found: TwoPartMaximum) -> TwoPartFunction:
    working, width = found.reported.working, problem.rows.shape[1]
    count, zero = (
        LinearFunction(*basis.centred(working[part], width))
        for basis, part in zip((problem.count, problem.zero), problem.likelihood.parts, strict=False)
    )
    by_theta = problem.theta is None and found.reported is found.maximum
    theta = float(np.exp(working[-1])) if by_theta else problem.theta or math.inf
    return TwoPartFunction(problem.process, count, zero, problem.count.coordinates.size, theta, by_theta)


def _zeros(function: TwoPartFunction, block: Block) -> tuple[float, float]:
    """Return how many zeros a block has, and how many it is expected to have."""
    weights = np.ones(len(block.y)) if block.weights is None else block.weights
    used = weights > 0
    return float(weights @ (block.y == 0)), float(weights[used] @ function.probabilities([0], block)[used, 0])


def _cases(weights: Array | None) -> int | None:
    return None if weights is None or (weights != np.rint(weights)).any() else int(weights.sum())
