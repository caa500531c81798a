"""The score and the observed information of a mixture, for Newton's method and the standard errors.

The information is what the rows would give if their components were known, less what is missing because they aren't
(Louis 1982). With gⱼ a row's score if it belongs to component j, and τⱼ its membership, the missing part is

    Σⱼ τⱼgⱼgⱼᵀ − ssᵀ,  where s = Σⱼ τⱼgⱼ is the row's score.

Derivatives are first taken by each component's *own* parameters: its coefficients, the entries of its whitener with the
diagonal as logarithms, and the logarithm of a multiple of its share. They are then added up into the *free* parameters:
all the coefficients, one whitener or each, and the log-odds of each share against the last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array, lazy
from lsmodels.solvers.likelihood.problem import Sums
from lsmodels.solvers.mixture.components import Components, MixtureRows, normalised, residuals_from
from lsmodels.solvers.mixture.em import JITTER, PULL
from lsmodels.solvers.threads import stop_if_cancelled

CHUNK_VALUES = 2**19  # 4 MB of scores at a time
LEAST_CHUNK_ROWS = 1_000  # with fewer, adding up the matrices would take longer than making them
NO_DOUBT = 1e-22  # a row whose second membership is under this has no information missing, up to rounding


class _Moments(NamedTuple):
    """Sums over the rows for each component, weighted by the memberships, of the columns x and the residuals r."""

    sizes: Array
    xx: Array
    rx: Array
    rr: Array


@dataclass(frozen=True, eq=False)
class FreeParameters:
    """The layout of a mixture's parameters in one vector, and the derivatives by those."""

    count: int  # of components
    responses: int
    width: int  # the number of columns
    equal_variances: bool

    @lazy
    def triangle(self) -> tuple[Array, Array]:
        """The row and the column of each of a whitener's entries."""
        rows, columns = np.tril_indices(self.responses)
        return rows, columns

    @lazy
    def on_diagonal(self) -> Array:
        return np.equal(*self.triangle)

    @property
    def coef_count(self) -> int:
        return self.count * self.responses * self.width

    @property
    def size(self) -> int:
        whiteners = 1 if self.equal_variances else self.count
        return self.coef_count + whiteners * len(self.on_diagonal) + self.count - 1

    @lazy
    def places(self) -> Array:
        """For each component, where its own parameters stand among the free ones. The last share's is past the end."""
        each, entries = np.arange(self.count)[:, None], len(self.on_diagonal)
        of_whiteners = self.coef_count + entries * each * (not self.equal_variances) + np.arange(entries)
        of_coef = np.arange(self.coef_count).reshape(self.count, -1)
        return np.hstack([of_coef, of_whiteners, self.size - self.count + 1 + each])

    def packed(self, components: Components) -> Array:
        entries = components.whiteners[:, *self.triangle]
        entries[:, self.on_diagonal] = np.log(components.precisions)
        log_odds = components.log_shares - components.log_shares[-1]
        free = np.empty(self.size + 1)
        free[self.places] = np.column_stack([components.coef.reshape(self.count, -1), entries, log_odds])
        return free[:-1]

    def unpacked(self, free: Array) -> Components:
        own, first_entry = np.append(free, 0.0)[self.places], self.responses * self.width
        entries, whiteners = own[:, first_entry:-1], np.zeros((self.count, self.responses, self.responses))
        entries[:, self.on_diagonal] = np.exp(entries[:, self.on_diagonal])
        whiteners[:, *self.triangle] = entries
        coef = own[:, :first_entry].reshape(self.count, self.responses, self.width)
        return Components(coef, whiteners, normalised(own[:, -1]))

    def sums(self, rows: MixtureRows, free: Array) -> Sums:
        """Return the log-likelihood, the score and the observed information."""
        components, own_count = self.unpacked(free), self.places.size
        logliks, moments, missing = [], [], np.zeros((own_count, own_count))
        step = max(CHUNK_VALUES // own_count, LEAST_CHUNK_ROWS)
        for first in range(0, len(rows), step):
            stop_if_cancelled()
            chunk = rows if step >= len(rows) else rows.take(slice(first, first + step))
            residuals = residuals_from(components.coef, chunk)
            log_density, memberships = components.posterior(residuals)
            logliks.append(log_density @ chunk.weights)
            moments.append(_moments(chunk, residuals, memberships))
            doubtful = np.flatnonzero((memberships > NO_DOUBT).sum(axis=0) > 1)
            if len(doubtful) < len(chunk):
                chunk = MixtureRows(chunk.x.take(doubtful, axis=1), chunk.y[:, :0], chunk.weights[doubtful])
                residuals, memberships = residuals.take(doubtful, axis=2), memberships.take(doubtful, axis=1)
            self._add_missing(missing, self._own_scores(components, chunk.x, residuals), memberships, chunk.weights)
        total = _Moments(*(np.sum(part, axis=0) for part in zip(*moments, strict=True)))
        information = self._tied(self._complete(components, total) - missing)
        return Sums(float(np.sum(logliks)), self._score(components, total), information)

    def score(self, rows: MixtureRows, free: Array) -> Array:
        """Return the score alone, which costs about one step of EM."""
        components = self.unpacked(free)
        residuals = residuals_from(components.coef, rows)
        return self._score(components, _moments(rows, residuals, components.posterior(residuals).memberships))

    def row_scores(self, rows: MixtureRows, free: Array) -> Array:
        """Return each row's score at a weight of 1, as rows by free parameters."""
        components = self.unpacked(free)
        residuals = residuals_from(components.coef, rows)
        own = self._own_scores(components, rows.x, residuals) * components.posterior(residuals).memberships[:, None]
        own[:, -1] -= components.shares[:, None]
        scores = np.zeros((self.size + 1, len(rows)))
        for places, of_component in zip(self.places, own, strict=True):
            scores[places] += of_component
        return scores[:-1].T

    def information_if_known(self, rows: MixtureRows, components: Components) -> Array:
        """Return the information that the rows would give if their components were known. It is positive definite."""
        sizes = components.shares * rows.weight
        xx = rows.cross_products(components.posterior_of(rows).memberships * rows.weights)
        xx += np.eye(self.width) * (PULL * rows.weight + JITTER * xx)
        rr = sizes[:, None, None] * (components.roots @ components.roots.swapaxes(1, 2))
        information = self._tied(self._complete(components, _Moments(sizes, xx, np.zeros(components.coef.shape), rr)))
        information[np.diag_indices(self.size)] *= 1 + JITTER * self.size
        return information

    def chain(self, components: Components) -> Array:
        """Return the derivative of each entry of each whitener by its parameter."""
        return np.where(self.on_diagonal, components.whiteners[:, *self.triangle], 1.0)

    def _own_scores(self, components: Components, x: Array, residuals: Array) -> Array:
        """Return gⱼ, as components by own parameters by rows."""
        whitened, first_entry = components.whitened(residuals), self.responses * self.width
        scores = np.empty((*self.places.shape, x.shape[1]))
        pulls = components.whiteners.swapaxes(1, 2) @ whitened
        for response in range(self.responses):
            own = slice(response * self.width, (response + 1) * self.width)
            np.multiply(pulls[:, response, None], x, out=scores[:, own])
            first = first_entry + response * (response + 1) // 2
            entries = scores[:, first : first + response + 1]
            np.multiply(-whitened[:, response, None], residuals[:, : response + 1], out=entries)
            entries[:, -1] = 1 + components.precisions[:, response, None] * entries[:, -1]
        scores[:, -1] = 1.0
        return scores

    def _add_missing(self, missing: Array, scores: Array, memberships: Array, weights: Array) -> None:
        """Add the information that some rows lack, by the own parameters. This overwrites their `scores`."""
        own_count = self.places.shape[1]
        scores *= np.sqrt(memberships * weights)[:, None]
        for position, own in enumerate(scores):
            block = slice(position * own_count, (position + 1) * own_count)
            missing[block, block] += own @ own.T
        scores *= np.sqrt(memberships)[:, None]
        flat = scores.reshape(self.places.size, -1)
        missing -= flat @ flat.T

    def _score(self, components: Components, moments: _Moments) -> Array:
        whiteners, sizes = components.whiteners, moments.sizes
        of_coef = (whiteners.swapaxes(1, 2) @ (whiteners @ moments.rx)).reshape(self.count, -1)
        of_entries = (
            sizes[:, None] * self.on_diagonal - self.chain(components) * (whiteners @ moments.rr)[:, *self.triangle]
        )
        own = np.column_stack([of_coef, of_entries, sizes - sizes.sum() * components.shares])
        return np.bincount(self.places.ravel(), own.ravel())[:-1]

    def _complete(self, components: Components, moments: _Moments) -> Array:
        """Return minus the Hessian by the own parameters, with the memberships held fixed."""
        (rows, columns), identity, blocks = self.triangle, np.eye(self.responses), []
        for w, chain, xx, rx, rr in zip(components.whiteners, self.chain(components), *moments[1:], strict=True):
            across = identity[columns, :, None] * (w @ rx)[rows, None] + w[rows, :, None] * rx[columns, None]
            across = -chain[:, None] * across.reshape(len(rows), -1)
            among_entries = np.equal.outer(rows, rows) * rr[np.ix_(columns, columns)] * np.outer(chain, chain)
            among_entries += np.diag(self.on_diagonal * chain * (w @ rr)[rows, columns])
            first_entry = across.shape[1]
            block = np.zeros((self.places.shape[1],) * 2)
            block[:first_entry, :first_entry] = np.einsum("ab,pq->apbq", w.T @ w, xx).reshape(first_entry, first_entry)
            block[first_entry:-1, :first_entry], block[:first_entry, first_entry:-1] = across, across.T
            block[first_entry:-1, first_entry:-1] = among_entries
            blocks.append(block)
        information: Array = linalg.block_diag(*blocks)
        shares, of_shares = components.shares, slice(len(blocks[0]) - 1, None, len(blocks[0]))
        information[of_shares, of_shares] = moments.sizes.sum() * (np.diag(shares) - np.outer(shares, shares))
        return information

    def _tied(self, by_own: Array) -> Array:
        """Turn a matrix of second derivatives by the own parameters into one by the free parameters."""
        places, size = self.places.ravel(), self.size + 1
        sums = np.bincount(np.add.outer(places * size, places).ravel(), by_own.ravel())
        return sums.reshape(size, size)[:-1, :-1].copy()


def _moments(rows: MixtureRows, residuals: Array, memberships: Array) -> _Moments:
    weights = memberships * rows.weights
    weighted = residuals * weights[:, None]
    xx = (rows.x * weights[:, None]) @ rows.x.T
    return _Moments(weights.sum(axis=1), xx, weighted @ rows.x.T, weighted @ residuals.swapaxes(1, 2))
