"""Compare five classifiers of two species of iris by cross-validation. This needs the sklearn extra.

The method is that of Weihs, Mersmann and Ligges (2014), section 7.3.4. The options are tuned anew within each training
split, so no held-out flower has a say in them. All four measurements are in centimetres; with mixed units, put a
StandardScaler before each method that measures distances.
"""

from sklearn.dummy import DummyClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import lsmodels as ls
from lsmodels.sklearn import learner

iris = ls.dataset("iris").query("Species != 'setosa'")  # setosa is told from the others without any error
formula = "Species ~ ."


def tuned(classifier, grid):
    return ls.tune(learner(classifier, formula, iris), grid, folds=2, outer=None, stratify=True)


rules = {
    "LDA": ls.lda(formula, iris),
    "logistic, Firth's": ls.logit(formula, iris, firth=True),
    "nearest neighbours": tuned(KNeighborsClassifier(), {"n_neighbors": [1, 9]}),
    "support vectors": tuned(SVC(), {"C": [1, 16]}),
    "commonest class": learner(DummyClassifier(), formula, iris),
}
print("The share of held-out flowers that each rule gets wrong:\n")
print(ls.cross_validate(rules, folds=5, stratify=True))
