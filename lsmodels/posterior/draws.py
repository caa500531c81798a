"""The result of `sample`: the draws, their summaries, and the verdict on their mixing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsmodels.common import Array, agree, counted, joined, lazy, listing
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.derived.functions import Functions, labelled_functions
from lsmodels.formula.hypothesis import parse_function
from lsmodels.notes import Note, warn
from lsmodels.posterior.mixing import LEAST_EFFECTIVE, MOST_RHAT, Mixing, mixing_of
from lsmodels.posterior.traces import trace
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import ResultTable
from lsmodels.report.grid import GridColumn, grid_of_columns
from lsmodels.report.panels import draw
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.factorisation import column_norms

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUMMARY_LEVEL = 0.95
MOST_TRACES = 12  # in a plot, unless they are named
MOST_PRIORS_STATED = 20  # lines in a summary
LEGEND = (
    "mcse: the Monte Carlo error of the mean; ess: the effective number of draws, for the centre and the tails",
    f"rhat: under {MOST_RHAT} where the chains agree",
)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Printable):
    """The result of `sample`. Print it for a summary.

    Attributes:
        draws: A column for each parameter, and a row for each `chain` and `draw`. An aliased coefficient is NaN.
        priors: The prior of each parameter that was sampled, in words.
        sampler: "exact", "Gibbs" or "Metropolis-Hastings".
        converged: Whether the chains passed the checks of their mixing. If they didn't, a note says why.
        notes: The remarks at the foot of the summary, including every warning.
    """

    draws: pd.DataFrame
    priors: pd.Series
    sampler: str
    converged: bool
    notes: tuple[str, ...]
    _heading: tuple[str, ...]
    _values: Array  # chains by draws by parameters
    _names: tuple[str, ...]

    @lazy
    def _mixing(self) -> pd.DataFrame:
        return mixing_table(self._values, self._names)

    @property
    def mean(self) -> pd.Series:
        """The posterior means."""
        return pd.Series(self._values.mean(axis=(0, 1)), self._names, name="mean")

    @property
    def sd(self) -> pd.Series:
        """The posterior standard deviations."""
        return pd.Series(_deviations(self._values), self._names, name="sd")

    @property
    def vcov(self) -> pd.DataFrame:
        """The posterior covariance of the parameters."""
        return self.draws.cov()

    @property
    def rhat(self) -> pd.Series:
        """The rank-normalised split R-hat, which is under 1.01 where the chains agree."""
        return self._mixing["rhat"].copy()

    @property
    def ess(self) -> pd.Series:
        """The bulk effective sizes: how many independent draws would locate each parameter's centre as well."""
        return self._mixing["ess_bulk"].rename("ess")

    @property
    def ess_tail(self) -> pd.Series:
        """The effective sizes for the 5% and 95% quantiles, whichever is smaller."""
        return self._mixing["ess_tail"].copy()

    @property
    def mcse(self) -> pd.Series:
        """The Monte Carlo standard errors of the means: how much those would differ with another seed."""
        return self._mixing["mcse"].copy()

    def _of_functions(self, functions: Sequence[Functions]) -> tuple[list[str], Array]:
        """Return the labels of some parameters or functions of them, and their draws."""
        labelled, columns = labelled_functions(functions), []
        for _, text in labelled:
            compiled, positions = parse_function(text, self._names)
            if aliased := [self._names[k] for k in positions if np.isnan(self._values[0, 0, k])]:
                raise FitError(
                    f"{joined(aliased)} {agree(aliased, 'is')} aliased, and so {agree(aliased, 'has')} no draws"
                )
            with np.errstate(all="ignore"):
                values = np.asarray(compiled.run([self._values[..., k] for k in positions])[0])
            if undefined := np.count_nonzero(~np.isfinite(values)):
                raise FitError(
                    f"{text!r} is infinite or undefined in {undefined:,} of the {values.size:,} draws; choose a "
                    "function that is defined wherever the parameters may lie, or limit their range with a prior"
                )
            columns.append(values)
        return [label for label, _ in labelled], np.stack(columns, axis=2)

    def confint(self, level: float = 0.95, *, names: Functions | None = None) -> pd.DataFrame:
        """Credible intervals with equal tails, in the columns `lower` and `upper`.

        Args:
            level: The posterior probability that each interval holds.
            names: Some parameters, or any functions of them as in `estimate`; by default all parameters.
        """
        labels, values = (self._names, self._values) if names is None else self._of_functions([names])
        return pd.DataFrame(_intervals(values, level), index=list(labels))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, with its name as `term`.

        `estimate` and `std_error` are the posterior mean and standard deviation. Then come `median`; `lower` and
        `upper`, the credible interval at `level`; and the checks of the sampling, `mcse`, `rhat`, `ess_bulk` and
        `ess_tail`.
        """
        return pd.DataFrame({"term": self._names, **_summaries(self._values, level, self._mixing)})

    def estimate(self, *functions: Functions, level: float = 0.95) -> ResultTable:
        """The columns of `tidy` for functions of the parameters.

        Each function is computed from every draw, so there is no linear approximation. A ratio may have no mean; its
        `median` and its interval are still valid.

        Args:
            functions: Expressions in the parameters' names, such as "exp(a)", or a dict of them by label, such as
                {"ratio": "a/b"}.
            level: The posterior probability that each credible interval holds.
        """
        labels, values = self._of_functions(functions)
        mixing = mixing_table(values, labels)
        doubts = [] if self.sampler == "exact" or not self.converged else mixing_notes(mixing)
        warn(doubts)
        notes = [*self.notes, *(note.text for note in doubts)]
        title = f"Posterior means and standard deviations, with {100 * level:g}% credible intervals"
        heading = [self._heading[0], title, *(f"Note: {note}" for note in notes)]
        return ResultTable.of(_summaries(values, level, mixing), labels, heading)

    def plot(self, names: Functions | None = None, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """A matplotlib Figure with the trace of each chain, in a panel for each parameter.

        Chains that have mixed overlap in one horizontal band.

        Args:
            names: Parameters, or functions of them; by default all, or the 12 with the fewest effective draws.
            ax: The matplotlib Axes to draw on, one for each panel; by default those of a new figure.
        """
        if names is None:
            slowest = self.ess[list(self.priors.index)].fillna(0).nsmallest(MOST_TRACES).index
            labels = [name for name in self._names if name in slowest]
            values = self._values[..., [self._names.index(name) for name in labels]]
        else:
            labels, values = self._of_functions([names])
        panels = []
        for label, draws in zip(labels, np.moveaxis(values, 2, 0), strict=True):
            mixing = mixing_of(draws)
            remark = f"R-hat {mixing.rhat:.3f}, {mixing.ess_bulk:,.0f} effective draws"
            panels.append(partial(trace, draws=draws, texts=PanelTexts(label, "Draw", remark=remark)))
        return draw(panels, ax, self._heading[0])

    def to_arviz(self) -> object:
        """The draws for ArviZ: an `InferenceData` before its version 1, and a `DataTree` from then on."""
        try:
            import arviz
        except ImportError:
            raise ModelError("to_arviz needs ArviZ: install lsmodels with its arviz extra") from None
        taken = ("chain", "draw")  # by the dimensions
        posterior = {
            f"{name}_" if name in taken else name: self._values[..., self._names.index(name)].copy()
            for name in self.priors.index
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def _report(self) -> Report:
        table = _summaries(self._values, SUMMARY_LEVEL, self._mixing)
        titles = {"estimate": "mean", "std_error": "sd", "lower": "2.5%", "median": "median", "upper": "97.5%"}
        columns = [GridColumn("", self._names, left=True)]
        columns += [GridColumn(title, numbers.column(table[key].tolist())) for key, title in titles.items()]
        columns.append(GridColumn("mcse", [numbers.number(value, 2) for value in table["mcse"]]))
        for key, form in {"rhat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f"}.items():
            columns.append(GridColumn(key, ["NA" if np.isnan(value) else format(value, form) for value in table[key]]))
        notes = [f"Note: {note}" for note in self.notes]
        grid = grid_of_columns(columns, "", LEGEND)
        return Report([self._heading, grid, _prior_lines(self.priors.to_dict()), notes])


def _deviations(values: Array) -> Array:
    flat = values.reshape(-1, values.shape[2])
    deviations: Array = column_norms(flat - flat.mean(axis=0)) / np.sqrt(len(flat) - 1)
    return deviations


def _intervals(values: Array, level: float) -> dict[str, Array]:
    check_level(level)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    return {"lower": lower, "upper": upper}


def _summaries(values: Array, level: float, mixing: pd.DataFrame) -> dict[str, Array]:
    return {
        "estimate": values.mean(axis=(0, 1)),
        "std_error": _deviations(values),
        "median": np.median(values, axis=(0, 1)),
        **_intervals(values, level),
        **{name: mixing[name].to_numpy() for name in Mixing._fields},
    }


def _prior_lines(priors: Mapping[str, str]) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for name, statement in priors.items():
        sharing.setdefault(statement, []).append(name)
    lines = [f"  {listing(names)}: {statement}" for statement, names in sharing.items()]
    if len(lines) > MOST_PRIORS_STATED:
        lines[MOST_PRIORS_STATED:] = [f"  and {counted(len(lines) - MOST_PRIORS_STATED, 'other')}, listed in .priors"]
    return ["Priors:", *lines]


def mixing_table(values: Array, names: Sequence[str]) -> pd.DataFrame:
    """Return the `Mixing` of each quantity, from draws that are chains by draws by quantities."""
    return pd.DataFrame([mixing_of(draws) for draws in np.moveaxis(values, 2, 0)], list(names), Mixing._fields)


def mixing_notes(mixing: pd.DataFrame, *, must_vary: bool = False) -> list[Note]:
    """Return the warning that these quantities call for, if any. If they `must_vary`, a constant one is stuck."""
    rhat = mixing["rhat"].fillna(np.inf) if must_vary else mixing["rhat"]
    effective = mixing[["ess_bulk", "ess_tail"]].min(axis=1)
    if len(apart := rhat[rhat > MOST_RHAT].sort_values(ascending=False)):
        finding = f"R-hat is above {MOST_RHAT} for {joined(list(apart.index))} (up to {apart.iloc[0]:.3f})"
    elif len(few := effective[effective < LEAST_EFFECTIVE].sort_values()):
        finding = (
            f"there are under {LEAST_EFFECTIVE} effective draws of {joined(list(few.index))} "
            f"(as few as {few.iloc[0]:.0f})"
        )
    else:
        return []
    text = (
        f"The chains have not mixed: {finding}, so the summaries may be wrong. Look at plot(), and raise n. If that "
        "doesn't help, the posterior may have several modes or be improper, and needs firmer priors."
    )
    return [Note(text, "convergence")]
