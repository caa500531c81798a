"""The AUC as the score of cross-validation, tuning and the stepwise search."""

import numpy as np
import pandas as pd
import pytest
from kinds import table
from support import close, fit_case, r_cases, r_data

import lsmodels as ls


@r_cases("held_out_auc")
def test_against_proc(case):
    fit = fit_case(ls.logit, case)
    found = ls.cross_validate(fit, np.arange(fit.nobs) % 5, loss="auc")
    close([*found.losses, found.estimate], [*case.by_fold, np.mean(case.by_fold)])
    assert found.larger_is_better and "AUC (larger is better)" in repr(found)
    with pytest.warns(ls.ModelWarning, match="biased low"):
        pooled = ls.cross_validate(fit, "loo", loss="auc")
    close([pooled.estimate, pooled.se], [case.leave_one_out, np.nan])


def test_the_largest_wins():
    data = table().assign(won=lambda frame: 1.0 * (frame.z + frame.w > 1.2))
    fit, chance = ls.lm("won ~ z", data), ls.lm("won ~ 1", data)
    compared = ls.cross_validate([chance, fit], 4, loss="auc", stratify=True).table
    assert compared.estimate.iloc[0] == 0.5 and compared.difference.iloc[1] > 0.3 and compared.p_value.iloc[1] < 0.05
    assert "z" in ls.step(chance, "~ x + z", criterion="cv", loss="auc", folds=3).coef
    # A heavy penalty leaves the column of large units in charge.
    ridge = ls.ridge("won ~ z + I(1000 * x)", data, 1.0)
    tuned = ls.tune(ridge, {"penalty": [1e7, 0.1]}, folds=3, outer=2, loss="auc", stratify=True)
    assert tuned.arguments == {"penalty": 0.1} and tuned.table.auc[1] > tuned.table.auc[0] and tuned.estimate > 0.8


def test_folds_with_one_class_do_not_count():
    data = pd.DataFrame({"x": np.arange(12.0), "y": [0, 0, 0, 0, 0, 1, 0, 1, 1, 0, 1, 1]})
    with pytest.warns(ls.ModelWarning, match="1 of 3 splits holds out only one outcome"):
        found = ls.cross_validate(ls.lm("y ~ x", data), np.arange(12) // 4, loss="auc")
    close([*found.losses, found.estimate], [np.nan, 3 / 4, 2 / 3, 17 / 24])
    with pytest.raises(ls.ModelError, match="binary"):
        ls.cross_validate(ls.lm("I(x / 11) ~ y", data), loss="auc")


def test_a_rows_own_trials_do_not_pull_the_auc_towards_a_half():
    data = r_data("menarche")
    successes, failures = data.Menarche.to_numpy(), (data.Total - data.Menarche).to_numpy()
    by_age = successes @ (np.cumsum(failures) - failures / 2) / (successes.sum() * failures.sum())
    fit = ls.logit("cbind(Menarche, Total - Menarche) ~ Age", data)
    close(ls.cross_validate(fit, 5, repeats=4, loss="auc").estimate, by_age, 0.005)
    with pytest.warns(ls.ModelWarning, match="biased low"):
        close(ls.cross_validate(fit, "loo", loss="auc").estimate, by_age)


def test_the_632_bootstrap_blends_it():
    fit = ls.logit("won ~ x + z + g + w", table())
    won = table().won == 1
    training = (fit.fitted[won].to_numpy()[:, None] > fit.fitted[~won].to_numpy()).mean()
    e0, plain, plus = (
        ls.cross_validate(fit, method=m, repeats=8, loss="auc").estimate for m in ("e0", ".632", ".632+")
    )
    close(plain, 0.632 * e0 + 0.368 * training)
    share = 0.632 / (1 - 0.368 * (training - e0) / (training - 0.5))
    close(plus, share * e0 + (1 - share) * training)
