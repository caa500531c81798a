"""Between a generalised mixed model's design and its solver: the rows going in, and the estimates coming out."""

from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.errors import FitError, ModelError
from lsmodels.formula.terms import Terms
from lsmodels.inference.sandwich import rows_with_weight
from lsmodels.models.lmer.function import MixedFunction, RandomTerms, combined_keys
from lsmodels.models.lmer.problem import fitted_grouping, terms_by_grouping
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glmm.response import EstimatedThetaResponse, NegativeBinomialResponse, RowResponse
from lsmodels.solvers.glmm.solve import GlmmSolution, solve_glmm
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.mixed.reml import LEAST_DIAGONAL
from lsmodels.solvers.mixed.system import PenalisedSystem
from lsmodels.solvers.rows import Block, dense, shifted

MOST_POINTS = 20_000  # of a quadrature's grid; each takes a pass over the rows at every evaluation


class GlmerProblem:
    """The rows that have a weight and a trial. With `estimates_theta`, the family's own θ is of no account."""

    def __init__(self, design: FrameDesign, terms: Terms, family: Family, estimates_theta: bool, nodes: int) -> None:
        prior = family.prior_weights(design.responses())
        block = design.whole() if prior is None else design.block(np.flatnonzero(prior))
        self.width = sum(term.stop - term.start for term in design.recipe.terms_of_part(0))
        self.x = dense(block.x[:, : self.width])
        self.offset = np.zeros(len(self.x)) if block.offset is None else block.offset
        self.nodes = nodes

        kind = RowResponse if family.theta is None else NegativeBinomialResponse
        self.response = (EstimatedThetaResponse if estimates_theta else kind)(
            family, Block(None, block.y, block.weights)
        )
        unweighted = block._replace(y=self.response.y, weights=None)
        self.random = terms_by_grouping(design.recipe, terms, unweighted, has_residual=False)
        self.groupings = [random.in_block(unweighted, "known") for random in self.random]
        self.masks = [random.mask for random in self.random]
        self._check_nodes()
        self.design = design

    def _check_nodes(self) -> None:
        if self.nodes > 1 and len(self.random) > 1:
            raise ModelError(
                f"quadrature is for a single grouping, and this formula has {len(self.random)}; use nagq=1, which is "
                "Laplace's approximation"
            )
        size = len(self.masks[0])
        if self.nodes**size > MOST_POINTS:
            raise ModelError(
                f"nagq={self.nodes} for each of {size} effects makes a grid of {self.nodes**size:,} points; use at "
                f"most nagq={int(MOST_POINTS ** (1 / size))}"
            )

    def solve(self) -> GlmmSolution:
        return solve_glmm(self.x, self.offset, self.response, self.groupings, self.masks, self.nodes)

    def refit(self, x: Array, offset: Array | float = 0.0) -> GlmmSolution | None:
        """Fit other columns, with more `offset`. Return None unless the criterion reaches its minimum or its limit."""
        try:
            with np.errstate(all="ignore"):
                solved = solve_glmm(x, self.offset + offset, self.response, self.groupings, self.masks, self.nodes)
        except FitError:
            return None
        return solved if solved.minimum.converged else None

    def function(self, solved: GlmmSolution) -> MixedFunction:
        """Return the fitted function. The errors of the modes are those of the weighted linear mixed model at them."""
        mode, shift = solved.minimum.point.mode, solved.without_groups.shift
        weights, _ = self.response.weights(mode.terms, mode.eta, mode.shape)
        root_weights = np.sqrt(weights)[:, None]
        random = [self._with_empty_levels(each) for each in self.random]
        places = [np.searchsorted(every.keys, used.keys) for every, used in zip(random, self.random, strict=True)]
        system = PenalisedSystem(
            [
                Grouping(place[grouping.codes], len(each.keys), grouping.z * root_weights)
                for each, place, grouping in zip(random, places, self.groupings, strict=True)
            ]
        )
        spherical = system.split(np.zeros(system.z.shape[1]))
        for every, place, used in zip(spherical, places, solved.likelihood.system.split(mode.spherical), strict=True):
            every[place] = used
        eliminated = system.eliminate([t + LEAST_DIAGONAL * np.diag(t.diagonal() == 0) for t in solved.roots])
        zt_x = system.z.T @ (shifted(self.x, shift)[:, solved.kept] * root_weights)
        by_grouping = zip(random, solved.roots, spherical, eliminated.blocks, strict=True)
        return MixedFunction(
            solved.centred,
            shift,
            groupings=tuple(fitted_grouping(each, t, modes @ t.T, blocks) for each, t, modes, blocks in by_grouping),
            conditional=eliminated.conditional,
            effects_per_coefficient=eliminated.conditional.times(zt_x),
            sigma=1.0,
        )

    def _with_empty_levels(self, random: RandomTerms) -> RandomTerms:
        """Add the levels whose rows have weights but no trials. They are known, and their effects are zero."""
        design = self.design
        if design.row_counts.nobs == len(self.x):
            return random
        rows = rows_with_weight(design.weights)
        keys = combined_keys(random.variables, [design.groups[position][rows] for position in random.positions])
        return replace(random, keys=np.unique(keys))
