"""The robust covariances that `with_vcov` offers, by name."""

from collections.abc import Callable
from functools import partial

from lsmodels.common import check_choice
from lsmodels.design.request import PerRow
from lsmodels.errors import ModelError
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.few_clusters import HasBiasReduction
from lsmodels.fit.covariance_choice import OTHER_NAMES
from lsmodels.fit.sandwiches import rows
from lsmodels.fit.sandwiches.bias_reduced import bias_reduced
from lsmodels.fit.sandwiches.clusters import clustered
from lsmodels.fit.sandwiches.periods import driscoll_kraay


def sandwiches(
    result: HasCovariance, cluster_type: str = "HC0", *, leverages: bool = True
) -> dict[str, Callable[..., HasCovariance]]:
    """Return the choices of `with_vcov` for a kind that opts in to them.

    `cluster_type` is the default of the clustered covariance. R's sandwich has "HC1" for linear models only, and fixest
    for all models with absorbed effects. A kind whose rows have no `leverages` gets no HC2 or HC3.
    """
    variants = rows.HETEROSKEDASTIC if leverages else rows.WITHOUT_LEVERAGES
    return {
        "classical": result.with_default_covariance,
        **{name: partial(rows.heteroskedastic, result, name, variant) for name, variant in variants.items()},
        "cluster": partial(_clustered, result, "HC1" if isinstance(result, HasAbsorbedEffects) else cluster_type),
        **({"CR2": partial(bias_reduced, result)} if isinstance(result, HasBiasReduction) else {}),
        "newey_west": partial(rows.newey_west, result),
        "driscoll_kraay": partial(driscoll_kraay, result),
    }


def _clustered(result: HasCovariance, default_type: str, by: PerRow = None, type: str | None = None) -> HasCovariance:
    """Return the fit on the clustered covariance of a type."""
    if isinstance(type, str) and type in OTHER_NAMES:
        raise ModelError(OTHER_NAMES[type])
    check_choice("type", type, (None, "HC0", "HC1", "CR2"))
    return bias_reduced(result, by) if type == "CR2" else clustered(result, by, type or default_type)
