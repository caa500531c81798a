"""`fit.save` and `ls.load`."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from lsmodels.errors import DataError
from lsmodels.models import glm, groupings, iterative, linear, lm, lmer, lstsq, nls, nnet, pls, ridge, rq
from lsmodels.models.shared import surface
from lsmodels.models.shared.fit import Fit
from lsmodels.storage import archive
from lsmodels.storage.codec import Decoder, Encoder
from lsmodels.storage.declaration import stored

_KINDS: tuple[Any, ...] = (
    linear.LinearFit,
    iterative.IterativeFit,
    glm.GlmFit,
    rq.QuantileFit,
    nls.NonlinearFit,
    nnet.NetFit,
    ridge.RidgeFit,
    pls.PlsFit,
    lmer.MixedFit,
    lm.Lm,
    lstsq.Lstsq,
    glm.Glm,
    rq.Rq,
    nls.Nls,
    nnet.Nnet,
    ridge.Ridge,
    pls.Pls,
    lmer.Lmer,
    surface.LinearSurface,
    surface.GlmSurface,
    rq.QuantileSurface,
    nls.CurveSurface,
    nnet.NetSurface,
    pls.LatentSurface,
    groupings.MixedSurface,
    groupings.RandomFactor,
)
for _kind in _KINDS:
    _names = {field.name.lstrip("_").replace("row_counts", "census"): field.name for field in fields(_kind)}
    _omitted = [_names.pop("design")] if "design" in _names else []
    stored(_kind.__name__, *_names, renamed=_names, omitted=_omitted)(_kind)


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    writer = Encoder()
    statistics = {name.lstrip("_"): writer.encode(getattr(fit, name)) for name in fit._SAVED}
    archive.write(path, {"fit": writer.encode(fit), "statistics": statistics}, writer.arrays)


def load(path: str | os.PathLike[str], *, env: Mapping[str, Any] | None = None) -> Any:
    """Read a fit that `save` wrote. It predicts, tests and prints as before, but has none of the data's rows.

    Nothing in the file is run as code. Functions that the formula took from `env=` must be given again.
    """
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            content, arrays = archive.read(file, name)
            reader = Decoder(arrays, env or {}, name)
            fit: Any = reader.decode(content["fit"])
            for key in fit._SAVED:
                if key.lstrip("_") in content["statistics"]:  # a fit does without one that an older file lacks
                    fit.__dict__[key] = reader.decode(content["statistics"][key.lstrip("_")])
            with np.errstate(all="ignore"):
                fit.summary().to_text()  # reaches most of what was read, so that a fault shows here rather than later
            return fit
        except (DataError, MemoryError):
            raise
        except Exception as problem:  # what a damaged file makes zipfile, json or NumPy raise has no end
            raise DataError(f"{name} is damaged, or is no saved fit: {problem}") from problem
