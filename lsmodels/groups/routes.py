"""The kinds that can solve all groups together, by their public functions.

A route gets the call and the groups, and returns batches for those groups whose results it can vouch for; their
`members` are positions among the grouping's labels. Every other group gets an ordinary fit. A route gives no warning.
It may raise `NotTogether`, or a `ModelError` for what it finds in the data as a whole. All groups then get ordinary
fits, which show whose error it is. It must raise one of those, or a `TypeError`,
 for any option that the kind's function would refuse.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from lsmodels.errors import ModelError
from lsmodels.fit.collection_members import Batch
from lsmodels.groups.call import Call
from lsmodels.groups.curves import curve_route
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.glm import glm_route
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.linear import linear_route

Route: TypeAlias = Callable[[Call, RowGroups], Sequence[Batch]]

ROUTES: dict[str, Route] = {
    "lm": linear_route,
    "glm": glm_route,
    "logit": partial(glm_route, family="binomial"),
    "nls": curve_route,
}


def solve_together(call: Call, grouping: RowGroups) -> list[Batch]:
    """Return the batches of the call's route; none if it has no route, as a user's own function hasn't."""
    route = None if call.is_users_own else ROUTES.get(call.function.__name__)
    if route is None:
        return []
    try:
        with np.errstate(all="ignore"):
            return [batch for batch in route(call, grouping) if len(batch.members)]
    except (NotTogether, ModelError, TypeError):
        return []
