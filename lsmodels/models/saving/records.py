"""A fit as JSON values and arrays. Only the records listed here can be written, or made by reading.

Their names and fields are the file format: changing one takes a new version, as docs/saved-fits.md describes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Array
from lsmodels.design import coding, curve, recipe, stored
from lsmodels.design.forgetting import memory_for_prediction, names_in
from lsmodels.errors import DataError, FitError, Note
from lsmodels.formula import evaluate, values
from lsmodels.inference import covariance, hypotheses
from lsmodels.models import glm, groupings, iterative, linear, lm, lmer, lstsq, nls, nnet, pls, ridge, rq
from lsmodels.models.shared import surface
from lsmodels.solvers import solution as record
from lsmodels.solvers import sparse_factor
from lsmodels.solvers.glm import families
from lsmodels.solvers.iterative import cgls
from lsmodels.solvers.mixed import random_effects
from lsmodels.solvers.network import function as network
from lsmodels.solvers.shrinkage import ridge as shrinkage

_FITS = (
    linear.LinearFit,
    iterative.IterativeFit,
    glm.GlmFit,
    rq.QuantileFit,
    nls.NonlinearFit,
    nnet.NetFit,
    ridge.RidgeFit,
    pls.PlsFit,
    lmer.MixedFit,
)
_MODELS = (lm.Lm, lstsq.Lstsq, glm.Glm, rq.Rq, nls.Nls, nnet.Nnet, ridge.Ridge, pls.Pls, lmer.Lmer, cgls.Stopping)
_SURFACES = (
    surface.LinearSurface,
    surface.GlmSurface,
    rq.QuantileSurface,
    nls.CurveSurface,
    nnet.NetSurface,
    pls.LatentSurface,
    groupings.MixedSurface,
)
_FACTORS = (record.Triangular, record.Root, sparse_factor.SparseCholesky, cgls.Operator, shrinkage.Spectral)
_DESIGN = (
    recipe.Recipe,
    coding.Variable,
    coding.Term,
    coding.Part,
    values.Levels,
    evaluate.Memory,
    stored.Census,
    curve.FormulaCurve,
    curve.Parameter,
)
_OTHERS = (
    record.Solution,
    record.Nuisance,
    covariance.Covariance,
    hypotheses.Test,
    Note,
    families.Family,
    network.Network,
    groupings.RandomFactor,
    random_effects.Conditional,
)
RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (*_FITS, *_MODELS, *_SURFACES, *_FACTORS, *_DESIGN, *_OTHERS)
}


@dataclass(frozen=True)
class _Asked:
    name: str


def _constant(name: str, value: Any) -> Any:
    """An entry of `env`. A function can't be saved, and a matrix has a row for each of the data's."""
    return _Asked(name) if callable(value) or np.ndim(value) > 1 else value


def _without_rows(value: Any, name: str) -> Any:
    """A record's field, less whatever holds rows of the data or code."""
    found = getattr(value, name)
    if name == "_design" or (isinstance(value, cgls.Operator) and name == "a"):
        return None
    if name == "preconditioner" and not isinstance(found, str | None):
        return np.zeros(0)
    if name == "env":
        needed = names_in(value.formula, getattr(value, "offset", None))
        return {key: _constant(key, item) for key, item in found.items() if key in needed}
    if name == "memory":
        return memory_for_prediction(value)
    return found


class Writer:
    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.known: dict[int, int] = {}

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, str | float | int | None):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            if self.known.setdefault(id(value), len(self.arrays)) == len(self.arrays):
                self.arrays.append(value)
            return {"array": self.known[id(value)]}
        if isinstance(
            value, tuple | list | range | np.ndarray | pd.Index | pd.Series | pd.api.extensions.ExtensionArray
        ):
            return [self.write(item) for item in value]
        if isinstance(value, Mapping):
            return {"map": [[self.write(key), self.write(item)] for key, item in value.items()]}
        if sparse.issparse(value):
            value = value if value.format == "csc" else sparse.csr_array(value)
            return {
                value.format: self.write((value.data, value.indices, value.indptr)),
                "shape": self.write(value.shape),
            }
        if isinstance(value, _Asked):
            return {"env": value.name}
        if RECORDS.get(type(value).__name__) is not type(value):
            raise FitError(f"a {type(value).__name__} can't be saved; give constants as numbers, text or lists of them")
        parts = {field.name.lstrip("_"): self.write(_without_rows(value, field.name)) for field in fields(value)}
        return {"record": type(value).__name__, "fields": parts}


@dataclass(frozen=True)
class Reader:
    arrays: list[Array]
    env: Mapping[str, Any]

    def read(self, value: Any) -> Any:
        match value:
            case list():
                return tuple(self.read(item) for item in value)
            case {"float": str(text)}:
                return float(text)
            case {"array": int(at)}:
                return self.arrays[at]
            case {"map": pairs}:
                return dict(self.read(pairs))
            case {"shape": shape}:
                kind, parts = (sparse.csc_array, value["csc"]) if "csc" in value else (sparse.csr_array, value["csr"])
                matrix = kind(self.read(parts), shape=self.read(shape))
                matrix.check_format(full_check=True)
                return matrix
            case {"env": str(name)}:
                if name not in self.env:
                    raise DataError(
                        f"the fit uses {name!r} from env=, which a file can't hold; pass it "
                        f"again: load(path, env={{{name!r}: ...}})"
                    )
                return self.env[name]
            case {"record": str(name), "fields": dict(parts)}:
                # A field that an older file lacks takes its default, which must mean what that file meant.
                present = (field.name for field in fields(RECORDS[name]) if field.name.lstrip("_") in parts)
                return RECORDS[name](**{key: self.read(parts[key.lstrip("_")]) for key in present})
            case dict():
                raise ValueError("a value is of no known kind")
        return value
