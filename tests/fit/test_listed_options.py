"""The docstrings of `Fit.plot` and `Fit.with_vcov` list just the choices, and the options, that the models have."""

import inspect
import re
from collections import defaultdict

import pytest
from kinds import KINDS

import lsmodels as ls
from lsmodels import docstrings
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.facade import result_of
from lsmodels.fit.figure import options_of, plots_by_name


@pytest.fixture(scope="module")
def results():
    return [result_of(kind.quiet_fit()) for kind in KINDS.values()]


def listed(method):
    """Read the items of the form `- "a", "b" (`option`, `other`): ...`."""
    heads = re.findall(r'(?m)^- ("[^:]*):', docstrings.introduction(method.__doc__))
    return {name: set(re.findall(r"`(\w+)`", head)) for head in heads for name in re.findall(r'"(\w+)"', head)}


def described(method):
    return {name for names in docstrings.entries(method.__doc__, "Args") for name in names}


def test_every_plot_is_listed_with_its_options(results):
    offered = defaultdict(set)
    for result in results:
        for name, plot in plots_by_name(result).items():
            offered[name].update(options_of(plot))
    assert listed(ls.Fit.plot) == offered
    assert described(ls.Fit.plot) == {"ax", "label", "response"}.union(*offered.values())


def test_every_covariance_is_listed_with_its_options(results):
    offered = defaultdict(set)
    for result in results:
        if isinstance(result, HasCovariance):
            for name, choose in result.covariance_choices().items():
                offered[name].update(inspect.signature(choose).parameters)
    assert listed(ls.Fit.with_vcov) == offered
    assert described(ls.Fit.with_vcov) == {"df"}.union(*offered.values())
