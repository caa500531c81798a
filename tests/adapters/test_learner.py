"""Estimators of scikit-learn as fits of a formula, against what scikit-learn itself gives on the same splits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from kinds import table
from matplotlib import pyplot
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import BaggingClassifier, ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, roc_auc_score
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, PredefinedSplit, cross_val_score
from sklearn.multiclass import OutputCodeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from support import close, quietly

import lsmodels as ls
from lsmodels.sklearn import learner

DATA = table()
DATA["size"] = pd.Categorical.from_codes(DATA.grade.astype(int), ["small", "medium", "large"])  # not in sorted order
DATA["answer"] = pd.Categorical.from_codes(DATA.won.astype(int), ["yes", "no"])
X = DATA[["x", "z"]]
FOLDS = np.arange(72) % 3
SPLITS = PredefinedSplit(FOLDS)


def test_it_predicts_what_the_estimator_does():
    new = table(9, seed=4).assign(z=lambda d: d.z.where(d.index != "r8"))
    complete = new[["x", "z"]][:8]
    for estimator in (SVC(class_weight={"small": 3}), KNeighborsClassifier()):
        fit, direct = learner(estimator, "size ~ x + z", DATA), clone(estimator).fit(X, DATA["size"])
        chosen, predicted = fit.classify(new), fit.predict(new)
        assert list(chosen[:8]) == list(direct.predict(complete)) and chosen.isna().tolist() == [False] * 8 + [True]
        assert fit.classes == tuple(predicted) == ("small", "medium", "large") and predicted.iloc[8].isna().all()
        close(fit.glance().error_rate, [1 - direct.score(X, DATA["size"])])
        if hasattr(direct, "predict_proba"):
            close(predicted[direct.classes_][:8], direct.predict_proba(complete))
        else:
            close(fit.predict(new, scale="link")[direct.classes_][:8], direct.decision_function(complete))
            assert predicted.columns.name == "vote" and "No probabilities" in fit.summary()
        assert len(fit.predict(new[:0])) == len(fit.classify(new[:0])) == 0


def test_classes_keep_their_type():
    for response, labels in [("won > 0", [False, True]), ("grade", [0, 1, 2]), ("grade / 4", [0, 0.25, 0.5])]:
        data = DATA.assign(label=DATA.eval(response))
        chosen = learner(KNeighborsClassifier(1), "label ~ x + z", data).classify()
        assert chosen.cat.categories.tolist() == labels and chosen.tolist() == data.label.tolist()


def test_all_levels_are_equally_far_apart_unless_contrasts_are_chosen():
    fit = learner(Ridge(), "y ~ g + I(x > 3)", DATA)
    expected = pd.get_dummies(DATA.g, dtype=float).assign(large=DATA.x > 3).astype(float)
    assert list(fit.model_matrix()) == list(fit.estimator.feature_names_in_) == ["ga", "gb", "gc", "I(x > 3)TRUE"]
    close(fit.fitted, Ridge().fit(expected, DATA.y).predict(expected))
    assert list(fit.update(contrasts="treatment").model_matrix()) == ["gb", "gc", "I(x > 3)TRUE"]
    assert learner(Ridge(), "y ~ C(g, Sum)", DATA).model_matrix().shape == (72, 2)


def test_nothing_of_the_users_is_changed_and_nothing_changes_the_fit():
    estimator, data = make_pipeline(StandardScaler(copy=False), Ridge(copy_X=False)), DATA.copy()
    before = pickle.dumps(estimator)
    fit = learner(estimator, "y ~ x + z", data)
    expected = fit.fitted
    fit.update(ridge__alpha=50)
    assert pickle.dumps(estimator) == before and data.equals(DATA)
    estimator.set_params(ridge__alpha=99)
    fit.estimator[-1].coef_[:] = 0
    assert fit.fitted.equals(expected) and fit.update().fitted.equals(expected)


def test_the_seed_reaches_every_open_random_state():
    def predicted(random_state=None, **more):
        trees = make_pipeline(StandardScaler(), ExtraTreesRegressor(2, random_state=random_state))
        return learner(trees, "y ~ x + z", DATA, **more).predict(X + 0.1)

    assert predicted().equals(predicted()) and not predicted().equals(predicted(seed=1))
    assert predicted(1).equals(predicted(seed=1)) and predicted(1).equals(predicted(1, seed=5))


def test_weights():
    weights = np.where(np.arange(72) < 5, 0, np.ceil(DATA.w)).astype(int)
    estimator, copies = make_pipeline(StandardScaler(), Ridge(20)), DATA.loc[DATA.index.repeat(weights)]
    fit = learner(estimator, "y ~ x + z", DATA, weights=weights)
    close(fit.fitted, clone(estimator).fit(copies[["x", "z"]], copies.y).predict(X))
    assert fit.nobs == 67
    with pytest.raises(ls.ModelError, match="takes no sample_weight"):
        learner(make_pipeline(StandardScaler(), KNeighborsClassifier()), "won ~ x", DATA, weights="w")


@pytest.mark.parametrize(
    "estimator, response, loss, scoring",
    [
        (SVC(), "size", None, "accuracy"),
        (SVC(), "answer", "auc", "roc_auc"),
        (KNeighborsClassifier(), "answer", "auc", "roc_auc"),
        (KNeighborsClassifier(4), "size", None, "accuracy"),  # its ties are not broken in our order of the classes
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.2), "won", None, "accuracy"),
        (LogisticRegression(), "size", "deviance", "neg_log_loss"),
        (Ridge(5), "y", None, "neg_mean_squared_error"),
    ],
)
def test_cross_validation_gives_the_scores_of_scikit_learn(estimator, response, loss, scoring):
    found = ls.cross_validate(learner(estimator, f"{response} ~ x + z", DATA), FOLDS, loss=loss).losses
    scores = cross_val_score(estimator, X, np.asarray(DATA[response]), cv=SPLITS, scoring=scoring)
    close(found, {"accuracy": 1 - scores, "roc_auc": scores, "neg_log_loss": -2 * scores}.get(scoring, -scores))


@pytest.mark.parametrize("loss", [None, "deviance", "squared", "auc"])
def test_the_same_model_scores_the_same_from_either_package(loss):
    unpenalised = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10)
    fits = [ls.logit("answer ~ x", DATA), ls.multinom("answer ~ x", DATA), learner(unpenalised, "answer ~ x", DATA)]
    found = ls.cross_validate(fits, FOLDS, loss=loss)
    close(found.estimate, [found.estimate.iloc[0]] * 3, 1e-6)
    assert {each.loss for each in found.results} == {
        {None: "error_rate", "deviance": "binomial deviance"}.get(loss, loss)
    }


def test_it_stands_beside_lm_and_lda():
    found = ls.cross_validate([ls.lm("y ~ x + g", DATA), learner(LinearRegression(), "y ~ x + g", DATA)], 3).estimate
    close(found.iloc[1], found.iloc[0])
    table = ls.cross_validate([ls.lda("size ~ x", DATA), learner(SVC(), "size ~ x", DATA)], 3).table
    assert 0 < table.p_value.iloc[1] <= 1 and table.r_squared.isna().tolist() == [False, True]


def test_a_difference_that_is_only_rounding_has_no_test():
    fits = [ls.lm("y ~ x + z", DATA), learner(LinearRegression(), "y ~ x + z", DATA)]
    compared = ls.cross_validate(fits, 3).table.iloc[1]
    assert compared.difference == 0 and np.isnan(compared.p_value)


def test_weights_that_count_cases_are_told_from_others():
    fits = [ls.lda("size ~ x", DATA, weights="ceiling(w)"), learner(SVC(), "size ~ x", DATA, weights="ceiling(w)")]
    with pytest.raises(ls.DataError, match="weights that count cases"):
        ls.cross_validate(fits)


def test_votes_are_never_scored_as_probabilities():
    fit = learner(SVC(), "won ~ x + z", DATA)
    for loss in ("deviance", "squared", "absolute"):
        with pytest.raises(ls.FitError, match="is for probabilities.*SVC"):
            ls.cross_validate([ls.logit("won ~ x", DATA), fit], loss=loss)
    with pytest.raises(ls.FitError, match="neither probabilities nor other scores"):
        ls.cross_validate(fit.update(estimator=OutputCodeClassifier(SVC())), loss="auc")


def test_a_probability_of_zero_has_an_infinite_deviance():
    found = ls.cross_validate(learner(KNeighborsClassifier(1), "won ~ x", DATA), 3, loss="deviance")
    assert found.estimate == np.inf and "no chance at all" in found.notes[0]


@pytest.mark.parametrize("loss", ["error_rate", "auc"])
def test_the_632_bootstrap_blends_in_the_estimators_own_decisions(loss):
    estimator = FixedThresholdClassifier(LogisticRegression(), threshold=0.2)
    fit, direct = learner(estimator, "won ~ x + z", DATA), clone(estimator).fit(X, DATA.won)
    held_out, blended = (ls.cross_validate(fit, method=m, repeats=2, loss=loss).estimate for m in ("e0", ".632"))
    error_rate, auc = (
        1 - accuracy_score(DATA.won, direct.predict(X)),
        roc_auc_score(DATA.won, direct.decision_function(X)),
    )
    close(blended, 0.632 * held_out + 0.368 * (auc if loss == "auc" else error_rate))


def test_tuning_gives_the_table_of_a_grid_search():
    estimator, grid = make_pipeline(StandardScaler(), SVC()), {"svc__C": [0.01, 3]}
    found = ls.tune(learner(estimator, "size ~ x + z", DATA), grid, folds=FOLDS, outer=None)
    expected = GridSearchCV(estimator, grid, cv=SPLITS).fit(X, DATA["size"])
    close(found.table.loss, 1 - expected.cv_results_["mean_test_score"])
    assert found.arguments == expected.best_params_ and list(found.best.classify()) == list(expected.predict(X))
    with pytest.raises(TypeError, match="did you mean 'svc__C'"):
        found.best.update(C=1)


def test_the_estimators_own_names_come_first():
    fit = learner(BaggingClassifier(SVC(), 2), "won ~ x", DATA)
    changed = fit.update(estimator=KNeighborsClassifier(), estimator__n_neighbors=2, seed=3).estimator
    assert (type(changed), changed.estimator.n_neighbors, changed.random_state) == (BaggingClassifier, 2, 3)
    tuned = ls.tune(learner(KNeighborsClassifier(), "won ~ x", DATA), {"weights": ["distance"]}, folds=2, outer=None)
    assert tuned.best.estimator.weights == "distance"


def test_a_forward_search_starts_from_no_columns():
    iris = ls.dataset("iris").assign(noise=np.random.default_rng(0).normal(size=150))
    empty = learner(SVC(), "Species ~ 1", iris)
    close(empty.fitted, DummyClassifier().fit(iris, iris.Species).predict_proba(iris))
    chosen = ls.step(empty, "~ noise + Petal.Width", criterion="cv", folds=3)
    assert chosen.formula == "Species ~ Petal.Width" and isinstance(chosen.estimator, SVC)


def test_the_bootstrap_of_a_prediction():
    found, expected = (
        ls.bootstrap(fit, 5, statistic=lambda refit: refit.predict(DATA[:2])).replicates
        for fit in (learner(LinearRegression(), "y ~ x + g", DATA), ls.lm("y ~ x + g", DATA))
    )
    close(found, expected)


def test_no_convergence_is_a_note_in_any_thread():
    with pytest.warns(ls.ConvergenceWarning, match="did not converge"):
        fit = learner(LogisticRegression(max_iter=1), "size ~ x + z", DATA)
    assert not fit.converged and "did not converge" in fit.summary()
    with quietly():
        before = list(warnings.filters), warnings.showwarning
        assert ls.cross_validate(fit, 4, n_jobs=2).notes == ("4 of 4 refits did not converge.",)
        assert (warnings.filters, warnings.showwarning) == before


def test_a_split_that_the_estimator_refuses_is_counted():
    fit = learner(KNeighborsClassifier(40), "won ~ x", DATA)
    with pytest.warns(ls.ModelWarning, match="1 of 3 refits failed.*KNeighborsClassifier could not predict"):
        found = ls.cross_validate(fit, np.digitize(np.arange(72), [40, 60]))
    assert found.losses.isna().tolist() == [True, False, False]


def test_what_a_learner_lacks_is_refused_with_the_way_out(tmp_path):
    fit = learner(Ridge(), "y ~ x + g", DATA)
    calls = [
        *(lambda name=name: getattr(fit, name) for name in ("coef", "se", "aic", "deviance", "classes")),
        *(fit.tidy, fit.conditioning, fit.condition_number, fit.vif, fit.confint, fit.diagnostics, fit.simulate),
        *(lambda use=use: use(fit) for use in (ls.compare, ls.bootstrap, ls.step)),
        lambda: fit.predict(DATA, "prediction"),
        lambda: fit.means("g"),
        lambda: fit.plot("coefficients"),
        lambda: fit.save(tmp_path / "fit"),
    ]
    for call in calls:
        with pytest.raises(ls.FitError, match="learner .*; (use|compare) "):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "estimator, more, message",
    [
        (SVC, {}, "with the parentheses"),
        ("svc", {}, "one of scikit-learn's"),
        (StandardScaler(), {}, "neither a regressor nor a classifier"),
        (SVC(C=-1), {}, "SVC could not be fitted.*'C'"),
        (Ridge(), {"offset": "w"}, "no offset"),
    ],
)
def test_what_cannot_be_fitted(estimator, more, message):
    with pytest.raises(ls.ModelError, match=message):
        learner(estimator, "won ~ x", DATA, **more)


def test_plots():
    assert len(learner(Ridge(), "y ~ x", DATA).plot().axes) == 2
    assert len(learner(KNeighborsClassifier(), "size ~ x", DATA).plot().axes) == 3
    area = roc_auc_score(DATA.won, SVC().fit(X, DATA.won).decision_function(X))
    (ax,) = learner(SVC(), "answer ~ x + z", DATA).plot().axes
    x, y = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
    close(np.diff(x) @ (y[1:] + y[:-1]) / 2, area)
    pyplot.close("all")
