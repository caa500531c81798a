"""What the user asked of the data. A fit keeps it, so that it can be made again on other rows or with other terms."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.design.alignment import aligned
from lsmodels.design.environment import Reference, own_env, release
from lsmodels.design.fingerprint import Fingerprint
from lsmodels.design.intake import has_row_labels, private_frame
from lsmodels.design.sources import Source, as_source, for_pickling, only_columns
from lsmodels.design.table import Table
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.evaluate import TransformState
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.tree import Node, quote_name

PerRow = Any  # an expression over the columns, an array, or a Series


@dataclass(frozen=True, eq=False)
class Request:
    """`weights`, `offset`, `subset` and `clusters` are expressions; an array is named and kept in `arrays`.

    The data keeps the columns that these don't use, unread, for `update`, clustering and `augment`. A pickle doesn't.
    """

    formula: str
    data: Any  # a DataFrame, or a Source of them
    weights: str | None = None
    offset: str | None = None
    subset: str | None = None
    missing: str = "drop"
    contrasts: Any = None
    env: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, pd.Series] = field(default_factory=dict)
    clusters: tuple[str, ...] = ()
    transform_state: TransformState | None = None  # transform states to keep, instead of learning them
    split: bool = False  # part of data that was already accepted, so a factor may be down to one level
    labelled: bool = True  # whether the user's data came with an index
    released: dict[str, Reference | None] = field(default_factory=dict)  # unused entries of `env`; None once gone
    left_out: tuple[str, ...] = ()  # the columns that pickling dropped
    fingerprint: Fingerprint | None = None  # of partitions that might change, as the fit read them

    @property
    def in_memory(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    def table(self, frame: pd.DataFrame | None = None) -> Table:
        return Table(self.data if frame is None else frame, self.arrays)

    def columns(self) -> tuple[str, ...]:
        """What a `.` in the formula may stand for."""
        return (*map(str, self.data.columns), *self.left_out) if "." in self.formula else ()

    def expressions(self) -> Iterator[Node]:
        yield from filter(None, parse_formula(self.formula))
        yield from (parse_expression(text) for text in (self.weights, self.offset, self.subset, *self.clusters) if text)

    def used_names(self) -> set[str]:
        """Of columns, constants and functions. With a `.` among them, all columns are used."""
        nodes = [node for root in self.expressions() for node in root.walk()]
        return {node.column() or node.value for node in nodes if node.kind in ("name", "call")}

    def used_env(self) -> dict[str, Any]:
        if not self.env:
            return {}
        used = self.used_names()
        return {name: value for name, value in self.env.items() if name in used}

    def changed(self, **changes: Any) -> "Request":
        """With new values for any of the arguments that every model shares."""
        arrays = dict(self.arrays)
        if "missing" in changes:
            check_choice("missing", changes["missing"], ("drop", "raise"))
        if "contrasts" in changes:
            changes["contrasts"] = _own_contrasts(changes["contrasts"])
        if "env" in changes:
            if not isinstance(changes["env"], Mapping | None):
                raise ModelError("env must be a dict of the functions and constants that the formula uses")
            env = dict(changes["env"] or {})
            changes |= {"env": env, "released": {}}
            arrays = {name: values for name, values in arrays.items() if name not in env}
        for name in ("weights", "offset", "subset"):
            if name in changes:
                arrays.pop(f"({name})", None)
        if "clusters" in changes:
            arrays = {name: values for name, values in arrays.items() if not name.startswith("(cluster ")}
        request = self
        if "data" in changes:
            given = changes.pop("data")
            texts = [(vars(self) | changes)[name] for name in ("formula", "weights", "offset", "subset")]
            data = _accept(given, texts)
            arrays = {name: aligned(values, data, name) for name, values in arrays.items()}
            request = replace(
                self, data=data, labelled=has_row_labels(given), transform_state=None, left_out=(), fingerprint=None
            )
        for name in ("weights", "offset", "subset"):
            if name in changes:
                changes[name] = request._expression(changes[name], name, arrays)
        if "clusters" in changes:
            keys = enumerate(changes["clusters"])
            changes["clusters"] = tuple(request._expression(by, f"cluster {at + 1}", arrays) for at, by in keys)
        request = replace(request, **changes, arrays=arrays)
        return request._with_what_it_uses() if request.env or request.released or request.left_out else request

    def _expression(self, value: PerRow, name: str, arrays: dict[str, pd.Series]) -> str | None:
        if value is None:
            return None
        if isinstance(value, str):
            is_column = value in self.data.columns or value in self.left_out
            return quote_name(value) if is_column else parse_expression(value).code
        arrays[f"({name})"] = aligned(value, self.data, name, labelled=self.labelled)
        return f"`({name})`"

    def _with_what_it_uses(self) -> "Request":
        """With private copies of the used entries of `env`, and no hold on large unused ones."""
        used = self.used_names()
        for name in self.left_out:
            if name in used or "." in used:
                raise DataError(
                    f"this fit lacks the column {name!r}, because it was pickled, and a pickle keeps only the columns "
                    "in use. Give it the data again with fit.update(data=...), or do this before pickling"
                )
        env, released = release(self.env, self.released, used, self.data)
        env, arrays = own_env(env, used, self.data, self.labelled)
        return replace(self, env=env, released=released, arrays=self.arrays | arrays)

    def narrowed(self, labels: Iterable[Any] = ()) -> "Request":
        """Without the columns that neither it nor the expressions among `labels` use."""
        keys = [key for key in labels if isinstance(key, str)]
        used = (self.changed(clusters=keys) if keys else self).used_names() | self.used_names()
        if "." in used:
            return self
        data, dropped = only_columns(self.data, used)
        arrays = {name: values for name, values in self.arrays.items() if name in used}
        gone = dict.fromkeys(name for name in self.arrays if name not in used)
        return replace(self, data=data, arrays=arrays, released=self.released | gone, left_out=self.left_out + dropped)

    def take(self, positions: Array) -> "Request":
        """The same request on some rows of the data."""
        arrays = {name: values.iloc[positions] for name, values in self.arrays.items()}
        return replace(
            self,
            data=self.data.iloc[positions],
            arrays=arrays,
            subset=None,
            clusters=(),
            transform_state=None,
            split=True,
        )

    def __getstate__(self) -> dict[str, Any]:
        request, env = self.narrowed(), self.used_env()
        gone = dict.fromkeys(name for name in (*request.released, *self.env) if name not in env)
        return vars(request) | {"data": for_pickling(request.data), "env": env, "released": gone}

    def __deepcopy__(self, memo: Any) -> "Request":
        return self  # it never changes, and a copy by way of `__getstate__` would lose columns


def make_request(
    formula: str, data: Any, weights: PerRow, offset: PerRow, subset: PerRow, missing: str, contrasts: Any, env: Any
) -> Request:
    if not isinstance(formula, str):
        parse_formula.__wrapped__(formula)  # raises
    if parse_formula(formula)[0] is None:
        raise parse_formula(formula)[1].error("the formula has no response before its '~'")
    request = Request(
        formula,
        _accept(data, [formula, weights, offset, subset]),
        contrasts=_own_contrasts(contrasts),
        labelled=has_row_labels(data),
    )
    if weights is None and offset is None and subset is None and env is None and missing == "drop":
        return request
    return request.changed(weights=weights, offset=offset, subset=subset, missing=missing, env=env)


def _own_contrasts(contrasts: Any) -> Any:
    return copy.deepcopy(dict(contrasts)) if isinstance(contrasts, Mapping) else contrasts


def _accept(data: Any, texts: list[Any]) -> pd.DataFrame | Source:
    """`texts` are the formula, and then the arguments that may be expressions."""
    if isinstance(data, pd.DataFrame):
        return private_frame(data)
    if not isinstance(data, Mapping):
        return as_source(data) or private_frame(data)
    used = {name for side in parse_formula(texts[0]) if side for name in side.names()}
    for text in texts[1:]:
        if isinstance(text, str):
            used.update([text] if text in data else parse_expression(text).names())
    return private_frame(data, None if "." in used else used)
