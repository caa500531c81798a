"""Least squares from a matrix, an operator, or the normal equations."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lsmodels.common import ROUNDOFF, Array, Matrix, check_choice, check_count, check_size
from lsmodels.design.data.arrays import as_matrix, as_vector, column_names, is_operator
from lsmodels.design.interface import RowCounts
from lsmodels.design.matrix import MatrixDesign, matrix_design
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.contract.model import Model
from lsmodels.fit.facade import new_fit
from lsmodels.models.linear.direct import METHODS, DirectResult, LinearFit
from lsmodels.models.linear.iterative import fit_iteratively
from lsmodels.models.linear.minimum_norm import MinimumNormResult
from lsmodels.models.linear.result import LeastSquaresResult
from lsmodels.notes import Note
from lsmodels.solvers.constrained.minimum_norm import solve_minimum_norm
from lsmodels.solvers.factorisation import CholeskyFactorisation, Triangular
from lsmodels.solvers.iterative.stopping import Stopping
from lsmodels.solvers.linear.dense import semidefinite_cholesky
from lsmodels.solvers.linear.reduction import Reduction
from lsmodels.solvers.linear.solve import assemble, solve_linear
from lsmodels.solvers.linear.sparse import factorise_gram
from lsmodels.solvers.rows import dense
from lsmodels.storage.declaration import stored

SYMMETRY_TOLERANCE = 1e-8  # on the scale of correlations; a matrix that went through a file of 9 digits passes
# On the same scale, how far RᵀR may miss AᵀA. Dropping a nearly dependent column leaves about the root of the rounding.
SEMIDEFINITE_TOLERANCE = 1e-5
MOST_WHITENED_VALUES = 2**26  # 512 MB; whitening makes a design dense, so a larger one becomes an operator
LARGEST_DENSE_GRAM = 500  # columns; up to here a sparse AᵀA is factorised as dense, which keeps a triangle for tests

_NOT_CROSS_PRODUCTS = "ata is not positive semidefinite, so it can't be AᵀA"


@stored("Lstsq", "method", "stopping", "minimum_norm")
@dataclass(frozen=True, eq=False)
class Lstsq(Model[MatrixDesign, LeastSquaresResult]):
    method: str = "auto"
    stopping: Stopping = Stopping()
    minimum_norm: bool = False

    name: ClassVar[str] = "lstsq"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("minimum_norm", self.minimum_norm, (False, True))
        if self.minimum_norm and self.method not in ("auto", "qr"):
            raise ModelError(
                "minimum_norm=True needs the QR factorisation of a matrix, dense or sparse; omit method= and the "
                "options of CGLS, and for an operator use scipy.sparse.linalg.lsqr"
            )

    def estimate(self, design: MatrixDesign) -> LeastSquaresResult:
        if self.method == "cgls":
            return fit_iteratively(self, design, self.stopping)
        nobs, sigma = design.row_counts.nobs, self.stopping.sigma
        plain = None
        if not (self.minimum_norm and nobs < design.shape[1]):
            plain = solve_linear(design, nobs, self.method)
        if plain is not None and not (self.minimum_norm and len(plain.solution.kept) < design.shape[1]):
            return DirectResult.of(self, design, plain, sigma)
        solved, row_space = solve_minimum_norm(design, nobs)
        return MinimumNormResult.of(self, design, solved, sigma, row_space=row_space)


def _symmetric(given: Matrix, order: int | None, name: str) -> Matrix:
    """Return the user's matrix, made exactly symmetric, or refuse one that can't be a covariance of that order."""
    matrix = as_matrix(given, name)
    size = order or matrix.shape[0]
    if is_operator(matrix) or matrix.shape != (size, size) or not size:
        of_order = f" of order {order:,}" if order else ""
        raise DataError(f"{name} must be a square matrix{of_order}, not of shape {matrix.shape}")
    diagonal = matrix.diagonal()
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all() or (diagonal < 0).any():
        raise DataError(f"{name} must be finite, with no negative number on its diagonal")
    scaling = sparse.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)))
    if abs(scaling @ (matrix - matrix.T) @ scaling).max() > SYMMETRY_TOLERANCE:
        raise DataError(f"{name} must be symmetric")
    return (matrix + matrix.T) / 2


def _factorised_covariance(cov: Matrix) -> CholeskyFactorisation:
    if sparse.issparse(cov):
        factorised = factorise_gram(cov, None)
        if factorised is not None and len(factorised.kept) == cov.shape[0]:
            return factorised.factorisation
    else:
        with suppress(np.linalg.LinAlgError):
            return Triangular(np.linalg.cholesky(cov).T)
    raise DataError("cov must be positive definite")


def _whitened(design: MatrixDesign, cov: Matrix) -> MatrixDesign:
    """Return the design of generalised least squares: with C = RᵀR, the rows of R⁻ᵀA and R⁻ᵀb are independent."""
    a, (rows, width) = design.x, design.shape
    root = _factorised_covariance(_symmetric(cov, rows, "cov"))
    if design.is_operator or rows * width > MOST_WHITENED_VALUES:
        x = LinearOperator(
            a.shape, lambda v: root.forward(a @ v.ravel()), lambda v: a.T @ root.backward(v.ravel()), dtype=float
        )
    else:
        x = root.forward(dense(a).T).T
    note = Note("The errors are correlated: this is generalised least squares.")
    row_counts = RowCounts(rows, log_weights=-root.log_determinant, notes=(note,))
    return replace(design, x=x, y=root.forward(design.y), row_counts=row_counts, plain=design)


def _is_tuned(stopping: Stopping) -> bool:
    """Return whether the user changed any of the options of CGLS."""
    default = Stopping()
    if not isinstance(stopping.preconditioner, str):
        return True
    options = ("rule", "eta", "delay", "max_iter", "preconditioner")
    return any(getattr(stopping, name) != getattr(default, name) for name in options)


def lstsq(
    a: Matrix,
    b: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    method: str = "auto",
    weights: ArrayLike | None = None,
    cov: Matrix | None = None,
    sigma: float | None = None,
    preconditioner: str | Matrix | Callable[[Array], Array] | None = "diagonal",
    rule: str = "adaptive",
    eta: float = 1e-8,
    delay: int = 20,
    max_iter: int | None = None,
    minimum_norm: bool = False,
) -> LinearFit:
    """Minimise ‖b − Ax‖ for a matrix that you have built yourself, and return a `LinearFit`.

    No intercept is added; a first column of ones counts as one. A solution by conjugate gradients (CGLS) is an
    `IterativeFit`.

    Args:
        a: The matrix A: an array, a DataFrame, a sparse matrix or a LinearOperator.
        b: The response, with an entry for each row of A.
        names: The names of the coefficients; by default a DataFrame's columns, or x0, x1, ….
        method: "auto", "qr", "cholesky", "sparse" or "cgls". Under "auto", an operator or any option for CGLS chooses
            "cgls".
        weights: A weight for each row, inversely proportional to its variance.
        cov: The covariance of the noise, up to a factor: a dense or sparse matrix, or its diagonal. It takes the place
            of `weights`, and gives generalised least squares.
        sigma: The noise's standard deviation (the root of that factor), if it is known. Tests are then z and χ².
        preconditioner: For CGLS: None, "diagonal", "gauss_seidel", "incomplete_cholesky", or an operator, matrix or
            function that approximates the inverse of AᵀA.
        rule: When CGLS stops. "adaptive" goes on until the estimates are within a small part of a standard error of the
            exact solution. "F", "chi2", "chi2_estimated" and "energy" are published rules with a fixed `delay`, which
            may stop too early; "chi2" needs `sigma`.
        eta: A rule with a fixed delay stops when its value is at most this.
        delay: The number of steps over which such a rule estimates the error.
        max_iter: The most steps of CGLS. The default grows with the number of columns.
        minimum_norm: Where the columns are dependent, or outnumber the rows, give the shortest of all solutions, A⁺b,
            and not NaN for the later columns. Only what the data determines then has a standard error or a test.

    Example:
        >>> ls.lstsq([[1, 0], [1, 1], [1, 2]], [1, 2, 4]).coef.round(3).tolist()
        [0.833, 1.5]
        >>> ls.lstsq([[1, 1], [2, 2], [3, 3]], [2, 5, 6], minimum_norm=True).coef.round(3).tolist()
        [1.071, 1.071]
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
    stopping = Stopping(rule=rule, eta=eta, delay=delay, sigma=sigma, max_iter=max_iter, preconditioner=preconditioner)
    design = matrix_design(a, b, weights, names)
    if cov is not None:
        design = _whitened(design, cov)
    if method == "auto" and (_is_tuned(stopping) or design.is_operator):
        method = "cgls"
    model = Lstsq(method, stopping, minimum_norm)
    if method != "cgls" and _is_tuned(stopping):
        raise ModelError(f'preconditioner, rule, eta, delay and max_iter are for method="cgls", not {method!r}')
    if method != "cgls" and design.is_operator:
        raise FitError(f'method={method!r} needs the entries of a; pass a matrix, or use method="cgls"')
    return new_fit(model.estimate(design), LinearFit)


def _reduce_normal_equations(gram: Matrix, products: Array, rss: float) -> Reduction:
    """Return what a pass over the rows would have given."""
    width = gram.shape[0]
    factorisation: CholeskyFactorisation
    if sparse.issparse(gram) and width > LARGEST_DENSE_GRAM:
        if (factorised := factorise_gram(gram, None)) is None:
            raise DataError(_NOT_CROSS_PRODUCTS)
        factorisation, kept = factorised.factorisation, factorised.kept
        condition = factorised.factorisation.inverse_norm
        effects, triangle = factorisation.forward(products[kept]), None
    else:
        gram = dense(gram)
        lengths = np.sqrt(gram.diagonal())
        kept, r = semidefinite_cholesky(gram, lengths)
        if (np.abs(r.T @ r - gram) > SEMIDEFINITE_TOLERANCE * np.outer(lengths, lengths)).any():
            raise DataError(_NOT_CROSS_PRODUCTS)
        factorisation = Triangular(r[:, kept])
        condition = float(np.square(factorisation.kappa_b * factorisation.norms).sum())
        effects = factorisation.forward(products[kept])
        triangle = np.block([[r, effects[:, None]], [np.zeros(width), math.sqrt(rss)]])
    return Reduction(
        route="normal equations",
        factorisation=factorisation,
        kept=kept,
        effects=effects,
        residual_norm=math.sqrt(rss),
        error=2 * ROUNDOFF * condition,
        triangle=triangle,
    )


def from_normal_equations(
    ata: Matrix, atb: ArrayLike, *, nobs: int, rss: float, names: Sequence[str] | None = None
) -> LinearFit:
    """Make a least-squares fit from the cross-products AᵀA and Aᵀb alone, and return a `LinearFit`.

    The fit has all that doesn't need the rows: estimates, standard errors, tests and conditioning, but no residuals.
    Its digits allow for the condition number of AᵀA, which is the square of that of A.

    Args:
        ata: AᵀA, as a symmetric dense or sparse matrix.
        atb: Aᵀb, with an entry for each column.
        nobs: The number of rows of A.
        rss: The sum of squared residuals at the solution.
        names: The names of the coefficients; by default a DataFrame's columns, or x0, x1, ….

    Example:
        >>> fit = ls.from_normal_equations([[3, 3], [3, 5]], [7, 10], nobs=3, rss=1 / 6)
        >>> fit.coef.round(3).tolist(), fit.se.round(3).tolist()
        ([0.833, 1.5], [0.373, 0.289])
    """
    check_count("nobs", nobs)
    check_size("rss", rss, zero=True)
    gram = _symmetric(ata, None, "ata")
    width = gram.shape[0]
    products = as_vector(atb, pd.RangeIndex(width), "atb")
    if not np.isfinite(products).all():
        raise DataError("atb must be finite")
    reduction = _reduce_normal_equations(gram, products, rss)
    if nobs < len(reduction.kept):
        raise DataError(f"ata has rank {len(reduction.kept)}, which needs at least as many rows, but nobs is {nobs}")
    solved = assemble(reduction, width, nobs, None, 0.0)
    solved = replace(solved, solution=replace(solved.solution, squared=True))
    no_rows = MatrixDesign(
        np.zeros((0, width)), np.zeros(0), names=column_names(names, ata, width), row_counts=RowCounts(nobs)
    )
    return new_fit(DirectResult.of(Lstsq("cholesky"), no_rows, solved).changed(design=None), LinearFit)
