"""The likelihood of a generalised mixed model against dense algebra, numerical integrals and its own differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats
from support import close

from lsmodels.models.glmer.average import averaged_predictor
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.links import Cauchit, Cloglog, Log, Logit, Probit
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial
from lsmodels.solvers.glmm import complement
from lsmodels.solvers.glmm.likelihood import MarginalLikelihood
from lsmodels.solvers.glmm.response import EstimatedThetaResponse, RowResponse
from lsmodels.solvers.glmm.system import ReweightedSystem
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.rows import Block

ROWS = 60
ROUTES = {"dense": {}, "sparse cross": {"BLAS_ADVANTAGE": 0, "SPARSE_OVERHEAD": 0, "CHUNK_VALUES": 40}}
ROUTES["sparse"] = {"LARGEST_DENSE": 0}


def groupings_of(rng, shapes):
    return [Grouping(rng.permutation(ROWS) % levels, levels, rng.normal(size=(ROWS, size))) for levels, size in shapes]


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(2, 9), st.integers(1, 3)), min_size=1, max_size=3), st.integers(0, 99))
def test_every_route_solves_and_inverts_as_dense_algebra_does(route, shapes, seed):
    rng = np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ROUTES[route].items():
            patch.setattr(complement, name, value)
        system, weights = ReweightedSystem(groupings_of(rng, shapes)), rng.uniform(0, 2, ROWS)
        roots = [np.tril(rng.normal(size=(size, size))) * (rng.random(size) > 0.2) for _, size in shapes]
        factorised = system.factorise(roots, system.gram(weights))
        forms = system.row_forms(roots, factorised.inverse)
    by_level = (np.kron(np.eye(levels), t) for (levels, _), t in zip(shapes, roots, strict=True))
    loadings = system.z @ linalg.block_diag(*by_level)
    a = np.eye(loadings.shape[1]) + loadings.T @ (loadings * weights[:, None])
    close(factorised.log_determinant, np.linalg.slogdet(a)[1], 1e-10, 1e-12)
    close(factorised.solve(loadings.T), np.linalg.solve(a, loadings.T), 1e-8, 1e-11)
    close(forms, np.einsum("ij,ji->i", loadings, np.linalg.solve(a, loadings.T)), 1e-8, 1e-11)


def likelihood_of(rng, name, link, shapes, nodes):
    weights = rng.integers(1, 4, ROWS).astype(float)
    y = rng.binomial(weights.astype(int), 0.3) / weights if name == "binomial" else 1.0 + rng.poisson(3, ROWS)
    block = Block(None, y, weights)
    if name == "negative_binomial":
        response = EstimatedThetaResponse(Family(NegativeBinomial(), Log()), block)
    else:
        response = RowResponse(Family.named(name, link), block)
    offset = np.full(ROWS, response.family.link.predictor(y.mean()))
    masks = [np.tri(size) for _, size in shapes]
    return MarginalLikelihood(rng.normal(size=(ROWS, 2)), offset, response, groupings_of(rng, shapes), masks, nodes)


@pytest.mark.parametrize(
    "name, link, shapes, nodes",
    [
        *(("binomial", link, [(6, 2), (4, 1)], 1) for link in ("logit", "probit", "cloglog", "cauchit", "log")),
        *(("poisson", link, [(6, 1), (4, 2)], 1) for link in ("log", "identity", "sqrt")),
        ("negative_binomial", "log", [(6, 2), (4, 1)], 1),
        ("negative_binomial", "log", [(6, 1)], 4),
        ("binomial", "probit", [(6, 2)], 3),
        ("poisson", "log", [(6, 3)], 2),
    ],
)
def test_the_gradient_is_that_of_the_criterion(name, link, shapes, nodes):
    rng = np.random.default_rng(1)
    likelihood = likelihood_of(rng, name, link, shapes, nodes)
    point = likelihood.evaluate(
        rng.normal(size=likelihood.size) * (0.05 if (name, link) == ("binomial", "log") else 0.3)
    )
    steps = 1e-5 * np.eye(likelihood.size)
    ends = [
        [likelihood.evaluate(point.parameters + side * step, point).criterion for side in (1, -1)] for step in steps
    ]
    close(point.gradient, np.subtract(*np.transpose(ends)) / 2e-5, 1e-6, 1e-6)


def test_quadrature_for_two_effects_is_the_integral():
    rng = np.random.default_rng(2)
    likelihood = likelihood_of(rng, "binomial", "logit", [(12, 2)], 21)
    parameters = np.array([0.2, -0.3, 0.9, 0.5, -0.6])
    (codes, _, z), response = likelihood.groupings[0], likelihood.response
    axis = np.linspace(-7, 7, 71)
    grid = np.reshape(np.meshgrid(axis, axis), (2, -1))
    eta = (likelihood.offset + likelihood.x @ parameters[:2])[:, None] + z @ [[0.9, 0], [0.5, -0.6]] @ grid
    trials = response.prior[:, None]
    rows = stats.binom.logpmf(np.round(response.y[:, None] * trials), trials, special.expit(eta))
    by_level = np.exp(np.eye(12)[codes].T @ rows) @ stats.norm.pdf(grid).prod(axis=0) * 0.2**2
    close(likelihood.evaluate(parameters).criterion, -2 * np.log(by_level).sum(), 1e-9)


@pytest.mark.parametrize("link", [Logit(), Probit(), Cloglog(), Cauchit(), Log()], ids=lambda link: link.name)
def test_the_averaged_mean_is_the_integral_for_any_variance(link):
    eta, sd = np.array([-9.0, -1.0, 0.3, 2.0, 1.0]), np.array([1.9, 0.1, 0.9, 0.0, 3.0 if link == Log() else 20.0])
    with np.errstate(all="ignore"):
        predictor, by_eta, by_variance = averaged_predictor(link, eta, sd**2)
        for row, found in enumerate(link.inverse(predictor).mu):

            def integrand(z, row=row):
                return link.inverse(np.array(eta[row] + sd[row] * z)).mu * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

            close(found, integrate.quad(integrand, -12, 12, points=[0], epsabs=0, epsrel=1e-10)[0], 1e-9)
        ahead, behind = (averaged_predictor(link, eta + step, sd**2)[0] for step in (1e-5, -1e-5))
        close(by_eta, (ahead - behind) / 2e-5, 1e-6)
        close(by_variance, (averaged_predictor(link, eta, sd**2 + 1e-7)[0] - predictor) / 1e-7, 1e-4, 1e-6)


def test_an_averaged_probability_near_one_keeps_its_odds():
    """Far in a tail the odds are exponential in the predictor, so their mean is that of a log-normal variable."""
    close(averaged_predictor(Logit(), np.array([60.0, -60.0]), np.full(2, 4.0))[0], [58, -58], 1e-12)
