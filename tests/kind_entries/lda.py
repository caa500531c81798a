"""Linear discriminant analysis, and the equations that define its coefficients."""

import numpy as np
from objectives import Objective, columns
from scipy import special

from kind_entries import NO_COVARIANCE, Kind
from lsmodels.models.lda.model import lda


def bayes_rule(fit, data, m):
    """With S for the pooled covariance and d for the gap between two means, slopes b minimise b'Sb − 2·d'b.

    The intercept makes the log-odds at the midpoint of those means equal to the log-odds of the priors.
    """
    x, grade = m.array(columns(data)[:, 1:]), data.grade.to_numpy(int)
    cases = np.bincount(grade)
    means = np.array([x[grade == k].sum(axis=0) / cases[k] for k in range(3)])
    within = x - means[grade]
    gaps, midpoints = means[1:] - means[0], (means[1:] + means[0]) / 2
    prior_odds = m.log(m.array(cases[1:]) / cases[0])

    def value(parameters):
        at_midpoints, slopes = parameters.reshape(2, 5)[:, 0], parameters.reshape(2, 5)[:, 1:]
        spread = ((within @ slopes.T) ** 2).sum() / (len(data) - 3)
        return len(data) * (spread - 2 * (gaps * slopes).sum() + ((at_midpoints - prior_odds) ** 2).sum())

    def moved(parameters, sign):
        by_class = parameters.reshape(2, 5)
        intercepts = by_class[:, 0] + sign * (midpoints * by_class[:, 1:]).sum(axis=1)
        return np.column_stack([intercepts, by_class[:, 1:]]).ravel()

    moves = np.eye(5) / len(data) ** 0.5
    moves[1:, 1:] = np.linalg.inv(np.linalg.qr(within.astype(float), mode="r"))
    start = moved(fit.coef.to_numpy(), 1).astype(float)
    return Objective(value, start, np.kron(np.eye(2), moves), lambda found: moved(found, -1), (np.zeros(10),), 1.0)


KINDS = {
    "lda": Kind(
        lda,
        "grade ~ x + z + g",
        {},
        bayes_rule,
        (*NO_COVARIANCE, "loglik", "offset"),
        classical=False,
        slope="2:z",
        many_rows=16_000,
        equations=2,
        case_weights=True,
        classes=lambda eta: special.softmax(np.outer(eta, [0, 0.5, 1]), axis=1),
    )
}
