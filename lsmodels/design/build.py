"""From a request to a design, wherever the data is."""

from dataclasses import replace

import numpy as np

from lsmodels.design.partitioned import Partitioned, examine
from lsmodels.design.reading import Needs, Reading, Survey, read, survey
from lsmodels.design.recipe import Recipe, make_recipe
from lsmodels.design.request import Request
from lsmodels.design.stored import Census, Design, encode
from lsmodels.formula.evaluate import Evaluator, Memory


def build(request: Request, needs: Needs) -> Design | Partitioned:
    if request.in_memory:
        return _in_memory(request, needs)
    reader, reading, found, mark = examine(request, needs)
    recipe, census = _describe(request, needs, reading, found, reader.memory)
    return Partitioned(recipe, reader, found.rows, census, replace(request, fingerprint=mark))


def _in_memory(request: Request, needs: Needs) -> Design:
    table = request.table()
    memory = Memory.starting_from(request.memory, table.kinds)
    with np.errstate(all="ignore"):
        reading = read(request, needs, Evaluator(table, request.env, memory), table)
    if (frame := table.frame_as_read()) is not table.frame:
        table.frame, request = frame, replace(request, data=frame)
    recipe, census = _describe(request, needs, reading, survey(reading), memory)
    return encode(recipe, reading, census, request)


def _describe(request: Request, needs: Needs, reading: Reading, found: Survey, memory: Memory) -> tuple[Recipe, Census]:
    recipe, notes = make_recipe(request, needs, reading, found, memory)
    return recipe, Census(found.nobs, found.dropped, found.log_weights, request.weights is not None, notes)
