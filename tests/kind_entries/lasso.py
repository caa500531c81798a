"""The lasso at a given penalty, and an elastic net whose penalty is cross-validated."""

import numpy as np
from objectives import Objective, columns

from kind_entries import NO_COVARIANCE, Kind
from lsmodels.models.lasso.model import lasso

REFUSES = (*NO_COVARIANCE, "loglik", "anova", "nested", "aliasing")


def elastic_net(fit, data, m):
    """glmnet's objective, times twice the rows. Given the signs it is quadratic, and the corner is its minimum, if the
    conditions hold there."""
    x, y, coef = m.array(columns(data)), m.array(data.y), fit.coef.to_numpy()
    rows, alpha = len(y), fit.glance().alpha[0]
    spread = (((x - x.sum(axis=0) / rows) ** 2).sum(axis=0) / rows) ** 0.5
    y_spread = (((y - y.sum() / rows) ** 2).sum() / rows) ** 0.5
    l1, l2 = rows * fit.penalty * spread * alpha, rows * fit.penalty * spread**2 * (1 - alpha) / y_spread

    def value(coef):
        return ((y - x @ coef) ** 2).sum() + 2 * l1 @ np.abs(coef) + l2 @ coef**2

    def corner():
        used, exact = coef != 0, m.array(np.zeros(5))
        system = x[:, used].T @ x[:, used] + np.diag(l2[used])
        exact[used] = m.solve(system, x[:, used].T @ y - (l1 * np.sign(coef))[used])
        pulls = np.abs(x.T @ (y - x @ exact))  # the first penalty of a path is on a kink, but for its rounding
        holds = (exact * coef >= 0).all() and (pulls <= l1 * (1 + 1e-13))[~used].all()
        return exact if holds else None

    directions = np.linalg.inv(np.linalg.qr(columns(data), mode="r")) * fit.sigma
    return Objective(value, coef, directions, elsewhere=(np.zeros(5),), corner=corner)


KINDS = {
    "lasso": Kind(lasso, "y ~ x + z + g", {"penalty": 0.01}, elastic_net, REFUSES, classical=False, many_rows=20_000),
    "elastic_net": Kind(
        lasso, "y ~ x + z + g", {"alpha": 0.5, "folds": 3}, elastic_net, REFUSES, False, many_rows=20_000, routine=False
    ),
}
