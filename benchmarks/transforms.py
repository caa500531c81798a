"""What splines, polynomials and an interaction add to a fit, against `lm_tall` with as many rows.

Usage: python benchmarks/transforms.py
"""

from collections.abc import Iterator

import numpy as np
import workloads
from harness import Row, dearer, race, to_errors

import lsmodels as ls


def splines() -> Iterator[Row]:
    formula, frame = workloads.lm_splines()

    # The two sides are different models, so the check is against NumPy's QR of the whole matrix.
    fit = ls.lm(formula, frame)
    r = np.linalg.qr(np.column_stack([fit.model_matrix(), frame.y]), mode="r")
    sigma = abs(r[-1, -1]) / np.sqrt(len(frame) - len(fit.se))
    np.testing.assert_allclose(fit.se, sigma * np.linalg.norm(np.linalg.inv(r[:-1, :-1]), axis=1), rtol=1e-10)

    ours, plain = to_errors(ls.lm, formula, frame), to_errors(ls.lm, *workloads.lm_tall())
    yield dearer("lm_splines", "lm_tall", *race(ours, plain, (5, 5)))


if __name__ == "__main__":
    print(*next(splines()), sep=" | ")
