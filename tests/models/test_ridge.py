import numpy as np
import pandas as pd
import pytest
from support import close, design_matrix, quietly, r_cases, r_data, simulated

import lsmodels as ls


def wide(rows=20, columns=50):
    x = np.random.default_rng(0).normal(size=(rows, columns + 1))
    return pd.DataFrame(x[:, 1:]).add_prefix("v").assign(y=x[:, 0] + x[:, 1:30].sum(axis=1) + 7)


@pytest.mark.parametrize(
    "formula, frame", [("y ~ x + z*g + I(x + z)", simulated()), ("y ~ . - w", wide().assign(w=np.arange(1, 21)))]
)
def test_closed_form(formula, frame):
    names, x = design_matrix(formula, frame)
    penalties = np.r_[0, 0, np.linspace(1, 3, len(names) - 2)]
    fit = ls.ridge(formula, frame, penalties, weights="w")
    gram = x.T @ (x * frame.w.to_numpy()[:, None])
    bread = np.linalg.inv(gram + np.diag(penalties))
    close(fit.coef, bread @ x.T @ (frame.w * frame.y))
    close(fit.effective_df, np.trace(bread @ gram))
    close(fit.vcov, frame.w @ fit.residuals**2 / (len(x) - fit.effective_df) * bread @ gram @ bread, 1e-7, 1e-12)
    close(fit.se, np.diag(fit.vcov) ** 0.5)
    root = frame.w.to_numpy() ** 0.5
    with quietly():
        stacked = ls.lstsq(
            np.vstack([x * root[:, None], np.diag(penalties**0.5)]), np.r_[frame.y * root, 0 * penalties]
        )
    close(fit.conditioning(), stacked.conditioning(), 1e-7)
    assert "biased" in fit.summary()


@r_cases("ridge")
def test_against_mass(case):
    close(ls.ridge(case.formula, r_data(case.data), case.options["penalty"], scale=True).coef, case.coef)


@pytest.mark.parametrize("frame", [wide(40, 25), wide()])
def test_chosen_penalties_are_minima(frame):
    def loo(penalty):
        return sum(
            (frame.y[k] - ls.ridge("y ~ .", frame.drop(k), penalty).predict(frame.loc[[k]])[k]) ** 2
            for k in frame.index
        )

    for rule, score in [("gcv", lambda penalty: ls.ridge("y ~ .", frame, penalty).gcv), ("loo", loo)]:
        best = ls.ridge("y ~ .", frame, rule).penalty
        assert score(best) <= min(score(best * 1.05), score(best / 1.05), score(1.0)) * (1 + 1e-6)


def test_no_penalty_is_least_squares_and_units_keep_their_digits():
    frame = simulated().assign(x=lambda d: d.x * 1e7, z=lambda d: d.z * 1e-5)
    close(ls.ridge("y ~ x + z", frame, 0).tidy().iloc[:, 1:], ls.lm("y ~ x + z", frame).tidy().iloc[:, 1:])
    close(ls.ridge("y ~ x + z", frame, 1e-25).coef, ls.lm("y ~ x + z", frame).coef, 1e-10)
    assert list(ls.ridge("y ~ x + g", frame, {"g": 2}).penalties) == [0, 0, 2, 2]
    with pytest.raises(ls.ModelError, match="not negative"):
        ls.ridge("y ~ x", frame, -1)
