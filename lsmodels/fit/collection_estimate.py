"""`FitCollection.estimate`: functions of the coefficients for every member, by the delta method."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lsmodels.common import Array, progress
from lsmodels.errors import FitError, FormulaError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.collection_members import Batch, Members
from lsmodels.fit.derived.functions import Functions, labelled_functions
from lsmodels.fit.facade import Fit
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.hypothesis import parse_function
from lsmodels.inference.hypotheses import two_sided_p

COLUMNS = ["estimate", "std_error", "statistic", "df", "p_value", "lower", "upper"]


def estimate(
    members: Members, fit_at: Callable[[int], Fit], functions: Sequence[Functions], level: float
) -> tuple[Array, pd.DataFrame]:
    """Return the table of `FitCollection.estimate`, and each row's member. `fit_at` gives a member's whole fit.

    A member that can't give a function, as when it lacks a coefficient, has NaN for it. If none can, that is an error.
    """
    check_level(level)
    labelled = labelled_functions(functions)
    values = np.full((members.count, len(labelled), len(COLUMNS)), np.nan)
    for number, (_, text) in enumerate(labelled):
        compiled, positions = parse_function(text, members.names)
        names = [members.names[position] for position in positions]
        one_by_one = list(members.fits)
        for batch in members.batches:
            if (root := batch.covariance_root()) is None:
                one_by_one += batch.members.tolist()
            else:
                values[batch.members, number] = _of_batch(batch, root, compiled, names, level)
        for position in progress(one_by_one, "Estimating"):
            try:
                values[position, number] = fit_at(position).estimate(text, level=level)[COLUMNS].to_numpy()[0]
            except (FitError, FormulaError):
                continue
        if np.isnan(values[:, number, 0]).all():
            fit_at(0).estimate(text, level=level)  # the first member's refusal
    table = pd.DataFrame(values.reshape(-1, len(COLUMNS)), columns=COLUMNS)
    table.insert(0, "term", [label for label, _ in labelled] * members.count)
    return np.repeat(np.arange(members.count), len(labelled)), table


@np.errstate(all="ignore")
def _of_batch(batch: Batch, root: Array, compiled: CompiledExpression, names: list[str], level: float) -> Array:
    """Return a row of the `COLUMNS` for each member. The function's inputs are the coefficients of these names."""
    own = batch.by_member(np.arange(len(batch.names)))
    matches = np.array([own == (batch.names.index(name) if name in batch.names else -1) for name in names])
    places = np.arange(len(root)), matches.argmax(axis=2)  # of each input, among each member's own coefficients
    results = compiled.run(list(batch.coef[places]), slopes=True, take_limits=True)
    value_and_gradient = np.array([np.broadcast_to(result, len(root)) for result in results])
    value, gradient = value_and_gradient[0], value_and_gradient[1:]
    std_error = np.hypot.reduce(np.einsum("jg,jgk->gk", gradient, root[places]), axis=1, initial=0.0)
    df = np.broadcast_to(batch.df, len(root)).astype(float)
    statistic, half_width = value / std_error, np.ravel(batch.critical_values(level)) * std_error
    columns = [value, std_error, statistic, df, two_sided_p(statistic, df), value - half_width, value + half_width]
    is_defined = matches.any(axis=2).all(axis=0) & np.isfinite(value_and_gradient).all(axis=0)
    return np.where(is_defined, columns, np.nan).T
