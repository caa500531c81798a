"""The criterion of a linear mixed model with a single grouping, in closed form. The notation is that of reml.py.

V is then block diagonal. The rows of each level are reduced once to [R U], where RᵀR = ZᵀZ and RᵀU = Zᵀ[X y]. Those few
rows have the covariance I + RTTᵀRᵀ = LLᵀ, and all other rows are free of random effects. So L⁻¹ turns the model into
ordinary least squares, and no evaluation needs the data's rows, a sparse matrix, or a difference of large sums. The
Hessian is exact, and as cheap as the average information.

Arrays have the levels last, as in level_blocks.py, and the columns of a level's matrix first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.factorisation import Triangular, invert_upper
from lsmodels.solvers.mixed.level_blocks import (
    combine,
    inner_products,
    level_triangles,
    outer_sums,
    triangle_of,
    whitening,
)
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.random_effects import ConditionalCovariance, Grouping
from lsmodels.solvers.mixed.reml import ProfiledCriterion


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelElimination:
    """Each level's products at one θ. What only the final fit needs is found on demand.

    H is the level's part of ZᵀV⁻¹X·`coef_root`, and h is its part of ZᵀV⁻¹r over the root of rᵀV⁻¹r.
    """

    log_determinant: float  # of V
    t: Array
    loadings: Array  # RT
    zt_vinv_z: Array
    scores: Array  # [H h]
    fixed_squares: Array  # HHᵀ
    residual_squares: Array  # hhᵀ

    @lazy
    def _solver(self) -> tuple[Array, Array]:
        """For each level a matrix F with FᵀF = K, and FRᵀ."""
        inverse_root, orthonormal, _ = whitening(self.loadings)
        return self.t @ inverse_root, orthonormal

    def predict(self, reduced: Array) -> Array:
        """Return KRᵀ times these columns of each level's reduced rows, with a row for each column of Z."""
        root, orthonormal = self._solver
        return _by_effect(inner_products(inner_products(reduced, orthonormal), root.transpose(1, 0, 2)))

    @property
    def blocks(self) -> list[Array]:
        """As in `EliminatedSystem`."""
        return [self.conditional.first_alone]

    @lazy
    def conditional(self) -> ConditionalCovariance:
        k = outer_sums(self._solver[0])
        size, _, levels = k.shape
        return ConditionalCovariance(
            first_alone=np.ascontiguousarray(k.transpose(2, 0, 1)),
            cross=np.zeros((levels * size, 0)),
            later_root=np.zeros((0, 0)),
            factorisation=Triangular(np.zeros((0, 0))),
        )


class OneGroupingCriterion(ProfiledCriterion):
    """The criterion for one grouping with independent levels, and any number of effects in each.

    `moment_start` takes `y` to be the residual of least squares on `x`.
    """

    has_exact_hessian = True

    def __init__(self, x: Array, y: Array, groupings: Sequence[Grouping], masks: Sequence[Array], reml: bool) -> None:
        super().__init__(x, y, groupings, masks, reml)
        (self.grouping,) = groupings
        self.size = self.grouping.z.shape[1]
        self.triangles, self.within = level_triangles(self.grouping, x, y)
        self.level_products = inner_products(self.triangles, self.triangles[: self.size])  # Zᵀ[Z X y]
        # For each entry of θ, the matrix with a one in its place.
        self.places = np.eye(self.size**2)[np.flatnonzero(masks[0])].reshape(-1, self.size, self.size)
        self.patterns = np.maximum(self.places, self.places.transpose(0, 2, 1))  # and with one in its mirror image

    @lazy
    def gram_blocks(self) -> list[Array]:
        return [self.level_products[: self.size].transpose(2, 0, 1)]

    def conditional_residual(self, coef: Array, effects: Array) -> Array:
        codes, levels, z = self.grouping
        residual: Array = self.y - self.x @ coef
        for column, effect in zip(z.T, effects.reshape(levels, self.size).T, strict=True):
            residual -= column * effect.take(codes)
        return residual

    def _fit_at(self, theta: Array, roots: list[Array]) -> ProfiledFit | None:
        size, (t,) = self.size, roots
        loadings = combine(t.T, self.triangles[:size])
        inverse_root, _, log_determinant = whitening(loadings.transpose(1, 0, 2))
        whitened = inner_products(self.triangles, inverse_root)
        triangle = triangle_of(np.concatenate([self.within.T, whitened[size:].reshape(len(self.within), -1)], axis=1))
        pivots = triangle.diagonal()
        residual_norm = float(pivots[-1])  # of either sign
        penalised_rss = residual_norm * residual_norm
        if not (0 < penalised_rss < math.inf and pivots.all()):
            return None
        criterion = log_determinant + self._of_squares(penalised_rss)
        if self.reml:
            criterion += 2 * float(np.log(np.abs(pivots[:-1])).sum())

        inverse = invert_upper(triangle)  # [X y] times it is X·coef_root, and r over its norm
        products = inner_products(whitened, whitened[:size])
        scores = combine(inverse.T, products[size:])
        eliminated = LevelElimination(
            log_determinant=log_determinant,
            t=t,
            loadings=loadings,
            zt_vinv_z=products[:size],
            scores=scores,
            fixed_squares=outer_sums(scores[:-1]),
            residual_squares=scores[-1][:, None] * scores[-1],
        )
        expected = eliminated.zt_vinv_z - eliminated.fixed_squares if self.reml else eliminated.zt_vinv_z
        zt_vinv_r, zt_vinv_x = residual_norm * scores[-1].ravel("F"), _by_effect(products[size:-1])
        return ProfiledFit(
            theta=theta,
            roots=roots,
            eliminated=eliminated,
            criterion=criterion,
            penalised_rss=penalised_rss,
            coef=-residual_norm * inverse[:-1, -1],
            coef_root=inverse[:-1, :-1],
            find_k_zt_xy=lambda: eliminated.predict(self.triangles[size:]),
            zt_vinv_r=zt_vinv_r,
            zt_vinv_x=zt_vinv_x,
            related_r=zt_vinv_r,
            related_x=zt_vinv_x,
            expected=[expected.sum(axis=2)],
            observed=[self.df * eliminated.residual_squares.sum(axis=2)],
        )

    def information(self, fit: ProfiledFit) -> Array:
        level = fit.eliminated
        assert isinstance(level, LevelElimination)
        weights = np.zeros(self.within.shape)
        weights[-1] = self.df
        return self._curvature(fit, level, self.df * level.residual_squares, weights)

    def hessian(self, fit: ProfiledFit) -> Array:
        """With Vᵢ = ∂V/∂θᵢ, the determinants give −tr(P·Vᵢ·P·Vⱼ), where under ML P is V⁻¹. The squares give twice the
        average information, but with the part for estimating σ taken only once."""
        level = fit.eliminated
        assert isinstance(level, LevelElimination)
        partner = 2 * self.df * level.residual_squares - level.zt_vinv_z
        if self.reml:
            partner += 2 * level.fixed_squares
        weights = np.full(self.within.shape, float(self.reml))
        weights[-1] = weights[:, -1] = self.df
        return self._curvature(fit, level, partner, weights)

    def _curvature(self, fit: ProfiledFit, level: LevelElimination, partner: Array, weights: Array) -> Array:
        half = self.places @ level.t.T
        changes = half + half.transpose(0, 2, 1)  # of TTᵀ, by each entry of θ
        shared = _summed_forms(changes, level.scores)
        by_covariance: Array = _paired_traces(changes, level.zt_vinv_z, partner) - shared * weights.ravel() @ shared.T
        return by_covariance + self._second_order_term(fit)

    @lazy
    def pattern_products(self) -> tuple[Array, Array]:
        """The inner products of the matrices P·Z·Eᵢ·Zᵀ·P and P of inference/identifiability.py, as sums over
        their entries, and each one's with itself had there been no fixed effects."""
        patterns = self.patterns
        zt_z, zt_x = self.level_products[: self.size], self.level_products[self.size : -1]
        fixed_squares, shared = outer_sums(zt_x), _summed_forms(patterns, zt_x)
        products = np.full((len(patterns) + 1,) * 2, float(len(self.y) - len(zt_x)))
        products[:-1, :-1] = _paired_traces(patterns, zt_z, zt_z - 2 * fixed_squares) + shared @ shared.T
        products[-1, :-1] = products[:-1, -1] = np.einsum("iab,ab->i", patterns, (zt_z - fixed_squares).sum(axis=2))
        return products, np.append(_paired_traces(patterns, zt_z, zt_z).diagonal(), products[-1, -1])

    def moment_start(self) -> Array | None:
        """Return the θ at which the least-squares residuals' quadratic form in each of those matrices is what the model
        expects (Rao's MINQUE). None if that is no valid θ. With balanced groups it is about the minimum itself."""
        zt_y = self.level_products[-1]
        forms = np.append(np.einsum("iab,ab->i", self.patterns, zt_y @ zt_y.T), self.y @ self.y)
        try:
            *covariances, variance = np.linalg.solve(self.pattern_products[0], forms)
            if not variance > 0:
                return None
            t = np.linalg.cholesky(np.einsum("i,iab->ab", covariances, self.patterns) / variance)
        except np.linalg.LinAlgError:
            return None
        theta: Array = t[np.nonzero(self.masks[0])]
        return theta


def _by_effect(columns: Array) -> Array:
    """Return columns by effects by levels as a matrix with a row for each column of Z."""
    count, size, levels = columns.shape
    rows = np.empty((count, levels, size))
    for effect in range(size):  # NumPy's own transposition is slow when the last axis is short
        rows[:, :, effect] = columns[:, effect]
    return rows.reshape(count, levels * size).T


def _paired_traces(changes: Array, first: Array, second: Array) -> Array:
    """Return the sum over the levels of tr(Dᵢ·first·Dⱼ·second) for each two `changes` D. All are symmetric."""
    count, size, _ = changes.shape
    moments = first.reshape(size**2, -1) @ second.reshape(size**2, -1).T
    flat = changes.reshape(count, -1)
    traces: Array = flat @ moments.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1) @ flat.T
    return traces


def _summed_forms(changes: Array, columns: Array) -> Array:
    """Return a row for each of the `changes` D, with the entries of the sum over the levels of columnsᵀ·D·columns."""
    count, size, levels = columns.shape
    flat = columns.reshape(count * size, levels)
    moments = (flat @ flat.T).reshape(count, size, count, size).transpose(1, 3, 0, 2)
    forms: Array = changes.reshape(len(changes), -1) @ moments.reshape(size**2, count**2)
    return forms
