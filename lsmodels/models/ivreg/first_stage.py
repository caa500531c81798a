"""A first stage as a linear model of its own, for the user to look at."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsmodels.common import listing
from lsmodels.design.interface import Design
from lsmodels.design.request import Request
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.fit.covariance_choice import with_same_covariance
from lsmodels.fit.term_scope import on_rows_of
from lsmodels.formula.instruments import InstrumentedTerms, expand_instrumented
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import quote_name
from lsmodels.models.ivreg.base import HasStages
from lsmodels.models.lm import Lm
from lsmodels.solvers.rows import dense


def first_stage(fit: HasStages, name: str | None) -> Result:
    """Return the regression of an endogenous regressor on all the instruments, on the fit's rows and covariance."""
    names = fit.endogenous_names
    if not names:
        raise FitError("no regressor is endogenous, so there is no first stage")
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        raise FitError(f"name one of the endogenous regressors, as in first_stage({names[0]!r}): {listing(names)}")

    design = fit.rows("first_stage")
    assert design.recipe is not None
    request = replace(fit.request("first_stage"), transform_state=design.recipe.transform_state, fingerprint=None)
    terms = expand_instrumented(request.formula, request.columns())
    response, request = _response(fit, name, request)
    if design.row_counts.dropped:
        request = _on_same_rows(design, request, terms)
    parts = [terms.instruments, *([terms.absorbed] if terms.absorbed else [])]
    formula = f"{response} ~ {' | '.join(part.right_text() for part in parts)}"
    return with_same_covariance(Lm().fit(request.changed(formula=formula, offset=None)), like=fit)


def _response(fit: HasStages, name: str, request: Request) -> tuple[str, Request]:
    """Return an expression for a regressor. One that is no variable, such as a dummy, joins the request's columns."""
    for variable in fit.recipe.variables:
        if variable.label == name and variable.levels is None:
            return variable.code, request
    design, column = fit.rows_in_memory(f"the first stage of {name}"), fit.names.index(name)
    values = np.zeros(len(request.frame))
    used = slice(None) if design.positions is None else design.positions
    values[used] = design.stack(lambda block: dense(block.x[:, [column]])[:, 0])
    return quote_name(name), replace(request, arrays=request.arrays | {name: pd.Series(values, request.frame.index)})


def _on_same_rows(design: Design, request: Request, terms: InstrumentedTerms) -> Request:
    """Return the request without the rows that the fit lost, also through variables that a first stage doesn't use."""
    if request.in_memory:
        return on_rows_of(design, request)
    assert terms.response is not None
    offsets = [node.args[0].code for node in terms.offsets] + ([request.offset] if request.offset else [])
    nodes = [terms.response, *terms.regressors.variables.values(), *map(parse_expression, offsets)]
    conditions = [f"!is.na({node.code})" for node in nodes] + ([f"({request.subset})"] if request.subset else [])
    return request.changed(subset=" & ".join(f"({condition})" for condition in conditions))
