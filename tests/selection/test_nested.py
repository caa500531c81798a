"""A choice that is repeated in each split gives an honest loss, and one that isn't gives a warning."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import table
from support import close, quietly

import lsmodels as ls

CARS = ls.dataset("mtcars")
FOUR = "mpg ~ wt + hp + qsec + drat"


def noise(seed, rows=40, columns=20):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(rows, columns + 1)), columns=["y", *(f"x{j}" for j in range(columns))])


def searched_by_hand(search, data, labels):
    """The held-out predictions, and the fits, of a search that is called on each training part."""
    fits = {label: search(data[labels != label]) for label in np.unique(labels)}
    return pd.concat(fit.predict(data[labels == label]) for label, fit in fits.items()).loc[data.index], fits.values()


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from(["aic", "bic"]), st.sampled_from(["forward", "both"]))
def test_the_outer_loop_equals_searches_by_hand(seed, criterion, direction):
    data, labels = noise(seed, 30, 4).eval("y = y + x0 / 2"), np.arange(30) % 3

    def search(rows, **more):
        scope = "~ x0 * x1 + poly(x2, 2) + x3"
        return ls.step(ls.lm("y ~ x3", rows), scope, criterion=criterion, direction=direction, **more)

    predictions, fits = searched_by_hand(search, data, labels)
    chosen = search(data, outer=labels)
    assert chosen.formula == search(data).formula
    close(chosen.selection.estimate, np.mean((data.y - predictions) ** 2))
    close(ls.cross_validate(chosen, labels).predictions, predictions)
    for term, share in chosen.selection.frequencies.items():
        among = [set(term.split(":")) in [set(t.split(":")) for t in fit.selection.chosen] for fit in fits]
        close(share, np.mean(among))


def test_on_pure_noise_the_nested_error_is_at_chance():
    nested, flattered = [], []
    for seed in range(3):
        data = noise(seed, 60, 12).eval("y = y > 0")
        start = ls.logit("y ~ 1", data)
        with quietly():
            chosen = ls.step(start, "~ .", direction="forward", outer=3, loss="error_rate")
            flattered.append(ls.cross_validate(chosen.update(), 3, loss="error_rate").estimate)
        nested.append(chosen.selection.estimate)
    assert abs(np.mean(nested) - 0.5) < 2.5 * 0.5 / np.sqrt(180)
    assert np.mean(flattered) < np.mean(nested) - 0.05


def test_without_an_outer_loop_every_use_says_so():
    chosen = ls.step(ls.lm(FOUR, CARS))
    assert np.isnan(chosen.selection.estimate) and chosen.selection.frequencies.isna().all()
    assert "outer=" in str(chosen.selection) and ls.lm(FOUR, CARS).selection is None
    for fit in (chosen, chosen.with_vcov("HC3"), pickle.loads(pickle.dumps(chosen))):
        with pytest.warns(ls.ModelWarning, match="chosen by ls.step.*too optimistic.*outer="):
            assert "too optimistic" in ls.cross_validate(fit, "loo").notes[0]
    with pytest.warns(ls.ModelWarning, match="too optimistic"):
        assert "too optimistic" in str(ls.cross_validate([ls.lm(FOUR, CARS), chosen], 4))
    with pytest.warns(ls.ModelWarning, match="Only the later choice"):
        ls.step(chosen, outer=2)
    assert "ignore the selection" in chosen.drop1().notes[0]
    assert any("chosen by ls.step" in note for note in ls.bootstrap(chosen, 20).notes)


def test_labels_weights_and_missing_rows_follow_into_the_outer_folds():
    data = table(48).set_axis(np.arange(48) // 2)  # an index that repeats
    data = data.assign(gappy=np.where(np.arange(48) == 7, np.nan, np.cos(np.arange(48))))
    weights, inner, outer = np.arange(48) % 5, np.arange(48) % 2, np.arange(48) % 3
    used = (weights > 0) & data.gappy.notna().to_numpy()

    def search(rows, **more):
        start = ls.lm("y ~ z", data[rows], weights=weights[rows])
        return ls.step(start, "~ x + z + gappy", criterion="cv", folds=inner[rows], **more)

    with pytest.warns(ls.ModelWarning, match="leaves out 1 row of the first fit"):
        chosen = search(np.full(48, True), outer=outer)
    squares = 0.0
    for label in range(3):
        held = used & (outer == label)
        errors = data.y[held].to_numpy() - search(used & ~held).predict(data[held]).to_numpy()
        squares += weights[held] @ errors**2
    close(chosen.selection.estimate, squares / weights[used].sum())


def test_the_search_survives_threads_a_pickle_and_a_file(tmp_path):
    chosen = ls.step(ls.lm(FOUR, CARS), criterion="bic", outer=4)
    assert str(ls.step(ls.lm(FOUR, CARS), criterion="bic", outer=4, n_jobs=2).selection) == str(chosen.selection)
    close(ls.cross_validate(pickle.loads(pickle.dumps(chosen)), 4).estimate, chosen.selection.estimate)
    chosen.save(tmp_path / "chosen")
    loaded = ls.load(tmp_path / "chosen")
    assert str(loaded.selection) == str(chosen.selection) and loaded.notes == chosen.notes


@pytest.mark.parametrize("outer", [1, True, 2.5, "ten", np.zeros(32)])
def test_a_bad_outer_is_named(outer):
    with pytest.raises(ls.ModelError, match="outer"):
        ls.step(ls.lm("mpg ~ wt", CARS), outer=outer)


def test_a_tuning_is_repeated_in_each_split():
    def tuned(rows, **more):
        return ls.tune(ls.ridge(FOUR, rows, 1.0, scale=True), {"penalty": [0.1, 3, 30]}, folds=3, groups="carb", **more)

    labels, whole = np.arange(32) % 2, tuned(CARS, outer=2)
    predictions = searched_by_hand(lambda rows: tuned(rows, outer=None).best, CARS, labels)[0]
    compared = ls.cross_validate({"lm": ls.lm(FOUR, CARS), "tuned": whole}, labels)
    close(compared.results[1].predictions, predictions)
    close(ls.cross_validate(whole, 2, groups="carb").estimate, whole.estimate)
    with pytest.warns(ls.ModelWarning, match="chosen by ls.tune"):
        ls.cross_validate(whole.best, 2)


def test_a_tuning_by_the_users_own_loss_still_pickles():
    tuned = ls.tune(ls.ridge(FOUR, CARS, 1.0), {"penalty": [1, 10]}, folds=2, outer=None, loss=lambda y, m: abs(y - m))
    assert pickle.loads(pickle.dumps(tuned)).arguments == tuned.arguments
