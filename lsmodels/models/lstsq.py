"""Least squares from a matrix, an operator, or the normal equations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lsmodels.common import ROUNDOFF, Matrix, check_choice, check_count, check_size
from lsmodels.design.interface import RowCounts
from lsmodels.design.matrix import MatrixDesign, as_matrix, as_vector, column_names, is_operator, matrix_design
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.models.iterative import fit_iteratively
from lsmodels.models.linear import LinearFit
from lsmodels.models.lm import METHODS
from lsmodels.models.shared.model import MOST_DENSE_VALUES, Model, emit_warnings
from lsmodels.notes import Note
from lsmodels.solvers.iterative.cgls import Stopping
from lsmodels.solvers.linear.dense import semidefinite_cholesky
from lsmodels.solvers.linear.reduction import Reduction
from lsmodels.solvers.linear.solve import assemble, solve_linear
from lsmodels.solvers.linear.sparse import factorise_gram
from lsmodels.solvers.rows import dense
from lsmodels.solvers.solution import Factorisation, Triangular


@dataclass(frozen=True, eq=False)
class Lstsq(Model):
    method: str = "auto"
    stopping: Stopping = Stopping()

    name: ClassVar[str] = "lstsq"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)

    def estimate(self, design: MatrixDesign) -> LinearFit:
        if self.method == "cgls":
            return fit_iteratively(self, design, self.stopping)
        return LinearFit._from(
            self, design, solve_linear(design, design.row_counts.nobs, self.method), self.stopping.sigma
        )


def _symmetric(matrix: Any, size: int | None, name: str) -> Matrix:
    matrix = as_matrix(matrix, name)
    if is_operator(matrix) or matrix.shape != (size or matrix.shape[0],) * 2 or not matrix.shape[0]:
        raise DataError(
            f"{name} must be a square matrix{f' of order {size:,}' if size else ''}, not of shape {matrix.shape}"
        )
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all() or (matrix.diagonal() < 0).any():
        raise DataError(f"{name} must be finite, with no negative number on its diagonal")
    unit = sparse.diags_array(1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)))
    if abs(unit @ (matrix - matrix.T) @ unit).max() > 1e-8:
        raise DataError(f"{name} must be symmetric")
    return (matrix + matrix.T) / 2


def _whitened(design: MatrixDesign, cov: Any) -> MatrixDesign:
    """Generalised least squares: with C = RᵀR, the rows of R⁻ᵀA and R⁻ᵀb have independent errors."""
    rows, width = design.shape
    cov = _symmetric(cov, rows, "cov")
    factor: Factorisation | None = None
    if sparse.issparse(cov):
        found = factorise_gram(cov, None)
        factor = found[0] if found and len(found[1]) == rows else None
    else:
        try:
            factor = Triangular(np.linalg.cholesky(cov).T)
        except np.linalg.LinAlgError:
            factor = None
    if factor is None:
        raise DataError("cov must be positive definite")
    a, root = design.x, factor
    if is_operator(a) or rows * width > MOST_DENSE_VALUES // 8:
        x = LinearOperator(
            a.shape, lambda v: root.forward(a @ v.ravel()), lambda v: a.T @ root.backward(v.ravel()), dtype=float
        )
    else:
        x = factor.forward(dense(a).T).T
    row_counts = RowCounts(
        rows,
        0,
        -factor.log_determinant,
        False,
        (Note("The errors are correlated: this is generalised least squares."),),
    )
    return replace(design, x=x, y=factor.forward(design.y), row_counts=row_counts, plain=design)


def lstsq(
    a: Any,
    b: Any,
    *,
    names: Sequence[str] | None = None,
    method: str = "auto",
    weights: Any = None,
    cov: Any = None,
    sigma: float | None = None,
    preconditioner: Any = "diagonal",
    rule: str = "adaptive",
    eta: float = 1e-8,
    delay: int = 20,
    max_iter: int | None = None,
) -> LinearFit:
    """Minimise ‖b − Ax‖. No intercept is added; a first column of ones counts as one.

    Args:
        a: An array, a DataFrame, a sparse matrix or a LinearOperator.
        b: The response.
        names: Of the coefficients; by default a DataFrame's columns, or x0, x1, ….
        method: "auto", "qr", "cholesky", "sparse" or "cgls". An operator is solved by CGLS.
        weights: Inversely proportional to the variances.
        cov: The covariance of the noise, up to a factor: dense, sparse, or its diagonal.
        sigma: The noise's standard deviation (the root of that factor), if it is known. Tests are then z and χ².
        preconditioner: For CGLS: None, "diagonal", "gauss_seidel", "incomplete_cholesky", or an operator, matrix or
            function that approximates the inverse of AᵀA.
        rule: When CGLS stops: "adaptive", or one of the published "F", "chi2", "chi2_estimated" and "energy".
        eta: A published rule stops when its value is at most this.
        delay: The steps over which a published rule estimates the error.
        max_iter: The most steps of CGLS.
    """
    if sigma is not None:
        check_size("sigma", sigma)
    if cov is not None and weights is not None:
        raise ModelError("give weights or cov, not both")
    if cov is not None and np.ndim(cov) == 1 and not sparse.issparse(cov):
        variances = as_vector(cov, pd.RangeIndex(len(cov)), "cov")
        if not (variances > 0).all():
            raise DataError("the variances in cov must be positive")
        weights, cov = 1 / variances, None
    stopping = Stopping(rule, eta, delay, sigma, max_iter, preconditioner)
    design = matrix_design(a, b, weights, names)
    design = design if cov is None else _whitened(design, cov)
    tuned = (rule, eta, delay, max_iter) != ("adaptive", 1e-8, 20, None) or not (
        isinstance(preconditioner, str) and preconditioner == "diagonal"
    )
    method = "cgls" if method == "auto" and (tuned or is_operator(design.x)) else method
    model = Lstsq(method, stopping)
    if method != "cgls" and tuned:
        raise ModelError(f'preconditioner, rule, eta, delay and max_iter are for method="cgls", not {method!r}')
    if method != "cgls" and is_operator(design.x):
        raise FitError(f'method={method!r} needs the entries of a; pass a matrix, or use method="cgls"')
    return emit_warnings(model.estimate(design))


def from_normal_equations(
    ata: Any, atb: Any, *, nobs: int, rss: float, names: Sequence[str] | None = None
) -> LinearFit:
    """The fit from AᵀA (dense or sparse), Aᵀb, the number of rows and the sum of squared residuals.

    It gives all that doesn't need the rows. `digits` allows for the squared condition number of AᵀA.
    """
    check_count("nobs", nobs)
    check_size("rss", rss, zero=True)
    gram = _symmetric(ata, None, "ata")
    width = gram.shape[0]
    products = as_vector(atb, pd.RangeIndex(width), "atb")
    if not np.isfinite(products).all():
        raise DataError("atb must be finite")
    factor: Factorisation
    if sparse.issparse(gram) and width > 500:
        if (found := factorise_gram(gram, None)) is None:
            raise DataError("ata is not positive semidefinite, so it can't be AᵀA")
        factor, kept, triangle, condition = found[0], found[1], None, found[0].inverse_norm
        effects = factor.forward(products[kept])
    else:
        gram = dense(gram)
        lengths = np.sqrt(gram.diagonal())
        kept, r = semidefinite_cholesky(gram, lengths)
        if (np.abs(r.T @ r - gram) > 1e-5 * np.outer(lengths, lengths)).any():
            raise DataError("ata is not positive semidefinite, so it can't be AᵀA")
        factor = Triangular(r[:, kept])
        effects, condition = factor.forward(products[kept]), float(np.square(factor.kappa_b * factor.norms).sum())
        triangle = np.block([[r, effects[:, None]], [np.zeros(width), math.sqrt(rss)]])
    if nobs < len(kept):
        raise DataError(f"ata has rank {len(kept)}, which takes more than nobs = {nobs} rows")
    reduction = Reduction("normal equations", factor, kept, effects, math.sqrt(rss), 2 * ROUNDOFF * condition, triangle)
    solved = assemble(reduction, width, nobs, None, 0.0)
    solved = replace(solved, solution=replace(solved.solution, squared=True))
    empty = MatrixDesign(
        np.zeros((0, width)), np.zeros(0), names=column_names(names, ata, width), row_counts=RowCounts(nobs)
    )
    return emit_warnings(replace(LinearFit._from(Lstsq("cholesky"), empty, solved), _design=None))
