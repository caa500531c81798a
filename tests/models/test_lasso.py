"""The lasso and the elastic net against glmnet, and as users meet them."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import close, quietly, r_cases, r_data, simulated

import lsmodels as ls

CARS = ls.dataset("mtcars")
GRID = [2.0, 0.5, 0.1]


@r_cases("lasso")
def test_against_glmnet(case):
    """glmnet's own error sets the tolerance. Its threshold was 1e-24, and it is worst where the classes separate."""
    data = r_data(case.data)[: case.rows]
    fit = ls.lasso(case.formula, data, case.grid[case.shown[2]], **dict(case.options))
    assert list(fit.coef.index) == case.names and fit.converged
    close(fit.coef, case.coef[2], 1e-6)
    close(fit.deviance_explained, case.explained[2])
    close(fit.path.index, case.grid, 1e-10)
    close(fit.path.iloc[case.shown], case.coef, 1e-6)
    if case.folds:
        chosen = fit.update(penalty="1se", grid=case.cv_grid, folds=np.arange(len(data)) % case.folds)
        close([chosen.cv_curve.loss, chosen.cv_curve.se], [case.loss, case.se], 1e-6)
        close([chosen.cv_curve.loss.idxmin(), chosen.penalty], [case.least, case.one_se], 1e-10)
        close(chosen.coef, fit.path.iloc[np.argmin(np.abs(fit.path.index - case.one_se))], 1e-6)


def test_the_curve_is_that_of_cross_validate_on_the_same_folds():
    fit = ls.lasso("mpg ~ wt + hp + qsec", CARS, grid=GRID[::-1], folds=4, seed=3, weights="carb")
    assert list(fit.cv_curve.index) == GRID and fit.penalty == fit.cv_curve.loss.idxmin()
    close(fit.cv_curve.loss, [ls.cross_validate(fit.update(penalty=each), 4, seed=3).estimate for each in GRID])
    assert list(fit.cv_curve.selected) == list((fit.path != 0).sum(axis=1) - 1)


def test_labels_of_folds_follow_their_rows(tmp_path):
    data = simulated(40).assign(x=lambda d: d.x.where(d.index != 5))
    labels = pd.Series(list("abcd") * 10)
    fit = ls.lasso("y ~ x + z", data, grid=GRID, folds=labels.to_numpy())
    for same in (labels[::-1], list(labels.drop(5))):
        close(fit.update(folds=same).cv_curve, fit.cv_curve)
    half = np.arange(40) < 20
    held_out = ls.cross_validate(fit, half).predictions
    refits = ls.bootstrap(fit, 2, statistic=lambda refit: refit.cv_curve.loss).replicates
    assert refits.shape == (2, 3)
    close(held_out.loc[20:], fit.update(data=data[half]).predict(data[20:]))
    fit.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        assert '"folds": 4' in "".join(
            json.dumps(json.loads(archive.read(n))) for n in archive.namelist() if "json" in n
        )
    loaded = ls.load(tmp_path / "fit")
    assert loaded.cv_curve.equals(fit.cv_curve) and loaded.path.equals(fit.path)
    for wrong, message in [(labels.where(labels.index != 7), "missing in row 7"), ([1] * 40, "same"), ([1, 2], "40")]:
        with pytest.raises(ls.DataError, match=message):
            fit.update(folds=wrong)


def test_resampling_chooses_again_and_keeps_copies_together():
    """In noise with as many columns as rows, copies in different folds would make the smallest penalty win."""
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 31))).add_prefix("x").rename(columns={"x0": "y"})
    fit = ls.lasso("y ~ .", data, grid=[10, 0.1], folds=5)
    assert fit.selected == []
    found = ls.bootstrap(fit, 10, statistic=lambda refit: refit.penalty)
    assert (found.replicates[0] == 10).mean() > 0.7 and "shrunk towards zero" in found.notes[-1]
    assert fit.update(data=pd.concat([data, data])).penalty == 0.1  # rows that the user repeats are different rows
    empty, chosen = (ls.cross_validate(each, method="e0", repeats=5).losses for each in (fit.update(penalty=10), fit))
    assert np.isclose(chosen, empty).sum() >= 4
    penalties = ls.bootstrap(ls.lasso("mpg ~ .", CARS, folds=3), 4, statistic=lambda refit: refit.penalty).replicates
    assert penalties[0].nunique() == 4


def test_tune_over_alpha_and_penalty():
    tuned = ls.tune(ls.lasso("mpg ~ wt + hp", CARS, 1), {"alpha": [0.2, 1], "penalty": [0.1, 50]}, folds=3, outer=None)
    assert tuned.arguments["penalty"] == 0.1
    close(tuned.best.coef, ls.lasso("mpg ~ wt + hp", CARS, **tuned.arguments).coef)


@pytest.mark.parametrize("family, response", [("gaussian", "mpg"), ("binomial", "vs"), ("poisson", "carb")])
def test_no_penalty_and_a_huge_one(family, response):
    formula = f"{response} ~ wt + hp"
    plain = ls.glm(formula, CARS, family)
    for options in ({"penalty": 0}, {"penalty": 1e-14}, {"penalty": 5, "penalty_factor": [0, 0]}):
        fit = ls.lasso(formula, CARS, family=family, **options)
        close([*fit.coef, fit.deviance, fit.null_deviance], [*plain.coef, plain.deviance, plain.null_deviance], 1e-10)
        close(fit.conditioning().relative, plain.conditioning().relative, 1e-5)
    empty = ls.lasso(formula, CARS, 1e300, family=family)
    assert empty.selected == [] and empty.rank == 1 and empty.conditioning().digits[1:].isna().all()
    close(empty.fitted, CARS[response].mean())
    assert "No coefficients were selected" in empty.update(". ~ . - 1").summary()


def test_alpha_zero_is_ridge():
    fit = ls.lasso("mpg ~ .", CARS, 2.0, alpha=0)
    ridge = ls.ridge("mpg ~ .", CARS, 2.0 * 32 / CARS.mpg.std(ddof=0), scale=True)
    close([*fit.coef, fit.df_residual, fit.sigma], [*ridge.coef, ridge.df_residual, ridge.sigma], 1e-11)


def test_a_solution_that_is_not_unique():
    data, alone = CARS.assign(tons=CARS.wt * -0.45, copy=CARS.gear), ls.lasso("mpg ~ wt + hp", CARS, 1)
    with pytest.warns(ls.RankWarning, match="not unique: tons could take over from wt with"):
        fit = ls.lasso("mpg ~ wt + hp + tons", data, 1)
    close(fit.coef, [*alone.coef, 0], 1e-12)
    assert not fit.path.tons.any()
    shared = fit.update(alpha=0.5).coef
    close(shared.wt, -0.45 * shared.tons, 1e-12)
    assert ls.lasso("mpg ~ wt + hp + gear + copy", data, 2).notes == ()  # both are zero in every solution
    for options in ({"penalty": 0}, {"penalty": 0.1, "penalty_factor": {"wt": 0, "tons": 0}}):
        with pytest.warns(ls.RankWarning, match="without a penalty.*zero: tons"):
            assert ls.lasso("mpg ~ wt + hp + tons", data, **options).selected == ["wt", "hp"]


def test_constant_columns_and_responses():
    data = CARS.assign(tenth=0.1, flat=3.0)
    assert "zero: tenth" in ls.lasso("mpg ~ wt + tenth", data, 0.1, alpha=0).notes[0]
    with pytest.warns(ls.ModelWarning, match="keep the formula's intercept"):
        assert ls.lasso("mpg ~ wt + tenth - 1", data, 0.1).selected == ["wt"]
    close(ls.lasso("flat ~ wt", data, folds=3).coef, [3, 0])
    close(ls.lasso("mpg ~ 1", data, folds=3).coef, [CARS.mpg.mean()])
    with pytest.raises(ls.DataError, match="is 0 in every row"):
        ls.lasso("I(0 * am) ~ wt", data, family="poisson")


def test_separation():
    data = CARS.assign(heavy=CARS.wt > 3.3)
    slopes = [ls.lasso("heavy ~ wt + hp", data, penalty, family="binomial") for penalty in (1e-3, 1e-14)]
    assert all(fit.converged for fit in slopes) and 0 < slopes[0].coef.wt < slopes[1].coef.wt
    with pytest.warns(ls.SeparationWarning, match="use a penalty above 0"):
        assert not slopes[0].update(penalty=0).converged
    with pytest.raises(ls.FitError, match="separation by wt.*penalty_factor above 0"):
        slopes[0].update(penalty_factor={"wt": 0})


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_single_event(family):
    with pytest.warns(ls.ModelWarning, match="Only 3 folds of 4"):
        fit = ls.lasso("I(carb == 8) ~ wt + qsec", CARS, family=family, folds=4, grid=[0.1, 0.01])
    assert fit.converged and np.isfinite(fit.cv_curve).all(axis=None)


def test_few_rows():
    assert "leave-one-out" in ls.lasso("mpg ~ wt + hp", CARS[:4], grid=GRID).summary()
    with pytest.raises(ls.FitError, match="on 2 rows; give it as a number"):
        ls.lasso("mpg ~ wt + hp", CARS[1:3])
    close(ls.lasso("mpg ~ wt + hp", CARS[:1], 0.1).coef, [21, 0, 0])


def test_what_a_fit_shows(tmp_path):
    fit = ls.lasso("mpg ~ .", CARS, 1.0)
    assert "disp" not in fit.summary() and "disp" in fit.summary(full=True) and "3 of 10 slopes" in fit.summary()
    assert list(fit.tidy()) == ["term", "estimate"] and fit.glance().selected[0] == 3
    assert [line.get_text() for line in fit.plot("coefficients").axes[0].get_yticklabels()] == fit.selected
    assert len(fit.plot("path").axes[0].get_legend().get_texts()) == 10
    chosen = fit.update(penalty="cv", grid=GRID)
    close(chosen.plot("cv").axes[0].lines[0].get_ydata(), chosen.cv_curve.loss)
    pyplot.close("all")
    fit.save(tmp_path / "fit")
    refused = {
        "to test, fit ls.lm": lambda: fit.p_values,
        "no standard errors": fit.confint,
        "disp is not selected": lambda: fit.condition_number("disp"),
        'update.penalty="cv"': lambda: fit.cv_curve,
        "needs the rows": lambda: ls.load(tmp_path / "fit").path,
    }
    for message, ask in refused.items():
        with pytest.raises(ls.FitError, match=message):
            ask()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"penalty": -1}, "non-negative"),
        ({"penalty": "min"}, "'cv', '1se'"),
        ({"penalty": [1, 2]}, "grid="),
        ({"alpha": 2}, "scikit-learn's alpha is penalty="),
        ({"family": "gamma"}, "'poisson'"),
        ({"family": "binomial"}, "between 0 and 1"),
        ({"grid": [1, 0]}, "positive penalties"),
        ({"folds": 1}, "at least 2"),
        ({"penalty_factor": {"weight": 0}}, "not among the coefficients"),
        ({"weights": "1e300 * wt"}, "change its unit"),
    ],
)
def test_wrong_arguments(options, message):
    with quietly(), pytest.raises(ls.ModelError, match=message):
        ls.lasso("mpg ~ wt + hp", CARS, **options)
