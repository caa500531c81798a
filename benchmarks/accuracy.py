"""Results on reference problems, for the tables in docs/accuracy.md.

python benchmarks/accuracy.py [nist_linear] [nist_nonlinear] [more_garbow_hillstrom]
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import lsmodels as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import mgh  # noqa: E402
from support import NIST_LINEAR, NIST_NONLINEAR, correct_digits, nist, nist_formula  # noqa: E402

MOVED_STARTS = 10


def nist_linear():
    for name, (formula, attainable) in NIST_LINEAR.items():
        problem = nist("linear", name)
        fit = ls.lm(formula, problem.data)
        found = correct_digits(fit.coef, problem.table[:, 0]).min()
        print(f"| {name} | {attainable} | {found:.1f} | {fit.conditioning()['digits'].min():.1f} |")


def nist_nonlinear():
    rng, digits, errors, moved, unsolved = np.random.default_rng(0), [], [], [], []
    failures = 0
    for name in NIST_NONLINEAR:
        problem = nist("nonlinear", name)
        formula = nist_formula(problem)
        for start in problem.table[:, :2].T:
            starts = start * np.vstack([np.ones(len(start)), rng.uniform(0.95, 1.05, (MOVED_STARTS, len(start)))])
            fits = [ls.nls(formula, problem.data, dict(zip(problem.names, one, strict=True))) for one in starts]
            first, *others = (correct_digits(fit.coef, problem.table[:, 2]).min() for fit in fits)
            digits.append(first)
            moved += others
            failures += sum(not fit.converged for fit in fits)
            if name != "Lanczos1":
                errors.append(correct_digits(fits[0].se, problem.table[:, 3]).min())
        if ls.nls(formula, problem.data).sigma > problem.sigma * (1 + 1e-6) + 1e-12:
            unsolved.append(name)
    print(f"{np.sum(np.array(digits) >= 9)} of {len(digits)} runs have 9 digits; the least is {min(digits):.1f}")
    print(f"Standard errors have at least {min(errors):.1f} digits, Lanczos1 aside")
    print(f"{np.sum(np.array(moved) >= 9)} of {len(moved)} runs from starts moved by up to 5% have 9 digits")
    print(f"{failures} of all these runs say that they did not converge")
    print(f"{len(NIST_NONLINEAR) - len(unsolved)} of {len(NIST_NONLINEAR)} are solved without a start; not {unsolved}")


def _by_nls(problem, start):
    fit = ls.nls(problem.formula, problem.data, start)
    return fit.coef.to_numpy(), fit.converged


def _by_scipy(method, **options):
    def solve(problem, start):
        found = least_squares(problem.residuals, list(start.values()), problem.jacobian, method=method, **options)
        return found.x, found.success

    return solve


TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 3000}
SOLVERS = {
    "`ls.nls`": _by_nls,
    "SciPy `trf`": _by_scipy("trf"),
    "SciPy `lm`": _by_scipy("lm"),
    "SciPy `trf`, tight": _by_scipy("trf", **TIGHT),
    "SciPy `lm`, tight": _by_scipy("lm", **TIGHT),
}


@np.errstate(all="ignore")
def more_garbow_hillstrom():
    print("| solver | solved from 1× | 10× | 100× | all | success elsewhere, stationary | not stationary | failure |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for label, solve in SOLVERS.items():
        counts = Counter()
        for problem in mgh.PROBLEMS:
            for factor in mgh.FACTORS:
                try:
                    x, success = solve(problem, problem.start(factor))
                except ValueError:  # the sum of squares overflows at the start
                    success = False
                if not success:
                    result = "failure"
                elif problem.solved(x):
                    result = factor
                else:
                    result = "stationary" if problem.stationary(x) else "false"
                counts[result] += 1
                if solve is _by_nls and (result != factor or not problem.stationary(x)):
                    print(f"{problem.name} from {factor}×: {result}", file=sys.stderr)
        solved = [counts[factor] for factor in mgh.FACTORS]
        cells = [label, *solved, sum(solved), counts["stationary"], counts["false"], counts["failure"]]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.ModelWarning)
    parts = [nist_linear, nist_nonlinear, more_garbow_hillstrom]
    for part in [one for one in parts if one.__name__ in sys.argv[1:]] or parts:
        part()
