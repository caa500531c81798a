"""Least squares without a matrix: find the first temperature of a plate from noisy readings as it cools.

`ls.lstsq` needs only the products with the matrix and with its transpose, which here run the heat equation. The problem
is that of Arioli and Gratton (2008, section 5.2).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

import lsmodels as ls

STEPS, SIGMA = 8, 1e-3


def problem(seed: int = 0, power: float = 1.5, side: int = 30) -> tuple[LinearOperator, np.ndarray, np.ndarray]:
    """Return the operator from the first state to all readings, the readings, and the true first state."""
    size, h = side**2, 1 / (side + 1)
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) / h**2
    cool = splu(sparse.csc_matrix(sparse.eye_array(size) + sparse.kronsum(second, second))).solve  # implicit Euler
    gains = np.arange(1, size + 1) ** power

    def forward(state: np.ndarray) -> np.ndarray:
        states = [state.ravel()]
        for _ in range(STEPS):
            states.append(cool(states[-1]))
        return (gains * states).ravel()

    def adjoint(readings: np.ndarray) -> np.ndarray:
        *earlier, total = gains * readings.reshape(-1, size)
        for reading in reversed(earlier):
            total = cool(total) + reading
        return total

    x, y = np.meshgrid(*[h * np.arange(1, side + 1)] * 2)
    truth = (np.sin(x / 4) * (x - 1) * np.sin(5 * y) * (y - 1) / 4).ravel()
    a = LinearOperator(((STEPS + 1) * size, size), forward, adjoint, dtype=float)
    return a, a @ truth + SIGMA * np.random.default_rng(seed).normal(size=a.shape[0]), truth


if __name__ == "__main__":
    a, readings, truth = problem(side=14)
    fit = ls.lstsq(a, readings)
    print(f"{a.shape[1]} temperatures from {a.shape[0]} readings, in {fit.iterations} iterations.")
    print(f"The noise is estimated as {fit.sigma:.5f}, and is truly {SIGMA}.\n")
    print("The first temperature at a corner and near the middle:")
    print(fit.selected(["x0", "x105"]).assign(truth=truth[[0, 105]]).to_string(float_format="{:.4g}".format))
