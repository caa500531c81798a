import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close

import lsmodels as ls
from lsmodels import verify

REFERENCE = [verify.normal_equations, verify.gram_schmidt, verify.givens, verify.greville]


def test_example_3_4():
    problem = verify.zielke_problem(4096, 8, [2, 4, 6])
    assert problem.matrix[[0, 3, 7]].tolist() == [[4097] * 4 + [4096], [4100, 4100] + [4099] * 3, [4096] * 4 + [4095]]
    close(problem.condition, 1.06264e8, 1e-5)
    solution, responses, tangents = verify.responses(problem, [299, -30, -446, 217, 270, 13, -794, 255])
    assert solution.tolist() == [1154181.75, 71, -1044.5, -48, -1153441.75]
    close(
        responses[[0, 7]], [[136.25016, 176.9375, 787.25, 170655880], [417.74984, 377.0625, -233.25, -170655326]], 1e-7
    )
    assert (np.floor(np.log2(tangents)) - [-21, -3, 1, 19] < 2).all()

    def error(solve, b):
        return np.linalg.norm(solve(problem.matrix, b) - solution) / np.linalg.norm(solution)

    assert error(verify.normal_equations, responses[:, 0]) > 1e-5 and error(verify.gram_schmidt, responses[:, 0]) < 1e-8
    assert all(ls.lstsq(problem.matrix, b).coef.tolist() == solution.tolist() for b in responses.T)


@given(st.integers(0, 2**20), st.integers(3, 12), st.sets(st.integers(2, 12)))
def test_generalised_inverses_are_exact(z, n, deleted):
    problem = verify.zielke_problem(z, n, [row for row in deleted if row <= n])
    a = problem.matrix.astype(int).astype(object)
    assert (problem.exact_inverse @ a == np.eye(a.shape[1])).all()
    assert ((projector := a @ problem.exact_inverse) == projector.T).all()


@pytest.mark.parametrize("solver", REFERENCE)
def test_reference_solvers(solver):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(12, 4)), rng.normal(size=12)
    close(solver(a, b), np.linalg.lstsq(a, b, rcond=None)[0], 1e-11)


def test_slopes_are_near_table_3_3():
    solvers = {solver.__name__: solver for solver in REFERENCE} | {"ours": ls.lstsq}
    found = verify.verify(solvers, sizes=(4, 8, 16, 32), powers=range(0, 21, 2))
    slopes = found.slopes.xs("very small", level="angle")
    close(slopes["slope"][["normal_equations", "gram_schmidt"]], [1.69, 0.97], 0, 0.3)
    assert slopes["over_upper"]["gram_schmidt"] == 0 < slopes["over_upper"]["normal_equations"]
    assert found.errors.query("solver == 'ours' and angle != 'very large' and condition < 1e12")["error"].max() < 1e-15
    assert "greville, very large" in repr(found)
