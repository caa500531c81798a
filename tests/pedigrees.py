"""Simulated pedigrees, and the mixed model with a known covariance by its definition, on dense matrices."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse


def relationship(sires, dams):
    """By the tabular method. Parents come before their offspring, and −1 is an unknown one."""
    size = len(sires)
    a = np.zeros((size + 1, size + 1))
    for k, (sire, dam) in enumerate(zip(sires, dams, strict=True)):
        a[k, :k] = a[:k, k] = (a[sire, :k] + a[dam, :k]) / 2
        a[k, k] = 1 + a[sire, dam] / 2
    return a[:size, :size]


def flock(generations=4, size=20, records=1, seed=0, genetic=1.0):
    """Return the records of all but the first generation and the last few animals, and A as a DataFrame."""
    rng, count = np.random.default_rng(seed), generations * size
    before = (np.arange(count) // size - 1) * size
    sires = np.where(before < 0, -1, before + rng.integers(max(size // 5, 2), size=count))
    dams = np.where(before < 0, -1, before + rng.integers(size // 2, size, size=count))
    a, labels = relationship(sires, dams), np.array([f"a{k}" for k in range(count)], dtype=object)
    animals = np.arange(size, count - 3).repeat(records)
    direct, slope, maternal = (np.linalg.cholesky(a) @ rng.normal(size=(count, 3))).T
    x, pen = rng.normal(size=len(animals)), rng.integers(8, size=len(animals))
    noise = rng.normal(size=len(animals))
    data = pd.DataFrame({"animal": labels[animals], "dam": labels[dams[animals]], "pen": pen, "x": x})
    data["y"] = 5 + x + genetic * direct[animals] + noise
    data["rich"] = data.y + 0.8 * (slope[animals] * x + maternal[dams[animals]] + rng.normal(size=8)[pen])
    data["rich"] += 0.8 * rng.normal(size=count)[animals]
    data["own"], data["w"] = data.animal, rng.uniform(0.5, 2, len(animals))
    return data, pd.DataFrame(a, labels, labels)


def sparse_inverse(a):
    inverse = np.linalg.inv(a)
    return sparse.csr_array(np.where(np.abs(inverse) > 1e-9, inverse, 0.0)), list(a.index)


class Definition:
    """y ~ N(Xβ, σ²(W⁻¹ + Σ Z(A⊗TTᵀ)Zᵀ)) with X = [1, x]. `terms` has each grouping's A, and whether x varies too."""

    def __init__(self, data, response, terms, reml=True, weights=None):
        self.terms, self.reml = terms, reml
        self.x, self.z = self.columns(data)
        self.y = data[response].to_numpy()
        self.noise = np.diag(np.ones(len(data)) if weights is None else 1 / data[weights].to_numpy())
        self.df = len(data) - 2 * reml

    def columns(self, data):
        x = np.column_stack([np.ones(len(data)), data.x])
        parts = []
        for name, (a, slope) in self.terms.items():
            dummies = data[name].to_numpy()[:, None] == a.index.to_numpy()
            parts += [dummies * column[:, None] for column in x.T[: 1 + slope]]
        return x, np.hstack(parts)

    def blocks(self, theta):
        rest, blocks = list(theta), []
        for _, slope in self.terms.values():
            t = np.array([[rest.pop(0), 0], [rest.pop(0), rest.pop(0)]]) if slope else np.array([[rest.pop(0)]])
            blocks.append(t @ t.T)
        return blocks

    def at(self, theta):
        """Set everything for θ, and return the criterion."""
        pairs = zip(self.blocks(theta), self.terms.values(), strict=True)
        self.g = linalg.block_diag(*(np.kron(block, a.to_numpy()) for block, (a, _) in pairs))
        v = self.noise + self.z @ self.g @ self.z.T
        self.v_inverse = np.linalg.inv(v)
        self.information = self.x.T @ self.v_inverse @ self.x
        self.coef = np.linalg.solve(self.information, self.x.T @ self.v_inverse @ self.y)
        self.residual = self.y - self.x @ self.coef
        self.variance = self.residual @ self.v_inverse @ self.residual / self.df
        self.vcov = self.variance * np.linalg.inv(self.information)
        self.determinants = np.linalg.slogdet(v)[1] + self.reml * np.linalg.slogdet(self.information)[1]
        return self.determinants + self.df * (1 + np.log(2 * np.pi * self.variance))

    def minimised(self):
        start = np.concatenate([[0.8, 0, 0.8] if slope else [0.8] for _, slope in self.terms.values()])
        self.theta = optimize.minimize(self.at, start, jac="3-point", options={"gtol": 1e-6}).x
        self.criterion = self.at(self.theta)
        self.gain = self.g @ self.z.T @ self.v_inverse
        self.blups = self.gain @ self.residual
        self.conditional = self.variance * (self.g - self.gain @ self.z @ self.g)
        return self

    def predictions(self, data):
        x, z = self.columns(data)
        fixed = x - z @ self.gain @ self.x
        variances = ((z @ self.conditional) * z).sum(axis=1) + ((fixed @ self.vcov) * fixed).sum(axis=1)
        return x @ self.coef + z @ self.blups, np.sqrt(variances)

    def satterthwaite(self, step=1e-3):
        """Return 2v²/var(v) for each coefficient, by differences in θ and log σ²."""

        def values(point):
            self.at(point[:-1])
            ratio = np.exp(point[-1]) / self.variance
            return np.append(self.determinants + self.df * (point[-1] + 1 / ratio), self.vcov.diagonal() * ratio)

        self.at(self.theta)
        centre, variances = np.append(self.theta, np.log(self.variance)), self.vcov.diagonal()
        steps = step * np.eye(len(centre))

        def slopes(point):
            return np.array([values(point + each) - values(point - each) for each in steps]) / (2 * step)

        hessian = np.array([slopes(centre + each)[:, 0] - slopes(centre - each)[:, 0] for each in steps]) / (2 * step)
        gradients = slopes(centre)[:, 1:]
        self.at(self.theta)
        return variances**2 / (gradients * np.linalg.solve(hessian, gradients)).sum(axis=0)


def unrelated(labels):
    labels = sorted(set(labels))
    return pd.DataFrame(np.eye(len(labels)), labels, labels)
