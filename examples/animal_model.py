"""The animal model: heritability and breeding values from a pedigree, with `ls.lmer`.

The herd is simulated, with a heritability of 0.4. `pedigree_precision` works for a pedigree of your own.
"""

import numpy as np
import pandas as pd
from scipy import sparse

import lsmodels as ls


def pedigree_precision(pedigree):
    """Return the inverse of the relationship matrix A with its labels, by Henderson's rules, and the inbreeding.

    `pedigree` has the columns animal, sire and dam, in any order of rows. An unknown parent is missing.

    An animal's breeding value is the mean of its parents' plus a deviation of its own. If P takes that mean and the
    deviations have the variances D, then A⁻¹ = (I − P)ᵀD⁻¹(I − P). Inbred parents have less to vary, so D needs each
    parent's inbreeding, which is half the relationship between its own parents (Quaas 1976).
    """
    labels, size = pd.Index(pedigree["animal"]), len(pedigree)
    parents = np.column_stack([labels.get_indexer(pedigree[parent]) for parent in ("sire", "dam")])
    known = parents >= 0
    if (known != pedigree[["sire", "dam"]].notna().to_numpy()).any():
        raise ValueError("every parent needs a row of its own in the pedigree")
    from_parents = sparse.csr_array((np.full(known.sum(), 0.5), (known.nonzero()[0], parents[known])), (size, size))
    identity = sparse.eye_array(size, format="csr")

    inbreeding, own_variances, done = np.zeros(size), np.zeros(size), np.zeros(size, dtype=bool)
    genes = sparse.csr_array((size, size))  # each animal's share of each ancestor's genes, and 1 for its own
    while not done.all():
        generation = ~done & (done[parents] | ~known).all(axis=1)
        if not generation.any():
            raise ValueError("some animal is its own ancestor")
        mated = generation & known.all(axis=1)
        inbreeding[mated] = (genes[parents[mated, 0]] * genes[parents[mated, 1]]) @ own_variances / 2
        own_variances[generation] = 1 - (known * (1 + inbreeding[parents])).sum(axis=1)[generation] / 4
        genes += sparse.diags_array(generation.astype(float)) @ (identity + from_parents @ genes)
        done |= generation

    deviations = identity - from_parents
    precision = deviations.T @ sparse.diags_array(1 / own_variances) @ deviations
    return (precision, labels), pd.Series(inbreeding, labels)


def simulated_herd(generations=6, size=300, sires=10, seed=1):
    """Return a pedigree with weights whose genetic variance is 40, and whose residual variance is 60."""
    rng, count = np.random.default_rng(seed), generations * size
    herd = pd.DataFrame({"animal": np.arange(count), "male": np.arange(count) % 2 == 0})
    last_generation = (herd["animal"] // size - 1) * size
    herd["sire"] = (last_generation + 2 * rng.integers(sires, size=count)).where(last_generation >= 0)
    herd["dam"] = (last_generation + 2 * rng.integers(size // 2, size=count) + 1).where(last_generation >= 0)
    (precision, _), _ = pedigree_precision(herd)
    genetic = np.linalg.solve(np.linalg.cholesky(precision.toarray()).T, rng.normal(size=count))
    herd["weight"] = 200 + 15 * herd["male"] + 40**0.5 * genetic + 60**0.5 * rng.normal(size=count)
    return herd


if __name__ == "__main__":
    herd = simulated_herd()
    precision, inbreeding = pedigree_precision(herd)
    weighed, calves = herd[:1500], herd[1500:]
    fit = ls.lmer("weight ~ male + (1 | animal)", weighed, precision={"animal": precision})
    print(fit.summary(), end="\n\n")

    genetic, residual = fit.varcomp["variance"]
    print(f"Heritability among the founders: {genetic / (genetic + residual):.3f}")
    print(f"Among the weighed animals, whose mean inbreeding is {inbreeding[:1500].mean():.3f}: {fit.icc:.3f}")

    print("\nThe breeding values of the best calves, none of which has been weighed:")
    best = fit.ranef[1500:].nlargest(5, "estimate")
    print(best[["estimate", "std_error"]].round(1))
    print("\nTheir predicted weights, with 95% intervals:")
    print(fit.predict(calves.loc[best.index], interval="prediction").round(1))
