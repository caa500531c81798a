"""Generated panels, and the same models written with dummies."""

import re

import numpy as np
import pandas as pd


def panel(seed=0, rows=160, workers=30, firms=7, years=4, islands=1):
    """An unbalanced panel with singletons. Workers and firms of different `islands` never meet."""
    rng = np.random.default_rng(seed)
    worker = np.minimum(rng.geometric(2 / workers, rows), 2 * workers)
    firm = rng.integers(firms, size=rows) * islands + worker % islands
    year = 2001 + rng.integers(years, size=rows)
    effects = np.sin(worker) + np.cos(3 * firm) + 0.2 * (year - 2001)
    frame = pd.DataFrame({"worker": worker, "firm": firm, "year": year, "g": rng.choice(list("abc"), rows)})
    return frame.assign(
        x=3 + effects + rng.normal(size=rows),
        z=rng.normal(size=rows),
        w=rng.uniform(0.5, 2, rows),
        o=rng.normal(size=rows),
        y=lambda d: 0.5 * d.x + (d.g == "b") + 2 * effects + rng.normal(size=rows) * (1 + np.abs(d.z)),
    )


def with_dummies(formula):
    """The absorbed factors come first, as they do in a sequential table."""
    response, predictors, absorbed = map(str.strip, re.split("[~|]", formula))
    factors = [
        f"interaction({term.replace('^', ',')})" if "^" in term else f"factor({term})" for term in absorbed.split(" + ")
    ]
    return f"{response} ~ {' + '.join(factors)} + {predictors}"
