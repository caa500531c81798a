"""The joint draw of a mixed model's fixed and random effects, given its variances, for all chains at once.

Effects that are drawn apart hold each other in place: an intercept can't move while the groups' means are held. So the
largest grouping is eliminated level by level, and drawn in one block with the *shared* unknowns: the fixed effects and
all the groupings that are small enough. Each further large grouping has a block of its own with those, which mixes well
for crossed groups (Papaspiliopoulos, Roberts and Zanella 2020). Only cross-products are used, so a sweep reads no rows.

A level's effects are b = L·u, with u standard normal beforehand. The unknowns stand in the order of the groupings, each
level's side by side, and then the fixed effects.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.posterior.chains import accepted, draw_normal
from lsmodels.posterior.fixed_priors import FixedEffectPriors
from lsmodels.solvers.mixed.level_blocks import inverse_cholesky
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.mixed.system import PenalisedSystem
from lsmodels.solvers.rows import dense

MOST_BLOCK_WORK = 3e6  # products for one chain's block, above which a grouping is not shared: about a millisecond
FACTORISATION_COST = 3  # times the cube of the order, in such products
MOST_DENSE_ORDER = 200  # the cross-products of more unknowns are kept sparse


class EffectSampler:
    """The columns `x` and the `groupings`, which come largest first, are weighted, and so is `y`."""

    def __init__(
        self, x: Array, y: Array, groupings: Sequence[Grouping], stand_ins: Sequence[FixedEffectPriors]
    ) -> None:
        system, self._stand_ins, self.priors = PenalisedSystem(groupings), stand_ins, stand_ins[0]
        self.shapes, self._level_grams = system.shapes, system.diagonal_blocks()
        ends = np.cumsum([0, *(levels * size for levels, size in self.shapes)]).tolist()
        self.places = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self.size, self.fixed = ends[-1] + x.shape[1], slice(ends[-1], None)
        cross = sparse.csr_array(system.zt @ x)
        gram = sparse.csr_array(sparse.bmat([[system.gram, cross], [cross.T, sparse.csr_array(x.T @ x)]]))
        self._gram: Matrix = dense(gram) if self.size <= MOST_DENSE_ORDER else gram
        self._products, self._squares = np.append(system.zt @ y, y @ x), float(y @ y)

        # The groupings from this one on are shared.
        self._first_shared = next(
            (k for k in range(1, len(groupings)) if _block_work(ends[1], self.size - ends[k]) <= MOST_BLOCK_WORK),
            len(groupings),
        )
        self._shared = slice(ends[self._first_shared], None)
        self._shared_gram = dense(gram[self._shared, self._shared])
        self._crosses = [
            dense(gram[place, self._shared]).reshape(*shape, -1)
            for place, shape in zip(self.places[: self._first_shared], self.shapes, strict=False)
        ]

    def _unexplained(self, effects: Array, *left_out: slice) -> Array:
        """Return the products of all columns with the residuals, were the effects in some places zero."""
        others = effects.copy()
        for place in left_out:
            others[:, place] = 0.0
        products: Array = self._products - (self._gram @ others.T).T
        return products

    def residual_squares(self, effects: Array) -> Array:
        squares: Array = self._squares - (effects * (self._products + self._unexplained(effects))).sum(axis=1)
        return squares

    def of_grouping(self, effects: Array, grouping: int) -> Array:
        """Return one grouping's effects, as chains by levels by effects."""
        return effects[:, self.places[grouping]].reshape(len(effects), *self.shapes[grouping])

    def draw(self, effects: Array, roots: Sequence[Array], sigma: Array, rng: np.random.Generator) -> None:
        """Replace each chain's row of `effects` by a new draw, given its L for each grouping and its σ."""
        if not self.priors.is_normal:
            self.priors = self._stand_ins[int(rng.integers(len(self._stand_ins)))]
        for grouping in range(self._first_shared):
            place = self.places[grouping]
            own, shared = self._draw_block(grouping, self._unexplained(effects, place, self._shared), roots, sigma, rng)
            moves: Array | slice = slice(None)
            if not self.priors.is_normal:
                old = effects[:, self.fixed]
                new = shared[:, shared.shape[1] - old.shape[1] :]
                moves = accepted(self.priors.log_correction(new) - self.priors.log_correction(old), rng)
            effects[moves, place], effects[moves, self._shared] = own[moves], shared[moves]

    def _draw_block(
        self, grouping: int, products: Array, roots: Sequence[Array], sigma: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw the shared unknowns with the grouping's effects integrated out, and then those effects."""
        chains, (levels, size), scale = len(sigma), self.shapes[grouping], sigma[:, None, None]
        relative = roots[grouping] / scale
        # With the levels last: each level's I + LᵀZᵀZL/σ² has the inverse Cholesky factor W, and K is W·Lᵀ/σ.
        half = np.einsum("cji,ljk->ikcl", relative, self._level_grams[grouping])
        systems = np.einsum("ikcl,ckj->ijcl", half, relative) + np.eye(size)[:, :, None, None]
        w = inverse_cholesky(systems.reshape(size, size, -1)).reshape(systems.shape)
        k = np.einsum("ijcl,ckj->clik", w, relative)
        cross = (k * self._crosses[grouping] if size == 1 else k @ self._crosses[grouping]).reshape(
            chains, levels * size, -1
        )
        own = np.einsum("clik,clk->cli", k, self.of_grouping(products, grouping)).reshape(chains, 1, -1)

        precision = (self._shared_gram - cross.swapaxes(1, 2) @ cross) / scale**2
        linear = (products[:, None, self._shared] - own @ cross) / scale**2
        shared = self._draw_shared(precision, linear, roots, rng)
        standard = (
            own[:, 0] - (cross @ shared[..., None])[..., 0] + sigma[:, None] * rng.standard_normal(own[:, 0].shape)
        )
        return np.einsum("clik,cli->clk", k, standard.reshape(chains, levels, size)).reshape(chains, -1), shared

    def _draw_shared(self, precision: Array, linear: Array, roots: Sequence[Array], rng: np.random.Generator) -> Array:
        """Draw from the product of a normal likelihood and the priors. Random effects are drawn as their u."""
        order = precision.shape[1]
        random = np.arange(order - len(self.priors.linear))
        if len(random):
            spread = np.tile(np.eye(order), (len(precision), 1, 1))
            for grouping in range(self._first_shared, len(self.shapes)):
                place = self.places[grouping]
                by_level = np.arange(place.start, place.stop).reshape(self.shapes[grouping]) - self._shared.start
                spread[:, by_level[:, :, None], by_level[:, None, :]] = roots[grouping][:, None]
            precision, linear = spread.swapaxes(1, 2) @ precision @ spread, linear @ spread
            precision[:, random, random] += 1.0
        precision[:, len(random) :, len(random) :] += self.priors.precision
        linear[:, 0, len(random) :] += self.priors.linear
        drawn = draw_normal(precision, linear[:, 0], rng)
        return (spread @ drawn[..., None])[..., 0] if len(random) else drawn

    def regression_on(
        self, grouping: int, u: Array, effects: Array, rows: Array, columns: Array
    ) -> tuple[Array, Array]:
        """Return the normal equations for some entries of a grouping's L as coefficients, with its u held."""
        grams = self._level_grams[grouping][:, rows[:, None], rows]
        products = self.of_grouping(self._unexplained(effects, self.places[grouping]), grouping)
        factors = u[:, :, columns]
        return np.einsum("lij,cli,clj->cij", grams, factors, factors), (products[:, :, rows] * factors).sum(axis=1)


def _block_work(eliminated: int, shared: int) -> int:
    return (eliminated + FACTORISATION_COST * shared) * shared**2
