"""Fit a file in chunks, then add new rows without reading it again."""

import tempfile
from pathlib import Path

import pandas as pd

import lsmodels as ls

iris = ls.dataset("iris")
with tempfile.TemporaryDirectory() as folder:
    iris[:120].to_csv(path := Path(folder, "iris.csv"), index=False)
    fit = ls.lm("Sepal.Length ~ Petal.Length + Species", lambda: pd.read_csv(path, chunksize=25))
print(fit.add_rows(iris[120:]).summary())
