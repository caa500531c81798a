"""The ability to draw new responses from a fitted model.

Most kinds need not derive from it. A response of the exponential family is drawn by `Distribution.draw`, one with
`HasNormalNoise` from the normal distribution, and random effects by `HasRandomEffects.effect_sampler`.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.fit.contract.abilities import Ability

# Each call draws one new response for every row of the fit: numbers, with NaN where there is none, or classes.
# Several responses are a column each.
ResponseSampler = Callable[[np.random.Generator], Array | pd.Categorical]


class HasOwnSimulation(Ability):
    """The responses have a distribution of the kind's own, such as a mixture or one of several classes."""

    refusal = "assumes no distribution of the response, so there is none to draw from; use ls.bootstrap"

    @abstractmethod
    def response_sampler(self) -> ResponseSampler:
        """Return the function that draws the responses. What all draws share is computed here, once."""
