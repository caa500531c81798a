"""Curves that are solved together end where their separate fits do, and say the same."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from separate_fits import assert_as_separate, solved_together
from support import close, quietly, r_cases, r_data

import lsmodels as ls

WRITTEN_OUT = "y ~ A + (B - A)/(1 + exp((xmid - x)/scal))"
SELF_STARTING = "y ~ SSfpl(x, A, B, xmid, scal)"
START = {"A": 0, "B": 100, "xmid": 0, "scal": 1}


def plates(seed=0, sizes=(8, 12, 31), noise=3.0):
    """Shuffled rows of logistic curves."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(len(sizes)), sizes)
    x = np.concatenate([np.linspace(-5, 5, size) for size in sizes]) + rng.normal(0, 0.1, len(g))
    a, b, xmid, scal = rng.normal([5, 100, 0, 1], [3, 10, 0.7, 0.1], (len(sizes), 4))[g].T
    y = a + (b - a) / (1 + np.exp((xmid - x) / scal)) + noise * rng.normal(size=len(g))
    frame = pd.DataFrame({"g": g, "x": x, "y": y, "w": rng.uniform(0.5, 2, len(g)), "dose": np.exp(x)})
    return frame.take(rng.permutation(len(g))).reset_index(drop=True)


@r_cases("curves_by_group")
def test_as_nls_list_in_r(case):
    fits = ls.by_group(ls.nls, case.formula, r_data(case.data), by=case.by, **dict(case.options))
    assert solved_together(fits) >= 0.6 * len(case.labels)
    close(fits.coef.loc[case.labels, case.names], case.coef, rtol=2e-5)
    close(fits.se.loc[case.labels, case.names], case.se, rtol=1e-4)
    close(fits.glance().set_index(case.by).loglik[case.labels], case.loglik)


@settings(max_examples=max(settings().max_examples // 5, 8))
@given(
    seed=st.integers(0, 10**6),
    start=st.sampled_from([START, None, {"scal": 3, "A": 1, "B": 50, "xmid": 2}, dict.fromkeys(START, 1)]),
    options=st.sampled_from(
        [{}, {"weights": "w"}, {"offset": "w"}, {"lower": {"B": 0}, "upper": {"xmid": 9}}, {"subset": "w > 0.6"}]
    ),
)
def test_as_separate_fits(seed, start, options):
    formula = SELF_STARTING if start is None else WRITTEN_OUT
    assert_as_separate(ls.nls, formula, plates(seed, (11, 20)), thorough=False, start=start, **options)


def test_rows_and_notes_with_gaps_zero_weights_and_a_zero_dose():
    frame = plates(noise=7.0)
    frame.loc[frame.groupby("g").x.idxmin(), "dose"] = 0.0
    frame.loc[frame.index[frame.g == 2][:2], ["y", "w"]] = [[np.nan, 1.0], [500.0, 0.0]]
    formula, start = "y ~ B + (A - B)/(1 + exp(h*(log(dose) - log(e))))", {"A": 0, "B": 100, "h": 1, "e": 1}
    fits = assert_as_separate(ls.nls, formula, frame, start=start, weights="w", offset="x/10")
    assert solved_together(fits) == 3
    assert any("far from linear" in text for notes in fits.notes.values() for text in notes)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fits)).glance(), fits.glance())


def test_a_long_descent_ends_at_the_minimum_that_its_rivals_choose():
    start = START | {"scal": -1}
    fits = assert_as_separate(ls.nls, WRITTEN_OUT, plates(sizes=[12] * 8), thorough=False, start=start)
    assert solved_together(fits) >= 7


def test_awkward_groups_get_their_own_fits():
    frame = plates(sizes=(12, 12, 4, 12, 12, 12))
    frame.loc[frame.g == 1, "y"] = 100 / (1 + np.exp(-frame.x))  # an exact fit
    frame.loc[frame.g == 3, "y"] -= 40  # its bound binds
    frame.loc[frame.g == 4, "x"] = 1.0
    frame.loc[frame.index[frame.g == 5][0], "y"] = np.inf
    fits = assert_as_separate(ls.nls, WRITTEN_OUT, frame, thorough=False, start=START, lower={"A": -20})
    assert solved_together(fits) == 1
    assert list(fits.failed) == [5]


@pytest.mark.parametrize(
    ("formula", "options", "together"),
    [
        ("y ~ B/(1 + exp((xmid - x/max(x))*k))", {}, 2),
        ("y ~ B/(1 + exp((xmid - centred(x))*k))", {"env": {"centred": lambda x: x - x.mean()}}, 2),
        ("y ~ B/(1 + exp((xmid - sin(x))*k))", {"env": {"sin": lambda x: x - x.mean()}}, 0),
        ("y ~ B*rising((xmid - x)*k)", {"env": {"rising": lambda u: 1 / (1 + np.exp(u - u.max() / 9))}}, 0),
        ("y ~ B[w > 1]/(1 + exp((xmid - x)*k))", {}, 0),
        ("y ~ SSfpl(x, 5, B, xmid, 1/k) + 1", {}, 2),
        ("~ y - B/(1 + exp((xmid - x)*k))", {}, 0),
        ("y ~ B/(1 + exp((xmid - x)*k))", {"sigma": 1.0}, 2),
        ("y ~ B/(1 + exp((xmid - x)*k))", {"max_iter": 2}, 0),
        ("y ~ B/(1 + exp((xmid - x)*k))", {"lower": {"k": 1}, "upper": {"k": 1}}, 0),
    ],
)
def test_what_is_not_plainly_row_by_row(formula, options, together):
    start = pd.Series({"B": 100, "xmid": 0, "k": 1})
    fits = assert_as_separate(ls.nls, formula, plates(sizes=(15, 20)), thorough=False, start=start, **options)
    assert solved_together(fits) == together


def test_a_start_for_each_group():
    frame = plates()
    first = ls.by_group(ls.nls, WRITTEN_OUT, frame, by="g", start=START).coef
    mirrored = first.assign(A=first.B, B=first.A, scal=-first.scal)
    starts = pd.concat([mirrored.loc[[2]], first.loc[[0]]])
    with pytest.warns(ls.ModelWarning, match="no row of numbers"):
        fits = ls.by_group(ls.nls, WRITTEN_OUT, frame, by="g", start=1.01 * starts)
    assert solved_together(fits) == 2
    close(fits.coef, starts.sort_index(), rtol=1e-9)


@pytest.mark.parametrize(
    ("function", "formula", "options", "functions"),
    [
        (ls.nls, WRITTEN_OUT, {"start": START, "lower": {"A": -20}}, {"ED50": "exp(xmid)", "root": "sqrt(A + 15)"}),
        (ls.lm, "y ~ x + f", {}, {"ratio": "(Intercept)/x", "level": "2*fb"}),
        (ls.glm, "dose ~ y", {"family": "gamma", "link": "log"}, {"ratio": "exp(y)"}),
        (ls.rlm, "y ~ x", {}, {"ratio": "(Intercept)/x"}),
    ],
)
def test_estimate_is_that_of_each_fit_or_missing(function, formula, options, functions):
    frame = plates()
    frame["f"] = np.where(frame.w > 1.2, "a", np.where(frame.g == 0, "c", "b"))
    frame.loc[frame.g == 1, "y"] -= 40
    with quietly():
        fits = ls.by_group(function, formula, frame, by="g", **options)
    table = fits.estimate(functions, level=0.9).set_index(["g", "term"])
    assert len(table) == 3 * len(functions)
    for (label, term), row in table.iterrows():
        try:
            expected = fits[label].estimate(functions[term], level=0.9).iloc[0][table.columns]
        except ls.ModelError:
            expected = np.nan
        close(row, expected, rtol=1e-6)
    with pytest.raises(ls.FormulaError, match="nothing"):
        fits.estimate("exp(nothing)")


@pytest.mark.parametrize("place", ["log(dose)", "center(x)"])
def test_predictions_are_those_of_each_fit(place):
    fits = ls.by_group(ls.nls, f"y ~ SSfpl({place}, A, B, xmid, scal)", plates(), by="g", offset="w")
    new = plates(seed=1, sizes=(3, 0, 4))
    new.loc[0, ["x", "dose"]] = np.nan
    expected = pd.concat([fits[label].predict(rows) for label, rows in new.groupby("g")]).sort_index()
    close(fits.predict(new), expected)


def test_a_curve_with_two_steps_ends_at_the_minimum_of_its_own_search():
    frame = plates(sizes=(24, 24), noise=6.0)
    frame["y"] += np.where(frame.g == 0, 90, -60) / (1 + np.exp(3 * (3 - frame.x)))
    assert_as_separate(ls.nls, SELF_STARTING, frame, thorough=False)


@pytest.mark.parametrize("curve", ["SSfpl(x, 5, B, xmid, scal)", "SSlogis(x, B, xmid, scal) + A + slope*w"])
def test_a_self_starting_call_within_a_formula(curve):
    fits = assert_as_separate(ls.nls, f"y ~ {curve}", plates(sizes=(15, 20)), thorough=False)
    assert solved_together(fits) == 2
