"""The plots that check a two-part model's distribution, which raw residuals of counts can't."""

from functools import partial

import numpy as np
from scipy import special

from lsmodels.common import ROUNDOFF, Array
from lsmodels.fit.plotting import PlotData
from lsmodels.models.two_part.function import TwoPartFunction
from lsmodels.report import count_plots, residual_plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.rows import Block
from lsmodels.solvers.zeros.counts import Counts

MOST_BARS = 40  # for the positive counts; if there are more, each bar has several
SHOWN_SHARE = 0.99  # of the positive counts have bars of their own, and the long tail beyond them shares one
OWN_STREAM = 1996  # joined to the seed, or the residuals of simulated counts would reuse the numbers that made them
QUANTILE_RESIDUAL = "Quantile residual"


def _tails(data: PlotData, block: Block, y: Array | float) -> Array:
    """Return P(Y > y) for each of a block's rows."""
    function = data.result.function
    assert isinstance(function, TwoPartFunction)
    return function.process.tail(Counts(function.theta), y, *function.parts(block))


def rootogram(data: PlotData) -> list[Panel]:
    """Plot how often each count occurs against how often the fit expects it (Kleiber and Zeileis 2016)."""
    y = data.design.y[data.used]
    largest = np.quantile(y[y > 0], SHOWN_SHARE, method="higher")
    width = np.ceil(largest / MOST_BARS)
    ends = width * np.arange(np.ceil(largest / width) + 1)  # the greatest count of each bar but the last

    def expected_above(block: Block) -> Array:
        weights = np.ones(len(block.y)) if block.weights is None else block.weights
        return np.array([weights[weights > 0] @ _tails(data, block, end)[weights > 0] for end in ends])

    expected = -np.diff([data.weights.sum(), *data.design.fold(expected_above), 0.0])
    observed = np.bincount(np.searchsorted(ends, y), data.weights, len(ends) + 1)
    response = data.result.recipe.response.label if data.result.recipe else "Count"
    return [partial(count_plots.rootogram, ends=ends, observed=observed, expected=expected, name=response)]


def _quantile_residuals(data: PlotData, seed: int) -> Array:
    """Return residuals that are standard normal if the model is right (Dunn and Smyth 1996).

    Each is the normal quantile of a point drawn at random within the step that its count makes in the distribution.
    """
    above = data.per_row(lambda block: _tails(data, block, block.y))
    from_on = data.per_row(lambda block: _tails(data, block, block.y - 1))
    tails = above + np.random.default_rng([seed, OWN_STREAM]).random(len(above)) * (from_on - above)
    return np.asarray(-special.ndtri(np.clip(tails, ROUNDOFF, 1 - ROUNDOFF)))


def quantile_qq(data: PlotData, seed: int = 0) -> list[Panel]:
    return [partial(count_plots.normal_quantiles, residuals=_quantile_residuals(data, seed), labels=data.labels)]


def quantile_residuals(data: PlotData, seed: int = 0) -> list[Panel]:
    texts = PanelTexts("Quantile residuals against fitted", "Fitted", QUANTILE_RESIDUAL)
    residuals = _quantile_residuals(data, seed)
    return [partial(residual_plots.scatter, x=data.fitted, y=residuals, labels=data.labels, texts=texts)]
