"""The Box-Cox power of a response."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import KINDS, table
from matplotlib import pyplot
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls


@r_cases("boxcox")
def test_against_r(case):
    found = ls.boxcox(fit_case(ls.lmer if "|" in case.formula else ls.lm, case))
    close([found.estimate, found.lower, found.upper], [case.estimate, *case.interval], 0, 2e-6)
    close(found.profile(range(-2, 3)), case.loglik)
    close(found.tests.statistic, case.statistics, 1e-6)


@settings(max_examples=5)
@given(st.integers(-140, 140), st.sampled_from([-2.0, 1e-6, 0.5, 1.0]))
def test_units_do_not_matter_and_powers_compose(exponent, power):
    """The best power of c·y^k is that of y over k, which is 0.43 for these data by R's MASS."""
    data = r_data("cars")
    plain = ls.boxcox(ls.lm("dist ~ speed", data))
    found = ls.boxcox(ls.lm("dist ~ speed", data.assign(dist=10.0**exponent * data.dist**power)))
    close(found.estimate * power, plain.estimate, 1e-5)
    close(sorted([found.lower * power, found.upper * power]), [plain.lower, plain.upper], 1e-6)


@pytest.mark.parametrize(("power", "response"), [(1, "y"), (0, "log(y)"), (-1, "I(1/y)"), (3, "I(y^3)")])
def test_the_advice_can_be_typed(power, response):
    data = table()
    linear = 2 + data.x + data.z / 50
    fit = ls.lm("y ~ x", data.assign(y=linear ** (1 / power) if power else np.exp(linear)))
    found = ls.boxcox(fit, 0.999)
    assert found.suggested == power and found.formula == f"{response} ~ ."
    assert ("stay as it is" if power == 1 else f"fit.update({found.formula!r})") in repr(found)
    assert fit.update(found.formula).r_squared > 0.999


def test_awkward_fits():
    data = table()
    without_first = ls.boxcox(ls.lm("y ~ x", data[1:]))
    data.loc["r0", ["y", "w"]] = -1.0, 0.0
    close(ls.boxcox(ls.lm("y ~ x", data, weights="1 * (w > 0)")).upper, without_first.upper)
    assert ls.boxcox(ls.lm("I(x^2) ~ x", data)).suggested == 0.5
    assert np.isfinite(without_first.profile([-5000, 5000])).all()
    assert ls.boxcox(ls.lstsq(np.c_[np.ones(71), data.x[1:]], data.y[1:])).estimate == pytest.approx(
        without_first.estimate, 1e-6
    )
    figure = without_first.plot()
    assert figure.axes[0].lines[0].get_ydata().max() == without_first.profile(without_first.estimate).item()
    pyplot.close(figure)


def test_refusals():
    data = table()
    with quietly():
        fits = {
            "isn't in 1 of 72 rows: it is 0 in row r3": ls.lm("y ~ x", data.assign(y=data.y * (data.index != "r3"))),
            "two values": ls.lm("I(won + 1) ~ x", data),
            "intercept": ls.lm("y ~ 0 + x", data),
            "offset": ls.lm("y ~ x + offset(z)", data),
            "in memory": ls.lm("y ~ x", [data[:30], data[30:]]),
            "too few": ls.lm("y ~ x", data[:3]),
        }
    for words, fit in [*fits.items(), *(("ls.lm or", KINDS[name].fit()) for name in ("logit", "rq", "ridge", "nls"))]:
        with pytest.raises(ls.ModelError, match=words):
            ls.boxcox(fit)
