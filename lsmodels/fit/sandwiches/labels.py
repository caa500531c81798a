"""The labels of clusters or periods, which join the design of a fit as its last groupings."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsmodels.common import agree, counted
from lsmodels.design.cluster_labels import with_cluster_codes
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design
from lsmodels.design.matrix import MatrixDesign
from lsmodels.design.request import PerRow, Request
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.notes import Note, warn


def label_sets(given: Any) -> list[PerRow]:
    """Return the sets of labels that the user gave, as a list of one or two, a table or a single set."""
    if given is None:
        return []
    if isinstance(given, list | tuple) and len(given) <= 2 and all(isinstance(k, str) or np.ndim(k) for k in given):
        return list(given)
    if hasattr(given, "columns"):
        return [given[name] for name in given.columns]
    return [given]


def label_names(design: Design, count: int) -> list[str]:
    """Return what messages call each of the design's sets of labels."""
    if design.request is None:
        return ["the labels given"] * count
    return [code.strip("`()") for code in design.request.clusters]


def _are_its_own(request: Request, keys: Sequence[PerRow]) -> bool:
    """Return whether these are the very labels that the request has, as `with_same_covariance` hands them on."""
    own = request.cluster_labels()
    return len(own) == len(keys) and all(map(operator.is_, own, keys))


def with_labels(result: HasCovariance, keys: Sequence[PerRow], noun: str = "cluster label") -> HasCovariance:
    """Return the fit on a design that has the labels; fitted again if rows without a label must go."""
    old = result.rows("clustering")
    design: Design
    if isinstance(old, MatrixDesign):
        design = old.clustered(keys)
        same_rows = design.shape == old.shape
    else:
        assert old.recipe is not None
        earlier = result.request("clustering")
        if _are_its_own(earlier, keys):
            return result
        request = replace(earlier, transform_state=old.recipe.transform_state).changed(clusters=keys)
        if isinstance(old, FrameDesign) and (labelled := with_cluster_codes(old, request)) is not None:
            return result.changed(design=labelled)
        design = result.model.design(request)
        # Earlier labels may have been missing in just as many rows as these are, but in others.
        may_have_swapped = earlier.clusters not in ((), request.clusters) and old.row_counts.dropped
        same_rows = design.shape == old.shape and not (isinstance(old, FrameDesign) or may_have_swapped)
    if same_rows:
        return result.changed(design=design)
    refit = require(result.model_for_refits.estimate(design), HasCovariance)
    lost = design.row_counts.dropped - result.row_counts.dropped
    if lost <= 0:  # rows that earlier labels left out have come back
        return refit
    those = agree(lost, "that row", "those rows")
    text = f"The {noun} is missing in {counted(lost, 'row')}, so the model was fitted again without {those}."
    note = Note(text, "model")
    warn([note])
    return refit.changed(notes=(*refit.notes, note))
