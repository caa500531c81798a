"""`Fit.plot`: from the name of a plot and its options to a figure."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsmodels.common import check_choice
from lsmodels.errors import FitError
from lsmodels.fit import coefficient_plots, plotting, table_plots
from lsmodels.fit.contract.abilities import HasInfluence, HasPenaltyPath, require
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import HasRandomEffects, LinearFunction
from lsmodels.fit.contract.responses import HasSeveralResponses, each_response
from lsmodels.fit.contract.result import Plot, Result
from lsmodels.fit.effect_plot import effect
from lsmodels.formula.values import level_label
from lsmodels.habits.directions import keyword_direction
from lsmodels.report.overlay import overlay_of
from lsmodels.report.panels import Panel, draw

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT: tuple[Plot, ...] = (plotting.residuals, plotting.qq)
_FOR_EVERY_KIND: tuple[Plot, ...] = (
    *_DEFAULT,
    plotting.histogram,
    plotting.observed,
    plotting.scale_location,
    coefficient_plots.coefficients,
    coefficient_plots.conditioning,
    effect,
    table_plots.means,
    table_plots.pairs,
    table_plots.marginal_effects,
)

# A fit to several responses has these plots once, and any other for each response, up to so many unless it is asked.
_OF_ALL_RESPONSES = (coefficient_plots.coefficients, coefficient_plots.conditioning)
MOST_RESPONSES = 6


class _Offer(NamedTuple):
    """Plots that only some fits have."""

    plots: tuple[Plot, ...]
    suits: Callable[[Result], bool]
    needs: str  # what any other fit is told


def _is_binary(result: Result) -> bool:
    return isinstance(result.error_model, FamilyErrors) and result.error_model.family.distribution.is_proportion


def _is_regression(result: Result) -> bool:
    linear = isinstance(result.function, LinearFunction) and not isinstance(result.function, HasRandomEffects)
    return linear and isinstance(result, HasInfluence)


_OFFERS = (
    _Offer((plotting.roc, plotting.binned, plotting.calibration), _is_binary, "a binary response, as in ls.logit"),
    _Offer(
        (coefficient_plots.added_variable,),
        _is_regression,
        'a linear predictor that is fitted by least squares or as a GLM; try "effect"',
    ),
    _Offer(
        (coefficient_plots.path,),
        lambda result: isinstance(result, HasPenaltyPath),
        "a penalty to vary, as in ls.ridge or ls.lasso",
    ),
)


def plots_by_name(result: Result) -> dict[str, Plot]:
    """Return all the plots that the fit has."""
    offered = [plot for offer in _OFFERS if offer.suits(each_response(result)[0]) for plot in offer.plots]
    plots = (*(result.plots or _DEFAULT), *_FOR_EVERY_KIND, *offered, *result.further_plots)
    return {plot.__name__: plot for plot in plots}


def options_of(plot: Plot) -> list[str]:
    return list(inspect.signature(plot).parameters)[1:]


def _chosen_plots(result: Result, which: str | None) -> Sequence[Plot]:
    diagnostics, by_name = result.plots or _DEFAULT, plots_by_name(result)
    for offer in _OFFERS:
        if isinstance(which, str) and which not in by_name and which in (plot.__name__ for plot in offer.plots):
            raise FitError(f"plot({which!r}) needs {offer.needs}")
    check_choice("which", which, (None, *by_name))
    return diagnostics if which is None else [by_name[which]]


def _traits(result: Result) -> dict[str, str]:
    """Return what might tell this fit from another on the same Axes, in a legend's words, the best first."""
    traits = {"formula": " ".join(result.recipe.formula.split()) if result.recipe else ""}
    if isinstance(result.error_model, FamilyErrors):
        family = result.error_model.family
        traits |= {"family": family.name, "link": f"{family.link.name} link"}
    for name, value in vars(result.model).items():
        if isinstance(value, str | int | float):
            traits[f"{result.model.name} {name}"] = (
                f"{name} = {level_label(value) if isinstance(value, float) else value}"
            )
    chosen = result.chosen_covariance
    return traits | {
        "title": result.title,
        "weights": "weighted" if result.row_counts.weighted else "unweighted",
        "covariance": "default errors" if chosen is None else chosen.label,
        "rows": f"n = {result.nobs:,}",
    }


def _by_response(result: Result, wanted: object) -> Mapping[str, Result]:
    """Return the responses that the user named, or else the first few."""
    parts = require(result, HasSeveralResponses).by_response
    names = list(parts)[:MOST_RESPONSES] if wanted is None else np.ravel(np.array(wanted, dtype=object)).tolist()
    for name in names or [wanted]:
        check_choice("response", name, parts)
    return {name: parts[name] for name in names}


def _under_name(name: str, panel: Panel, ax: "Axes") -> None:
    panel(ax)
    overlay_of(ax).title = f"{name}: {overlay_of(ax).title}"


def figure(
    result: Result, which: str | None, ax: "Axes | Sequence[Axes] | None", options: Mapping[str, object]
) -> "Figure":
    """Draw the plot that `which` names, or the kind's diagnostics. Each option goes to the plots that take it."""
    chosen = _chosen_plots(result, which)
    keywords = [options_of(plot) for plot in chosen]
    known = list(dict.fromkeys([*(name for names in keywords for name in names), "label", "ax"]))
    if isinstance(result, HasSeveralResponses) and chosen[0] not in _OF_ALL_RESPONSES:
        known.append("response")
    if unknown := [name for name in options if name not in known]:
        direction = keyword_direction(which or "plot", unknown[0], known)
        call = "plot() without the name of a plot" if which is None else f"plot({which!r})"
        raise TypeError(f"{call} has no argument {unknown[0]!r}; {direction}")
    subjects = _by_response(result, options.get("response")) if "response" in known else {"": result}
    data = {name: plotting.PlotData(subject) for name, subject in subjects.items()}
    panels: list[Panel] = []
    with np.errstate(all="ignore"):
        for plot, accepted in zip(chosen, keywords, strict=True):
            for name, own in data.items():
                drawn = plot(own, **{key: value for key, value in options.items() if key in accepted})
                panels += [partial(_under_name, name, panel) for panel in drawn] if name else drawn
        return draw(panels, ax, result.heading, label=options.get("label"), traits=_traits(result))
