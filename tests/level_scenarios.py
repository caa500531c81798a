"""The scenarios of levels.py, other than those of nets. In each, z and g have no effect unless `effect`."""

import contextlib
import re

import numpy as np
import pandas as pd
from scipy import special
from support import instrument_for

import lsmodels as ls
from lsmodels.fit.facade import result_of

COVARIANCE_OPTIONS = {
    "cluster": {"by": "firm"},
    "CR2": {"by": "firm"},
    "driscoll_kraay": {"time": "firm"},
    "bootstrap": {"n": 40},
}


def of_table(table, term):
    return table.p_value[term], " ".join(table.attrs["heading"])


def of_test(test):
    return test.p_value, " ".join(test.notes)


def of_any(table, rows=slice(None)):
    """A family of tests rejects if any of them does. Each class or response is a family, and the last is taken."""
    notes = " ".join(table.notes)
    for by in {"grade", "response"} & set(table):
        table = table[table[by] == table[by].iloc[-1]]
    return table.p_value.iloc[rows].min(), notes


def of_coefficient(fit, name="z"):
    """A note on other coefficients, or on joint tests, is no excuse."""
    notes = (note for note in fit.notes if "joint test" not in note)
    own = (note for note in notes if not re.match("The standard errors? of", note) or re.search(rf"\b{name}\b", note))
    return fit.tidy().set_index("term").p_value[name], " ".join(own)


def of_interval(fit, ends, truth):
    """An end that is NaN excludes nothing."""
    return float(not (ends.lower.iloc[0] > truth or ends.upper.iloc[0] < truth)), " ".join(fit.notes)


def predictors(rng, rows, firms=32):
    frame = pd.DataFrame({"x": rng.uniform(0.2, 5, rows), "z": rng.normal(size=rows), "firm": np.arange(rows) % firms})
    return frame.assign(g=np.array(["a", "b", "c"], dtype=object)[rng.permutation(rows) % 3])


def signal(frame, effect, size=1.0):
    return size * effect * (frame.z + 2 * (frame.g == "b"))


def draw_classes(rng, probabilities):
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def everything_offered(kind, rng, effect):
    """Every test, covariance and interval of one kind, on 160 well-behaved rows."""
    data, response = predictors(rng, 161), kind.responses[-1]
    data["u"] = instrument_for(data.x)
    eta = 0.5 * (data.x - 2.6) + signal(data, effect)
    means = {"y": 6 + 4 * eta, "won": special.expit(eta), "count": np.exp(1.5 + eta / 2)}
    mixed = kind.mixed
    data["y"] = means["y"] + rng.normal(size=161) + mixed * rng.normal(size=32)[data.firm]
    data["won"] = (rng.random(161) < means["won"]).astype(float)
    dispersion = 1.0 if kind.options.get("family") == "poisson" else 2.0
    data["count"] = dispersion * rng.poisson(means["count"] / dispersion)
    if kind.classes is not None:
        data["grade"] = draw_classes(rng, kind.classes(eta))
        means["grade"] = pd.Series(kind.classes(eta)[:, -1])
    if kind.prefixes:  # the counts are so large that a hurdle and an inflation are the same model
        data["visits"] = data.won * rng.poisson(3 * means["count"])
        means["visits"] = means["won"] * 3 * means["count"]
    if kind.draw is not None:
        drawn, means[response] = kind.draw(rng, data, eta)
        data = data.assign(**drawn)
    new, fit = data[-1:], kind.fit(data[:-1])
    truth = means[response].iloc[-1] + kind.location
    found = {"coefficient": of_coefficient(fit, kind.slope)} if kind.tests_coefficients and kind.has_covariance else {}

    def offered(label, compute):
        with contextlib.suppress(ls.FitError):
            found[label] = compute()

    if "anova" not in kind.refuses:
        for type in (1, 2, 3):
            found[f"anova({type})"] = of_table(fit.anova(type), "g")
        found["drop1"] = of_table(fit.drop1(), "z")
    smaller = kind.formula.replace(" + c*z", "").replace(" + z", "")
    start = (
        {"start": {key: value for key, value in kind.options["start"].items() if key != "c"}}
        if "start" in kind.options
        else {}
    )
    offered("ls.anova", lambda: of_table(ls.anova(kind.fit(data[:-1], smaller, **start), fit), kind.formula))
    if not kind.has_covariance:
        return found
    if "anova" not in kind.refuses:
        found["test"] = of_test(fit.test("g"))
    for name in list(result_of(fit).covariance_choices())[1:]:
        other = fit.with_vcov(name, **COVARIANCE_OPTIONS.get(name, {}))
        if kind.tests_coefficients and "anova" not in kind.refuses:
            found[name] = of_table(other.anova(), "z")
        else:
            found[name] = of_test(other.test(kind.slope if kind.tests_coefficients else "z"))
    found["pairs"] = of_any(fit.pairs("g"))
    found["pairs with a reference"] = of_any(fit.pairs("g", reference="a"))
    found["pairs by Holm"] = of_any(fit.pairs("g", adjust="holm"))
    found["average slope"] = of_any(fit.marginal_effects("z"))
    found["average change"] = of_any(fit.marginal_effects("g"), rows=[0])
    if kind.tests_coefficients:
        found["estimate"] = of_any(fit.estimate(f"expm1(`{kind.slope}`/4)"))
    if not effect:
        means = fit.means("x", at={"x": new.x.iloc[0]})
        found["means"] = of_interval(fit, kind.one(means), truth)[0], " ".join([*fit.notes, *means.notes])
        options = {"random": False} if mixed else {}
        found["confint"] = of_interval(fit, fit.confint(names=kind.slope), 0.0)
        offered("profile", lambda: of_interval(fit, fit.confint(names=kind.slope, method="profile"), 0.0))
        found["confidence band"] = of_interval(fit, kind.one(fit.predict(new, "confidence", **options)), truth)
        observed = new[response].iloc[0]
        offered("prediction band", lambda: of_interval(fit, kind.one(fit.predict(new, "prediction")), observed))
    return found


def _wide(rng, rows, columns):
    return pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("v").rename(columns={"v0": "z"})


def _robust(fit, kinds, **options):
    return {kind: of_coefficient(fit.with_vcov(kind, **options)) for kind in kinds}


def unequal_noise(rng, effect):
    """`lm` on 20 to 200 rows whose noise grows with the predictor."""
    rows = rng.integers(20, 200)
    z = rng.normal(size=rows)
    fit = ls.lm("y ~ z", {"z": z, "y": effect * 2 * z + np.sqrt(0.5 + z * z) * rng.normal(size=rows)})
    return _robust(fit, ["HC0", "HC1", "HC2", "HC3"])


def small_noisy_group(rng, effect):
    """`lm` where 3 to 40 of 200 rows are treated, and thrice as noisy."""
    z = 1.0 * (np.arange(200) < rng.integers(3, 40))
    fit = ls.lm("y ~ z", {"z": z, "y": effect * 8 * z + (1 + 2 * z) * rng.normal(size=200)})
    return _robust(fit, ["HC0", "HC1", "HC2", "HC3"])


def many_columns(rng, effect):
    """`lm` with 2 to 60 columns on 200 rows."""
    data = _wide(rng, 200, rng.integers(2, 60))
    fit = ls.lm("y ~ .", data.assign(y=effect * data.z + rng.normal(size=200)))
    return _robust(fit, ["HC0", "HC1", "HC2", "HC3"])


def _clustered(rng, effect, firm, z):
    count = firm.max() + 1
    y = effect * 3 * z[firm] + rng.normal(size=count)[firm] + rng.normal(size=len(firm))
    data = {"z": z[firm], "y": y, "won": 1.0 * (y > 0), "firm": firm}
    return {"lm": of_coefficient(ls.lm("y ~ z", data).with_vcov("cluster", by="firm"))}, data


def few_clusters(rng, effect):
    """6 clusters, with a predictor that is constant in each."""
    return _clustered(rng, effect, np.repeat(np.arange(6), 20), rng.normal(size=6))[0]


def many_clusters(rng, effect):
    """25 to 60 equal clusters, half of them treated."""
    count = rng.integers(25, 60)
    found, data = _clustered(rng, effect / 2, np.repeat(np.arange(count), 10), np.arange(count) % 2.0)
    return found | {"logit": of_coefficient(ls.logit("won ~ z", data).with_vcov("cluster", by="firm"))}


def unequal_clusters(rng, effect):
    """100 clusters of very unequal sizes."""
    sizes = 1 + (3 * np.exp(rng.uniform(0.3, 1.3) * rng.normal(size=100))).astype(int)
    return _clustered(rng, effect, np.repeat(np.arange(100), sizes), np.arange(100) % 2.0)[0]


def few_treated_clusters(rng, effect):
    """100 clusters, of which 3 are treated."""
    return _clustered(rng, effect, np.repeat(np.arange(100), 5), 1.0 * (np.arange(100) < 3))[0]


def terms_in_order(rng, effect):
    """Sequential and type 2 tests among 9 terms, on 10 clusters."""
    data, firm = _wide(rng, 200, 5), np.repeat(np.arange(10), 20)
    data = data.assign(firm=firm, y=effect * data.z + rng.normal(size=200) + rng.normal(size=10)[firm])
    fit = ls.lm("y ~ z * (v1 + v2 + v3 + v4)", data).with_vcov("cluster", by="firm")
    return {f"anova({type})": (fit.anova(type).p_value["z"], "") for type in (1, 2)}  # these must hold, note or none


def joint_test_on_clusters(rng, effect):
    """6 coefficients at once, on 40 to 200 clusters."""
    count = rng.integers(40, 200)
    data, firm = _wide(rng, 5 * count, 6), np.repeat(np.arange(count), 5)
    names = list(data)
    data = data.assign(firm=firm, y=effect * data.z + rng.normal(size=5 * count) + rng.normal(size=count)[firm])
    return {"test": of_test(ls.lm("y ~ . - firm", data).with_vcov("cluster", by="firm").test(*names))}


def autocorrelation(rng, effect):
    """50 to 1,000 rows, whose predictor and noise have an autocorrelation of up to 0.8."""
    rows, rho = int(np.exp(rng.uniform(np.log(50), np.log(1000)))), rng.uniform(0, 0.8)
    z, noise = (np.convolve(rng.normal(size=rows + 39), rho ** np.arange(40), "valid") for _ in range(2))
    return _robust(ls.lm("y ~ z", {"z": z, "y": effect * z + noise}), ["newey_west"])


def _by_method(fit):
    return {method: of_table(fit.drop1(method=method), "z") for method in ("lr", "score", "wald")}


def few_events(rng, effect):
    """`logit` with 5 slopes on 30 to 200 rows."""
    data = _wide(rng, rng.integers(30, 200), 5)
    data["y"] = rng.random(len(data)) < special.expit(data.v1 + data.v2 + 2 * effect * data.z)
    return _by_method(ls.logit("y ~ .", data))


def skewed_gamma(rng, effect):
    """Gamma regression with a shape of 0.3 to 2, on 15 to 150 rows."""
    data, shape = _wide(rng, rng.integers(15, 150), 2), rng.uniform(0.3, 2)
    data["y"] = rng.gamma(shape, np.exp(0.5 * data.v1 + effect * data.z))
    return _by_method(ls.glm("y ~ .", data, "gamma", link="log"))


def _quantile_tests(rng, effect, rows, tau):
    data = _wide(rng, rows, 2)
    fit = ls.rq("y ~ .", data.assign(y=data.v1 + 2 * effect * data.z + rng.normal(size=rows)), tau)
    found = {}
    for kind in ("nid", "iid", "ker", "bootstrap"):
        with contextlib.suppress(ls.FitError):
            found[kind] = of_coefficient(fit.with_vcov(kind, **COVARIANCE_OPTIONS.get(kind, {})))
    return found


def extreme_quantile(rng, effect):
    """`rq` at 0.95 on 60 rows."""
    return _quantile_tests(rng, effect, 60, 0.95)


def quantiles(rng, effect):
    """`rq` between 0.5 and 0.9 on 30 to 1,000 rows."""
    return _quantile_tests(rng, effect, int(np.exp(rng.uniform(np.log(30), np.log(1000)))), rng.uniform(0.5, 0.9))


def wide_ridge(rng, effect):
    """`ridge` with 60 columns on 30 rows."""
    data = _wide(rng, 30, 60)
    return {"coefficient": of_coefficient(ls.ridge("y ~ .", data.assign(y=5 * effect * data.z + rng.normal(size=30))))}


def pls_on_noise(rng, effect):
    """`pls` with 3 components of 12 columns on 300 rows."""
    data = _wide(rng, 300, 12)
    fit = ls.pls("y ~ .", data.assign(y=effect * data.z + rng.normal(size=300)), 3)
    return {"anova(1)": (fit.anova().p_value["z"], "")}  # without any effect there is no bias to excuse it


def few_groups(rng, effect):
    """`lmer` on 4 to 40 groups, with a predictor that is constant in each."""
    count = rng.integers(4, 40)
    firm = np.repeat(np.arange(count), 6)
    z = rng.normal(size=count)[firm]
    data = {"z": z, "firm": firm, "y": 2 * effect * z + 0.7 * rng.normal(size=count)[firm] + rng.normal(size=len(z))}
    fit, by_ml = (ls.lmer("y ~ z + (1 | firm)", data, reml=reml) for reml in (True, False))
    nested = ls.anova(by_ml.update(". ~ . - z"), fit)
    return {"REML": of_coefficient(fit), "ML": of_coefficient(by_ml), "ls.anova": of_table(nested, fit.formula)}


def saturation_curve(rng, effect):
    """`nls` of a Michaelis-Menten curve on 12 rows, with little noise or much."""
    x = np.repeat([0.1, 0.2, 0.4, 0.8, 1.6, 3.2], 2)
    y = x / (1 - 0.8 * effect + x) + np.exp(rng.uniform(np.log(0.01), np.log(0.2))) * rng.normal(size=12)
    fit = ls.nls("y ~ top * x / (half + x)", {"x": x, "y": y}, {"top": 1, "half": 1})
    profile = of_interval(fit, fit.confint(names="half", method="profile"), 1.0)[0], ""  # the way out needs no excuse
    return {"wald": of_interval(fit, fit.confint(names="half"), 1.0), "profile": profile}


SCENARIOS = [
    unequal_noise,
    small_noisy_group,
    many_columns,
    few_clusters,
    many_clusters,
    unequal_clusters,
    few_treated_clusters,
    terms_in_order,
    joint_test_on_clusters,
    autocorrelation,
    few_events,
    skewed_gamma,
    extreme_quantile,
    quantiles,
    wide_ridge,
    pls_on_noise,
    few_groups,
    saturation_curve,
]
