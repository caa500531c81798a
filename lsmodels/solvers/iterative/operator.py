"""Inference for a design that is too large to factorise, by solving with it wherever R would be used."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from lsmodels.common import Array, Matrix, lazy
from lsmodels.errors import FitError, ModelError
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.iterative.cgls import CglsRun, cgls
from lsmodels.solvers.iterative.preconditioners import column_lengths, named_preconditioner
from lsmodels.solvers.iterative.stopping import Stopping
from lsmodels.storage.declaration import stored


@stored("Operator", "lengths", "stopping", "shift", omitted=["a"])
@dataclass(frozen=True, eq=False)
class Operator(Factorisation):
    """A itself in the place of R, with a run of CGLS for each product.

    Since M·AᵀA·M = M, the matrix M·Aᵀ is a square root of M, as R⁻¹ is. A whitened row then has an entry for each row
    of A, and not for each column.

    Attributes:
        a: The weighted and shifted design, or None in a loaded fit.
        lengths: The lengths of its columns, which are only estimates if its entries can't be seen.
        stopping: The options of the runs.
    """

    a: Matrix | None
    lengths: Array
    stopping: Stopping
    shift: Array | None = None

    @staticmethod
    def of(a: Matrix, stopping: Stopping, shift: Array | None) -> "Operator":
        """Return the operator of a design that has been weighted, and had `shift` subtracted from its columns."""
        return Operator(a=a, lengths=column_lengths(a), stopping=stopping, shift=shift)

    @lazy
    def precondition(self) -> Callable[[Array], Array]:
        """The chosen preconditioner, as a function."""
        given = self.stopping.preconditioner
        if given is None or isinstance(given, str):
            return named_preconditioner(given, self.a, self.lengths)
        width = len(self.lengths)
        if hasattr(given, "shape") and given.shape != (width, width):
            raise ModelError(f"the preconditioner must be {width} by {width}, like the inverse of AᵀA")
        if callable(given):
            return given
        return lambda v: given @ v

    @property
    def norms(self) -> Array:
        if self.shift is None:
            return self.lengths
        # This is rough, since it takes the shifted columns to be orthogonal to the intercept.
        norms: Array = np.hypot(self.lengths, self.shift * self.lengths[0])
        return norms

    @property
    def small(self) -> bool:
        return False

    @property
    def kappa_b(self) -> Array:
        raise FitError(
            "every exact standard error of a large iterative fit takes a solve of its own; use selected(names) for "
            'some coefficients, or with_vcov("kfold") to approximate them all'
        )

    def exact_run(self, b: Array | None, extra: Array | float = 0.0) -> CglsRun:
        """Solve AᵀAx = Aᵀb + extra accurately, or raise a `FitError`. A `b` of None stands for zero."""
        if self.a is None:
            raise FitError('a saved iterative fit holds no matrix to solve with; save it after with_vcov("kfold")')
        if b is None:
            b = np.zeros(self.a.shape[0])
        run = cgls(self.a, b, self.precondition, self.stopping, exact=True, extra=extra)
        if not run.converged:
            raise FitError(
                "an iterative solve did not converge: the columns may be dependent; raise max_iter, or try another "
                "preconditioner="
            )
        return run

    def forward(self, rows: Array) -> Array:
        # With b = 0 the solution is M·row, and so the residual is −A·M·row.
        whitened = [-self.exact_run(None, row).residual for row in np.atleast_2d(rows)]
        if not whitened:
            return np.zeros((0, 1))
        return np.reshape(whitened, (*rows.shape[:-1], -1))

    def backward(self, z: Array) -> Array:
        solutions = [self.exact_run(column).x for column in np.atleast_2d(z.T)]
        return np.reshape(solutions, (*z.shape[1:], len(self.lengths))).T

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # `precondition` doesn't pickle
