"""Families and links as types: their identity, their derivatives, and what is claimed of each pair."""

import pickle

import numpy as np

from lsmodels.solvers.glm.families import DISTRIBUTIONS, Family
from lsmodels.solvers.glm.links import ALL_LINKS, POWER_LINKS
from lsmodels.solvers.glm.quasi import VARIANCES
from lsmodels.storage.codec import Decoder, Encoder

POWERS = ["mu^(1/3)", "mu^-0.5", "mu^2"]
FAMILIES = [Family(kind(), link) for kind in DISTRIBUTIONS for link in getattr(kind, "links", ())]
FAMILIES += [Family.named("quasibinomial"), Family.named("quasipoisson", "sqrt")]
FAMILIES += [Family.named("negative_binomial", link, theta=0.7) for link in ("log", "sqrt", "identity")]
FAMILIES += [
    Family.named("tweedie", link, power=power)
    for power in (0.5, 1.5, 2, 4)
    for link in [*(each.name for each in POWER_LINKS), *POWERS]
]
FAMILIES += [
    Family.named("quasi", link, variance=variance)
    for variance in VARIANCES
    for link in [*(each.name for each in ALL_LINKS), *POWERS]
]


def test_a_family_equals_its_copies_and_no_other():
    assert len(set(FAMILIES)) == len(FAMILIES)
    for family in FAMILIES:
        assert {family} == {
            pickle.loads(pickle.dumps(family)),
            Decoder([], {}, "file").decode(Encoder().encode(family)),
        }


def test_a_family_that_was_saved_as_two_names_is_read():
    saved = {"record": "Family", "fields": {"name": "quasipoisson", "link": "sqrt"}}
    assert Decoder([], {}, "file").decode(saved) == Family.named("quasipoisson", "sqrt")


def test_the_terms_are_the_derivatives_of_the_deviance():
    y, mu, step = np.array([0.2, 0.5, 0.9]), np.array([0.6, 0.3, 0.7]), 1e-6
    for family in FAMILIES:
        eta = family.link.predictor(mu)
        below, terms, above = (family.terms(y, None, eta + change) for change in (-step, 0.0, step))
        found = [terms.deviance, -2 * terms.score, -terms.curvature, terms.information]
        expected = [
            family.unit_deviances(y, mu),
            (above.deviance - below.deviance) / (2 * step),
            (above.score - below.score) / (2 * step),
            family.terms(mu, None, eta).curvature,
        ]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8, err_msg=str(family))


def test_a_deviance_that_is_called_convex_has_no_negative_curvature():
    y, mu = (grid.ravel() for grid in np.meshgrid([1e-6, 0.1, 0.9, 1 - 1e-6], [1e-4, 0.05, 0.5, 0.99]))
    for family in FAMILIES:
        if family.traits.convex:
            terms = family.terms(y, None, family.link.predictor(mu))
            assert (terms.curvature >= -1e-9 * terms.information).all(), family
