"""Data on which a mixture's likelihood has spikes, ridges or needless components. None may pass without a word."""

import numpy as np
import pandas as pd
import pytest
from support import close, quietly

import lsmodels as ls

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(0, 10, 150), "noise": RNG.normal(size=150), "upper": np.arange(150) % 5 < 2})
DATA = DATA.assign(y=DATA.x + 8 * DATA.upper + DATA.noise, g=RNG.choice(list("abc"), 150))


def notes_of(*arguments, **options):
    with quietly():
        return " ".join(ls.mixture(*arguments, **options).notes)


@pytest.mark.parametrize(
    "formula, y, message",
    [
        ("y ~ 1", DATA.y * DATA.upper, r"variance collapsed to zero \(as on rows 2, 3, 4, 7 and 86 more"),
        ("y ~ x", DATA.y.where(DATA.upper, DATA.x / 3), "variance collapsed to zero"),
        ("y ~ x", DATA.y.where(DATA.index != 5, 1e6), r"too few rows to determine it \(as on rows? 5"),
        ("y ~ x", 0.1 * DATA.x, "fitted exactly by the predictors"),
        (
            "cbind(x, noise, y) ~ 1",
            DATA.x + DATA.noise,
            "y is constant or fitted exactly by .* the responses before it",
        ),
    ],
    ids=["ties", "a line", "an outlier", "an exact fit", "dependent responses"],
)
def test_a_collapse_is_refused(formula, y, message):
    with pytest.raises(ls.FitError, match=message):
        ls.mixture(formula, DATA.assign(y=y), 2, starts=4)


def test_a_choice_of_k_that_a_collapse_has_forced():
    with pytest.warns(ls.ModelWarning, match="no fit with k = 2.*collapsed"):
        fit = ls.mixture("y ~ 1", DATA.assign(y=DATA.y * DATA.upper), [1, 2], starts=4)
    assert fit.k == 1 and fit.bic_table.bic.isna().tolist() == [False, True]


def test_equal_variances_can_give_an_outlier_a_component():
    fit = ls.mixture("y ~ 1", {"y": np.append(DATA.noise, 99)}, 2, equal_variances=True)
    close([*fit.coef, fit.shares[2]], [DATA.noise.mean(), 99, 1 / 151])
    assert "rests on about 1 row" in fit.notes[0]


def test_rows_in_line_by_chance_are_set_aside():
    """On pure noise the highest finite maxima are of this sort."""
    with quietly():
        fit = ls.mixture("noise ~ x", DATA[:60], 3, starts=20)
    assert "in line by chance" in fit.notes[0] and fit.starts["set_aside"] > 0 and fit.sigma.min() > 0.05


def test_a_small_narrow_component_that_stands_apart_is_kept():
    y = np.append(DATA.noise, 8 + 0.02 * DATA.noise[:5])
    close(ls.mixture("y ~ 1", {"y": y}, 2).sigma, [y[:150].std(), y[150:].std()])


@pytest.mark.parametrize(
    "formula, data, message",
    [
        ("noise ~ x", DATA, "mixture of 1 component has a lower BIC"),
        ("y ~ x", DATA.assign(y=DATA.y.where(DATA.upper, DATA.x / 3).astype("float32")), "times narrower"),
        ("cbind(x, y) ~ 1", DATA.assign(y=DATA.y.where(DATA.upper, 1 - DATA.x)), "variance collapsed to zero"),
        ("y ~ 1", {"y": np.repeat([1, 2, 3, 7, 8, 9], [10, 80, 10, 10, 80, 10])}, "come in steps of 1"),
        ("y ~ x + g", DATA[~(DATA.upper & (DATA.g == "c"))], "belong to component 2 where g is 'c'"),
        ("y ~ x + g", DATA[~(DATA.upper & (DATA.g == "a"))], "component 2 where g is 'a'"),
    ],
    ids=[
        "noise",
        "a line but for rounding",
        "a line of two responses",
        "rounded",
        "a level that is lacking",
        "the reference level lacking",
    ],
)
def test_warnings(formula, data, message):
    with pytest.warns(ls.ModelWarning) as caught:
        ls.mixture(formula, data, 2)
    assert any(message in str(each.message) for each in caught)


def test_components_that_coincide():
    y = np.random.default_rng(49).normal(size=40) + np.repeat([0, 6], 20)
    with pytest.warns(ls.ModelWarning) as caught:
        fit = ls.mixture("y ~ 1", {"y": y}, 4, equal_variances=True)
    close(fit.coef.iloc[2], fit.coef.iloc[3], 1e-4)
    assert not fit.converged and any("3 and 4 coincide" in str(each.message) for each in caught)


def test_a_maximum_that_one_start_found():
    assert "Only 1 of 1 start reached" in notes_of("y ~ x", DATA, 2, starts=1)
    assert notes_of("y ~ x", DATA, 2) == ""


def test_overlap_casts_doubt_on_every_test():
    with quietly():
        fit = ls.mixture("y ~ x", DATA.assign(y=DATA.y - 5.5 * DATA.upper), 2, equal_variances=True)
    assert "overlap so much" in str(fit.test("1:x")) and "overlap so much" in str(fit.drop1())


def test_many_levels_do_not_swap_the_components():
    rng = np.random.default_rng(1)
    x, level, sign = rng.normal(size=600), rng.integers(12, size=600), rng.choice([-1, 1], 600)
    data = {"x": x, "level": level, "y": level + 3 * sign * x + rng.normal(size=600) / 3}
    close(np.sort(ls.mixture("y ~ x + factor(level)", data, 2).coef[["1:x", "2:x"]]), [-3, 3], 0.03)


def test_a_rare_component_among_many_rows_is_not_lost_to_the_sample():
    rng = np.random.default_rng(2)
    y = rng.normal(size=10_000) + np.repeat([0, 12, 40], [6_000, 3_996, 4])
    with quietly():
        fit = ls.mixture("y ~ 1", {"y": y}, 3)
    close(fit.coef, [part.mean() for part in np.split(y, [6_000, 9_996])], 1e-5)


def test_too_few_rows_or_too_many_parameters():
    with pytest.raises(ls.FitError, match="at least 180 rows, and there are 150"):
        ls.mixture("y ~ x", DATA, 60)
    with pytest.raises(ls.FitError, match="5,255 parameters"):
        ls.mixture("~ .", pd.DataFrame(RNG.normal(size=(200, 71))).add_prefix("v"), 2)
