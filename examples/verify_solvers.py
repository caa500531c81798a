"""Test six least-squares solvers on problems with known solutions, and draw their errors. This needs the plot extra.

A slope of 1 means that a solver loses a digit for each tenfold rise of the condition number. The picture is saved as
solvers.png in the current folder. docs/accuracy.md explains the method.
"""

import warnings

import numpy as np

import lsmodels as ls
from lsmodels import verify

solvers = {
    "normal equations": verify.normal_equations,
    "Greville": verify.greville,
    "modified Gram-Schmidt": verify.gram_schmidt,
    "Givens": verify.givens,
    "numpy.linalg.lstsq": lambda a, b: np.linalg.lstsq(a, b, rcond=None),
    "ls.lstsq": ls.lstsq,
}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ls.RankWarning)  # the worst matrices are singular to within rounding
    result = verify.verify(solvers)
print(result)
result.plot().savefig("solvers.png", dpi=110)
