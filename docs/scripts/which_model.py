"""Write the table of which-model.md. Each kind is fitted to ample data and asked for each sort of inference."""

import functools
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.neighbors import KNeighborsRegressor

import lsmodels as ls
from lsmodels.sklearn import learner

PAGE = Path(__file__).parents[1] / "which-model.md"
ROWS, GROUPS = 360, 60  # enough that no test carries a note about a small sample
OFFERED, WITH_A_NOTE, REFUSED = "✓", "(✓)", ""


class Choice(NamedTuple):
    purpose: str
    name: str
    page: str
    function: Callable[..., ls.Fit]
    formula: str
    options: dict[str, object] = {}


NEIGHBOURS = functools.partial(learner, KNeighborsRegressor())
CURVE, LINE = {"start": {"a": 1, "b": 0.1, "c": 0}}, {"start": {"a": 0, "b": 0, "c": 0, "s": 1}}
POISSON, OVERDISPERSED, BOUNDED = {"family": "poisson"}, {"family": "negative_binomial"}, {"constraints": "x >= 0"}
CHOICES = [
    Choice("a measurement", "`lm`", "linear-models", ls.lm, "y ~ x + z"),
    Choice("several measurements", "`lm` with `cbind`", "linear-models", ls.lm, "cbind(y, amount) ~ x + z"),
    Choice("a measurement with outliers", "`rlm`", "robust", ls.rlm, "y ~ x + z"),
    Choice("a median or other quantile", "`l1`, `rq`", "quantile", ls.l1, "y ~ x + z"),
    Choice("yes or no; a proportion", "`logit`", "glm", ls.logit, "yes ~ x + z"),
    Choice("a count; a positive amount", "`glm`", "glm", ls.glm, "count ~ x + z", POISSON),
    Choice("counts that vary too much", "negative binomial `glm`", "counts", ls.glm, "spread ~ x + z", OVERDISPERSED),
    Choice("counts with too many zeros", "`zeroinfl`, `hurdle`", "zero-inflation", ls.zeroinfl, "sparse ~ x + z | 1"),
    Choice("unordered classes", "`multinom`", "categories", ls.multinom, "grade ~ x + z"),
    Choice("ordered classes", "`polr`", "categories", ls.polr, "grade ~ x + z"),
    Choice("classes, told apart by measurements", "`lda`", "classification", ls.lda, "grade ~ x + z"),
    Choice("measurements in groups", "`lmer`", "mixed-models", ls.lmer, "grouped ~ x + z + (1 | g)"),
    Choice("counts, or yes or no, in groups", "`glmer`", "glmm", ls.glmer, "spread ~ x + z + (1 | g)", POISSON),
    Choice("a panel with fixed effects", "`lm` with absorbed factors", "panels", ls.lm, "grouped ~ x + z | g"),
    Choice("a panel of counts", "`glm` with absorbed factors", "panels", ls.glm, "count ~ x + z | g", POISSON),
    Choice("an endogenous predictor", "`ivreg`", "instruments", ls.ivreg, "y ~ x + z | instrument + z"),
    Choice("known limits on coefficients", "`constraints=`", "constraints", ls.lm, "y ~ x + z", BOUNDED),
    Choice("a curve of known form", "`nls`", "nonlinear", ls.nls, "y ~ a * exp(b * x) + c * z", CURVE),
    Choice("a surface of unknown form", "`nnet`", "neural-nets", ls.nnet, "y ~ x + z", {"size": 1, "starts": 1}),
    Choice("any likelihood", "`mle`", "mle", ls.mle, "y ~ dnorm(a + b * x + c * z, s)", LINE),
    Choice("hidden subgroups", "`mixture`", "mixtures", ls.mixture, "mixed ~ x + z", {"k": 2, "starts": 3}),
    Choice("many predictors, few of use", "`lasso`", "lasso", ls.lasso, "y ~ x + z", {"penalty": 0.01}),
    Choice("many correlated predictors", "`ridge`", "ridge", ls.ridge, "y ~ x + z"),
    Choice("spectra and the like", "`pls`", "pls", ls.pls, "y ~ x + z", {"ncomp": 1}),
    Choice("prediction by any learner", "`learner`", "scikit-learn", NEIGHBOURS, "y ~ x + z"),
]


def _simulated() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    instrument, z, noise = rng.normal(size=(3, ROWS))
    x, g = instrument + rng.normal(size=ROWS) / 2, np.arange(ROWS) % GROUPS
    predictor, of_group, half = 1 + x / 2, rng.normal(size=GROUPS)[g], rng.random(ROWS) < 0.5
    columns = {
        "y": predictor + noise,
        "grouped": predictor + of_group + noise,
        "mixed": predictor + 10 * half + noise,
        "amount": rng.gamma(2, size=ROWS),
        "yes": x + rng.logistic(size=ROWS) > 0,
        "grade": pd.cut(x + rng.logistic(size=ROWS), [-np.inf, -1, 1, np.inf], labels=["low", "middle", "high"]),
        "count": rng.poisson(np.exp(predictor)),
        "spread": rng.poisson(np.exp(predictor + of_group / 2)),
        "sparse": half * rng.poisson(np.exp(1 + predictor)),
    }
    return pd.DataFrame({"x": x, "z": z, "g": g, "instrument": instrument, **columns})


def _without_z(fit: ls.Fit, data: pd.DataFrame) -> ls.Fit:
    """Return the fit that is nested in this one, for a formula of terms or of parameters."""
    if "c" not in fit.formula.split():
        return fit.update(fit.formula.replace(" + z", ""))
    return fit.update(fit.formula.replace(" + c * z", ""), start=fit.coef.drop("c").to_dict())


QUESTIONS: dict[str, Callable[[ls.Fit, pd.DataFrame], object]] = {
    "Wald tests": lambda fit, _: fit.test(f"`{fit.coef.index[-1]}` = 0"),
    "profile intervals": lambda fit, _: fit.confint(method="profile", names=fit.coef.index[-1]),
    "`drop1`": lambda fit, _: fit.drop1(),
    "`ls.anova`": lambda fit, data: ls.anova(_without_z(fit, data), fit),
    "AIC": lambda fit, _: fit.aic,
    "clustered errors": lambda fit, _: fit.with_vcov("cluster", by="g"),
    "means, effects": lambda fit, _: fit.marginal_effects("x"),
    "prediction intervals": lambda fit, data: fit.predict(data[:1], "prediction"),
    "`diagnostics`": lambda fit, _: fit.diagnostics(),
    "`influence`": lambda fit, _: fit.influence(),
    "`ls.sample`": lambda fit, _: ls.sample(fit, n=20, chains=1),
    "data in chunks": lambda fit, data: fit.update(data=lambda: iter([data])),
}


def _mark(question: str, fit: ls.Fit, data: pd.DataFrame) -> str:
    """A test or a table that repeats one of the fit's own notes, even on ample data, gets brackets."""
    try:
        answer = QUESTIONS[question](fit, data)
    except (ls.FitError, ls.DataError):
        return REFUSED
    repeated = () if isinstance(answer, ls.Fit) else getattr(answer, "notes", ())
    return WITH_A_NOTE if set(repeated) & set(fit.notes) else OFFERED


def table() -> str:
    data = _simulated()
    lines = [["for", "use", *QUESTIONS], ["---", "---", *[":-:"] * len(QUESTIONS)]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ls.ModelWarning)
        for choice in CHOICES:
            fit = choice.function(choice.formula, data, **choice.options)
            marks = [_mark(question, fit, data) for question in QUESTIONS]
            lines.append([choice.purpose, f"[{choice.name}]({choice.page}.md)", *marks])
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(r"(?m)^\| for \| use \|.*\n(?:\|.*\n)*", lambda _: table(), page), encoding="utf-8")
