"""Groups that are solved together give all that their separate fits give, however awkward the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from separate_fits import assert_as_separate, solved_together

import lsmodels as ls
from lsmodels.groups.grouping import order_of_codes
from lsmodels.solvers.batched.stacks import MOST_PADDING, stacks

ENV = {"wiggle": lambda x: np.sin(x - x.mean()), "typical": lambda x: float(np.nanmedian(x)), "k": 2}
RIGHT_SIDES = [
    "x + z",
    "1",
    "0 + x + f",
    "x * f",
    "year + I(year^2) + f",
    "year * f",
    "f + h + I(x > 0)",
    "C(f, Sum) + ordered(n)",
    "C(f, Treatment('b')) + x",
    "relevel(f, 'b') + x",
    "scale(x) + center(year)",
    "I(x - mean(x)) + I((z - min(z)) / sd(z))",
    "poly(x, k) + z",
    "poly(n, 2)",
    "poly(x, 2, raw = TRUE)",
    "I(n > mean(n)) + x",
    "ns(x, 2) + f",
    "ns(x, 1) + ns(z, df = 3)",
    "ns(x, 5) + I(z - median(z))",
    "bs(x, 3) + bs(year, df = 5)",
    "ns(x, knots = median(x))",
    "cut(x, 2)",
    "cut(x, c(-9, 0, 9)) + z",
    "as.numeric(factor(f)) + x",
    "factor(n, labels = c('p', 'q', 'r'))",
    "wiggle(x) + I(z - typical(z))",
    "log(x + 2) + offset(z / 5)",
    "x + z - z",
    "x + I(2 * x)",
]
FAMILIES = [
    ("won", {"family": "binomial"}),
    ("outcome", {"family": "binomial", "link": "probit"}),
    ("cbind(count, n)", {"family": "quasibinomial", "link": "cloglog"}),
    ("cbind(count, n)", {"family": "binomial"}),
    ("count", {"family": "poisson"}),
    ("count", {"family": "quasipoisson"}),
    ("count", {"family": "negative_binomial", "theta": 3.0}),
    ("amount", {"family": "gamma"}),
    ("amount", {"family": "gamma", "link": "log"}),
    ("amount", {"family": "inverse_gaussian"}),
    ("amount", {"family": "tweedie", "power": 2.0}),
    ("y", {"family": "gaussian"}),
]


def stores(seed, sizes=(40, 36, 30, 12, 3), flaws=()):
    """Shuffled rows of a few groups. Each flaw strikes one of them."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    n = len(g)
    x, z = rng.normal(size=(2, n))
    won = rng.random(n) < 1 / (1 + np.exp(-x / 2))
    frame = pd.DataFrame(
        {
            "g": np.array(list("qwertyuiop"))[g],
            "x": x,
            "z": z,
            "year": 2000.0 + rng.integers(0, 20, n),
            "n": rng.integers(1, 4, n),
            "f": rng.choice(list("abc"), n),
            "h": pd.Categorical(rng.choice(["lo", "hi"], n), ["lo", "never", "hi"]),
            "y": 1000.0 * g + x + rng.normal(size=n),
            "won": won,
            "outcome": np.where(won, "yes", "no"),
            "count": rng.poisson(np.exp(1 + x / 3)).astype(float),
            "amount": rng.gamma(8, np.exp(x / 8)),
            "w": rng.integers(0, 5, n).astype(float),
        },
        index=rng.integers(0, n, n),  # with repeated labels
    )
    for flaw in flaws:
        struck = g == rng.integers(len(sizes))
        FLAWS[flaw](frame, struck, struck & (rng.random(n) < 0.2))
    return frame


def _set(column, value, whole=False):
    def spoil(frame, group, some):
        frame[column] = frame[column].mask(group if whole else some, value(frame) if callable(value) else value)

    return spoil


FLAWS = {
    "no reference": _set("f", lambda frame: frame["f"].replace("a", "c"), whole=True),
    "no last level": _set("f", lambda frame: frame["f"].replace("c", "b"), whole=True),
    "one level": _set("f", "b", whole=True),
    "a slip": _set("f", "A"),
    "missing x": _set("x", np.nan),
    "missing f": _set("f", None),
    "no x": _set("x", np.nan, whole=True),
    "missing label": _set("g", None),
    "infinite": _set("z", np.inf),
    "constant": _set("x", 0.1, whole=True),
    "collinear": _set("z", lambda frame: frame["x"] + 1e-7 * frame["z"], whole=True),
    "exact": _set("y", lambda frame: 3 * frame["x"], whole=True),
    "far away": _set("y", lambda frame: frame["y"] + 1e9, whole=True),
    "tiny": _set("z", lambda frame: frame["z"] * 1e-170, whole=True),
    "negative weight": _set("w", -1.0),
    "fraction": _set("count", 0.5),
    "no events": _set("count", 0.0, whole=True),
    "separated": _set("won", lambda frame: frame["x"] > 0, whole=True),
}
flaws = st.lists(st.sampled_from(list(FLAWS)), max_size=4)
arguments = st.fixed_dictionaries(
    {},
    optional={
        "weights": st.just("w"),
        "offset": st.just("(z - mean(z)) / 9"),
        "subset": st.sampled_from(["n != 2", "year > median(year) - 6"]),
        "missing": st.just("raise"),
        "contrasts": st.just("helmert"),
    },
)


@settings(max_examples=settings().max_examples // 6)  # each example is a dozen fits
@given(st.integers(0, 10**6), st.sampled_from(RIGHT_SIDES), flaws, arguments, st.sampled_from([None, None, 0.5]))
def test_linear_models_equal_their_separate_fits(seed, right, flaws, arguments, sigma):
    assert_as_separate(ls.lm, f"y ~ {right}", stores(seed, flaws=flaws), env=ENV, sigma=sigma, **arguments)


@settings(max_examples=settings().max_examples // 10)
@given(st.integers(0, 10**6), st.sampled_from(RIGHT_SIDES), st.sampled_from(FAMILIES), flaws, arguments)
def test_glms_equal_their_separate_fits(seed, right, family, flaws, arguments):
    response, options = family
    data = stores(seed, (60, 50, 45), flaws)
    assert_as_separate(ls.glm, f"{response} ~ {right}", data, env=ENV, **options, **arguments)


@pytest.mark.parametrize(
    "right", [right for right in RIGHT_SIDES if not right.startswith(("cut(x, 2)", "x + I(2", "log"))]
)
def test_each_group_has_its_own_transforms_without_an_ordinary_fit(right):
    data = stores(1, (40, 36))
    data["x"] += np.where(data["g"] == "q", 0.5, 0)
    fits = assert_as_separate(ls.lm, f"y ~ {right}", data, thorough=False, env=ENV)
    assert solved_together(fits) == 2


@pytest.mark.parametrize(("response", "options"), FAMILIES)
def test_families_are_solved_together(response, options):
    data = stores(2, (60, 50))
    fits = assert_as_separate(ls.glm, f"{response} ~ x", data, thorough=False, weights="w", **options)
    assert solved_together(fits) == 2


def test_a_rate_without_predictors_is_solved_together():
    """The constant is then better than the first step of IRLS."""
    fits = assert_as_separate(ls.glm, "count ~ offset(log(n))", stores(0, (30, 25)), thorough=False, family="poisson")
    assert solved_together(fits) == 2


def test_groups_that_lack_levels_are_solved_together_with_their_own_reference():
    data = stores(3, (30, 30, 30))
    data = data[~((data["g"] == "q") & (data["f"] == "a") | (data["g"] == "w") & (data["f"] == "c"))]
    fits = assert_as_separate(ls.lm, "y ~ x * f", data)
    assert solved_together(fits) == 3
    assert list(fits.coef.columns) == ["(Intercept)", "x", "fb", "fc", "x:fb", "x:fc"]
    assert "reference level" in repr(fits)


def test_large_means_cost_no_digits():
    """The residuals are orthogonal to the columns and all numbers are exact, so the estimates are known."""
    t, residual = np.arange(-2.0, 3), np.array([1.0, -4, 6, -4, 1])
    data = pd.concat(
        pd.DataFrame({"g": k, "t": centre + t, "y": 2.0**40 + 3 * t + residual}) for k, centre in enumerate([2e3, -1e9])
    )
    fits = ls.by_group(ls.lm, "y ~ t", data, by="g")
    assert solved_together(fits) == 2
    np.testing.assert_allclose(fits.coef, [[2.0**40 - 6e3, 3], [2.0**40 + 3e9, 3]], rtol=1e-14)
    np.testing.assert_allclose(fits.se["t"], (70 / 3 / 10) ** 0.5, rtol=1e-14)
    np.testing.assert_allclose(fits.residuals, np.tile(residual, 2), rtol=1e-13)


def test_one_bad_row_takes_out_only_its_own_group():
    data = stores(4, (20, 20, 20, 20)).reset_index(drop=True)
    data.loc[(data["g"] == "q").idxmax(), "x"] = np.inf
    data.loc[(data["g"] == "w").idxmax(), "w"] = -1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = ls.by_group(ls.lm, "y ~ x", data, by="g", weights="w")
    assert solved_together(fits) == 2
    assert "infinite" in fits.failed["q"]
    assert "negative" in fits.failed["w"]


def test_groups_of_unequal_size_are_padded_little():
    sizes = np.array([1, 50_000, *range(2, 300), 2, 2])
    starts = np.cumsum(sizes) - sizes
    found = list(stacks(np.arange(sizes.sum()), starts, sizes, np.arange(len(sizes)), 3))
    assert sum(stack.rows.size for stack in found) <= MOST_PADDING * sizes.sum()
    real = [stack.rows.ravel() if stack.is_real is None else stack.rows[stack.is_real] for stack in found]
    np.testing.assert_array_equal(np.sort(np.concatenate(real)), np.arange(sizes.sum()))


@pytest.mark.parametrize("count", [7, 2**16, 2**16 + 1, 10**6])
def test_rows_keep_their_order_within_a_group(count):
    codes = np.random.default_rng(0).choice([0, 3, count // 2, count - 1], 200)
    np.testing.assert_array_equal(order_of_codes(codes, count), np.argsort(codes, kind="stable"))
