"""The refusal of `Error()` strata, with what it needs to know of the data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lsmodels.design.request import Request
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.strata import error_calls, strata_refusal
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node


def refuse_strata(terms: Terms, request: Request) -> None:
    """If the formula has strata, raise the error that gives a mixed model's formula for them."""
    if not error_calls(terms) or callable(request.env.get("Error")):
        return
    table = request.table()
    evaluator = Evaluator(table, request.env, TransformState())

    def is_numeric(node: Node) -> bool:
        name = node.column()
        return name is not None and name in table and isinstance(table.value(name), np.ndarray)

    def tells_rows_apart(nodes: Sequence[Node]) -> bool:
        evaluator.check(nodes)
        if not len(table):  # the rows are in partitions
            return False
        codes = pd.DataFrame({node.label: evaluator.factor(node).codes for node in nodes})
        return not codes[(codes >= 0).all(axis=1)].duplicated().any()

    raise strata_refusal(terms, is_numeric, tells_rows_apart)
