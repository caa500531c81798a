"""What the user asked of the data. A fit keeps it, so that it can be made again on other rows or with other terms."""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.design.data.alignment import UserColumn, aligned
from lsmodels.design.data.environment import WeakReference, copy_used, release_unused
from lsmodels.design.data.fingerprint import Fingerprint
from lsmodels.design.data.intake import has_row_labels, private_frame
from lsmodels.design.data.passes import Source
from lsmodels.design.data.sources import as_source, for_pickling, only_columns
from lsmodels.design.data.table import Table
from lsmodels.errors import DataError, FormulaError, ModelError
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression, parse_sides
from lsmodels.formula.tree import Node, quote_name

PerRow: TypeAlias = str | UserColumn | None  # an expression over the columns, or a value for each row

SHARED_ARGUMENTS = ("weights", "offset", "subset", "missing", "contrasts", "env")
_PER_ROW_ARGUMENTS = ("weights", "offset", "subset")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that all models share, checked and copied.

    Attributes:
        data: A private frame, or a source of partitions. It keeps the columns that aren't used, unread, for `update`,
            clustering and `augment`. A pickle doesn't.
        weights, offset, subset, clusters: Expressions over the columns. An argument that was given as an array is in
            `arrays`, under a name such as "(weights)", and its expression is that name.
        arrays: Values for each row that came beside the data, as arguments or in `env`. They count as columns.
        transform_state: Knots, centres and the like to keep, instead of learning them from the data.
        partial: Whether these are only some rows of a model's data. Their factors then aren't checked, since one may
            well be down to a single level.
        origins: Where such rows stand in that data, which tells the copies of one row in a resample.
        labelled: Whether the user's data came with an index.
        released: Weak references to the large entries of `env` that aren't used, or None for one that is gone.
        left_out: The columns that pickling dropped.
        fingerprint: That of the partitions as the fit read them, if they might change.
    """

    formula: str
    data: pd.DataFrame | Source
    weights: str | None = None
    offset: str | None = None
    subset: str | None = None
    missing: str = "drop"
    contrasts: object = None
    env: dict[str, object] = field(default_factory=dict)
    arrays: dict[str, pd.Series] = field(default_factory=dict)
    clusters: tuple[str, ...] = ()
    transform_state: TransformState | None = None
    partial: bool = False
    origins: Array | None = None
    labelled: bool = True
    released: dict[str, WeakReference | None] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    fingerprint: Fingerprint | None = None

    @property
    def in_memory(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    @property
    def frame(self) -> pd.DataFrame:
        """The data, which must be in memory."""
        assert not isinstance(self.data, Source)
        return self.data

    @property
    def source(self) -> Source:
        """The data, which must be in partitions."""
        assert isinstance(self.data, Source)
        return self.data

    def table(self) -> Table:
        """Return the data as a scope for expressions. For data in partitions it has the columns, but no rows."""
        return Table(self.data if self.in_memory else self.source.empty, self.arrays)

    def columns(self) -> tuple[str, ...]:
        """Return the columns that a `.` in the formula may stand for."""
        if "." not in self.formula:
            return ()
        return (*map(str, self.data.columns), *self.left_out)

    def cluster_labels(self) -> list[pd.Series | str]:
        """Return each set of cluster labels as `changed` takes it: the array that was given, or else its expression."""
        return [self.arrays.get(code.strip("`"), code) for code in self.clusters]

    def expressions(self) -> Iterator[Node]:
        """Yield all sides of the formula, and the expressions of the other arguments."""
        for side in parse_sides(self.formula):
            if side is not None:
                yield side
        for code in (self.weights, self.offset, self.subset, *self.clusters):
            if code:
                yield parse_expression(code)

    def used_names(self) -> set[str]:
        """Return the names of the columns, constants and functions in use. If `.` is among them, all columns are."""
        return names_and_functions(self.expressions())

    def used_env(self) -> dict[str, object]:
        """Return the entries of `env` that are in use."""
        if not self.env:
            return {}
        used = self.used_names()
        return {name: value for name, value in self.env.items() if name in used}

    def changed(self, **changes: Any) -> "Request":
        """Return the request with other values, as the user gives them, for any of the arguments that models share."""
        if "missing" in changes:
            check_choice("missing", changes["missing"], ("drop", "raise"))
        if "contrasts" in changes:
            changes["contrasts"] = _copy_of_contrasts(changes["contrasts"])
        if "env" in changes:
            changes["env"] = _copy_of_env(changes["env"])
            changes["released"] = {}
        arrays = self._arrays_not_replaced(changes, changes.get("env", ()))

        request = self
        if "data" in changes:
            request = self._with_data(changes.pop("data"), changes.get("formula", self.formula), changes)
            arrays = {name: aligned(values, request.data, name) for name, values in arrays.items()}
        for name in _PER_ROW_ARGUMENTS:
            if name in changes:
                changes[name] = _as_expression(changes[name], name, request, arrays)
        if "clusters" in changes:
            numbered = enumerate(changes["clusters"], start=1)
            changes["clusters"] = tuple(_as_expression(by, f"cluster {k}", request, arrays) for k, by in numbered)
        return _with_what_it_uses(replace(request, **changes, arrays=arrays))

    def _arrays_not_replaced(self, arguments: Collection[str], env_names: Collection[str]) -> dict[str, pd.Series]:
        """Return the arrays that still apply once these arguments, and these entries of `env`, are given anew."""
        arrays = {name: values for name, values in self.arrays.items() if name not in env_names}
        for name in _PER_ROW_ARGUMENTS:
            if name in arguments:
                arrays.pop(f"({name})", None)
        if "clusters" in arguments:
            arrays = {name: values for name, values in arrays.items() if not name.startswith("(cluster ")}
        return arrays

    def _with_data(self, data: object, formula: str, changes: Mapping[str, object]) -> "Request":
        """Return the request on other data. The new formula and arguments decide which entries of a dict count."""
        arguments = [changes.get(name, getattr(self, name)) for name in _PER_ROW_ARGUMENTS]
        return replace(
            self,
            data=_accepted_data(data, formula, arguments),
            labelled=has_row_labels(data),
            transform_state=None,
            origins=None,
            left_out=(),
            fingerprint=None,
        )

    def narrowed(self, labels: Iterable[object] = ()) -> "Request":
        """Return the request without the columns that neither it nor the expressions among `labels` use."""
        used = self.used_names()
        if expressions := [label for label in labels if isinstance(label, str)]:
            used |= self.changed(clusters=expressions).used_names()
        if "." in used:
            return self
        data, dropped_columns = only_columns(self.data, used)
        dropped_arrays = dict.fromkeys(name for name in self.arrays if name not in used)
        return replace(
            self,
            data=data,
            arrays={name: values for name, values in self.arrays.items() if name in used},
            released=self.released | dropped_arrays,
            left_out=self.left_out + dropped_columns,
        )

    def take(self, positions: Array) -> "Request":
        """Return the same request on some rows of the data, from which its transforms will learn afresh."""
        return replace(
            self,
            data=self.frame.iloc[positions],
            arrays={name: values.iloc[positions] for name, values in self.arrays.items()},
            subset=None,
            clusters=(),
            transform_state=None,
            partial=True,
            origins=positions if self.origins is None else self.origins[positions],
        )

    def __getstate__(self) -> dict[str, object]:
        """Return the state to pickle, which has only the columns and the entries of `env` that are in use."""
        request = self.narrowed()
        env = self.used_env()
        gone = dict.fromkeys(name for name in (*request.released, *self.env) if name not in env)
        return vars(request) | {"data": for_pickling(request.data), "env": env, "released": gone}

    def __deepcopy__(self, memo: object) -> "Request":
        return self  # it never changes, and a copy by way of `__getstate__` would lose columns


def make_request(
    formula: str,
    data: object,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: object = None,
    *,
    needs_response: bool = True,
) -> Request:
    """Return the request for the arguments of a model's public function."""
    if not isinstance(formula, str):
        direction = "; the formula comes before the data" if isinstance(data, str) else ""
        if hasattr(formula, "shape") and hasattr(data, "shape"):
            direction = "; for a matrix and a response use ls.lstsq(X, y)"
        raise FormulaError(f'a formula is text, such as "y ~ x", not {type(formula).__name__}{direction}')
    response, right_side, _ = parse_sides(formula)
    if response is None and needs_response:
        raise right_side.error("the formula has no response; name one before the '~', as in y ~ x")
    request = Request(
        formula,
        _accepted_data(data, formula, (weights, offset, subset)),
        contrasts=_copy_of_contrasts(contrasts),
        labelled=has_row_labels(data),
    )
    if weights is None and offset is None and subset is None and env is None and missing == "drop":
        return request
    return request.changed(weights=weights, offset=offset, subset=subset, missing=missing, env=env)


def names_and_functions(expressions: Iterable[Node]) -> set[str]:
    """Return the names of all columns, constants and functions in the expressions."""
    nodes = [node for expression in expressions for node in expression.walk()]
    return {node.column() or node.value for node in nodes if node.kind in ("name", "call")}


def _copy_of_contrasts(contrasts: object) -> object:
    return copy.deepcopy(dict(contrasts)) if isinstance(contrasts, Mapping) else contrasts


def _copy_of_env(env: object) -> dict[str, object]:
    if not isinstance(env, Mapping | None):
        raise ModelError("env must be a dict of the functions and constants that the formula uses")
    return dict(env or {})


def _accepted_data(data: object, formula: str, arguments: Iterable[object]) -> pd.DataFrame | Source:
    """Return the data as a private frame or a source.

    Of a dict, only the entries that the formula and the expressions among `arguments` name must make a table.
    """
    if isinstance(data, pd.DataFrame):
        return private_frame(data)
    if not isinstance(data, Mapping):
        return as_source(data) or private_frame(data)
    used = {name for side in parse_sides(formula) if side is not None for name in side.names()}
    for argument in arguments:
        if isinstance(argument, str):
            used.update([argument] if argument in data else parse_expression(argument).names())
    return private_frame(data, None if "." in used else used)


def _as_expression(argument: PerRow, name: str, request: Request, arrays: dict[str, pd.Series]) -> str | None:
    """Return a per-row argument as an expression. An array is aligned with the request's data and put in `arrays`."""
    if argument is None:
        return None
    if not isinstance(argument, str):
        arrays[f"({name})"] = aligned(argument, request.data, name, labelled=request.labelled)
        return f"`({name})`"
    if argument in request.data.columns or argument in request.left_out:
        return quote_name(argument)
    return parse_expression(argument).code


def _with_what_it_uses(request: Request) -> Request:
    """Return the request with private copies of the used entries of `env`, and no hold on large unused ones."""
    if not (request.env or request.released or request.left_out):
        return request
    used = request.used_names()
    for name in request.left_out:
        if name in used or "." in used:
            raise DataError(
                f"this fit lacks the column {name!r}, because it was pickled, and a pickle keeps only the columns "
                "in use. Give it the data again with fit.update(data=...), or do this before pickling"
            )
    env, released = release_unused(request.env, request.released, used, request.data)
    env, columns = copy_used(env, used, request.data, request.labelled)
    return replace(request, env=env, released=released, arrays=request.arrays | columns)
