"""Reference data for the tests: R's fixtures, NIST's files, and exact arithmetic."""

import json
import os
import re
import warnings
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from scipy import io, sparse

import lsmodels as ls

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"


def r_data(name):
    columns = json.loads((FIXTURES / "data" / f"{name}.json").read_text())["items"]

    def column(entry):
        if "levels" not in entry:
            return entry["values"]
        codes = [-1 if code is None else code for code in entry["values"]]
        return pd.Categorical.from_codes(codes, entry["levels"], entry["ordered"])

    return pd.DataFrame({entry["name"]: column(entry) for entry in columns})


def r_cases(name):
    """R's results, as a parametrisation of the argument `case`."""
    cases = json.loads((FIXTURES / "expected" / f"{name}.json").read_text())["items"]
    ids = [re.sub(r"\s", "", case["formula"])[:60] for case in cases]
    return pytest.mark.parametrize("case", [SimpleNamespace(**case) for case in cases], ids=ids)


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ls.ModelWarning)
        yield


def fit_case(function, case, **more):
    with quietly():
        return function(case.formula, r_data(case.data), **(dict(case.options) | more))


def at_least(examples):
    """More examples than the quick profile's; the long one keeps its own."""
    return settings(max_examples=max(settings().max_examples, examples))


def close(found, expected, rtol=1e-8, atol=0.0):
    found, expected = np.asarray(found, dtype=float), np.array(expected, dtype=float)
    assert found.shape == expected.shape or not expected.ndim
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


def same_table(found, expected, rtol=1e-8, atol=1e-12):
    """The rows that R has are equal in the columns that the fixture has."""
    columns = [name for name in expected if name != "index"]
    assert [label for label in found.index if label in expected["index"]] == expected["index"]
    close(found.loc[expected["index"], columns].T, [expected[name] for name in columns], rtol, atol)


def reference_path(*parts):
    folder = Path(os.environ.get("LSMODELS_REFERENCE_DATA", ROOT.parent / "shared"))
    if not (folder / parts[0]).is_dir():
        message = f"no reference data in {folder}; set LSMODELS_REFERENCE_DATA"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(message)
    return folder.joinpath(*parts)


def nist(kind, name):
    """A NIST problem: its data, its table of parameters, its residual standard deviation, and the file's text."""
    text = reference_path("nist", kind, f"{name}.dat").read_text()
    lines = text.splitlines()
    first = max(at for at, line in enumerate(lines) if line.startswith("Data:"))
    rows = [[float(cell) for cell in line.split()] for line in lines[first + 1 :] if line.strip()]
    found = re.findall(r"^\s*([Bb]\d+)\s+=?((?:\s+[-+.\dE]+){2,4})\s*$", text, re.MULTILINE)
    return SimpleNamespace(
        data=pd.DataFrame(rows, columns=lines[first].split()[1:]),
        names=[name for name, _ in found],
        table=np.array([cells.split() for _, cells in found], dtype=float),
        sigma=float(re.search(r"Residual\s+Standard Deviation:?\s+(\S+)", text)[1]),
        text=text,
    )


def correct_digits(found, certified):
    found, certified = np.asarray(found, dtype=float), np.asarray(certified, dtype=float)
    error = np.abs(found - certified) / np.where(certified == 0, 1, np.abs(certified))
    return -np.log10(np.maximum(error, 1e-15))


def exact_least_squares(a, b, weights=None):
    """By Gauss-Jordan elimination on the normal equations, in rational arithmetic."""
    rows = np.array([[Fraction(value) for value in row] for row in np.column_stack([a, b])])
    weighted = rows if weights is None else rows * np.array([Fraction(w) for w in weights])[:, None]
    system = weighted[:, :-1].T @ rows
    for k in range(len(system)):
        system[k] = system[k] / system[k, k]
        for i in range(len(system)):
            if i != k:
                system[i] = system[i] - system[i, k] * system[k]
    return system[:, -1].astype(float)


def design_matrix(formula, data, **options):
    """The names and the columns, which users never see whole."""
    from lsmodels.design.request import make_request
    from lsmodels.models.lm import Lm
    from lsmodels.solvers.rows import dense

    request = make_request(formula, data, None, None, None, "drop", options.get("contrasts"), options.get("env"))
    design = Lm().design(request)
    return list(design.recipe.names), dense(design.whole().x)


def simulated(n=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(1, 5, n), "z": rng.normal(size=n), "g": rng.permutation(np.arange(n) % 3)})
    frame["y"] = 1 + 2 * frame.x - frame.z + frame.g + rng.normal(size=n)
    frame["w"] = rng.uniform(0.5, 2, n)
    frame["firm"] = [f"f{k % 12}" for k in range(n)]
    return frame.assign(g=np.array(["a", "b", "c"], dtype=object)[frame.g])


def instrument_for(values):
    """A column that follows the values closely, without being a function of them."""
    return values + np.sin(np.arange(len(values))) / 10


def two_regimes(frame):
    """A response whose rows lie about two planes, far apart. It takes no numbers from the table's own generator."""
    rng = np.random.default_rng(len(frame))
    upper = rng.permutation(len(frame)) % 2
    return (frame.x - frame.z + upper * (20 + frame.x) + (1 + upper / 2) * rng.normal(size=len(frame))) / 4


def _powers(degree):
    return "y ~ x" + "".join(f" + I(x^{k})" for k in range(2, degree + 1))


# The digits of the exact solution of the data as stored in doubles.
NIST_LINEAR = {
    "Filip": (_powers(10), 7.6),
    "Longley": ("y ~ .", 14.6),
    "NoInt1": ("y ~ x - 1", 14.7),
    "NoInt2": ("y ~ x - 1", 15),
    "Norris": ("y ~ x", 14.1),
    "Pontius": (_powers(2), 13.5),
    **{f"Wampler{k}": (_powers(5), 13.2 if k == 2 else 15) for k in range(1, 6)},
}
NIST_NONLINEAR = (  # noqa: SIM905
    "Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 "
    "Gauss3 Hahn1 Kirby2 Lanczos1 Lanczos2 Lanczos3 "
    "MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43 Roszman1 Thurber"
).split()


def nist_formula(problem):
    """The model as the file writes it, between the equals sign and the error term."""
    return "{} ~ {}".format(
        *re.search(r"^\s+(y|log\[y\])\s+=(.*?)\+\s+e\s", problem.text, re.MULTILINE | re.DOTALL).groups()
    )


def paige_saunders(name, noise=0.0, seed=0):
    a, b = (io.mmread(reference_path("paige-saunders", f"{name}{end}.mtx")) for end in ("", "_b"))
    b = np.ravel(b.toarray() if sparse.issparse(b) else b)
    return sparse.csr_array(a), b + noise * np.random.default_rng(seed).normal(size=len(b))
