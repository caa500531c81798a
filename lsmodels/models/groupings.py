"""Between a mixed model's design and its solver: the groupings, the scaling of the columns, and the fitted function."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from lsmodels.common import Array, Matrix, lazy, listing
from lsmodels.design.coding import Variable
from lsmodels.errors import DataError
from lsmodels.formula.bars import random_terms
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.identifiability import Undetermined, undetermined_variances
from lsmodels.models.shared.model import require_dense
from lsmodels.models.shared.surface import LinearSurface
from lsmodels.notes import Note
from lsmodels.solvers.linear.dense import qr_triangle
from lsmodels.solvers.linear.reduction import from_triangle
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows, response_less
from lsmodels.solvers.mixed.random_effects import Conditional, Grouping, incidence
from lsmodels.solvers.mixed.reml import Criterion
from lsmodels.solvers.mixed.search import Minimum
from lsmodels.solvers.rows import ArrayRows, Block, dense, pick, shifted
from lsmodels.solvers.solution import Root, Solution, UnreportedEffects, widen

SINGULAR = 1e-4  # a standard deviation below this, in units of σ and for effects of unit size, is zero


@dataclass(frozen=True, eq=False)
class RandomFactor:
    """A grouping with all its effects. Inside, `scaling` makes its columns orthonormal."""

    variables: tuple[Variable, ...]
    positions: tuple[int, ...]  # of those variables among a block's groups
    keys: Array  # of the combinations of their levels that occur, sorted
    columns: Array
    names: tuple[str, ...]
    mask: Array  # the free entries of T
    scaling: Array
    root: Array  # T
    effects: Array  # levels by effects, in the user's units
    spreads: Array  # their conditional standard deviations, over σ

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    @property
    def covariance(self) -> Array:
        """In the user's units, over σ²."""
        return self.scaling @ self.root @ self.root.T @ self.scaling.T

    @property
    def singular(self) -> bool:
        return bool(np.linalg.svd(self.root, compute_uv=False)[-1] < SINGULAR)

    def labels(self, keys: Array | None = None) -> list[str]:
        codes = np.unravel_index(self.keys if keys is None else keys, _sizes(self.variables))
        parts = (
            [variable.levels.labels[k] for k in at]
            for variable, at in zip(self.variables, codes, strict=True)
            if variable.levels
        )
        return [":".join(labels) for labels in zip(*parts, strict=True)]

    def grouping(self, block: Block, groups: str) -> Grouping:
        """`groups` is as in `encode_new_data`."""
        keys = _keys(self.variables, [block.groups[at] for at in self.positions])
        codes = np.minimum(
            keys if self.keys[-1] < len(self.keys) else np.searchsorted(self.keys, keys), len(self.keys) - 1
        )
        unseen = (self.keys[codes] != keys) | (groups == "none")
        if groups == "known" and (lost := unseen if block.weights is None else unseen & (block.weights > 0)).any():
            raise DataError(
                f"{self.label} has the level {listing(self.labels(np.unique(keys[lost])))}, which the fit never saw"
            )
        return Grouping(np.where(unseen, -1, codes), len(self.keys), dense(block.x[:, self.columns]) @ self.scaling)


def _sizes(variables: tuple[Variable, ...]) -> list[int]:
    return [len(variable.levels.labels) for variable in variables if variable.levels]


def _keys(variables: tuple[Variable, ...], codes: list[Array]) -> Array:
    keys = np.ravel_multi_index(tuple(codes), _sizes(variables), mode="clip")
    return np.where(np.min(codes, axis=0) < 0, -1, keys)


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedSurface(LinearSurface):
    """`centred` and `shift` are for the fixed effects, which are a block's first columns."""

    factors: tuple[RandomFactor, ...]
    conditional: Conditional
    carried: Array  # K·ZᵀX, for the shifted kept columns
    sigma: float
    groups: str = "known"

    def for_groups(self, groups: str) -> "MixedSurface":
        return replace(self, groups=groups)

    def gradient(self, block: Block) -> Matrix:
        return block.x[:, : len(self.centred)]

    def _above_origin(self, block: Block) -> Array:
        value = super()._above_origin(block._replace(x=self.gradient(block)))
        for factor in self.factors:
            codes = factor.grouping(block, self.groups).codes
            value += np.einsum("ij,ij->i", dense(block.x[:, factor.columns]), factor.effects[codes]) * (codes >= 0)
        return value

    def _unknown(self, block: Block) -> Array:
        """The standard deviation of the effects that have no BLUP."""
        groupings = ((factor.grouping(block, self.groups), factor.root) for factor in self.factors)
        return self.sigma * np.sqrt(sum(np.square(g.z @ root).sum(axis=1) * (g.codes < 0) for g, root in groupings))

    def errors(self, block: Block, gradient: Matrix, covariance: Covariance) -> Array:
        if self.groups == "none":
            return covariance.errors_of(gradient)
        z = incidence([factor.grouping(block, self.groups) for factor in self.factors])
        fixed = covariance.factorisation.whiten(gradient) - covariance.factorisation.forward(z @ self.carried)
        return np.hypot(
            self.sigma * np.sqrt(np.square(fixed).sum(axis=1) + self.conditional.variances(z)), self._unknown(block)
        )

    def scatter(self, block: Block) -> Array | float:
        return self._unknown(block) if self.groups == "none" else 0.0


def _factors(design: Any, model: Any, block: Block) -> list[RandomFactor]:
    """Terms with the same grouping become one factor with a block-diagonal T. The largest comes first."""
    recipe, rows = design.recipe, len(block.y)
    position = {variable.label: at for at, variable in enumerate(recipe.groups)}
    found: dict[frozenset[int], RandomFactor] = {}
    for side, term in enumerate(random_terms(model.terms(design.request)), 1):
        positions = tuple(position[node.label] for node in term.grouping)
        variables, nothing = tuple(recipe.groups[at] for at in positions), np.zeros((0, 0))
        keys = np.unique(_keys(variables, [block.groups[at] for at in positions]))
        empty = RandomFactor(variables, positions, keys, np.arange(0), (), nothing, nothing, nothing, nothing, nothing)
        factor, columns = (
            found.get(frozenset(positions), empty),
            np.arange(recipe.terms_of_part(side)[0].start, recipe.terms_of_part(side)[-1].stop),
        )
        names = tuple(recipe.names[at] for at in columns)
        if len(keys) < 2 or len(keys) * len(columns) >= rows:
            raise DataError(
                f"the grouping {factor.label} has {len(keys):,} levels in {rows:,} "
                "rows; a random effect needs at least "
                "two levels, and more rows than there are effects"
            )
        z = dense(block.x[:, columns]) * (1.0 if block.weights is None else np.sqrt(block.weights)[:, None])
        own = from_triangle(qr_triangle(z, block.y), None)
        if len(own.kept) < len(columns):
            raise DataError(f"the random effects {listing(names)} of {factor.label} depend on each other; drop one")
        found[frozenset(positions)] = replace(
            factor,
            columns=np.append(factor.columns, columns),
            names=factor.names + names,
            mask=linalg.block_diag(factor.mask, np.tri(len(columns))),
            scaling=linalg.block_diag(factor.scaling, own.factorisation.backward(np.eye(len(columns))) * rows**0.5),
        )
    return sorted(found.values(), key=lambda factor: -len(factor.keys) * len(factor.columns))


class MixedProblem:
    """The solver gets weighted rows, orthonormal fixed columns, and a response less its least-squares fit."""

    def __init__(self, design: Any, model: Any) -> None:
        require_dense(design, model.name)
        self.width, self.row_counts = (
            sum(term.stop - term.start for term in design.recipe.terms_of_part(0)),
            design.row_counts,
        )
        block = design.weighted()
        shift, self.origin = design.centre()
        self.shift = pick(shift, slice(0, self.width))
        root = np.ones(len(block.y)) if block.weights is None else np.sqrt(block.weights)
        x = shifted(dense(block.x[:, : self.width]), self.shift) * root[:, None]
        y = response_less(block, self.origin) * root
        self.response_norm = float(np.linalg.norm(y + self.origin * root))
        self.plain = reduce_rows(ArrayRows(x, y), least_squares_rows(0.0), None)[0]
        x = self.plain.factorisation.forward(x[:, self.plain.kept])
        self.factors = _factors(design, model, block)
        groupings = [(found := f.grouping(block, "known"))._replace(z=found.z * root[:, None]) for f in self.factors]
        self.criterion = Criterion(x, y - x @ self.plain.effects, groupings, [f.mask for f in self.factors], model.reml)
        self.constant = model.reml * self.plain.factorisation.log_determinant - design.row_counts.log_weights

    @lazy
    def undetermined(self) -> Undetermined:
        return undetermined_variances(self.criterion)

    def undetermined_notes(self) -> list[Note]:
        """Warnings of the variances that the data can't determine."""
        found, notes = self.undetermined, []
        if found.absorbed:
            text = (
                f"A variance of {listing([self.factors[k].label for k in found.absorbed])} can't be identified, "
                "because the fixed effects already fit its effects. Its value is arbitrary, and so are the standard "
                "errors of those fixed effects; keep the term as fixed or as random, not both."
            )
            notes.append(Note(text, "rank", about_tests=True))
        if found.confounded:
            parts = [f"{self.factors[k].label} ({listing(self.factors[k].names)})" for k in found.confounded]
            if found.with_residual:
                parts.append("the residual")
            text = (
                f"The variances of {' and '.join(parts)} can't be identified one by one: other values fit exactly as "
                "well. Drop a grouping that repeats another, or a slope that doesn't vary within its groups."
            )
            notes.append(Note(text, "rank"))
        return notes

    def changes(self, theta: Array) -> Array:
        """For `Satterthwaite`."""
        point = self.criterion.at(theta)
        assert point is not None
        whiten = np.linalg.inv(point.root) / math.sqrt(point.squares / self.criterion.df)
        return whiten @ self.criterion.sensitivities(point) @ whiten.T

    def result(self, minimum: Minimum) -> tuple[Solution, MixedSurface]:
        point = minimum.point
        system, plain, kept = self.criterion.system, self.plain.factorisation, self.plain.kept
        shift, triangle = pick(self.shift, kept), plain.r  # type: ignore[attr-defined]
        factor = Root(plain.backward(point.root), replace(plain, shift=shift).norms, shift)  # type: ignore[type-var]
        centred, sigma = plain.backward(self.plain.effects + point.coef), math.sqrt(point.squares / self.criterion.df)
        factors, spherical, norms, cross = [], [], [], []
        parts = zip(
            self.factors, point.roots, *map(system.split, (point.effects, point.pull, point.pulled)), strict=True
        )
        for (random, root, effects, pull, pulled), blocks, own in zip(
            parts, point.eliminated.blocks, system.diagonal_blocks(), strict=True
        ):
            spherical.append((pull @ root).ravel())
            norms.append(np.sqrt(1 + np.einsum("ai,lab,bi->li", root, own, root)).ravel())
            cross.append((root.T @ pulled).reshape(effects.size, len(kept)))
            root = np.where(np.abs(root) < SINGULAR, 0.0, root)
            alive = (random.scaling @ root).any(axis=1)
            spreads = np.sqrt(np.abs(np.einsum("ia,lab,ib->li", random.scaling, blocks, random.scaling)))
            factors.append(
                replace(random, root=root, effects=effects @ random.scaling.T * alive, spreads=spreads * alive)
            )
        unreported = UnreportedEffects(
            np.concatenate(spherical), np.concatenate(norms), -factor.unwhiten((np.vstack(cross) @ point.root).T).T
        )
        coef = widen(factor.unshift(centred) + self.origin * (kept == 0), kept, self.width)
        df = self.row_counts.nobs - len(kept) - len(point.theta) - 1
        solution = Solution(
            factor,
            coef,
            kept,
            point.squares**0.5,
            self.response_norm,
            sigma**2,
            df,
            unreported=unreported,
            stopping_error=minimum.stopping_error,
        )
        surface = MixedSurface(
            widen(centred, kept, self.width, 0.0),
            self.shift,
            self.origin,
            factors=tuple(factors),
            conditional=point.eliminated.conditional,
            carried=point.carried @ triangle,
            sigma=sigma,
        )
        return solution, surface
