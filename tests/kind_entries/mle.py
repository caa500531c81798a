"""A likelihood by formula."""

import numpy as np
import objectives
from scipy import linalg

import lsmodels as ls
from kind_entries import Kind


def normal_likelihood(fit, data, m):
    """Minus twice the log-likelihood of y ~ dnorm(a[g] + b*x + c*z, s), less its constant."""
    columns = np.column_stack([np.eye(3)[data.g.map("abc".index).to_numpy(int)], data.x, data.z])
    x, y = m.array(columns), m.array(data.y)

    def value(coef):
        return (((y - x @ coef[1:]) / coef[0]) ** 2).sum() + len(y) * m.log(coef[:1] ** 2)[0]

    directions = linalg.block_diag(len(y) ** -0.5, np.linalg.inv(np.linalg.qr(columns, mode="r"))) * fit.coef["s"]
    return objectives.Objective(value, fit.coef.to_numpy(), directions, unit=1.0)


KINDS = {
    "mle": Kind(
        ls.mle,
        "y ~ dnorm(a[g] + b*x + c*z, s)",
        {"start": {"s": 2, "a": 3, "b": 1, "c": 0}},
        normal_likelihood,
        ("anova", "prediction", "leverages", "terms"),
        case_weights=True,
        counts_rows=True,
        variance=lambda fit: fit.coef["s"] ** 2,
        slope="c",
        many_rows=12_000,
    )
}
