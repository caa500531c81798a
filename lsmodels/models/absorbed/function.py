"""The fitted function of a model with absorbed effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.solvers.absorbed.projection import Projection
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored


@stored("AbsorbedFunction", "centre", "effects", omitted=["projection"])
@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedFunction(LinearFunction):
    """The predictor origin + (x − centre)·centred + Σ effects[codes] + offset.

    The effects take the intercept's part in absorbing the `centre`. There is no `shift`, which is for an intercept.

    The gradient is that of the predictor when the effects follow the coefficients, which is x less its projection on
    the dummies. That projection gives away the predictors of a group with one row, so a saved file lacks it.
    """

    centre: Array  # a typical value of each column
    effects: tuple[Array, ...]  # for each factor, that of each level; they are one solution of many
    projection: Projection | None  # of the columns less their centre, under the working weights

    @staticmethod
    def of(coef: Array, projection: Projection, centre: Array, origin: float = 0.0) -> "AbsorbedFunction":
        """Return the function with these coefficients, NaN where aliased, and the effects that are best for them.

        The projection is of the columns less their centre, and then of the response less its offset and the origin.
        """
        slopes = np.where(np.isnan(coef), 0.0, coef)
        effects = tuple(table[:, -1] - table[:, :-1] @ slopes for table in projection.effects)
        of_columns = replace(
            projection,
            effects=tuple(np.asfortranarray(table[:, :-1]) for table in projection.effects),
            error=projection.error[:-1],
            lengths=projection.lengths[:-1],
        )
        return AbsorbedFunction(slopes, None, origin, centre=centre, effects=effects, projection=of_columns)

    def codes(self, block: Block) -> tuple[Array, ...]:
        """Return the codes of the absorbed factors, without any labels of clusters that follow them."""
        return block.groups[: len(self.effects)]

    def above_origin(self, block: Block) -> Array:
        value: Array = (dense(block.x) - self.centre) @ self.centred
        for effects, codes in zip(self.effects, block.groups, strict=False):
            value += effects[codes]
        return value if block.offset is None else value + block.offset

    def gradient(self, block: Block) -> Array:
        if self.projection is None:
            raise FitError(
                "this needs the predictors' means in each absorbed group, which a saved file doesn't hold; fit the "
                "model to the data again"
            )
        return self.projection.within(dense(block.x) - self.centre, self.codes(block))

    @property
    def constant(self) -> float:
        """What the centre and the origin add to every row, and the user's effects must therefore hold."""
        return self.origin - float(self.centre @ self.centred)


def with_references(tables: Sequence[Array], constant: Array | float, is_used: Sequence[Array]) -> list[Array]:
    """Return the same sums of effects plus a constant, with the first used level of each later factor at zero."""
    references = [table[used.argmax()] for table, used in zip(tables[1:], is_used[1:], strict=True)]
    later = [table - reference for table, reference in zip(tables[1:], references, strict=True)]
    return [tables[0] + sum(references, constant), *later]
