"""`fit.save` and `ls.load`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from lsmodels.errors import DataError
from lsmodels.models.saving import archive
from lsmodels.models.saving.records import Reader, Writer
from lsmodels.models.shared.fit import Fit


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    writer = Writer()
    statistics = {name.lstrip("_"): writer.write(getattr(fit, name)) for name in fit._SAVED}
    archive.write(path, {"fit": writer.write(fit), "statistics": statistics}, writer.arrays)


def load(path: str | os.PathLike[str], *, env: Mapping[str, Any] | None = None) -> Any:
    """Read a fit that `save` wrote. It predicts, tests and prints as before, but has none of the data's rows.

    Nothing in the file is run as code. Functions that the formula took from `env=` must be given again.
    """
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            content, arrays = archive.read(file, name)
            reader = Reader(arrays, env or {})
            fit = reader.read(content["fit"])
            for key in fit._SAVED:
                if key.lstrip("_") in content["statistics"]:  # a fit does without one that an older file lacks
                    fit.__dict__[key] = reader.read(content["statistics"][key.lstrip("_")])
            with np.errstate(all="ignore"):
                fit.summary().to_text()  # reaches most of what was read, so that a fault shows here rather than later
            return fit
        except (DataError, MemoryError):
            raise
        except Exception as problem:  # what a damaged file makes zipfile, json or NumPy raise has no end
            raise DataError(f"{name} is damaged, or is no saved fit: {problem}") from problem
