"""Estimators of scikit-learn. They have no coefficients, so they take only the tests of `every_predictor`."""

from functools import partial

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LinearRegression
from sklearn.svm import SVC

from kind_entries import NO_COVARIANCE, Kind
from lsmodels.sklearn import learner

REFUSES = (*NO_COVARIANCE, "coefficients", "loglik", "anova", "nested", "simulate", "offset")
KINDS = {
    "learner": Kind(partial(learner, LinearRegression()), "y ~ x + z + g", {}, None, REFUSES),
    "learner_votes": Kind(
        partial(learner, SVC()),
        "grade ~ x + z + g",
        {},
        None,
        REFUSES,
        classes=lambda eta: softmax(np.outer(eta, [0, 0.5, 1]), axis=1),
        routine=False,
    ),
}
