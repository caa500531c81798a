"""The reading of the classes' prior probabilities."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, joined, listing
from lsmodels.errors import ModelError
from lsmodels.formula.values import level_label
from lsmodels.notes import Note

Prior: TypeAlias = Mapping[object, float] | Sequence[float] | Array | pd.Series | None

SUM_TOLERANCE = 1e-5  # as in MASS, so that thirds may be typed with six digits


def check_prior(prior: object) -> None:
    """Refuse what can't be the priors of any classes."""
    if prior is None:
        return
    values = list(prior.values()) if isinstance(prior, Mapping) else prior
    is_list = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1)
    if not (is_list and all(isinstance(value, Real) for value in np.array(values, dtype=object).tolist())):
        raise ModelError(f"prior must be a dict of each class's probability, or a list in their order, not {prior!r}")
    shares = np.array(values, dtype=float)
    if not (shares >= 0).all() or not abs(shares.sum() - 1) <= SUM_TOLERANCE:
        raise ModelError(f"prior must be probabilities that sum to 1, not {listing([f'{each:g}' for each in shares])}")


def read_prior(prior: Prior, classes: Sequence[str], cases: Array) -> tuple[Array, list[Note]]:
    """Return the prior of each class, and a note if some were given for classes that the rows lack."""
    if prior is None:
        return cases / cases.sum(), []
    named, notes = listing([repr(label) for label in classes]), []
    if isinstance(prior, Mapping):
        by_label = {key if key in classes else level_label(key): value for key, value in prior.items()}
        if lacking := [repr(label) for label in classes if label not in by_label]:
            raise ModelError(f"prior has no probability for {joined(lacking)}; the classes are {named}")
        if others := [repr(label) for label in by_label if label not in classes and by_label[label]]:
            text = (
                f"No case is of the class {joined(others, last='or')}, so the priors of the other classes are scaled "
                "to sum to 1."
            )
            notes.append(Note(text, "model"))
        shares = np.array([by_label[label] for label in classes], dtype=float)
    else:
        shares = np.array(prior, dtype=float)
        if len(shares) != len(classes):
            raise ModelError(
                f"prior has {counted(len(shares), 'probability')}, and the rows used have the {len(classes)} classes "
                f"{named}; give one for each, or a dict by class"
            )
    if never := [repr(label) for label, share in zip(classes, shares, strict=True) if not share]:
        raise ModelError(
            f"the prior of {joined(never)} is 0, which makes log-odds infinite; leave the rows of such a class out by "
            "subset=, or give it a tiny prior such as 1e-100, so that they still count towards the covariance"
        )
    return shares / shares.sum(), notes
