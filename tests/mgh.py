"""The 35 least-squares problems of Moré, Garbow and Hillstrom (1981), "Testing unconstrained optimization software",
ACM Transactions on Mathematical Software 7, 17-41. Their definitions, data, starts and minima are the paper's.

Each problem is stated twice: as a formula for `ls.nls`, and as a NumPy function that shares no code with it. The
function takes complex arguments, so complex steps give its Jacobian to full precision. Where each residual has its own
expression, the formula picks it by the row's number `i`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, sin

FACTORS = (1, 10, 100)


class Problem(NamedTuple):
    name: str
    right_side: str
    data: dict
    residuals: Callable
    standard_start: list
    least: float  # the least sum of squares that the paper gives

    @property
    def formula(self):
        return f"y ~ {self.right_side}"

    def start(self, factor):
        """A standard start of all zeros is replaced by the factor itself, as in the paper."""
        start = np.array(self.standard_start, dtype=float)
        start = start * factor if start.any() or factor == 1 else start + factor
        return {f"x{j + 1}": value for j, value in enumerate(start)}

    def jacobian(self, x):
        return np.array([self.residuals(x + 1e-100j * unit).imag * 1e100 for unit in np.eye(len(x))]).T

    def solved(self, x):
        """Whether the sum of squares is the paper's least, to the six digits that it prints."""
        return bool(np.sum(self.residuals(x) ** 2) <= self.least * (1 + 1e-5) + 1e-15)

    def stationary(self, x):
        """Whether the residuals vanish, or no parameter's derivative has a cosine of more than 1e-6 with them.

        A derivative may itself vanish at a minimum. Then the gradient must be negligible beside the cost.
        """
        residuals, jacobian = self.residuals(x), self.jacobian(x)
        length, gradient = np.linalg.norm(residuals), np.abs(residuals @ jacobian)
        orthogonal = gradient <= 1e-6 * length * np.linalg.norm(jacobian, axis=0)
        return bool(length <= 1e-10 or (orthogonal | (gradient <= 1e-12 * length**2)).all())


def _by_row(name, rows, residuals, start, least):
    right_side = " + ".join(f"ifelse(i == {i}, {row}, 0)" for i, row in enumerate(rows, 1))
    data = {"i": np.arange(1.0, len(rows) + 1), "y": np.zeros(len(rows))}
    return Problem(name, right_side, data, lambda x: np.hstack(residuals(x)), start, least)


def _curve(name, right_side, model, start, least, y, **columns):
    y = np.array(y, dtype=float)
    return Problem(name, right_side, {"y": y, **columns}, lambda x: model(*x, **columns) - y, start, least)


def _total(term, first, last):
    return "(" + (" + ".join(term.format(j=j) for j in range(first, last + 1)) or "0") + ")"


def _numbers(text):
    return np.array(text.split(), dtype=float)


def _two_or_three_parameters():
    yield _rosenbrock("Rosenbrock", 2)
    yield _by_row(
        "Freudenstein and Roth",
        ["-13 + x1 + ((5 - x2)*x2 - 2)*x2", "-29 + x1 + ((x2 + 1)*x2 - 14)*x2"],
        lambda x: [x[0] + np.polyval([-1, 5, -2, -13], x[1]), x[0] + np.polyval([1, 1, -14, -29], x[1])],
        [0.5, -2],
        0,
    )
    yield _by_row(
        "Powell badly scaled",
        ["1e4*x1*x2 - 1", "exp(-x1) + exp(-x2) - 1.0001"],
        lambda x: [1e4 * x.prod() - 1, exp(-x).sum() - 1.0001],
        [0, 1],
        0,
    )
    yield _by_row(
        "Brown badly scaled",
        ["x1 - 1e6", "x2 - 2e-6", "x1*x2 - 2"],
        lambda x: [x - [1e6, 2e-6], x.prod() - 2],
        [1, 1],
        0,
    )
    yield _curve(
        "Beale", "x1*(1 - x2^i)", lambda a, b, i: a * (1 - b**i), [1, 1], 0, [1.5, 2.25, 2.625], i=np.arange(1, 4)
    )
    i = np.arange(1, 11)
    yield _curve(
        "Jennrich and Sampson",
        "exp(i*x1) + exp(i*x2)",
        lambda a, b, i: exp(i * a) + exp(i * b),
        [0.3, 0.4],
        124.362,
        2 + 2 * i,
        i=i,
    )
    yield _by_row(
        "Helical valley",
        ["10*(x3 - 10*(atan(x2/x1)/(2*pi) + 0.5*(x1 < 0)))", "10*(sqrt(x1^2 + x2^2) - 1)", "x3"],
        lambda x: [
            10 * x[2] - 50 * np.arctan(x[1] / x[0]) / np.pi - (50 if x[0].real < 0 else 0),
            10 * np.sqrt(x[:2] @ x[:2]) - 10,
            x[2],
        ],
        [-1, 0, 0],
        0,
    )
    u = np.arange(1, 16)
    yield _curve(
        "Bard",
        "x1 + u/((16 - u)*x2 + pmin(u, 16 - u)*x3)",
        lambda a, b, c, u: a + u / (u[::-1] * b + np.minimum(u, u[::-1]) * c),
        [1, 1, 1],
        8.21487e-3,
        _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39"),
        u=u,
    )
    rising = _numbers(".0009 .0044 .0175 .0540 .1295 .2420 .3521")
    yield _curve(
        "Gaussian",
        "x1*exp(-x2*(t - x3)^2/2)",
        lambda a, b, c, t: a * exp(-b * (t - c) ** 2 / 2),
        [0.4, 1, 0],
        1.12793e-8,
        [*rising, 0.3989, *rising[::-1]],
        t=(8 - u) / 2,
    )
    yield _curve(
        "Meyer",
        "x1*exp(x2/(t + x3))",
        lambda a, b, c, t: a * exp(b / (t + c)),
        [0.02, 4000, 250],
        87.9458,
        _numbers("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"),
        t=45 + 5.0 * np.arange(1, 17),
    )
    t = np.arange(1, 100) / 100
    yield _curve(
        "Gulf research and development",
        "exp(-abs(u - x2)^x3/x1)",
        lambda a, b, c, u: exp(-(((u - b) * np.sign(u - b.real)) ** c) / a),
        [5, 2.5, 0.15],
        0,
        t,
        u=25 + (-50 * np.log(t)) ** (2 / 3),
    )
    yield _curve(
        "Box three-dimensional",
        "exp(-t*x1) - exp(-t*x2) - x3*(exp(-t) - exp(-10*t))",
        lambda a, b, c, t: exp(-t * a) - exp(-t * b) - c * (exp(-t) - exp(-10 * t)),
        [0, 10, 20],
        0,
        np.zeros(10),
        t=i / 10,
    )


def _four_to_eleven_parameters():
    yield _powell("Powell singular", 4)
    yield _by_row(
        "Wood",
        ["10*(x2 - x1^2)", "1 - x1", "sqrt(90)*(x4 - x3^2)", "1 - x3", "sqrt(10)*(x2 + x4 - 2)", "(x2 - x4)/sqrt(10)"],
        lambda x: [
            np.sqrt([100, 90]) * (x[1::2] - x[::2] ** 2),
            1 - x[::2],
            10**0.5 * (x[1] + x[3] - 2),
            0.1**0.5 * (x[1] - x[3]),
        ],
        [-3, -1, -3, -1],
        0,
    )
    yield _curve(
        "Kowalik and Osborne",
        "x1*(u^2 + u*x2)/(u^2 + u*x3 + x4)",
        lambda a, b, c, d, u: a * u * (u + b) / (u * (u + c) + d),
        [0.25, 0.39, 0.415, 0.39],
        3.07505e-4,
        _numbers(".1957 .1947 .1735 .1600 .0844 .0627 .0456 .0342 .0323 .0235 .0246"),
        u=_numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625"),
    )
    yield _curve(
        "Brown and Dennis",
        "(x1 + t*x2 - exp(t))^2 + (x3 + x4*sin(t) - cos(t))^2",
        lambda a, b, c, d, t: (a + t * b - exp(t)) ** 2 + (c + d * sin(t) - cos(t)) ** 2,
        [25, 5, -5, -1],
        85822.2,
        np.zeros(20),
        t=np.arange(1, 21) / 5,
    )
    yield _curve(
        "Osborne 1",
        "x1 + x2*exp(-t*x4) + x3*exp(-t*x5)",
        lambda a, b, c, d, e, t: a + b * exp(-t * d) + c * exp(-t * e),
        [0.5, 1.5, -1, 0.01, 0.02],
        5.46489e-5,
        _numbers(
            ".844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580 .558 .538 .522 .506 "
            ".490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406"
        ),
        t=10.0 * np.arange(33),
    )
    t = np.arange(1, 14) / 10
    yield _curve(
        "Biggs EXP6",
        "x3*exp(-t*x1) - x4*exp(-t*x2) + x6*exp(-t*x5)",
        lambda a, b, c, d, e, f, t: c * exp(-t * a) - d * exp(-t * b) + f * exp(-t * e),
        [1, 2, 1, 1, 1, 1],
        0,
        exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t),
        t=t,
    )
    yield _curve(
        "Osborne 2",
        "x1*exp(-t*x5) + x2*exp(-(t - x9)^2*x6) + x3*exp(-(t - x10)^2*x7) + x4*exp(-(t - x11)^2*x8)",
        lambda *x, t: x[0] * exp(-t * x[4]) + sum(x[k] * exp(-((t - x[k + 7]) ** 2) * x[k + 4]) for k in (1, 2, 3)),
        [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5],
        4.01377e-2,
        _numbers(
            "1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602 .626 .651 .724 "
            ".649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .500 .423 .395 .375 .372 .391 .396 .405 .428 .429 .523 "
            ".562 .607 .653 .672 .708 .633 .668 .645 .632 .591 .559 .597 .625 .739 .710 .729 .720 .636 .581 .428 .292 "
            ".162 .098 .054"
        ),
        t=np.arange(65) / 10,
    )


def _rosenbrock(name, n):
    rows = [row for j in range(1, n, 2) for row in (f"10*(x{j + 1} - x{j}^2)", f"1 - x{j}")]
    return _by_row(name, rows, lambda x: [10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]], [-1.2, 1] * (n // 2), 0)


def _powell(name, n):
    def residuals(x):
        a, b, c, d = x.reshape(-1, 4).T
        return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]

    four = ["x{0} + 10*x{1}", "sqrt(5)*(x{2} - x{3})", "(x{1} - 2*x{2})^2", "sqrt(10)*(x{0} - x{3})^2"]
    rows = [row.format(*range(j, j + 4)) for j in range(1, n, 4) for row in four]
    return _by_row(name, rows, residuals, [3, -1, 0, 1] * (n // 4), 0)


def _watson(n, least):
    t = np.arange(1, 30) / 29

    def residuals(x):
        polynomial = np.polynomial.Polynomial(x)
        return np.hstack([polynomial.deriv()(t) - polynomial(t) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1])

    inner = f"{_total('({j} - 1)*x{j}*t^({j} - 2)', 2, n)} - {_total('x{j}*t^({j} - 1)', 1, n)}^2 - 1"
    data = {"i": np.arange(1.0, 32), "t": np.append(t, [1, 1]), "y": np.zeros(31)}
    return Problem(
        "Watson", f"ifelse(i < 30, {inner}, ifelse(i == 30, x1, x2 - x1^2 - 1))", data, residuals, [0] * n, least
    )


def _chebyquad(n, least):
    """The polynomials are written in powers, since a formula has no recursion."""
    integrals = [0 if i % 2 else -1 / (i * i - 1) for i in range(1, n + 1)]
    powers = np.array([np.pad(np.polynomial.chebyshev.cheb2poly([0] * i + [1]), (0, n - i)) for i in range(1, n + 1)])
    means = [f"c{k}*{_total(f'(2*x{{j}} - 1)^{k}', 1, n)}/{n}" for k in range(1, n + 1)]
    return Problem(
        "Chebyquad",
        "c0 + " + " + ".join(means),
        {"y": integrals, **{f"c{k}": powers[:, k] for k in range(n + 1)}},
        lambda x: np.polynomial.chebyshev.chebvander(2 * x - 1, n)[:, 1:].mean(axis=0) - integrals,
        np.arange(1, n + 1) / (n + 1),
        least,
    )


def _any_number_of_parameters(n=10, m=20):
    """The minima are the paper's for these sizes."""
    each, j = range(1, n + 1), np.arange(1, n + 1)
    h, t = 1 / (n + 1), j / (n + 1)
    total, weighted = _total("x{j}", 1, n), _total("{j}*(x{j} - 1)", 1, n)

    def x_or_zero(i):
        return f"x{i}" if i in each else "0"

    def neighbours(x):
        return np.append(0, x[:-1]), np.append(x[1:], 0)

    yield _watson(9, 1.39976e-6)
    yield _rosenbrock("Extended Rosenbrock", n)
    yield _powell("Extended Powell singular", 12)
    yield _by_row(
        "Penalty I",
        [*(f"sqrt(1e-5)*(x{i} - 1)" for i in each), _total("x{j}^2", 1, n) + " - 0.25"],
        lambda x: [1e-5**0.5 * (x - 1), x @ x - 0.25],
        j,
        7.08765e-5,
    )
    yield _by_row(
        "Penalty II",
        [
            "x1 - 0.2",
            *(f"sqrt(1e-5)*(exp(x{i}/10) + exp(x{i - 1}/10) - exp({i}/10) - exp({i - 1}/10))" for i in each[1:]),
            *(f"sqrt(1e-5)*(exp(x{i}/10) - exp(-0.1))" for i in each[1:]),
            _total(f"({n + 1} - {{j}})*x{{j}}^2", 1, n) + " - 1",
        ],
        lambda x: [
            x[0] - 0.2,
            1e-5**0.5 * np.convolve(exp(x / 10) - exp(j / 10), [1, 1], "valid"),
            1e-5**0.5 * (exp(x[1:] / 10) - exp(-0.1)),
            j[::-1] @ x**2 - 1,
        ],
        [0.5] * n,
        2.93660e-4,
    )
    yield _by_row(
        "Variably dimensioned",
        [*(f"x{i} - 1" for i in each), weighted, f"{weighted}^2"],
        lambda x: [x - 1, j @ (x - 1), (j @ (x - 1)) ** 2],
        1 - j / n,
        0,
    )
    yield _by_row(
        "Trigonometric",
        [f"{n} - {_total('cos(x{j})', 1, n)} + {i}*(1 - cos(x{i})) - sin(x{i})" for i in each],
        lambda x: [n - cos(x).sum() + j * (1 - cos(x)) - sin(x)],
        [1 / n] * n,
        0,
    )
    yield _by_row(
        "Brown almost-linear",
        [*(f"x{i} + {total} - {n + 1}" for i in each[:-1]), "*".join(f"x{i}" for i in each) + " - 1"],
        lambda x: [x[:-1] + x.sum() - (n + 1), x.prod() - 1],
        [0.5] * n,
        0,
    )
    cube = f"(x{{j}} + {{j}}/{n + 1} + 1)^3"
    yield _by_row(
        "Discrete boundary value",
        [f"2*x{i} - {x_or_zero(i - 1)} - {x_or_zero(i + 1)} + {cube.format(j=i)}/{2 * (n + 1) ** 2}" for i in each],
        lambda x: [2 * x - sum(neighbours(x)) + h**2 * (x + t + 1) ** 3 / 2],
        t * (t - 1),
        0,
    )
    before, after = f"{{j}}*{cube}", f"({n + 1} - {{j}})*{cube}"
    yield _by_row(
        "Discrete integral equation",
        [
            f"x{i} + ({n + 1 - i}*{_total(before, 1, i)} + {i}*{_total(after, i + 1, n)})/{2 * (n + 1) ** 3}"
            for i in each
        ],
        lambda x: [x + h / 2 * (np.minimum.outer(t, t) - np.outer(t, t)) @ (x + t + 1) ** 3],
        t * (t - 1),
        0,
    )
    yield _by_row(
        "Broyden tridiagonal",
        [f"(3 - 2*x{i})*x{i} - {x_or_zero(i - 1)} - 2*{x_or_zero(i + 1)} + 1" for i in each],
        lambda x: [(3 - 2 * x) * x - neighbours(x)[0] - 2 * neighbours(x)[1] + 1],
        [-1] * n,
        0,
    )
    band, pair = np.tri(n, k=1) - np.tri(n, k=-6) - np.eye(n), "x{j}*(1 + x{j})"
    yield _by_row(
        "Broyden banded",
        [
            f"x{i}*(2 + 5*x{i}^2) + 1 - {_total(pair, max(1, i - 5), i - 1)} - {_total(pair, i + 1, min(n, i + 1))}"
            for i in each
        ],
        lambda x: [x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))],
        [-1] * n,
        0,
    )
    rows = np.arange(1, m + 1)
    yield _curve(
        "Linear, full rank",
        f"{_total('(i == {j})*x{j}', 1, n)} - 2*{total}/{m}",
        lambda *x, i: np.append(x, np.zeros(m - n)) - 2 * sum(x) / m,
        [1] * n,
        m - n,
        np.ones(m),
        i=rows,
    )
    yield _curve(
        "Linear, rank 1",
        f"i*{_total('{j}*x{j}', 1, n)}",
        lambda *x, i: i * (j @ x),
        [1] * n,
        m * (m - 1) / (2 * (2 * m + 1)),
        np.ones(m),
        i=rows,
    )
    yield _curve(
        "Linear, rank 1, with zero columns and rows",
        f"k*(0*x1 + {_total('{j}*x{j}', 2, n - 1)} + 0*x{n})",
        lambda *x, k: k * (j[1:-1] @ x[1:-1]),
        [1] * n,
        (m * m + 3 * m - 6) / (2 * (2 * m - 3)),
        np.ones(m),
        k=np.append(rows[:-1] - 1, 0),
    )
    yield _chebyquad(8, 3.51687e-3)


PROBLEMS = [*_two_or_three_parameters(), *_four_to_eleven_parameters(), *_any_number_of_parameters()]
