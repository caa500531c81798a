"""The sparse factorisations behind known covariances, against dense arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pedigrees import flock, relationship, sparse_inverse
from scipy import sparse
from support import close

from lsmodels.solvers import supernodes
from lsmodels.solvers.mixed.sampled_inverse import PROBES, SampledInverse
from lsmodels.solvers.peeling import peel
from lsmodels.solvers.supernodal import SupernodalFactor


def check_factor(factor, inverse):
    identity = np.eye(len(inverse))
    close(factor.solve(identity), inverse, 0, 1e-11)
    root = factor.backward(identity)
    close(root @ root.T, inverse, 0, 1e-11)
    close(np.log(factor.pivots).sum(), -np.linalg.slogdet(inverse)[1], 0, 1e-10)


@settings(max_examples=25)
@given(st.integers(1, 60), st.floats(0, 0.15), st.sampled_from([0, 3, 32]), st.sampled_from([1, 5, 512]), st.booleans())
def test_any_plan_gives_the_factor_and_the_inverse(size, density, short, widest, joined):
    rng = np.random.default_rng(size)
    rows = sparse.csr_array(rng.normal(size=(size, size)) * (rng.random((size, size)) < density))
    matrix = sparse.csr_array(rows.T @ rows + sparse.eye_array(size))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"SHORT_COLUMN": short, "WIDEST_PANEL": widest, "PANEL_OVERHEAD": 1e3 * joined}.items():
            patch.setattr(supernodes, name, value)
        factor = SupernodalFactor(supernodes.FactorPlan(matrix), matrix)
    inverse = np.linalg.inv(matrix.toarray())
    check_factor(factor, inverse)
    close(factor.into_inverse(matrix).toarray(), inverse * (matrix.toarray() != 0), 0, 1e-12)


@settings(max_examples=15)
@given(st.integers(2, 80), st.integers(0, 1000))
def test_any_pedigree_peels(size, seed):
    """Generations overlap, parents may be unknown, and a plant may be selfed."""
    a = relationship(*np.random.default_rng(seed).integers(-1, np.arange(size), (2, size)))
    precision = np.linalg.inv(a)
    factor = peel(sparse.csr_array(np.where(np.abs(precision) > 1e-9, precision, 0.0)))
    check_factor(factor, a)
    close(factor.inverse_diagonal(), a.diagonal(), 1e-11)


@pytest.mark.parametrize("size", [2, 50])
def test_a_matrix_that_is_not_positive_definite(size):
    matrix = sparse.csr_array(np.ones((size, size)) - 0.1 * np.eye(size))
    with pytest.raises(np.linalg.LinAlgError):
        SupernodalFactor(supernodes.FactorPlan(matrix), matrix)


def test_a_sampled_trace_is_within_its_standard_error():
    matrix = sparse.csr_array(sparse_inverse(flock()[1])[0] + sparse.eye_array(80))
    inverse = np.linalg.inv(matrix.toarray())
    error = (2 * (np.square(inverse).sum() - np.square(inverse.diagonal()).sum()) / PROBES) ** 0.5
    close(SampledInverse(matrix).into_inverse(matrix).trace(), inverse.trace(), 0, 3 * error)
