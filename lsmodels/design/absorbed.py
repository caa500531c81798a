"""The design of a formula whose last factors are absorbed: `y ~ x | worker + firm^year`.

The absorbed factors are the design's groups, so they have codes and no columns. They span the constant, so the design
has no intercept either, and its other factors are coded as if it had one.
"""

from collections.abc import Sequence
from dataclasses import replace

from lsmodels.design.model_frame import DesignSpec
from lsmodels.formula.absorbed_pairs import paired
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node


def absorbing_spec(parts: Sequence[Terms], absorbed: Terms | None) -> DesignSpec:
    """Return what a model needs that has columns for these `parts`, and absorbs the factors of another.

    If that names no factor, as in `y ~ x | 0`, nothing is absorbed and the parts keep their intercepts.
    """
    if absorbed is None:
        return DesignSpec(tuple(parts))
    groups = absorbed_factors(absorbed)
    first, *later = (replace(part, intercept=False, spans_constant=True) for part in parts) if groups else parts
    return DesignSpec((replace(first, notes=first.notes + absorbed.notes), *later), groups)


def absorbed_factors(part: Terms) -> tuple[Node, ...]:
    """Return an expression for each factor that a part of a formula names, and refuse whatever else it holds."""
    if part.offsets:
        raise part.offsets[0].error("the '|' is followed only by the factors to absorb; put the offset before it")
    if part.powered:
        raise part.powered[0].error(
            "a power has no meaning after the '|'; there a^b stands for the combinations of the factors a and b"
        )
    groups: dict[frozenset[str], Node] = {}
    for term in part.terms:
        variables = [part.variables[label] for label in term]
        factors = [factor for variable in variables for factor in paired(variable)]
        for factor in factors:
            if factor.kind == "index":
                group, slope = (side.code for side in factor.args)
                raise factor.error(
                    "varying slopes can't be absorbed; give them coefficients before the '|', as in "
                    f"y ~ factor({group}):{slope} | {group}"
                )
        joined = variables[0] if len(term) == 1 else parse_expression(":".join(node.code for node in variables))
        groups.setdefault(frozenset(factor.label for factor in factors), joined)
    return tuple(groups.values())
