"""Correct digits on NIST's reference problems, for the tables in docs/accuracy.md."""

import sys
import warnings
from pathlib import Path

import numpy as np

import lsmodels as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import NIST_LINEAR, NIST_NONLINEAR, correct_digits, nist, nist_formula  # noqa: E402

MOVED_STARTS = 10

if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.ModelWarning)
    for name, (formula, attainable) in NIST_LINEAR.items():
        problem = nist("linear", name)
        fit = ls.lm(formula, problem.data)
        found = correct_digits(fit.coef, problem.table[:, 0]).min()
        print(f"| {name} | {attainable} | {found:.1f} | {fit.conditioning()['digits'].min():.1f} |")

    rng, digits, errors, moved, unsolved = np.random.default_rng(0), [], [], [], []
    for name in NIST_NONLINEAR:
        problem = nist("nonlinear", name)
        formula = nist_formula(problem)
        for start in problem.table[:, :2].T:
            starts = start * np.vstack([np.ones(len(start)), rng.uniform(0.95, 1.05, (MOVED_STARTS, len(start)))])
            fits = [ls.nls(formula, problem.data, dict(zip(problem.names, one, strict=True))) for one in starts]
            first, *others = (correct_digits(fit.coef, problem.table[:, 2]).min() for fit in fits)
            digits.append(first)
            moved += others
            errors += [correct_digits(fits[0].se, problem.table[:, 3]).min()] * (name != "Lanczos1")
        unsolved += [name] * bool(ls.nls(formula, problem.data).sigma > problem.sigma * (1 + 1e-6) + 1e-12)
    print(f"{np.sum(np.array(digits) >= 9)} of {len(digits)} runs have 9 digits; the least is {min(digits):.1f}")
    print(f"Standard errors have at least {min(errors):.1f} digits, Lanczos1 aside")
    print(f"{np.sum(np.array(moved) >= 9)} of {len(moved)} runs from starts moved by up to 5% have 9 digits")
    print(f"{len(NIST_NONLINEAR) - len(unsolved)} of {len(NIST_NONLINEAR)} are solved without a start; not {unsolved}")
