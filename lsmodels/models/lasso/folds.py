"""Which fold each row is in, for choosing the penalty."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, counted
from lsmodels.design.data.alignment import UserColumn, aligned
from lsmodels.design.in_memory import FrameDesign
from lsmodels.errors import DataError, FitError

Folds = int | str | UserColumn  # a number, "loo", or a label for each row

LEAST_ROWS = 3  # so that each training part has two, and its columns can vary


def are_labels(folds: Folds) -> bool:
    return not isinstance(folds, str) and hasattr(folds, "__len__")


def check_folds(folds: Folds) -> None:
    if not (are_labels(folds) or (isinstance(folds, str) and folds == "loo")):
        check_count('folds, unless it is "loo" or a label for each row,', folds, 2)


class FoldChoice(NamedTuple):
    codes: Array  # from 0, for each row that was asked for
    folds: Folds  # the argument, in a form that refits to some of the rows can read
    label: str  # what a summary calls the scheme


def assign_folds(design: FrameDesign, rows: Array, folds: Folds, seed: int) -> FoldChoice:
    """Return the folds of these rows of the design, which are those that `cross_validate` would draw.

    A resample has copies of some rows. They stay together, since a fit that has seen one copy would predict the other
    too well, and too small a penalty would win.
    """
    assert design.request is not None
    positions = rows if design.positions is None else design.positions[rows]
    if design.request.origins is not None:
        positions = design.request.origins[positions]
    if are_labels(folds):
        labels = _labels_of_data(design, folds)
        codes = pd.factorize(labels.iloc[positions], sort=False)[0]
        if codes.min() < 0:
            raise DataError(f"folds is missing in row {design.index[rows][codes < 0].tolist()[0]!r}")
        if not codes.any():
            raise DataError("folds has the same label for every row, which leaves none to fit")
        return FoldChoice(codes, labels, f"{codes.max() + 1}-fold cross-validation on the given folds")
    originals = np.unique(positions, return_inverse=True)[1]
    count = int(originals.max()) + 1
    if count < LEAST_ROWS:
        raise FitError(f"a penalty can't be chosen by cross-validation on {counted(count, 'row')}; give it as a number")
    if not isinstance(folds, int | np.integer) or folds >= count:
        return FoldChoice(originals, folds, "leave-one-out cross-validation")
    places = np.argsort(np.argsort(np.random.default_rng(seed).random(count)))
    return FoldChoice(places[originals] % folds, folds, f"{folds}-fold cross-validation")


def _labels_of_data(design: FrameDesign, folds: Folds) -> pd.Series:
    """Return a label for each row of the data that the user gave, of which the design may have only some."""
    request = design.request
    assert request is not None and not isinstance(folds, int | str)
    if request.origins is not None:  # the first fit has aligned them
        return pd.Series(folds)
    frame, used = request.frame, design.positions
    if used is not None and not isinstance(folds, pd.Series) and np.shape(folds) == used.shape != (len(frame),):
        return pd.Series(np.asarray(folds), used).reindex(range(len(frame))).set_axis(frame.index)
    return aligned(folds, frame, "folds", labelled=request.labelled)
