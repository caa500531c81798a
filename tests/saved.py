"""What the tests of saved fits share with the script that makes their files."""

import json

import numpy as np
from kinds import table
from support import FIXTURES, quietly

from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.facade import result_of
from lsmodels.storage.declaration import RECORDS

SAVED = sorted((FIXTURES / "saved").glob("version-*/*.lsfit"))
FORMAT = FIXTURES / "saved" / "format.json"


def behaviour(fit):
    new = table(4, seed=5) if fit.formula else np.eye(2, len(fit.coef)) + 0.5
    interval = None if hasattr(fit, "absorbed_effects") else "confidence"  # those intervals need the rows
    with quietly():
        if isinstance(result_of(fit), HasCovariance):
            numbers = {"coef": fit.coef[:12], "se": fit.se[:12], "bands": fit.predict(new, interval)}
        else:
            numbers = {"coef": fit.coef[:12], "predictions": fit.predict(new)}
    return {"summary": fit.summary().to_text()} | {
        name: json.loads(v.to_json(orient="values", double_precision=15)) for name, v in numbers.items()
    }


def declared_format():
    """Each record of the package, with the names that a file has for its fields and cached statistics."""
    return {
        name: {"fields": sorted(record.declaration.fields), "cached": sorted(record.declaration.cached)}
        for name, record in sorted(RECORDS.items())
        if record.kind.__module__.startswith("lsmodels.")
    }
