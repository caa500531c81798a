import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr
from support import close, quietly, simulated

import lsmodels as ls


def friedman(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(n, 5))
    mean = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]
    return pd.DataFrame(x, columns=list("abcde")).assign(y=mean + rng.normal(size=n))


def wave(n=200, seed=0):
    return simulated(n, seed).assign(
        y=lambda d: 1e4 * np.sin(1.5 * d.x) + 2e3 * np.random.default_rng(1).normal(size=n) + 5e5
    )


def by_hand(weights, x, size, g):
    hidden = weights[: -size - 1].reshape(size, -1)
    return weights[-size - 1] + g(hidden[:, 0] + x @ hidden[:, 1:].T) @ weights[-size:]


def test_prediction_intervals_cover_fresh_rows():
    fit, fresh = ls.nnet("y ~ .", friedman(5000, 0), 8), friedman(10_000, 1)
    bands = fit.predict(fresh, "prediction")
    assert 0.93 <= fresh.y.between(bands.lower, bands.upper).mean() <= 0.97
    assert np.sqrt(np.mean((fresh.y - bands.fit) ** 2)) < 1.08


@pytest.mark.parametrize("activation, g", [("logistic", expit), ("tanh", np.tanh), ("probit", ndtr)])
def test_weights_and_covariance_are_in_the_users_units(activation, g):
    frame = wave()
    fit = ls.nnet("y ~ x + z", frame, 2, activation=activation, decay=0.01, tolerance=1e-12)
    weights, x = fit.coef.to_numpy(), frame[["x", "z"]].to_numpy()
    close(by_hand(weights, x, 2, g), fit.fitted)
    assert fit.sigma < 3000 and weights[-2] >= weights[-1] > 0
    steps = np.diag(1e-6 * np.abs(weights))
    jacobian = np.array([by_hand(weights + h, x, 2, g) - by_hand(weights - h, x, 2, g) for h in steps]).T / (
        2 * steps.diagonal()
    )
    unit = np.vstack([[1, *x.mean(axis=0)], np.diag([1, *x.std(axis=0)])[1:]])
    penalty = np.diag([0.0] * 7 + [0.01] * 2)
    penalty[:6, :6] = 0.01 * frame.y.var(ddof=0) * np.kron(np.eye(2), unit.T @ unit)
    bread = np.linalg.inv(jacobian.T @ jacobian + penalty)
    assert np.abs(bread @ (jacobian.T @ fit.residuals - penalty @ weights) / fit.se).max() < 1e-3
    close(fit.se, fit.sigma * np.diag(bread @ jacobian.T @ jacobian @ bread) ** 0.5, 1e-4)
    close(fit.effective_df, np.trace(bread @ jacobian.T @ jacobian), 1e-5)


def test_starts_agree_on_one_canonical_form():
    fits = [ls.nnet("y ~ x", wave(), 2, decay=0.01, seed=seed, tolerance=1e-12) for seed in (0, 0, 1, 2)]
    assert fits[0].coef.equals(fits[1].coef)
    for other in fits[2:]:
        close(other.coef, fits[0].coef, 1e-4)


def test_too_many_units_are_reducible():
    assert "reducible" in ls.nnet("y ~ x", simulated(), 6, decay=0.5).summary()
    assert not ls.nnet("y ~ x", wave(), 2, decay=0.01).reducible


def test_binary_response():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, 1500)}).assign(p=lambda d: expit(2 - 2 * d.x**2))
    fit = ls.nnet("y ~ x", frame.assign(y=np.where(rng.random(1500) < frame.p, "yes", "no")), 2, decay=1e-3)
    assert np.abs(fit.fitted - frame.p).max() < 0.08 and fit.linearity_test().p_value < 1e-10
    bands = fit.predict(frame, "confidence")
    assert (bands.lower > 0).all() and (bands.upper < 1).all()


def test_lbfgs_takes_over_for_many_weights():
    fit = ls.nnet("y ~ .", friedman(600, 0), 60, decay=0.1, starts=1)
    fresh = friedman(1000, 1)
    assert len(fit.coef) == 421 and np.std(fresh.y - fit.predict(fresh)) < 1.5 and fit.converged


def test_the_linearity_test_holds_its_level():
    with quietly():
        fits = [ls.nnet("y ~ x + z + g", simulated(100, seed), 1, starts=1, max_iter=1) for seed in range(500)]
    for kind in ("F", "chisq"):
        assert 0.025 <= np.mean([fit.linearity_test(kind).p_value < 0.05 for fit in fits]) <= 0.075
    net = ls.nnet("y ~ x", wave(), 2, decay=0.01)
    assert net.linearity_test().p_value < 1e-10
    with pytest.raises(ls.FitError, match="linearity_test"):
        ls.anova(ls.lm("y ~ x", wave()), net)


def test_the_summary_leads_with_the_inputs_and_stars_no_weight():
    fit = ls.nnet("y ~ x + z", wave(), 2, decay=0.01)
    text = fit.summary().to_text()
    assert text.index("Tests of each input") < text.index("Coefficients")
    assert "Std. Error" in text and "Digits" in text and all(name in text for name in fit.coef.index)
    assert "*" not in text and "t value" not in text
    assert "may be too small" in fit.test("i1->h1").notes[0] and "too narrow" in " ".join(fit.notes)


def test_many_weights_are_folded():
    fit = ls.nnet("y ~ x + z + g", wave(80), 6, decay=0.1, starts=1)
    assert "h6->o" not in fit.summary() and "22 more" in fit.summary() and "h6->o" in fit.summary(full=True)


def test_the_automatic_decay_predicts_about_as_well_as_the_best():
    rng = np.random.default_rng(0)
    x, fresh = rng.uniform(-3, 3, (2, 150)), rng.uniform(-3, 3, (2, 2000))
    rows = pd.DataFrame({"a": np.append(x[0], fresh[0]), "b": np.append(x[1], fresh[1])})
    noise = rng.normal(size=len(rows))
    responses = {
        "signal": np.exp(-(rows.a**2)) + 0.1 * noise,
        "noise": noise,
        "binary": 1.0 * (rng.random(len(rows)) < expit(2 - 0.7 * rows.a**2)),
    }
    chosen = {}
    for name, y in responses.items():
        data, errors = rows.assign(y=y), {}
        for decay in (1e-4, 1e-2, 0.1, 1.0, 30.0, "auto"):
            fit = ls.nnet("y ~ a + b", data[:150], 3, decay=decay, starts=1)
            errors[decay] = np.mean((data.y[150:] - fit.predict(data[150:])) ** 2)
        assert errors["auto"] < 1.1 * min(errors.values()), (name, errors)
        chosen[name] = fit.decay
    assert chosen["signal"] < 0.1 < 1 <= chosen["noise"]


def test_the_chosen_decay_is_shown_saved_and_chosen_anew(tmp_path):
    fit = ls.nnet("y ~ x", wave(60), 2, decay="auto", starts=1)
    assert fit.glance()["decay"][0] == fit.decay and f"decay {fit.decay:g} (chosen" in fit.summary()
    assert fit.update(decay=fit.decay).coef.equals(fit.coef)
    assert fit.update(data=wave(60).assign(y=np.random.default_rng(0).normal(size=60))).decay > fit.decay
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").decay == fit.decay and ls.load(tmp_path / "fit").summary() == fit.summary()
    assert ls.tune(fit, {"decay": ["auto", 100.0]}, folds=2, outer=None).arguments == {"decay": "auto"}
    assert ls.bootstrap(fit, 2, statistic=lambda refit: refit.decay).failed == 0
    with pytest.raises(ls.ModelError, match='number or "auto"'):
        fit.update(decay="cv")
