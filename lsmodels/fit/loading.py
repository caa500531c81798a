"""`ls.load`. Importing lsmodels imports every kind, so all their records are declared by the time that it runs."""

import os
from collections.abc import Mapping

import numpy as np

from lsmodels.errors import DataError
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit, as_fit
from lsmodels.storage import archive
from lsmodels.storage.codec import Decoder


def load(path: str | os.PathLike[str], *, env: Mapping[str, object] | None = None) -> Fit:
    """Read a fit that its `save` method wrote. Nothing in the file is run as code.

    The fit predicts, tests and prints as before. It has none of the data's rows, and so no residuals or refits.

    Args:
        path: The file to read.
        env: Any functions that the formula took from `env=`, by name, since a file can't hold them.

    Example:
        >>> ls.lm("dist ~ speed", ls.dataset("cars")).save("stopping.lsfit")
        >>> ls.load("stopping.lsfit").predict({"speed": [10, 20]}).round(1).tolist()
        [21.7, 61.1]
    """
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            content, arrays = archive.read(file, name)
            result = Decoder(arrays, env or {}, name).decode(content["fit"])
            if not isinstance(result, Result):
                raise ValueError("what it holds is not a fit")
            fit = as_fit(result)
            with np.errstate(all="ignore"):
                fit.summary().to_text()  # reaches most of what was read, so that a fault shows here rather than later
            return fit
        except (DataError, MemoryError):
            raise
        except Exception as problem:  # what a damaged file makes zipfile, json or NumPy raise has no end
            raise DataError(f"{name} is damaged, or is not a saved fit: {problem}") from problem
