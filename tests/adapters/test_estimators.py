"""Our models as estimators of scikit-learn: its own checks, its own models' answers, and awkward X and y."""

import os
import pickle
import runpy
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import table
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator
from support import ROOT, close, quietly

import lsmodels as ls
from lsmodels.sklearn import FormulaClassifier, FormulaRegressor
from lsmodels.sklearn.catalogue import models

DATA = table()
X, Y = DATA[["x", "z"]], DATA.y
EQUIVALENCE = "check_sample_weight_equivalence_on_dense_data"  # on 15 rows and 30 columns
NO_ESTIMATES = "the classes are separated, so the model has no finite estimates"
OF_TWO_CLASSES = {EQUIVALENCE: "scikit-learn 1.6 merges the three classes into two differently for its two fits"}
CHECKED = [(FormulaRegressor(), {}), (FormulaClassifier(), {})]  # each with the checks that it may fail, and why
if os.environ.get("LSMODELS_ALL_KINDS"):
    CHECKED += [
        *((FormulaRegressor(model=model), {}) for model in ("glm", "rq", "rlm")),
        (FormulaRegressor(missing="drop"), {}),
        (FormulaRegressor(model="lasso", penalty=0.01), {}),
        (FormulaClassifier(model="lasso", penalty=0.01), OF_TWO_CLASSES),
        (FormulaRegressor(model="ridge", penalty=0.1), {}),
        (FormulaRegressor(model="ridge"), {EQUIVALENCE: "the choice of the penalty counts rows, not weights"}),
        (FormulaRegressor(model="pls", ncomp=1), {"check_fit2d_1sample": "one row is refused in other words"}),
        (FormulaClassifier(model="logit"), OF_TWO_CLASSES),
        (FormulaClassifier(model="polr"), {"check_classifiers_train": "its three classes have no order"}),
        (
            FormulaClassifier(model="lda"),
            dict.fromkeys(
                [EQUIVALENCE, "check_sample_weights_shape", "check_sample_weights_not_overwritten"], NO_ESTIMATES
            ),
        ),
    ]


@pytest.mark.parametrize("estimator, excused", CHECKED, ids=[repr(estimator) for estimator, _ in CHECKED])
def test_the_checks_of_scikit_learn(estimator, excused):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its tables are separated, or wider than they are long
        results = check_estimator(estimator, expected_failed_checks=excused, on_fail=None, on_skip=None)
    with quietly():
        check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
    assert len(results) > 50
    assert {each["check_name"]: each["exception"] for each in results if each["status"] == "failed"} == {}


def test_scikit_learn_is_an_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match="needs scikit-learn: install lsmodels with its sklearn extra"):
        runpy.run_path(str(ROOT / "lsmodels" / "sklearn" / "__init__.py"))


def test_the_models_are_those_that_take_a_formula():
    assert {"lm", "glm", "logit", "nls", "lmer", "multinom", "lda", "lasso"} <= models().keys()
    assert not {"lstsq", "by_group", "step", "load"} & models().keys()
    with pytest.raises(ls.ModelError, match="did you mean 'ridge'"):
        FormulaRegressor(model="rigde").fit(X, Y)


def test_the_same_answers_as_its_own_models():
    weights = np.ceil(DATA.w)
    close(FormulaRegressor().fit(X, Y, weights).predict(X), LinearRegression().fit(X, Y, weights).predict(X))
    lasso = FormulaRegressor(model="lasso", penalty=0.3, scale=False)
    close(lasso.fit(X, Y, weights).predict(X), Lasso(0.3, tol=1e-12).fit(X, Y, weights).predict(X), 1e-6)
    unpenalised = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10)
    for model, y, peer in [("logit", DATA.won, unpenalised), ("multinom", DATA.grade, unpenalised)]:
        found = FormulaClassifier(model=model).fit(X, y, weights).predict_proba(X)
        close(found, clone(peer).fit(X, y, weights).predict_proba(X), 1e-6)
    balanced = ls.dataset("iris").set_index("Species")
    found = FormulaClassifier(model="lda").fit(balanced, balanced.index).predict(balanced)
    assert list(found) == list(LinearDiscriminantAnalysis().fit(balanced, balanced.index).predict(balanced))


def test_a_search_sets_options_that_were_never_given():
    def search(regressor, grid):
        return GridSearchCV(Pipeline([("scale", StandardScaler()), ("last", regressor)]), grid, cv=3).fit(X, Y)

    found = search(FormulaRegressor("~ x0 + x1"), {"last__model": ["ridge"], "last__penalty": [0.1, 30]})
    expected = search(Ridge(), {"last__alpha": [0.1, 30]})
    close(found.cv_results_["mean_test_score"], expected.cv_results_["mean_test_score"])
    close(pickle.loads(pickle.dumps(found)).predict(X), expected.predict(X))
    assert isinstance(found.best_estimator_[-1].fit_, ls.RidgeFit)


def test_options_are_parameters():
    regressor = FormulaRegressor("~ x", ls.ridge, penalty=1.0)
    regressor.penalty, regressor.scale = 2.0, True
    assert clone(regressor).get_params() == {"formula": "~ x", "model": ls.ridge, "penalty": 2.0, "scale": True}
    close(regressor.fit(X, Y).fit_.coef, ls.ridge("y ~ x", DATA, 2.0, scale=True).coef)
    with pytest.raises(TypeError, match="did you mean 'penalty'"):
        regressor.set_params(penality=1).fit(X, Y)
    with pytest.raises(NotFittedError):
        regressor.predict(X)


def test_text_and_categories_in_any_container():
    frame, expected = DATA[["x", "g"]], ls.lm("y ~ x + g", DATA).fitted
    rows = frame.to_numpy()
    for x in (frame, frame.astype({"g": "category"}), pl.from_pandas(frame), rows, rows.tolist()):
        close(FormulaRegressor().fit(x, Y).predict(x), expected)
    close(FormulaRegressor("~ x0 + x1").fit(frame.set_axis([7, 3], axis=1), Y).predict(rows), expected)
    with pytest.raises(ls.DataError, match="'new', which the fit never saw"):
        FormulaRegressor().fit(frame, Y).predict(frame.assign(g="new"))


@settings(max_examples=8, deadline=None)
@given(
    st.lists(st.sampled_from(["y", "y_", "if", "a b", "a`b", "1", "x1", "log"]), min_size=2, max_size=2, unique=True)
)
def test_the_names_of_columns_and_the_index_of_y_change_nothing(names):
    x, y = X.set_axis(names, axis=1), Y.set_axis(Y.index[::-1]).rename(names[0])
    weights = DATA.w.set_axis(range(72))
    regressor = FormulaRegressor().fit(x, y, weights)
    close(regressor.predict(x), LinearRegression().fit(X, Y, DATA.w).predict(X))
    assert list(regressor.feature_names_in_) == names == list(x)


def test_a_response_in_the_formula_only_names_y():
    fit = FormulaRegressor("y ~ .").fit(X.assign(y=-Y), Y).fit_
    close(fit.coef, ls.lm("y ~ x + z", DATA).coef)
    with pytest.raises(ls.FormulaError, match="TransformedTargetRegressor"):
        FormulaRegressor("log(y) ~ x").fit(X, Y)


@pytest.mark.parametrize("model", ["logit", "multinom"])
@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([True, False]),
        pd.Series([3, -1]),
        pd.Series([2**60 + 1, 2**60], dtype="Int64"),
        pd.Series([False, True], dtype="boolean"),
        pd.Series(["9", "10"]),
        pd.Series(["TRUE", "FALSE"]),
        pd.Series(pd.Categorical([0.5, 0.25], [9, 0.5, 0.25])),
        pd.Series(pd.cut([2, 1], 2)),
    ],
    ids=range(8),
)
def test_labels_come_back_as_they_went_in(model, labels):
    chance = ls.logit("won ~ x + z", DATA).fitted
    classifier = FormulaClassifier(model=model).fit(X, labels[DATA.won.astype(int)])
    expected = labels[(chance > 0.5).astype(int)].tolist()
    assert [(type(each), each) for each in classifier.predict(X).tolist()] == [(type(each), each) for each in expected]
    assert classifier.classes_.tolist() == sorted(labels.tolist())
    close(classifier.predict_proba(X)[:, classifier.classes_.tolist().index(labels[1])], chance, 1e-6)


def test_ordered_classes_keep_their_order_in_the_model():
    y = pd.Categorical.from_codes(DATA.grade.astype(int), ["low", "mid", "high"], ordered=True)
    classifier = FormulaClassifier(model="polr").fit(X, y)
    assert list(classifier.classes_) == ["high", "low", "mid"]
    close(classifier.predict_proba(X), ls.polr("grade ~ x + z", DATA).fitted[["2", "0", "1"]])


def test_a_class_without_weight_has_no_probability():
    with quietly():
        found = FormulaClassifier().fit(X, DATA.grade, DATA.grade > 0).predict_proba(X)
    assert not found[:, 0].any()
    close(found[:, 2], ls.logit("I(grade == 2) ~ x + z", DATA, subset="grade > 0").predict(X), 1e-6)


def test_missing_values():
    holed = X.assign(z=X.z.where(X.index != "r3"))
    with pytest.raises(ls.DataError, match="'z' is missing in row 'r3'.*SimpleImputer"):
        FormulaRegressor().fit(holed, Y)
    with pytest.raises(ls.DataError, match="in row r3"):
        FormulaRegressor().fit(X, Y).predict(holed)
    close(FormulaRegressor("~ x").fit(holed, Y).predict(holed), ls.lm("y ~ x", DATA).fitted)
    found = FormulaRegressor(missing="drop").fit(holed, Y).predict(holed)
    close(np.delete(found, 3), ls.lm("y ~ x + z", DATA.drop("r3")).fitted)
    classifier = FormulaClassifier(missing="drop").fit(holed, DATA.won)
    assert np.isnan(found[3]) and np.isnan(classifier.predict_proba(holed)[3]).all()
    with pytest.raises(ls.DataError, match="in row r3"):
        classifier.predict(holed)


def test_a_curve_may_have_a_parameter_called_y():
    data = ls.dataset("Puromycin").query("state == 'treated'")
    regressor = FormulaRegressor("~ y*conc/(K + conc)", "nls", start={"y": 200, "K": 0.1}).fit(
        data[["conc"]], data.rate
    )
    close(regressor.fit_.coef, [212.7, 0.06412], 1e-3)  # Bates and Watts (1988)


def test_a_mixed_model_gives_new_groups_the_population_mean():
    data, folds = ls.dataset("sleepstudy"), GroupKFold(2)
    x, y = data[["Days", "Subject"]], data.Reaction
    found = cross_val_predict(FormulaRegressor("~ Days + (1 | Subject)", "lmer"), x, y, groups=data.Subject, cv=folds)
    # In a balanced design the fixed effects are those of least squares.
    close(found, cross_val_predict(LinearRegression(), x[["Days"]], y, groups=data.Subject, cv=folds), 1e-6)


@pytest.mark.parametrize(
    "estimator, y, message",
    [
        (FormulaRegressor(model="multinom"), "grade", "use FormulaClassifier"),
        (FormulaRegressor(model="rq", tau=[0.3, 0.7]), "y", "needs one fit"),
        (FormulaClassifier(model="lm"), "won", "not a model of classes"),
        (FormulaClassifier(model="glm", family="poisson"), "won", "not a model of classes"),
        (FormulaClassifier(model="glm"), "grade", "Only binary"),
    ],
)
def test_a_model_of_the_wrong_sort_is_refused(estimator, y, message):
    with quietly(), pytest.raises(ls.ModelError, match=message):
        estimator.fit(X, DATA[y])
