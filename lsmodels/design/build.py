"""From a request to a design, wherever the data is."""

import numpy as np

from lsmodels.design.partitioned import Partitioned, examine
from lsmodels.design.reading import Needs, read, survey
from lsmodels.design.recipe import make_recipe
from lsmodels.design.request import Request
from lsmodels.design.stored import Census, Design, encode
from lsmodels.formula.evaluate import Evaluator, Memory


def build(request: Request, needs: Needs) -> Design | Partitioned:
    if request.in_memory:
        table, memory = request.table(), Memory(dict(request.memory.states) if request.memory else {})
        with np.errstate(all="ignore"):
            reading = read(request, needs, Evaluator(table, request.env, memory), table)
        found = survey(reading)
    else:
        reader, reading, found = examine(request, needs)
        memory = reader.memory
    recipe, notes = make_recipe(request, needs, reading, found, memory)
    census = Census(found.nobs, found.dropped, found.log_weights, request.weights is not None, notes)
    if request.in_memory:
        return encode(recipe, reading, census, request)
    return Partitioned(recipe, reader, found.rows, census, request)
