"""Many fits of one model under labels, such as a fit for each store or for each quantile, and their tables."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import FrozenInstanceError
from numbers import Integral
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, closest, counted, listing, printable
from lsmodels.errors import FitError
from lsmodels.fit import coefficients, collection_estimate, collection_plot
from lsmodels.fit.collection_members import Batch, Members
from lsmodels.fit.facade import Fit, result_of
from lsmodels.habits.directions import direct_methods
from lsmodels.inference.hypotheses import two_sided_p
from lsmodels.report.panels import draw

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS_IN_REPR = 10
MOST_COLUMNS_IN_REPR = 8


class FitCollection(Mapping[Hashable, Fit]):
    """Many fits of one model, each under a label, as `ls.by_group` and `ls.rq` with several quantiles return them.

    It works like a dict of fits: it has `fits[label]`, `len`, `in`, `items()` and iteration over the labels. The
    members below gather the results of all the fits in one table.
    """

    _labels: pd.Index
    _members: Members
    _failed: Mapping[Hashable, str]

    def __init__(
        self, labels: pd.Index, members: Members | Sequence[Fit], failed: Mapping[Hashable, str] | None = None
    ) -> None:
        """`labels` are named, and are those of the `members`, of which there is at least one."""
        if not isinstance(members, Members):
            members = Members(len(members), dict(enumerate(members)))
        vars(self).update(_labels=labels, _members=members, _failed=failed or {})

    def __init_subclass__(cls) -> None:
        direct_methods(cls)

    @property
    def labels(self) -> pd.Index:
        """The labels of the fits, in the order of the tables. A label whose fit failed isn't among them."""
        return self._labels.copy()

    @property
    def failed(self) -> dict[Hashable, str]:
        """For each label whose fit failed, the error message that says why."""
        return dict(self._failed)

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, with a row for each label. One that a fit lacks, or that is aliased, is NaN."""
        return self._by_coefficient(self._members.by_coefficient(lambda batch: batch.coef, lambda fit: fit.coef))

    @property
    def se(self) -> pd.DataFrame:
        """The standard errors of the coefficients, with a row for each label."""
        return self._by_coefficient(self._members.by_coefficient(lambda batch: batch.se, lambda fit: fit.se))

    @property
    def p_values(self) -> pd.DataFrame:
        """The two-sided p-values, with a row for each label. They aren't adjusted for the number of fits."""
        return self._by_coefficient(self._members.by_coefficient(_p_values, lambda fit: fit.p_values))

    @property
    def notes(self) -> Mapping[Hashable, tuple[str, ...]]:
        """For each label, the notes of its fit. Every warning that the fit gave is among them."""
        return _NotesByLabel(self._labels, self._notes_of)

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """The `tidy()` tables of all the fits, one under the other, with the label in the first column.

        Args:
            level: The confidence level of the intervals.
            exponentiate: Whether to turn the estimates and their intervals into odds ratios or rate ratios.
        """
        return self._labelled(*self._tidy(level, exponentiate))

    def glance(self) -> pd.DataFrame:
        """The statistics of each fit as a whole, as in its `glance()`, with the label in the first column."""
        return self._labelled(*self._members.stacked(lambda batch: batch.statistics(), lambda fit: fit.glance()))

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals for the coefficients of all the fits, `lower` and `upper`, indexed by label and term.

        Args:
            level: The confidence level.
            method: "wald", or "profile" for intervals from the profile likelihood, which take refits.
            names: The coefficients that you want, among the columns of `coef`; by default all.
        """
        if method == "wald":
            owner, table = self._tidy(level, exponentiate=False)
            if "lower" not in table:
                self._fit_at(0).confint(level)  # the kind's own refusal
        else:
            whole = Members(len(self), dict(enumerate(self.values())))
            owner, table = whole.stacked(
                lambda _: {}, lambda fit: fit.confint(level, method=method).rename_axis("term").reset_index()
            )
        labelled = self._labelled(owner, table[["term", "lower", "upper"]])
        if names is not None:
            labelled = labelled[labelled["term"].isin(collection_plot.chosen_names(self._members.names, names))]
        return labelled.set_index(list(labelled.columns[:-2]))

    def estimate(self, *expressions: str | Sequence[str] | Mapping[str, str], level: float = 0.95) -> pd.DataFrame:
        """Functions of each fit's coefficients, by the delta method, with the label in the first column.

        A fit that can't give a function has NaN for it. The notes on an estimate are in `fits[label].estimate(...)`.

        Args:
            expressions: The functions as text, such as "exp(xmid)", or a dict of them by name.
            level: The confidence level.
        """
        return self._labelled(*collection_estimate.estimate(self._members, self._fit_at, expressions, level))

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        exponentiate: bool = False,
        sort: bool = False,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """A matplotlib Figure with a panel for each coefficient, which shows its estimate and interval in each fit.

        Args:
            names: The coefficients to show; by default all, if there are at most 12.
            level: The confidence level.
            exponentiate: Whether to show odds ratios or rate ratios, on a logarithmic axis.
            sort: Whether to order each panel by its estimates.
            ax: The Axes to draw on, or one for each panel.
        """
        check_choice("sort", sort, (False, True))
        chosen = collection_plot.chosen_names(self._members.names, names)
        owner, tidy = self._tidy(level, exponentiate)
        panels = collection_plot.interval_panels(
            self._labels, owner, tidy, chosen, level, ratios=exponentiate, sort=sort
        )
        with np.errstate(all="ignore"):
            return draw(panels, ax, self._heading())

    def save(self, path: str | os.PathLike[str]) -> NoReturn:
        """Raise a `FitError`, since a saved file holds only one fit. Nothing is written to `path`.

        Save each `fits[label]` by itself, write out `tidy()`, or pickle the collection.
        """
        raise FitError(
            "a saved file holds one fit: use fits[label].save(path) for each, or keep the table of fits.tidy(). A "
            "pickle keeps the whole collection, but also the data's rows, and only for this version of lsmodels"
        )

    def __getitem__(self, label: Hashable) -> Fit:
        return self._fit_at(self._required_position(label))

    def __contains__(self, label: object) -> bool:
        return self._position(label) is not None

    def __iter__(self) -> Iterator[Hashable]:
        yield from self._labels

    def __len__(self) -> int:
        return len(self._labels)

    def __eq__(self, other: object) -> bool:
        return self is other  # as with fits; a Mapping's own test would make them all

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        table = self.coef.to_string(max_rows=MOST_ROWS_IN_REPR, max_cols=MOST_COLUMNS_IN_REPR)
        return printable("\n".join([self._heading(), table, *self._remarks()]))

    if not TYPE_CHECKING:  # a type checker that saw this would let any name pass

        def __getattr__(self, name: str) -> object:
            if hasattr(type(self), name):  # a property has raised an AttributeError of its own
                object.__getattribute__(self, name)
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if not name.startswith("_"):
                likely = None if hasattr(Fit, name) else closest(name, dir(type(self)))
                message += f"; did you mean {likely}?" if likely else f"; for one fit, use fits[label].{name}"
            raise AttributeError(message, name=name)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"a collection of fits is immutable, so {name!r} can't be set")

    # A subclass may replace these three.

    def _fit_at(self, position: int) -> Fit:
        """Return a member's whole fit. A collection with batches must be able to make those of their members."""
        return self._members.fits[position]

    def _heading(self) -> str:
        by = ", ".join(map(str, self._labels.names))
        return f"{result_of(self._fit_at(0)).heading}, by {by} ({counted(len(self), 'fit')})"

    def _remarks(self) -> list[str]:
        """Return the lines under the printed table."""
        return (
            [f"Failed: {listing([repr(label) for label in self._failed])}; see .failed for why."]
            if self._failed
            else []
        )

    def _position(self, label: object) -> int | None:
        """Return where a label stands. pandas would also match part of one, such as a year or a first level."""
        try:
            found = self._labels.get_loc(label)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            return None
        return int(found) if isinstance(found, Integral) else None

    def _required_position(self, label: Hashable) -> int:
        if (position := self._position(label)) is not None:
            return position
        if isinstance(label, Hashable) and label in self._failed:
            raise KeyError(f"the fit for {label!r} failed: {self._failed[label]}")
        known = listing([repr(label) for label in self._labels])
        raise KeyError(f"there is no fit for {label!r}; the labels are {known}")

    def _notes_of(self, label: Hashable) -> tuple[str, ...]:
        position, known = self._required_position(label), self._members.known_notes
        return known[position] if position in known else self._fit_at(position).notes

    def _by_coefficient(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.labels, self._members.names, copy=False)

    def _tidy(self, level: float, exponentiate: bool) -> tuple[Array, pd.DataFrame]:
        coefficients.check_level(level)
        check_choice("exponentiate", exponentiate, (False, True))
        return self._members.stacked(
            lambda batch: batch.coefficient_columns(level, exponentiate),
            lambda fit: fit.tidy(level, exponentiate=exponentiate),
        )

    def _labelled(self, owner: Array, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table after the labels of its rows. A label called like one of its columns gets "by_" in front."""
        labels = self._labels.take(owner).to_frame(index=False)
        labels.columns = [f"by_{name}" if name in table.columns else name for name in labels.columns]
        return pd.concat([labels, table], axis=1)


direct_methods(FitCollection)


class _NotesByLabel(Mapping[Hashable, tuple[str, ...]]):
    """A dict of notes that are looked up one at a time, since some need a member's whole fit."""

    def __init__(self, labels: pd.Index, notes_of: Callable[[Hashable], tuple[str, ...]]) -> None:
        self._labels, self._notes_of = labels, notes_of

    def __getitem__(self, label: Hashable) -> tuple[str, ...]:
        return self._notes_of(label)

    def __iter__(self) -> Iterator[Hashable]:
        yield from self._labels

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        entries = [f"{label!r}: {self[label]!r}" for label in self._labels[:MOST_ROWS_IN_REPR]]
        return "{" + ",\n ".join(entries + ["..."] * (len(self) > MOST_ROWS_IN_REPR)) + "}"


def _p_values(batch: Batch) -> Array:
    with np.errstate(all="ignore"):
        return two_sided_p(batch.coef / batch.se, batch.df[:, None] if isinstance(batch.df, np.ndarray) else batch.df)
