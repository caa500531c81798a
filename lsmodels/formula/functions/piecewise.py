"""Bases of piecewise polynomials, which every spline is turned into for its evaluation.

Between the breaks a and b, let u = (x − a)/(b − a) and v = (b − x)/(b − a). Each column of degree d is there a sum

    c₀·vᵈ + c₁·u·vᵈ⁻¹ + … + c_d·uᵈ

This is Bernstein's form, with the binomial coefficients taken into the c. Unlike powers of x it cancels no digits at a
high degree or far from zero, and a column that vanishes at a break is exactly zero there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.breaks import breaks_passed
from lsmodels.formula.pieces import filled_columns

MOST_GATHERED = 2**16  # coefficients; up to here it is quicker to give each row a copy of its own than to sort the rows


@dataclass(frozen=True, eq=False)
class Piecewise:
    """This is a basis whose columns are polynomials between the same breaks."""

    breaks: Array  # rising, and distinct
    coefficients: Array  # the c above: intervals by columns by powers of u
    beyond: str = "polynomial"  # how it goes on outside the breaks; or "linear", or "periodic"

    def combined(self, combinations: Array) -> "Piecewise":
        """Return the basis whose values are these times a matrix."""
        return Piecewise(self.breaks, combinations.T @ self.coefficients, self.beyond)

    def end_derivatives(self, order: int) -> Array:
        """Return a cubic basis's first or second derivatives, as columns by the lower and the upper end."""
        weights = np.array([-3.0, 1.0, 0.0, 0.0] if order == 1 else [6.0, -4.0, 2.0, 0.0])
        breaks = self.breaks
        at_lower = self.coefficients[0] @ weights / (breaks[1] - breaks[0]) ** order
        at_upper = self.coefficients[-1] @ weights[::-1] / (breaks[-2] - breaks[-1]) ** order
        return np.array([at_lower, at_upper]).T

    def at(self, x: Array) -> Array:
        """Return the basis at some values, as a column-major matrix. A missing value gives a row of NaN."""
        # All pieces go the same way, so that equal values are rounded alike.
        way = self._fill_by_row if len(x) * self.coefficients[0].size <= MOST_GATHERED else self._fill_by_interval
        return filled_columns(len(x), self.coefficients.shape[1], lambda piece, out: self._fill(way, x[piece], out))

    def _fill(self, fill_polynomials: Callable[[Array, Array], None], x: Array, out: Array) -> None:
        """Write the columns into the rows of `out`, and see to the values beyond the breaks."""
        lower, upper = self.breaks[0], self.breaks[-1]
        outside = () if self.beyond == "polynomial" else ((x < lower) | (x > upper)).nonzero()[0]
        if not len(outside):
            fill_polynomials(x, out)
            return
        is_above = x[outside] > upper
        ends = np.where(is_above, upper, lower)
        excess = x[outside] - ends
        within = x.copy()
        if self.beyond == "periodic":
            within[outside] = np.where(is_above, lower, upper) + np.fmod(excess, upper - lower)
            fill_polynomials(within, out)
        else:
            within[outside] = ends
            fill_polynomials(within, out)
            out[:, outside] += self.end_derivatives(1)[:, is_above.astype(np.intp)] * excess

    def _fill_by_row(self, x: Array, out: Array) -> None:
        """Evaluate the polynomials from a copy of each row's coefficients."""
        intervals = breaks_passed(x, self.breaks[1:-1], or_reached=True)
        coefficients = self.coefficients[intervals]
        products = _bernstein_products(x, self.breaks[intervals], self.breaks[1:][intervals], coefficients.shape[2] - 1)
        np.einsum("rct,tr->cr", coefficients, products, out=out)

    def _fill_by_interval(self, x: Array, out: Array) -> None:
        """Evaluate the polynomials with the rows in order of their intervals, each of which is then one product."""
        count, _, terms = self.coefficients.shape
        intervals = breaks_passed(x, self.breaks[1:-1], or_reached=True)
        intervals = intervals.astype(np.min_scalar_type(count), copy=False)  # short integers are sorted by counting
        order = intervals.argsort(kind="stable")
        bounds = intervals.take(order).searchsorted(np.arange(count + 1, dtype=intervals.dtype))
        sizes = bounds[1:] - bounds[:-1]
        starts, ends = self.breaks[:-1].repeat(sizes), self.breaks[1:].repeat(sizes)
        products = _bernstein_products(x.take(order), starts, ends, terms - 1)

        in_order = np.empty(out.shape)
        for interval in sizes.nonzero()[0].tolist():
            rows = slice(bounds[interval], bounds[interval + 1])
            np.matmul(self.coefficients[interval], products[:, rows], out=in_order[:, rows])
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        for source, target in zip(in_order, out, strict=True):
            source.take(places, out=target, mode="clip")  # the default mode goes through a copy


def _bernstein_products(x: Array, starts: Array, ends: Array, degree: int) -> Array:
    """Return vᵈ, u·vᵈ⁻¹, … as rows, given where each value's interval `starts` and `ends`, which are overwritten."""
    lengths = ends - starts
    products = np.empty((degree + 1, len(x)))
    u = np.divide(np.subtract(x, starts, out=starts), lengths, out=products[1])
    v = np.divide(np.subtract(ends, x, out=ends), lengths, out=ends)
    for power in range(2, degree + 1):
        np.multiply(products[power - 1], u, out=products[power])
    power_of_v = products[0]
    power_of_v[:] = v
    for power in range(degree - 1, 0, -1):
        products[power] *= power_of_v
        power_of_v *= v
    return products


def b_splines(all_knots: Array, degree: int) -> Piecewise:
    """Return all the B-splines on some knots, the boundary among them, by the recurrence of Cox and de Boor.

    An inner knot on a boundary adds a function that is zero everywhere; as in R it stays, and is aliased.
    """
    firsts = (all_knots[:-1] < all_knots[1:]).nonzero()[0]  # of each interval: its knot, and also its first B-spline
    # For each interval, the `degree` knots up to its start and as many from its end on, the boundary being repeated.
    near = all_knots.take(firsts + np.arange(1 - degree, degree + 1)[:, None], mode="clip")
    ends = near[degree - 1 : degree + 1]
    above_left = (ends[:, None] - near[:degree])[:, None]  # x − knot is linear: these are its factors of v and of u
    below_right = (near[degree:] - ends[:, None])[:, None]
    local = np.ones((1, 1, len(firsts)))  # powers of u, by the B-splines that aren't zero, by intervals
    for step in range(1, degree + 1):
        spans = near[degree : degree + step] - near[degree - step : degree]
        raised = np.zeros((2, step, step + 1, len(firsts)))  # the parts with a further v, and with a further u
        raised[:, :, :-1] = below_right[:, :, :step] / spans * local
        raised[:, :, 1:] += above_left[:, :, -step:] / spans * local
        local = np.zeros((step + 1, step + 1, len(firsts)))
        local[:-1] = raised[0]
        local[1:] += raised[1]
    coefficients = np.zeros((len(firsts), len(all_knots) + degree - 1, degree + 1))
    coefficients[np.arange(len(firsts))[:, None], firsts[:, None] + np.arange(degree + 1)] = local.T
    return Piecewise(np.concatenate([ends[0], all_knots[-1:]]), coefficients)


def cardinal_splines(knots: Array, *, periodic: bool) -> Piecewise:
    """Return the cubic splines that are one at a knot and zero at the others, as in Wood (2006, section 4.1).

    They have no curvature at the boundary, or else are `periodic`, in which case its two ends are one knot.
    """
    h = (knots[1:] - knots[:-1]) / (knots[-1] - knots[0])
    count = len(h) if periodic else len(knots)
    starts = np.arange(len(h))
    ends = (starts + 1) % count

    def joining(own: Array, shared: Array) -> Array:
        """Return the matrix to which each interval gives `own` at both its knots, and `shared` between them."""
        matrix = np.diag(np.bincount(starts, own, count) + np.bincount(ends, own, count))
        # Where two intervals of a cycle join the same two knots, the first alone counts, as in patsy.
        matrix[starts[-1], ends[-1]] = matrix[ends[-1], starts[-1]] = shared[-1]
        matrix[starts[:-1], ends[:-1]] = matrix[ends[:-1], starts[:-1]] = shared[:-1]
        return matrix

    # The slopes agree on both sides of a knot, which ties the curvatures at the knots to the values.
    free = slice(None) if periodic else slice(1, -1)
    values, curvatures = np.eye(count), np.zeros((count, count))
    curvatures[free] = np.linalg.solve(joining(h / 3, h / 6)[free, free], joining(-1 / h, 1 / h)[free])
    bend = (h * h / 6)[:, None]
    at_start, at_end = values[starts] - bend * curvatures[starts], values[ends] - bend * curvatures[ends]
    coefficients = np.stack([values[starts], 2 * at_start + at_end, at_start + 2 * at_end, values[ends]], axis=2)
    return Piecewise(knots, coefficients, "periodic" if periodic else "linear")
