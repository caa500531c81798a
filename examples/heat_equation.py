"""Data assimilation without a matrix: the first temperature of a plate, from noisy readings as it cools.

The problem is that of Arioli and Gratton (2008, section 5.2).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

import lsmodels as ls

SIDE, STEPS, SIGMA = 30, 8, 1e-3


def problem(seed: int = 0, power: float = 1.5) -> tuple[LinearOperator, np.ndarray, np.ndarray]:
    """The operator from the first state to all readings, the readings, and the true first state."""
    size, h = SIDE**2, 1 / (SIDE + 1)
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE)) / h**2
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

    x, y = np.meshgrid(*[h * np.arange(1, SIDE + 1)] * 2)
    truth = (np.sin(x / 4) * (x - 1) * np.sin(5 * y) * (y - 1) / 4).ravel()
    a = LinearOperator(((STEPS + 1) * size, size), forward, adjoint, dtype=float)
    return a, a @ truth + SIGMA * np.random.default_rng(seed).normal(size=a.shape[0]), truth


if __name__ == "__main__":
    a, readings, truth = problem()
    fit = ls.lstsq(a, readings)
    print(
        f"{fit.iterations} iterations; sigma is estimated as {fit.sigma:.3g}", fit.history.tail(3), sep="\n", end="\n\n"
    )
    print(fit.selected(["x0", "x465"]).assign(truth=truth[[0, 465]]))
