"""R's densities and distribution functions in formulas: their values against R, their derivatives against mpmath."""

import json

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import FIXTURES, close, design_matrix

import lsmodels as ls
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.functions.catalogue import FUNCTIONS
from lsmodels.formula.parser import parse_expression


@pytest.fixture(autouse=True)
def no_floating_point_warnings():
    with np.errstate(all="ignore"):
        yield


def evaluated(code, x):
    """By the function that ordinary formulas call."""
    call = parse_expression(code)
    values = [x, *(CompiledExpression(each, [], 0, {}).run([])[0] for each in call.args[1:])]
    pairs = list(zip(call.keys, values, strict=True))
    return FUNCTIONS[call.value](*(value for key, value in pairs if not key), **{k: v for k, v in pairs if k})


def derivatives(code, **values):
    """The value, the gradient and the Hessian by all the names."""
    program = CompiledExpression(parse_expression(code), list(values), len(values), {})
    moves = list(np.eye(len(values))[:, :, None])
    value, *rest = program.along([np.array([each], float) for each in values.values()], moves, take_limits=True)
    hessian = [np.broadcast_to(each, (len(values), 1))[:, 0] for each in rest[len(values) :]]
    return np.ravel(value)[0], np.hstack(rest[: len(values)]), np.array(hessian)


def test_values_against_r():
    for case in json.loads((FIXTURES / "expected" / "distributions.json").read_text())["items"]:
        code, x, expected = case["formula"], np.array(case["x"], float), np.array(case["values"], float)
        compiled = CompiledExpression(parse_expression(code), ["x"], 0, {}).run([x])[0]
        floor = 1e-14 if code.startswith("d") and "log =" in code else 1e-300
        for found in (evaluated(code, x), compiled):
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=floor, err_msg=code)


def gamma_tail(x, a, upper):
    return mp.log(mp.gammainc(a, *((x, mp.inf) if upper else (0, x)), regularized=True))


def beta_tail(x, a, b):
    return mp.log(mp.betainc(a, b, 0, x, regularized=True))


def log_t(x, v):
    return -mp.log(mp.beta(v / 2, 0.5) * mp.sqrt(v)) - (v + 1) / 2 * mp.log1p(x * x / v)


def log_nbinom(x, k, p):
    return mp.loggamma(x + k) - mp.loggamma(k) - mp.loggamma(x + 1) + k * mp.log(p) + x * mp.log(1 - p)


def log_gamma(x, a, r):
    return a * mp.log(r) + (a - 1) * mp.log(x) - r * x - mp.loggamma(a)


def mixture(p, mean, rate):
    return mp.log(p * mp.npdf(90, mean) + (1 - p) * rate * mp.exp(-900 * rate))


EXACT = [
    ("dnorm(x, a, b, log = TRUE)", lambda x, a, b: mp.log(mp.npdf(x, a, b)), (50, 1, 0.7)),
    ("dlnorm(x, a, b, TRUE)", lambda x, a, b: mp.log(mp.npdf(mp.log(x), a, b) / x), (3, 0.2, 0.7)),
    ("log(dexp(x, a))", lambda x, a: mp.log(a) - a * x, (900, 2)),
    ("dgamma(x, a, b, log = TRUE)", log_gamma, (3, 0.4, 2)),
    ("dgamma(x, a, scale = b, log = TRUE)", lambda x, a, b: log_gamma(x, a, 1 / b), (950, 500, 2)),
    ("dchisq(x, a)", lambda x, a: mp.exp(log_gamma(x, a / 2, 0.5)), (3, 4.5)),
    ("log(dweibull(x, a, b))", lambda x, a, b: mp.log(a / x) + a * mp.log(x / b) - (x / b) ** a, (3, 1.5, 2)),
    ("log(dbeta(x, a, b))", lambda x, a, b: mp.log(x ** (a - 1) * (1 - x) ** (b - 1) / mp.beta(a, b)), (0.3, 2, 0.6)),
    ("dt(x, a, log = TRUE)", log_t, (-2.5, 3.3)),
    ("dt(x, a, log = TRUE)", log_t, (1.5, 1e5)),
    ("dcauchy(x, a, b)", lambda x, a, b: b / mp.pi / (b * b + (x - a) ** 2), (3, 1, 0.7)),
    ("dlogis(x, a, b, TRUE)", lambda x, a, b: -mp.log(4 * b * mp.cosh((x - a) / b / 2) ** 2), (3, 1, 0.7)),
    ("dunif(1, x, a)", lambda x, a: 1 / (a - x), (0.5, 4)),
    ("dpois(4, x, TRUE)", lambda x: 4 * mp.log(x) - x - mp.log(24), (2.5,)),
    ("dbinom(2, 5, x)", lambda x: 10 * x**2 * (1 - x) ** 3, (0.3,)),
    ("dbinom(0, 1, plogis(x), log = TRUE)", lambda x: -mp.log1p(mp.exp(x)), (60,)),
    ("dbinom(0, 1, pnorm(x), log = TRUE)", lambda x: mp.log(mp.ncdf(-x)), (60,)),
    ("dnbinom(7, x, a, log = TRUE)", lambda x, a: log_nbinom(7, x, a), (2.5, 0.3)),
    ("dnbinom(7, x, mu = a, log = TRUE)", lambda x, a: log_nbinom(7, x, x / (x + a)), (1e5, 3)),
    ("dnbinom(0, x, mu = a, log = TRUE)", lambda x, a: log_nbinom(0, x, x / (x + a)), (0.5, 1e20)),
    ("dgeom(3, x)", lambda x: x * (1 - x) ** 3, (0.2,)),
    ("pnorm(x, a, b, lower = FALSE, log = TRUE)", lambda x, a, b: mp.log(mp.ncdf(a - x, 0, b)), (50, 1, 0.7)),
    ("log(pnorm(x) - pnorm(a))", lambda x, a: mp.log(mp.ncdf(-a) - mp.ncdf(-x)), (21, 20)),
    ("log(pweibull(x, a) - pweibull(0, a))", lambda x, a: mp.log(1 - mp.exp(-(x**a))), (0.5, 1.5)),
    ("log(plnorm(x, a) - plnorm(0, a))", lambda x, a: mp.log(mp.ncdf(mp.log(x), a)), (0.5, 1.5)),
    ("pcauchy(x, a)", lambda x, a: 0.5 + mp.atan(x - a) / mp.pi, (0.5, 1.5)),
    ("ppois(3, x, log.p = TRUE)", lambda x: gamma_tail(x, 4, upper=True), (2.5,)),
    ("log(x*dnorm(90, a) + (1 - x)*dexp(900, b))", mixture, (0.3, 47.6, 1)),
    ("log(x*(a < 0) + (1 - x)*dpois(3, a))", lambda x, a: mp.log((1 - x) * a**3 / 6) - a, (0.3, 2000)),
    ("lbeta(x, a) + lchoose(a, 2)", lambda x, a: mp.log(mp.beta(x, a) * mp.binomial(a, 2)), (0.5, 6)),
    ("pgamma(x, a, log.p = TRUE)", lambda x, a: gamma_tail(x, a, upper=False), (1.5, 2.7)),
    ("pgamma(x, a, lower.tail = FALSE, log.p = TRUE)", lambda x, a: gamma_tail(x, a, upper=True), (430, 400.5)),
    ("pbeta(x, a, b, log.p = TRUE)", beta_tail, (0.3, 2.2, 0.6)),
    ("pt(x, a, log.p = TRUE)", lambda x, a: beta_tail(a / (a + x * x), a / 2, 0.5) - mp.log(2), (-2.5, 3.3)),
]


@pytest.mark.parametrize("code, exact, point", EXACT, ids=[row[0] for row in EXACT])
def test_derivatives_against_mpmath(code, exact, point):
    value, gradient, hessian = derivatives(code, **dict(zip("xab", point, strict=False)))
    orders, at = np.eye(len(point), dtype=int), [mp.mpf(each) for each in point]
    with mp.workdps(40):
        close(value, float(exact(*at)), 1e-12)
        close(gradient, [float(mp.diff(exact, at, order.tolist())) for order in orders], 1e-9)
        expected = [[float(mp.diff(exact, at, (one + other).tolist())) for one in orders] for other in orders]
        close(hessian, expected, 2e-8, 1e-15 * np.abs(hessian).max())


@given(st.floats(-300, 300), st.floats(-300, 300), st.floats(0.01, 0.99))
def test_a_mixture_never_underflows(a, b, p):
    expected = special.logsumexp(stats.norm.logpdf([a, b]), b=[p, 1 - p])
    value, gradient, hessian = derivatives("log(p*dnorm(0, a, 1) + (1 - p)*dnorm(b))", a=a, b=b, p=p)
    close(value, expected, 1e-12)
    assert np.isfinite([gradient, *hessian]).all()


def test_they_serve_in_any_formula():
    data = {"y": [1.0, 3, 2, 5], "x": [0.5, 1, 2, 4]}
    found = design_matrix("y ~ 0 + dgamma(x, 2, scale = y) + pweibull(x, 2, lower.tail = F)", data)[1]
    close(found.T, [stats.gamma.pdf(data["x"], 2, scale=data["y"]), stats.weibull_min.sf(data["x"], 2)])
    fit = ls.nls("y ~ a*pexp(x, r)", data, {"a": 5, "r": 1})
    close(fit.coef, ls.nls("y ~ a*(1 - exp(-r*x))", data, {"a": 5, "r": 1}).coef)
    close(fit.estimate("pexp(2, r)").estimate, [stats.expon.cdf(2 * fit.coef["r"])])


@pytest.mark.parametrize(
    "code, message",
    [
        ("dgamma(x)", "needs a value for shape"),
        ("dgamma(x, 1, rate = 2, scale = 3)", "rate or scale, but not both"),
        ("dgamma(x, s = 1)", "takes the arguments x, shape, rate, scale, log"),
        ("dnbinom(x, 1)", "needs a value for prob or mu"),
        ("dt(x, 3, 1)", "no non-central form"),
        ("dnorm(x, 0, 1, 2)", "log must be TRUE or FALSE"),
        ("dnorm(x, log = x)", "log must be TRUE or FALSE"),
    ],
)
def test_wrong_arguments(code, message):
    data = {"y": [1.0, 3, 2], "x": [1.0, 2, 4]}
    for fit in (lambda: ls.lm(f"y ~ {code}", data), lambda: ls.nls(f"y ~ a*{code}", data, {"a": 1})):
        with pytest.raises(ls.FormulaError, match=message):
            fit()
