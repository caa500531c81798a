"""The level of the paired test of cross_validate, where it compares the error rates of learners."""

import pandas as pd
from sklearn.neighbors import KNeighborsClassifier

import lsmodels as ls
from lsmodels.sklearn import learner


def learners_paired(rng, effect):
    """`cross_validate` of nearest neighbours on two predictors that are equally good."""
    won = rng.integers(2, size=150)
    data = pd.DataFrame(
        {"won": won, "a": won + rng.normal(size=150), "b": won * (1 + 1.5 * effect) + rng.normal(size=150)}
    )
    fits = [learner(KNeighborsClassifier(9), f"won ~ {name}", data) for name in "ab"]
    return {"error rate": (ls.cross_validate(fits, 5).table.p_value.iloc[1], "")}


SCENARIOS = [learners_paired]
