"""What the user asked of the data. A fit keeps it, so that it can be made again on other rows or with other terms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.design.sources import Source, as_source
from lsmodels.design.table import Table, as_frame
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.evaluate import Memory
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.tree import Node, quote_name

PerRow = Any  # an expression over the columns, an array, or a Series


@dataclass(frozen=True, eq=False)
class Request:
    """`weights`, `offset`, `subset` and `clusters` are expressions; an array is named and kept in `arrays`."""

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
    memory: Memory | None = None  # transform states to keep, instead of learning them
    split: bool = False  # part of data that was already accepted, so a factor may be down to one level

    @property
    def in_memory(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    def table(self, frame: pd.DataFrame | None = None) -> Table:
        return Table(self.data if frame is None else frame, self.arrays)

    def columns(self) -> tuple[str, ...]:
        """What a `.` in the formula may stand for."""
        return tuple(map(str, self.data.columns)) if "." in self.formula else ()

    def expressions(self) -> Iterator[Node]:
        yield from filter(None, parse_formula(self.formula))
        yield from (parse_expression(text) for text in (self.weights, self.offset, self.subset, *self.clusters) if text)

    def used_env(self) -> dict[str, Any]:
        if not self.env:
            return {}
        used = {node.value for root in self.expressions() for node in root.walk() if node.kind in ("name", "call")}
        return {name: value for name, value in self.env.items() if name in used}

    def changed(self, **changes: Any) -> "Request":
        """With new values for any of the arguments that every model shares."""
        if "data" in changes:
            changes["data"] = _accept(changes["data"])
            changes["memory"] = None
        data = changes.get("data", self.data)
        arrays = dict(self.arrays)
        if "data" in changes and arrays:
            replaced = {f"({name})" for name in changes}
            arrays = {name: aligned(values, data, name) for name, values in arrays.items() if name not in replaced}
        if "missing" in changes:
            check_choice("missing", changes["missing"], ("drop", "raise"))
        for name in ("weights", "offset", "subset"):
            if name in changes:
                arrays.pop(f"({name})", None)
                changes[name] = _expression(changes[name], data, name, arrays)
        if "clusters" in changes:
            keys = enumerate(changes["clusters"])
            changes["clusters"] = tuple(_expression(by, data, f"cluster {at + 1}", arrays) for at, by in keys)
        if not isinstance(changes.get("env"), Mapping | None):
            raise ModelError("env must be a dict of the functions and constants that the formula uses")
        env = dict(changes.pop("env", self.env) or {})
        request = replace(self, **changes, env=env, arrays=arrays)
        for name, value in request.used_env().items():
            if isinstance(value, np.ndarray | pd.Series | list):
                per_row = request.in_memory and getattr(value, "ndim", 1) == 1 and len(value) == len(data)
                if per_row and not callable(value):
                    arrays[name] = aligned(env.pop(name), data, name)
                else:
                    env[name] = value.copy()
        return request

    def take(self, positions: Array) -> "Request":
        """The same request on some rows of the data."""
        arrays = {name: values.iloc[positions] for name, values in self.arrays.items()}
        return replace(
            self, data=self.data.iloc[positions], arrays=arrays, subset=None, clusters=(), memory=None, split=True
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "env": self.used_env()}  # the rest of `env` may not pickle


def make_request(
    formula: str, data: Any, weights: PerRow, offset: PerRow, subset: PerRow, missing: str, contrasts: Any, env: Any
) -> Request:
    if not isinstance(formula, str):
        parse_formula.__wrapped__(formula)  # raises
    if parse_formula(formula)[0] is None:
        raise parse_formula(formula)[1].error("the formula has no response before its '~'")
    request = Request(
        formula, _accept(data), contrasts=dict(contrasts) if isinstance(contrasts, Mapping) else contrasts
    )
    if weights is None and offset is None and subset is None and env is None and missing == "drop":
        return request
    return request.changed(weights=weights, offset=offset, subset=subset, missing=missing, env=env)


def _accept(data: Any) -> pd.DataFrame | Source:
    source = None if isinstance(data, pd.DataFrame) else as_source(data)
    return as_frame(data) if source is None else source


def _expression(value: PerRow, data: pd.DataFrame | Source, name: str, arrays: dict[str, pd.Series]) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return quote_name(value) if value in data.columns else parse_expression(value).code
    arrays[f"({name})"] = aligned(value, data, name)
    return f"`({name})`"


def aligned(values: Any, data: pd.DataFrame | Source, name: str) -> pd.Series:
    """A private copy of a per-row argument, in the data's row order."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"with data in partitions, {name} must be an expression over the columns, not an array")
    if isinstance(values, pd.Series):
        if values.index.equals(data.index):
            return values.copy()
        if not values.index.is_unique:
            raise DataError(f"{name} can't be aligned with the data: its index has duplicates. Pass its .to_numpy()")
        if not data.index.isin(values.index).any():
            raise DataError(
                f"{name} has no index label in common with the data. To go by position, pass its .to_numpy()"
            )
        return values.reindex(data.index)
    try:
        shape = np.shape(values)
    except ValueError:
        shape = ()
    if shape != (len(data),):
        kind = "True or False" if name == "subset" else "value"
        raise DataError(f"{name} needs one {kind} for each of the {len(data):,} rows, but has shape {shape}")
    return pd.Series(values, index=data.index, copy=True)
