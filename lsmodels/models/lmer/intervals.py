"""The table of a mixed model's profile intervals: its variance components, and then its fixed effects."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from lsmodels.common import Array, joined, listing
from lsmodels.errors import FitError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.result import Result
from lsmodels.models.lmer.profile import VarianceComponent, variance_components
from lsmodels.models.lmer.result import MixedResult
from lsmodels.notes import Note, warn
from lsmodels.report.frames import ResultTable

# Relatives tell less of a variance than repeated rows do. On simulated pedigrees with a row to each animal, 95%
# intervals missed it up to 11% of the time with 60 animals, and up to 8% with 240.
ENOUGH_RELATED_LEVELS = 300


class ComponentProfile(Protocol):
    """Both methods give a row with the lower and the upper end of each interval."""

    def of_components(self, components: Sequence[VarianceComponent]) -> Array: ...

    def of_coefficients(self, columns: Array) -> Array: ...


def profile_table(result: MixedResult, level: float, names: str | Sequence[str] | None) -> pd.DataFrame:
    """Return the table of `MixedFit.confint(method="profile")`."""
    doubts = []
    if result.too_few_groups:
        doubts.append(
            f"With {result.too_few_groups}, these intervals may be too narrow; for the fixed effects, "
            'method="wald" on a fit by REML is safer.'
        )
    elif few := [each.label for each in result.related if each.levels_with_rows < ENOUGH_RELATED_LEVELS]:
        doubts.append(
            f"With data on under {ENOUGH_RELATED_LEVELS} levels of {joined(few)}, the intervals of the variances may "
            "be too narrow: a 95% interval may cover only 90% of the time."
        )
    components = variance_components(result.function.groupings)
    remark = ", after refitting by ML" if result.reml else ""
    return interval_table(result, components, result.likelihood_profile, level, names, doubts, remark)


def interval_table(
    result: Result,
    components: Sequence[VarianceComponent],
    profile_at: Callable[[float], ComponentProfile],
    level: float,
    names: str | Sequence[str] | None,
    doubts: Sequence[str],
    remark: str = "",
) -> pd.DataFrame:
    """Return any mixed model's intervals, for all components and coefficients or those that `names` chooses.

    `profile_at` takes the level. The `remark` ends the title, and the `doubts` are notes below it.
    """
    check_level(level)
    layout = result.layout
    columns = layout.columns
    if names is not None:
        wanted = [names] if isinstance(names, str) else list(names)
        known = [component.name for component in components]
        try:
            columns = layout.columns_of([name for name in wanted if name not in known or name in layout.names])
        except FitError as unknown:
            raise FitError(f"{unknown} (the variance components are {listing(known)})") from None
        components = [component for component in components if component.name in wanted]

    with np.errstate(all="ignore"):
        profile = profile_at(level)
        ends = np.vstack([profile.of_components(components), profile.of_coefficients(columns)])
    labels = [*(component.name for component in components), *layout.names_at(columns)]

    notes = []
    failed = np.isnan(ends).any(axis=1) & np.append(np.ones(len(components), dtype=bool), layout.estimable[columns])
    if failed.any():
        text = (
            "The likelihood could not be followed to both ends of the interval for "
            f"{joined(np.array(labels)[failed].tolist())}"
        )
        notes.append(Note(f"{text}; simplify the random part, or use ls.bootstrap.", "convergence"))
    notes += map(Note, doubts)
    warn(notes)
    title = f"{100 * level:g}% profile-likelihood intervals{remark}"
    heading = [result.heading, title, *(f"Note: {note.text}" for note in notes)]
    return ResultTable.of({"lower": ends[:, 0], "upper": ends[:, 1]}, labels, heading)
