"""The `Error()` strata of R's `aov`, as the random effects that say the same.

    y ~ N*V + Error(B/V)   is   y ~ N + V + N:V + (1 | B) + (1 | B:V)

A stratum in which each row is a group of its own is the residual, and needs no term. On balanced data the F tests of
the mixed model are those of `aov`, unless a variance is estimated at zero: `aov` in effect lets it be negative.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lsmodels.errors import FormulaError
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms, expand_sides
from lsmodels.formula.tree import Node


def error_calls(terms: Terms) -> list[Node]:
    """Return the calls of `Error` among the formula's variables."""
    return [node for node in terms.variables.values() if node.kind == "call" and node.value == "Error"]


def strata_refusal(
    terms: Terms, is_numeric: Callable[[Node], bool], tells_rows_apart: Callable[[Sequence[Node]], bool]
) -> FormulaError:
    """Return the error for a formula with strata, which gives the formula to use in `lmer`.

    The two functions say whether a variable is numeric, and whether no two rows share the values of some variables.
    """
    calls = error_calls(terms)
    labels = {call.label for call in calls}
    fixed = terms.with_terms(tuple(term for term in terms.terms if labels.isdisjoint(term)))
    covariates = {label for term in fixed.terms for label in term if is_numeric(terms.variables[label])}
    bars = list(terms.bars)
    for strata in (expand_sides(None, argument) for call in calls for argument in call.args):
        for term in strata.terms:
            grouping = [strata.variables[label] for label in term if label not in covariates]
            if not grouping or tells_rows_apart(grouping):
                continue
            # The stratum of a covariate holds its slopes, which only centring parts from the groups' means.
            slopes = ":".join(f"scale({strata.variables[label].code})" for label in term if label in covariates)
            effects = f"0 + {slopes}" if slopes else "1"
            bars.append(parse_expression(f"{effects} | {':'.join(node.code for node in grouping)}"))
    formula = replace(fixed, bars=tuple(bars)).text()
    quoted = repr(formula) if '"' in formula else f'"{formula}"'
    if not bars:
        return calls[0].error(
            f"these Error() strata add nothing to the residual error; use ls.lm({quoted}, data).anova()"
        )
    return calls[0].error(
        f"Error() strata are random effects here; use ls.lmer({quoted}, data).anova(). On balanced data it gives the "
        "F tests of R's aov, unless a variance is estimated at zero. For counts or proportions give it to ls.glmer"
    )
