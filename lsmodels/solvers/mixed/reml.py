"""The REML or ML criterion of a linear mixed model, profiled over the fixed effects and σ, with its derivatives.

The model is

    y = Xβ + Zb + ε,    b ~ N(0, σ²ΛΛᵀ),    ε ~ N(0, σ²I).

The effects of one level of a grouping have the covariance σ²TTᵀ, for a triangular root T, and Λ is block diagonal with
a copy of T for every level. The parameters θ are the entries of each grouping's T, free of bounds: a variance of zero,
or a correlation of ±1, is then an ordinary minimum. The code names its products after these:

    V = I + ZΛΛᵀZᵀ              the covariance of y, over σ²
    K = Λ(ΛᵀZᵀZΛ + I)⁻¹Λᵀ       the covariance of b given y and β, over σ², so that V⁻¹ = I − ZKZᵀ
    r = y − Xβ                  at the generalised least-squares estimate of β
    b = KZᵀr = Λu               the predicted effects, and the spherical effects u

The penalised residual sum of squares is rᵀV⁻¹r = ‖r − Zb‖² + ‖u‖². With df = n for ML, and n − p for REML, σ² is
estimated by that sum over df, and the criterion, −2 times the log-likelihood, is

    log|V| + df·(1 + log(2π·rᵀV⁻¹r/df)),    plus log|XᵀV⁻¹X| for REML.

Where a known matrix A relates the levels of a grouping, its effects have the covariance σ²·A⊗TTᵀ. Sums over its levels
then become forms in A, so a vector that is named *related* has been multiplied by A. Here A is the identity, and
related_criterion.py has the rest. A single grouping has a closed form, in one_grouping.py.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.mixed.profiled_fit import EffectEstimates, ProfiledFit
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.mixed.related_system import RelatedElimination
from lsmodels.solvers.mixed.system import EliminatedSystem, PenalisedSystem

# T's diagonal is kept at least this large, so that T can be inverted. A variance of its square is reported as zero.
LEAST_DIAGONAL = 1e-7
LEAST_UNIT = 0.1  # an entry of T is measured against the length of its row plus this, which gives zero a scale too


class ThetaEntry(NamedTuple):
    """The place of one entry of θ: whose T it is in, and where."""

    grouping: int
    row: int
    column: int


class ProfiledCriterion:
    """The criterion as a function of θ.

    `x` has orthonormal columns, and the rows are already weighted. `masks` say which entries of each T are free.
    """

    has_related_levels = False
    has_exact_hessian = False

    def __init__(self, x: Array, y: Array, groupings: Sequence[Grouping], masks: Sequence[Array], reml: bool) -> None:
        self.x = x
        self.y = y
        self.masks = masks
        self.reml = reml
        self.df = len(y) - x.shape[1] if reml else len(y)
        self.system = PenalisedSystem(groupings)
        self.entries = [
            ThetaEntry(grouping, row, column)
            for grouping, mask in enumerate(masks)
            for row, column in np.argwhere(mask).tolist()
        ]
        self.on_diagonal = np.array([entry.row == entry.column for entry in self.entries])
        self._free = [np.nonzero(mask) for mask in masks]  # the rows and the columns of each T's entries
        stops = itertools.accumulate(len(rows) for rows, _ in self._free)
        self._spans = [slice(stop - len(rows), stop) for stop, (rows, _) in zip(stops, self._free, strict=True)]

    @lazy
    def zt_xy(self) -> Array:
        """Zᵀ[X y]."""
        products: Array = self.system.zt @ np.column_stack([self.x, self.y])
        return products

    @lazy
    def xy_gram(self) -> Array:
        """The cross-products of [X y]."""
        xy = np.column_stack([self.x, self.y])
        gram: Array = xy.T @ xy
        return gram

    @lazy
    def gram_blocks(self) -> list[Array]:
        """For each grouping, each level's diagonal block of ZᵀZ."""
        return self.system.diagonal_blocks()

    @property
    def dense_order(self) -> int:
        """The order of what each evaluation must factorise, were that dense."""
        return self.system.later_effects

    @property
    def is_costly(self) -> bool:
        """Whether evaluations take so long that the search should start from the minimum of `rough`."""
        return False

    def rough(self) -> "ProfiledCriterion":
        """Return a quicker criterion with about the same derivatives. Its values may be NaN."""
        return self

    def relate(self, columns: Array) -> Array:
        """Return A·columns, which have a row for each random effect."""
        return columns

    def evaluate(self, theta: Array) -> ProfiledFit | None:
        """Return the fit at θ; None where rounding leaves no factorisation, as for variances beyond all proportion."""
        theta = np.where(self.on_diagonal & (np.abs(theta) < LEAST_DIAGONAL), LEAST_DIAGONAL, theta)
        try:
            return self._fit_at(theta, self.roots(theta))
        except np.linalg.LinAlgError:
            return None

    def _fit_at(self, theta: Array, roots: list[Array]) -> ProfiledFit | None:
        eliminated = self.system.eliminate(roots)
        estimates = self._estimates(eliminated.conditional.times(self.zt_xy))
        spherical = (np.linalg.solve(t, b.T) for t, b in zip(roots, self.system.split(estimates.effects), strict=True))
        penalty = sum(np.square(u).sum() for u in spherical)
        return self._profiled(theta, roots, eliminated, estimates, penalty, estimates.zt_vinv_r, estimates.zt_vinv_x)

    def _estimates(self, k_zt_xy: Array) -> EffectEstimates:
        """Return those that follow from KZᵀ times X and y, by generalised least squares."""
        xy_vinv_xy = self.xy_gram - self.zt_xy.T @ k_zt_xy
        coef_root = np.linalg.inv(np.linalg.cholesky(xy_vinv_xy[:-1, :-1])).T
        k_zt_x, k_zt_y = k_zt_xy[:, :-1], k_zt_xy[:, -1]
        coef = coef_root @ (xy_vinv_xy[:-1, -1] @ coef_root)
        effects = k_zt_y - k_zt_x @ coef
        vinv_r = self.conditional_residual(coef, effects)
        zt_vinv_x = self.zt_xy[:, :-1] - self.system.gram @ k_zt_x
        return EffectEstimates(coef, coef_root, effects, vinv_r, self.system.zt @ vinv_r, zt_vinv_x, k_zt_xy)

    def _profiled(
        self,
        theta: Array,
        roots: list[Array],
        eliminated: EliminatedSystem | RelatedElimination,
        estimates: EffectEstimates,
        penalty: float,
        related_r: Array,
        related_x: Array,
    ) -> ProfiledFit | None:
        """Return the fit with these parts, of which the `penalty` is ‖u‖²."""
        coef, coef_root, _, vinv_r, zt_vinv_r, zt_vinv_x, k_zt_xy = estimates
        penalised_rss = float(vinv_r @ vinv_r + penalty)
        if not 0 < penalised_rss < math.inf:
            return None
        criterion = eliminated.log_determinant + self._of_squares(penalised_rss)
        expected = eliminated.traces
        if self.reml:
            criterion -= 2 * float(np.log(coef_root.diagonal()).sum())
            # These are the traces of ZᵀV⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹Z, which is what estimating β takes from ZᵀV⁻¹Z.
            whitened = self.system.split(zt_vinv_x @ coef_root)
            related = whitened if related_x is zt_vinv_x else self.system.split(related_x @ coef_root)
            fixed_traces = [_by_own_effect(a) @ _by_own_effect(b).T for a, b in zip(whitened, related, strict=True)]
            expected = [trace - fixed for trace, fixed in zip(expected, fixed_traces, strict=True)]
        pairs = zip(self.system.split(zt_vinv_r), self.system.split(related_r), strict=True)
        return ProfiledFit(
            theta=theta,
            roots=roots,
            eliminated=eliminated,
            criterion=criterion,
            penalised_rss=penalised_rss,
            coef=coef,
            coef_root=coef_root,
            find_k_zt_xy=lambda: k_zt_xy,
            zt_vinv_r=zt_vinv_r,
            zt_vinv_x=zt_vinv_x,
            related_r=related_r,
            related_x=related_x,
            expected=expected,
            observed=[self.df / penalised_rss * a.T @ related_a for a, related_a in pairs],
        )

    def _of_squares(self, penalised_rss: float) -> float:
        """Return the criterion's term in rᵀV⁻¹r."""
        return self.df * (1 + math.log(2 * math.pi * penalised_rss / self.df))

    def roots(self, theta: Array) -> list[Array]:
        """Return each grouping's T."""
        roots = [np.zeros(mask.shape) for mask in self.masks]
        for t, free, span in zip(roots, self._free, self._spans, strict=True):
            t[free] = theta[span]
        return roots

    def conditional_residual(self, coef: Array, effects: Array) -> Array:
        """Return y − Xβ − Zb, which at the predicted effects is V⁻¹r."""
        residual: Array = self.y - self.x @ coef - self.system.z @ effects
        return residual

    def units(self, fit: ProfiledFit) -> Array:
        """Return the scale on which each entry of θ varies."""
        units = np.empty(len(self.entries))
        for t, (rows, _), span in zip(fit.roots, self._free, self._spans, strict=True):
            units[span] = np.hypot.reduce(t, axis=1, initial=0.0)[rows] + LEAST_UNIT
        return units

    def gradient(self, fit: ProfiledFit) -> Array:
        """Return the criterion's exact gradient by θ."""
        return self.by_theta(fit.slopes, fit.roots)

    def by_theta(self, slopes: Sequence[Array], roots: Sequence[Array]) -> Array:
        """Turn a function's derivatives by each grouping's TTᵀ into its gradient by θ."""
        return np.concatenate([2 * (slope @ t)[free] for slope, t, free in zip(slopes, roots, self._free, strict=True)])

    def effect_changes(self, fit: ProfiledFit) -> Array:
        """Return a column for each entry of θ: the derivative of ΛΛᵀ by it, times ZᵀV⁻¹r.

        Since b = ΛΛᵀZᵀV⁻¹r, that is how the effects would change if the residuals did not. Z times it is (∂V/∂θ)V⁻¹r.
        """
        return self._changes(fit.roots, fit.related_r)

    def _changes(self, roots: Sequence[Array], related_r: Array) -> Array:
        changes = np.zeros((len(related_r), len(self.entries)))
        changes_by_grouping = self.system.split(changes)
        related = self.system.split(related_r)
        for position, (grouping, row, column) in enumerate(self.entries):
            t = roots[grouping]
            dt_times_tt = np.zeros(t.shape)  # (∂T/∂θ)·Tᵀ
            dt_times_tt[row] = t[:, column]
            changes_by_grouping[grouping][:, :, position] = related[grouping] @ (dt_times_tt + dt_times_tt.T)
        return changes

    def information(self, fit: ProfiledFit) -> Array:
        """Return an approximate Hessian by θ: the average information, plus the exact term for V being quadratic in θ.

        With W the columns (∂V/∂θ)V⁻¹r, and P = V⁻¹ − V⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹, the average information is WᵀPW/σ², less
        the part that estimating σ accounts for.
        """
        changes = self.effect_changes(fit)
        zt_w = self.system.gram @ changes
        if isinstance(fit.eliminated, RelatedElimination):
            explained = fit.eliminated.explained_changes
        else:
            assert isinstance(fit.eliminated, EliminatedSystem)
            explained = zt_w.T @ fit.eliminated.conditional.times(zt_w)
        wt_vinv_w = changes.T @ zt_w - explained
        through_coef = changes.T @ fit.zt_vinv_x @ fit.coef_root
        wt_p_w = wt_vinv_w - through_coef @ through_coef.T
        wt_vinv_r = fit.zt_vinv_r @ changes
        through_sigma = np.outer(wt_vinv_r, wt_vinv_r) / fit.penalised_rss
        information: Array = self.df / fit.penalised_rss * (wt_p_w - through_sigma)
        return information + self._second_order_term(fit)

    def hessian(self, fit: ProfiledFit) -> Array:
        """Return the Hessian by θ, if the criterion `has_exact_hessian`."""
        raise NotImplementedError

    def _second_order_term(self, fit: ProfiledFit) -> Array:
        """Return the part of the Hessian that comes from ∂²(TTᵀ)/∂θ², which joins the entries in one column of a T."""
        term = np.zeros((len(self.entries), len(self.entries)))
        for slope, (rows, columns), span in zip(fit.slopes, self._free, self._spans, strict=True):
            term[span, span] = 2 * slope[rows[:, None], rows] * (columns[:, None] == columns)
        return term


def _by_own_effect(part: Array) -> Array:
    """Return a grouping's levels by effects by columns with a row for each of its effects."""
    return part.transpose(1, 0, 2).reshape(part.shape[1], -1)
