"""Linear discriminant analysis against MASS, against its own refits, and under changes that must not matter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from support import close, fit_case, quietly, r_cases, same_table

import lsmodels as ls
from lsmodels import lda

IRIS = ls.dataset("iris")
FEW = IRIS[::5]


@r_cases("lda")
def test_against_mass(case):
    fit = fit_case(lda, case)
    assert list(fit.classes) == case.classes and list(fit.scaling.index) == case.columns
    close(fit.prior, case.prior, 1e-12)
    close(fit.class_means, case.means, 1e-11)
    signs = np.sign((fit.scaling.to_numpy() * case.scaling).sum(axis=0))
    close(fit.scaling * signs, case.scaling, 1e-9)
    close(fit.discriminants.T, [case.svd, np.square(case.svd) / np.square(case.svd).sum()], 1e-9)
    close(fit.scores().iloc[case.rows] * signs, case.scores, 1e-9, 1e-10)
    close(fit.predict().iloc[case.rows], case.posterior, 1e-9)
    assert list(fit.classify().iloc[case.rows].astype(str)) == case.classified
    assert ((fit.class_means.iloc[0] - fit.prior @ fit.class_means) @ fit.scaling < 0).all()

    close(fit.glance().loc[0, ["wilks", "df", "statistic", "p_value"]], np.delete(case.overall, 2))
    same_table(fit.drop1(), case.drop1, atol=0)
    same_table(fit.anova(), case.anova, atol=0)

    # MASS keeps the priors fixed, and has no answer for a row that is a class by itself.
    with quietly():
        found = ls.cross_validate(fit.update(prior=fit.prior), "loo").predictions
    found, expected = found.groupby(level=0).first().iloc[case.rows], np.array(case.left_out, dtype=float)
    known = ~np.isnan(expected).any(axis=1)
    close(found[known], expected[known], 1e-8)


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 5), st.integers(0, 100))
def test_an_affine_map_changes_nothing(seed, classes, columns, orders):
    rng = np.random.default_rng(seed)
    codes = np.arange(40) % classes
    x = rng.normal(size=(40, columns)) + rng.normal(size=(classes, columns))[codes]
    mixing = np.linalg.qr(rng.normal(size=(columns, columns)))[0] * 10 ** rng.uniform(-2, 2, (columns, 1))
    mapped = (x @ mixing + 100 * rng.normal(size=columns)) * 10.0 ** rng.integers(-orders, orders + 1, columns)
    prior = rng.dirichlet(np.full(classes, 3))
    plain, other = (lda("y ~ .", pd.DataFrame(v).add_prefix("v").assign(y=codes), prior=prior) for v in (x, mapped))
    close(other.fitted, plain.fitted, 1e-7)
    close(other.scores(), plain.scores(), 0, 1e-6)
    close(other.discriminants, plain.discriminants, 1e-6)
    close(other.glance().wilks, plain.glance().wilks, 1e-7)


def test_the_coefficients_are_the_log_odds_under_multinoms_names():
    for data in (IRIS, IRIS[50:]):
        fit = lda("Species ~ Sepal.Length + Sepal.Width", data, prior=None if len(data) == 150 else [0.2, 0.8])
        with quietly():
            assert fit.coef.index.equals(ls.multinom(fit.formula, data).coef.index)
        expected = np.log(fit.fitted.iloc[:, 1:].div(fit.fitted.iloc[:, 0], axis=0))
        close(fit.model_matrix() @ fit.coef.to_numpy().reshape(-1, 3).T, expected, 1e-10)
        close(fit.predict(data, scale="link"), expected, 1e-10)


def refitted(fit, data, **options):
    """Each row's probabilities from a fit to the others; NaN if those lack its class or its level."""

    def without(row):
        rest = data.assign(copies=data.copies - (data.index == row)) if "copies" in data else data.drop(row)
        try:
            found = lda(fit.formula, rest, **options).predict(data.loc[[row]])
        except ls.ModelError:
            found = pd.DataFrame(index=[row])
        return found if tuple(found) == fit.classes else pd.DataFrame(np.nan, [row], fit.classes)

    return pd.concat(map(without, data.index))


SMALL = IRIS[::10].set_axis(["a", "b", "c", "d", "Species"], axis=1)
ONE = np.arange(15) == 7
LONE = SMALL.assign(Species=np.where(ONE, "odd", SMALL.Species))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (SMALL.assign(copies=1 + np.arange(15) % 3), {"weights": "copies"}),
        (
            SMALL[:-2].assign(share=np.linspace(0.5, 2, 13)),
            {"weights": "share"},
        ),
        (LONE, {}),
        (LONE, {"prior": {"odd": 0.1, "setosa": 0.2, "versicolor": 0.3, "virginica": 0.4}}),
        (LONE.assign(Species=ONE), {}),
        (SMALL.assign(b=np.where(ONE, 1e7, SMALL.b)), {}),
        (SMALL.assign(b=np.where(ONE, "rare", np.where(SMALL.b > 3, "high", "low"))), {}),
    ],
    ids=["copies", "fractions", "class of one", "given priors", "one of two classes", "miscoded", "level of one"],
)
def test_leaving_one_out_equals_refits(data, options, monkeypatch):
    monkeypatch.setattr("lsmodels.selection.refitting.Cases.refit", None)
    with quietly():
        fit = lda("Species ~ a + b", data, **options)
        expected, found = refitted(fit, data, **options), ls.cross_validate(fit, "loo", loss="error_rate")
    close(found.predictions.groupby(level=0).first(), expected, 1e-8)
    close(fit.glance().loo_error_rate, found.estimate)
    close(fit.confusion.sum(axis=1), data.assign(one=1).groupby("Species")[options.get("weights", "one")].sum())
    assert ("(none)" in fit.confusion) == expected.isna().any(axis=None) == ("don't count" in fit.summary())


def test_a_class_that_a_training_fold_lacks():
    fit = lda("Species ~ .", FEW, prior=[0.2, 0.2, 0.6])
    found = ls.cross_validate(fit, np.arange(30) < 12, loss="error_rate")
    close(found.predictions[10:12].iloc[:, 1:], lda("Species ~ .", FEW[12:], prior=[0.25, 0.75]).predict(FEW[10:12]))
    assert found.predictions[:10].isna().all(axis=None) and "20 held-out rows could not be predicted" in found.notes[0]


def test_two_classes_have_an_auc():
    data = IRIS[50:].assign(half=np.arange(100) % 2)
    found = ls.cross_validate(lda("Species ~ Sepal.Length", data), data.half, loss="auc")
    pairs = [np.subtract.outer(own[25:], own[:25]) for own in data["Sepal.Length"].to_numpy().reshape(50, 2).T]
    close(found.estimate, np.mean((np.sign(pairs) + 1) / 2))


def test_partitions_and_sparse_blocks_give_the_same_fit(monkeypatch):
    data = IRIS.assign(g=np.arange(150) % 4, w=np.arange(150) % 3)
    data.loc[data.index[[40, 100]], ["Sepal.Length", "Petal.Width"]] = [[1e6, 1], [5, -1e6]]
    formula = "Species ~ Sepal.Length + Petal.Width + factor(g)"
    whole = lda(formula, data, weights="w")
    others = [lda(formula, [data[:1], data[1:40], data[40:41], data[41:]], weights="w")]
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda self, rows: True)
    monkeypatch.setattr("lsmodels.models.lda.moments.PIECE_ROWS", 1)
    for other in [*others, lda(formula, data, weights="w")]:
        close(other.coef, whole.coef, 1e-11)
        close(other.scores(data), whole.scores(), 1e-9)
        close(other.drop1(), whole.drop1(), 1e-9)
        assert other.confusion.equals(whole.confusion)


def test_nested_fits_have_the_test_of_their_terms():
    large = lda("Species ~ Sepal.Length + poly(Sepal.Width, 3)", IRIS)
    found = ls.anova(large, large.update(". ~ Sepal.Length"), large.update(". ~ 1"))
    close(found[1:], large.anova())
    assert list(large.anova(3).index) == list(large.drop1().index)


def test_a_term_that_cannot_be_linear_in_the_others_is_doubted():
    data = SMALL.assign(g=SMALL.d > 1)
    assert not lda("Species ~ log(a) + cbind(b, c)", data).drop1().notes
    assert not lda("Species ~ g + a", data).anova().notes
    base = lda("Species ~ a + b", data)
    for term in ("I(a^2)", "a:b", "g", "poly(c, 2)"):
        larger = base.update(f". ~ . + {term}")
        for table in (larger.anova(), base.add1(term), ls.anova(base, larger)):
            assert f"{term} may be too small" in table.notes[0]


def test_without_terms_the_probabilities_are_the_priors():
    fit = lda("Species ~ 1", IRIS, prior=[0.5, 0.3, 0.2])
    close(fit.predict(FEW), np.tile([0.5, 0.3, 0.2], (30, 1)))
    assert "error rate: 0.667" in fit.summary() and fit.discriminants.empty
    with pytest.raises(ls.FitError, match="no discriminant"):
        fit.scores()


def test_a_search_by_cross_validation_drops_noise():
    data = IRIS[::2].assign(noise=np.random.default_rng(0).normal(size=75))
    found = ls.step(lda("Species ~ Petal.Width + noise", data), criterion="cv", folds=5)
    assert found.formula == "Species ~ Petal.Width"


def test_a_saved_fit_keeps_its_tables(tmp_path):
    with pytest.warns(ls.RankWarning):
        fit = lda("Species ~ . + I(2*Petal.Width)", FEW, prior=np.array([0.2, 0.3, 0.5]))
    fit.save(tmp_path / "fit")
    loaded = ls.load(tmp_path / "fit")
    for name in ("prior", "class_means", "scaling", "discriminants", "confusion"):
        assert getattr(loaded, name).equals(getattr(fit, name))
    close(loaded.scores(IRIS), fit.scores(IRIS))
    assert loaded.drop1().equals(fit.drop1()) and loaded.summary() == fit.summary()


def test_the_plot_has_the_scores():
    fit = lda("Species ~ .", FEW)
    ax = fit.plot("discriminants").axes[0]
    close(np.vstack([line.get_xydata() for line in ax.lines]), fit.scores())
    assert [text.get_text() for text in ax.get_legend().texts] == list(fit.classes)
    ax = lda("Species ~ .", FEW[10:], weights=np.full(20, 3)).plot("discriminants").axes[0]
    assert [steps.get_data().values.sum() for steps in ax.patches] == [30, 30]
    pyplot.close("all")


def test_the_priors_can_be_tuned():
    found = ls.tune(lda("Species ~ Sepal.Length", FEW[10:]), {"prior": [[0.01, 0.99], [0.5, 0.5]]}, folds=3, outer=None)
    assert found.arguments == {"prior": [0.5, 0.5]} and "[0.01, 0.99]" in repr(found)
