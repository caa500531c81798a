"""Cross-products by cell in extended precision, and the fits from them, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import lsmodels as ls
from lsmodels.solvers.linear import cell_products, extended

exact = np.vectorize(Fraction, otypes=[object])


def data(rows=400):
    rng = np.random.default_rng(0)
    x, z = 30 + rng.normal(size=rows), 1e9 * rng.standard_t(2, size=rows)
    weights = 10 ** rng.uniform(-6, 6, rows)
    weights[::9] = 0.0
    frame = pd.DataFrame({"x": x, "z": z, "w": weights, "o": rng.normal(size=rows), "y": x + rng.normal(size=rows)})
    return frame.assign(g=rng.choice(list("abc"), rows), h=rng.random(rows) < 0.5, wild=np.where(weights, z, 1e60))


def exact_cross_products(design, shift=None, origin=0.0):
    x = exact(design.whole().x) - (0 if shift is None else exact(shift))
    both = np.column_stack(
        [x, exact(design.y) - Fraction(origin) - (0 if design.offset is None else exact(design.offset))]
    )
    return (both.T if design.weights is None else both.T * exact(design.weights)) @ both


def exact_inverse(matrix):
    work = np.hstack([matrix, exact(np.eye(len(matrix)))])
    for pivot in range(len(matrix)):
        row = work[pivot] / work[pivot, pivot]
        work -= np.outer(work[:, pivot], row)
        work[pivot] = row
    return work[:, len(matrix) :]


CASES = [
    ("y ~ x * g + z", {}),
    ("y ~ x * g + wild", {"weights": "w", "offset": "o", "contrasts": "sum"}),
    ("y ~ 0 + h + g:x + z:h", {}),
    ("y ~ x + I(x^2) + I(x^3)", {}),
    ("I(1e7 * x + y) ~ x * g", {}),
]


@pytest.mark.filterwarnings("ignore::lsmodels.ModelWarning")
@pytest.mark.parametrize(("formula", "options"), CASES)
def test_one_pass_reaches_the_exact_solution(formula, options, monkeypatch):
    monkeypatch.setattr(extended, "LEAST_VALUES", 0)
    monkeypatch.setattr(extended, "MOST_SAMPLED_SHARE", np.inf)
    monkeypatch.setattr(cell_products, "PIECE_ROWS", 100)
    fit = ls.lm(formula, data(), **options)
    design = fit._result.design
    shift, origin = design.centre()
    assert extended.solve_extended(design, shift, origin) is not None

    expected = exact_cross_products(design, shift, origin)
    found = cell_products.cross_products_by_cell(design.by_cells(), shift, origin)
    lengths = np.sqrt(found.high.diagonal())
    assert (np.abs(exact(found.high) + exact(found.low) - expected) < 2.0**-70 * np.outer(lengths, lengths)).all()

    gram = exact_cross_products(design)
    inverse = exact_inverse(gram[:-1, :-1])
    coef = inverse @ gram[:-1, -1]
    variance = (gram[-1, -1] - coef @ gram[:-1, -1]) / fit.df_residual
    np.testing.assert_allclose(fit.coef, coef.astype(float), rtol=1e-14)
    np.testing.assert_allclose(fit.sigma, float(variance) ** 0.5, rtol=1e-15)
    np.testing.assert_allclose(fit.se, (variance * inverse.diagonal()).astype(float) ** 0.5, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::lsmodels.ModelWarning")
@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x * g + I(2 * x)", "y ~ x * g + I(z * 1e160)"])
def test_other_designs_are_left_to_the_usual_routes(formula, monkeypatch):
    monkeypatch.setattr(extended, "LEAST_VALUES", 0)
    monkeypatch.setattr(extended, "MOST_SAMPLED_SHARE", np.inf)
    design = ls.lm(formula, data())._result.design
    with np.errstate(all="ignore"):
        assert extended.solve_extended(design, *design.centre()) is None
