"""Compare classifiers of two species of iris, in the way of Weihs, Mersmann and Ligges, section 7.3.4.

The options are tuned anew within each training split, so no held-out flower has a say in them. All four measurements
are in centimetres; with mixed units, put a StandardScaler before each method that measures distances. This needs the
sklearn extra.
"""

from sklearn.dummy import DummyClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import lsmodels as ls
from lsmodels.sklearn import learner

iris = ls.dataset("iris").query("Species != 'setosa'")  # setosa is told from the others without any error
formula = "Species ~ ."


def tuned(classifier, grid):
    return ls.tune(learner(classifier, formula, iris), grid, folds=3, outer=None, stratify=True)


rules = {
    "LDA": ls.lda(formula, iris),
    "logistic, Firth's": ls.logit(formula, iris, firth=True),
    "nearest neighbours": tuned(KNeighborsClassifier(), {"n_neighbors": [1, 9]}),
    "support vectors": tuned(SVC(), {"C": [1, 16], "gamma": [1 / 16, 1]}),
    "commonest class": learner(DummyClassifier(), formula, iris),
}
print(ls.cross_validate(rules, folds=5, stratify=True), end="\n\n")
print(rules["support vectors"].best.summary())
