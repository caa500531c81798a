"""What a user of R, statsmodels or scikit-learn types from habit gets a direction, and every direction works."""

import copy
import inspect
import pickle
import re
import traceback

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from support import quietly

import lsmodels as ls
from lsmodels.common import closest
from lsmodels.habits import functions, keywords, members

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(0, 2, 40), "z": RNG.normal(size=40), "group": list("abcde") * 8})
DATA = DATA.assign(y=np.exp(DATA.x) + DATA.z + RNG.normal(size=40), w=RNG.integers(1, 4, 40))
DATA["won"] = (DATA.y + RNG.logistic(size=40) > 3) * 1
DATA["visits"] = DATA.won * DATA.w
FORMULA = "won ~ x + z + group"
LINEAR, LOGIT = ls.lm(FORMULA, DATA), ls.logit(FORMULA, DATA)
with quietly():
    MIXED, RIDGE = ls.lmer("y ~ x + z + (1 | group)", DATA), ls.ridge(FORMULA, DATA)
    FITS = [LINEAR, LOGIT, MIXED, RIDGE, ls.rq("y ~ x + z + group", DATA), ls.lm("y ~ x + z | group", DATA)]
    FITS.append(ls.lasso(FORMULA, DATA, folds=2, grid=[0.1]))
    FITS.append(ls.lda(FORMULA, DATA))
    FITS.append(ls.mixture("y ~ x + z + group", DATA, 1))
NAMES = {
    **{"ls": ls, "fit": LINEAR, "smaller": LINEAR.update(". ~ x"), "formula": FORMULA, "data": DATA},
    **{"newdata": DATA[:3], "X": DATA[["x", "z"]], "y": DATA.y, "S": np.eye(40)},
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def code_in(directions):
    return re.findall("`(.*?)`", directions if isinstance(directions, str) else " ".join(directions))


def message(code, error=AttributeError, **names):
    with pytest.raises(error) as caught:
        eval(code, NAMES | names)
    assert caught.type is error
    return str(caught.value)


@pytest.mark.parametrize(
    "code, error, direction",
    [
        ("fit.params", AttributeError, "use fit.coef"),
        ("fit.bse", AttributeError, "use fit.se"),
        ("fit.conf_int()", AttributeError, "fit.confint("),
        ("fit.fit()", AttributeError, "fitted already"),
        ("fit.AIC", AttributeError, "did you mean 'aic'?"),
        ("fit.rsquared", AttributeError, "use fit.r_squared"),
        ("logit.rsquared", AttributeError, "fit.glance()"),
        ("fit.ranef", AttributeError, "a member of GlmerFit, MixedFit"),
        ("fit.summary().as_latex()", AttributeError, "to_latex()"),
        ("ls.ols", AttributeError, "ls.lm(formula, data)"),
        ("ls.summary(fit)", AttributeError, "fit.summary()"),
        ("ls.bootstap", AttributeError, "did you mean 'bootstrap'?"),
        ("logit.predict(type='response')", TypeError, 'scale="link"'),
        ("fit.confint(alpha=0.05)", TypeError, "level=0.95"),
        ("fit.anova(typ=2)", TypeError, "type=2"),
        ("logit.anova(test='Chisq')", TypeError, 'kind="chisq"'),
        ("fit.with_vcov('cluster', groups=data.group)", TypeError, 'by="group"'),
        ("fit.update(na_action='omit')", TypeError, 'missing="raise"'),
        ("fit.summary(colour=1)", TypeError, "it takes full"),
        ("ls.lm(formula, data, cov_type='HC3')", TypeError, 'with_vcov("HC3")'),
        ("ls.lm(formula, data, **{'na.action': 'na.omit'})", TypeError, 'missing="raise"'),
        ("ls.logit(formula, data, wieghts='w')", TypeError, "did you mean 'weights'?"),
        ("ls.nnet(formula, data, hidden=2)", TypeError, "size=2"),
        ("fit.anova(smaller)", ls.ModelError, "ls.anova(smaller, larger)"),
        ("ls.glm(formula, data, 'binomial(probit)')", ls.ModelError, 'link="probit"'),
        ("ls.glm(formula, data, object())", ls.ModelError, "given by name"),
        ("ls.lm(formula, 'cars.csv')", ls.DataError, "pd.read_csv('cars.csv')"),
        ("ls.lm(formula, 'cars.tsv.gz')", ls.DataError, "pd.read_table('cars.tsv.gz')"),
        ("ls.lm(formula, 'cars.rds')", ls.DataError, "write.csv"),
        ("ls.lm(formula, 'mtcars')", ls.DataError, "ls.dataset('mtcars')"),
        ("ls.lstsq(formula, data)", ls.DataError, "ls.lm(formula, data)"),
        ("fit.predict([[1, 2]])", ls.DataError, "pd.DataFrame("),
        ("ls.lm(data, formula)", ls.FormulaError, "comes before the data"),
        ("ls.lm(y, X)", ls.FormulaError, "ls.lstsq(X, y)"),
    ],
)
def test_a_habit_gets_its_direction(code, error, direction):
    assert direction in message(code, error, logit=LOGIT)


@pytest.mark.parametrize(
    "habit, direction, works",
    [
        ("d$y ~ x", "name, such as y", "y ~ x"),
        ("y ~ d.x", "name, such as x", "y ~ x"),
        ("y ~ d['x']", "name, such as x", "y ~ x"),
        ("y = x", "needs a '~'", "y ~ x"),
        ("y ~ lag(x)", "data['x'].shift()", "y ~ lagged"),
        ("y ~ x.shift(1)", "data['x'].shift()", "y ~ lagged"),
        ("y ~ x[-1]", "data['x'].shift()", "y ~ lagged"),
        ("residuals(m) ~ fitted(m)", "data.assign(r=fit.residuals, f=fit.fitted)", "r ~ f"),
        ("m$residuals ~ x", "fit.residuals", "r ~ x"),
        ("m.resid ~ x", "fit.residuals", "r ~ x"),
        ("y ~ poly(x, k)", 'env={"k": k}', "y ~ poly(x, k)"),
        ("y ~ I(x * @k)", 'env={"k": k}', "y ~ I(x * k)"),
        ("y ~ math.log(x)", "write log()", "y ~ log(x)"),
        ("y ~ I(x - x.mean())", "write mean()", "y ~ I(x - mean(x))"),
        ("y ~ Hmisc::cut(x, 2)", "without its package", "y ~ cut(x, 2)"),
        ("y ~ i.w", "factor(w)", "y ~ factor(w)"),
        ("y ~ I(w % 2)", "%%", "y ~ I(w %% 2)"),
        ("y ~ I(w // 2)", "%/%", "y ~ I(w %/% 2)"),
        ("y ~ {2*x}", "I(2*x)", "y ~ I(2*x)"),
        ("y ~ I(1 if x > 1 else 0)", "ifelse(", "y ~ ifelse(x > 1, 1, 0)"),
        ("y ~ I(not x > 1)", "!(x > 0)", "y ~ I(!(x > 1))"),
        ("y ~ fct_relevel(group, 'b')", "relevel(factor(g), ref = 'b')", "y ~ relevel(factor(group), ref = 'b')"),
    ],
)
def test_a_habit_in_a_formula(habit, direction, works):
    assert direction in message("ls.lm(habit, data)", ls.FormulaError, habit=habit)
    data = DATA.assign(r=LINEAR.residuals, f=LINEAR.fitted, lagged=DATA["x"].shift())
    assert ls.lm(works, data, env={"k": 2}).rank > 1


def test_new_data_is_not_told_to_use_env():
    assert "env" not in message("fit.predict(data[['x', 'group']])", ls.DataError)


@pytest.mark.parametrize("names", members.OF_FITS)
def test_a_direction_to_a_member_works_on_the_fit_that_got_it(names):
    directions, tried = members.OF_FITS[names], set()
    for fit in FITS:
        for name in (name for name in names.split() if not hasattr(type(fit), name)):
            text = message(f"fit.{name}", fit=fit)
            for code in (code for code in code_in(directions) if code in text and code not in tried):
                with quietly():
                    eval(code, NAMES | {"fit": fit, "smaller": fit.update(". ~ . - z")})
                tried.add(code)
    assert tried


def test_the_directions_of_reports_and_of_the_package_work():
    for table in (members.OF_REPORTS, functions.OF_THE_PACKAGE):
        for code in dict.fromkeys(code for directions in table.values() for code in code_in(directions)):
            with quietly():
                exec(code.replace("1000", "20"), NAMES | {"report": ls.compare(LINEAR)})
    assert not set(" ".join(functions.OF_THE_PACKAGE).split()) & set(ls.__all__)


# For each key of the tables of keywords, a call with a place for the argument that a direction gives.
CALLS = {
    "sample": "ls.sample(fit, {})",
    **dict.fromkeys(["lm", "formula", "missing", "weights", "env"], "ls.lm(formula, **dict(data=data) | dict({}))"),
    **dict.fromkeys(["predict", "newdata"], "mixed.predict({})"),
    **dict.fromkeys(["confint", "level"], "fit.confint({})"),
    **dict.fromkeys(["glm", "max_iter"], "ls.logit(formula, data, {})"),
    **dict.fromkeys(["penalty", "scale"], "ls.ridge(formula, data, {})"),
    **dict.fromkeys(["nnet", "decay", "size"], "ls.nnet(formula, data, **dict(size=1, starts=1) | dict({}))"),
    **dict.fromkeys(["folds", "loss", "seed"], "ls.cross_validate(fit, {})"),
    **{name: f"ls.{name}('visits ~ x | 1', data, {{}})" for name in ("zeroinfl", "hurdle")},
    "means": "fit.means('group', {})",
    "pairs": "logit.pairs('group', {})",
    "lmer": "ls.lmer('y ~ x + (1 | group)', data, {})",
    "nls": "ls.nls('y ~ a*exp(k*x)', data, {})",
    "mle": "ls.mle('y ~ dnorm(a + x, 9)', data, dict(a=0), {})",
    "lasso": "ls.lasso(formula, data, 0.1, {})",
    "mixture": "ls.mixture('y ~ x', data, 1, {})",
    "polr": "ls.polr(formula, data, {})",
    "step": "ls.step(fit, {})",
    "compare": "ls.compare(smaller, fit, {})",
    "kind": "fit.anova({})",
    "exponentiate": "fit.tidy({})",
    "of": "fit.plot('effect', {})",
    "tau": "ls.rq('y ~ x', data, {})",
    "ncomp": "ls.pls(formula, data, {})",
    **dict.fromkeys(["bootstrap", "n"], "ls.bootstrap(smaller, **dict(n=20) | dict({}))"),
    "sigma": "ls.lm(formula, data, {})",
}


@pytest.mark.parametrize(
    "key, table", [*keywords.BY_FUNCTION.items(), *keywords.BY_ARGUMENT.items(), ("anywhere", keywords.ANYWHERE)]
)
def test_the_directions_for_keywords_work(key, table):
    for code in (code for direction in table.values() for code in code_in(direction)):
        call = CALLS[key].format(code) if re.match(r"\w+=", code) else code
        with quietly():
            eval(call.replace("1000", "20"), NAMES | {"mixed": MIXED, "logit": LOGIT})


def test_every_function_and_method_directs():
    exported = [getattr(ls, name) for name in ls.__all__]
    methods = [
        getattr(fit, name) for fit in FITS for name in dir(fit) if inspect.isfunction(getattr(type(fit), name, 0))
    ]
    for function in [*filter(inspect.isfunction, exported), *methods]:
        if not function.__name__.startswith("_") and "**" not in str(inspect.signature(function)):
            assert "unexpected keyword argument 'qqq'; it takes" in message("f(qqq=1)", TypeError, f=function)


def test_python_sees_no_difference():
    assert not hasattr(LINEAR, "params") and getattr(ls, "ols", None) is None and "params" not in dir(LINEAR)
    assert message("fit._repr_png_") == "'LinearFit' object has no attribute '_repr_png_'"
    for same in (pickle.loads(pickle.dumps(LINEAR)), copy.copy(LINEAR), copy.deepcopy(LINEAR)):
        assert same.coef.equals(LINEAR.coef)
    assert all(pickle.loads(pickle.dumps(item)) is item for item in (ls.lm, ls.logit, ls.compare, ls.Fit.predict))
    assert pickle.loads(pickle.dumps(LINEAR.summary())) == LINEAR.summary()
    assert list(inspect.signature(LINEAR.confint).parameters) == ["level", "method", "names"]
    with pytest.raises(AttributeError) as caught:
        _ = LINEAR.tvalues
    assert "p_values" not in traceback.format_exception(caught.value)[-1]


def test_other_errors_pass_unchanged():
    class Faulty(ls.Fit):
        @property
        def params(self):
            return self.coef.no_such_thing

        def broken(self, level=0.95):
            return len(level)

    faulty = Faulty(LINEAR._result)
    assert "no_such_thing" in message("fit.params", fit=faulty)
    assert message("fit.broken(level=1)", TypeError, fit=faulty) == "object of type 'int' has no len()"
    assert "level=0.95" in message("fit.broken(alpha=1)", TypeError, fit=faulty)


COLUMNS = [
    *("mpg", "cyl", "disp", "hp", "wt", "gear", "age", "weight", "income", "education", "temperature", "x1", "x2"),
    *("Sepal.Length", "Sepal.Width", "(Intercept)", "sales_2019", "max_pressure", "unemployed", "log", "tensionM"),
    "tensionH",
]


SLIPS = (
    "mgp:mpg MPG:mpg wtt:wt dsip:disp dispp:disp wieght:weight weigth:weight weights:weight ewight:weight incme:income "
    "incomr:income educaton:education eductaoin:education temprature:temperature temp:temperature X1:x1 x_2:x2 "
    "sepal_length:Sepal.Length Sepal.Lenght:Sepal.Length Intercept:(Intercept) sale2019:sales_2019"
)
OTHER_WORDS = (
    "height year wage lag k w x3 x hp2 dose distance outcome location Petal.Length Sepal sales_2020 min_pressure "
    "employed tensionL mph interest weekday _"
)


@pytest.mark.parametrize("pair", SLIPS.split())
def test_a_slip_gets_a_hint(pair):
    typed, meant = pair.split(":")
    assert closest(typed, COLUMNS) == meant


@pytest.mark.parametrize("typed", OTHER_WORDS.split())
def test_another_word_gets_none(typed):
    assert closest(typed, COLUMNS) is None


@given(st.text("abcdefg", min_size=5, max_size=12), st.integers(1, 4), st.sampled_from(["", "z", "zz"]))
def test_one_slip_after_the_first_letter_is_found(name, place, stray):
    typed = name[:place] + stray[:1] + name[place + (len(stray) < 2) :]  # dropped, wrong or extra
    assert closest(typed, [name, "other"]) == name
