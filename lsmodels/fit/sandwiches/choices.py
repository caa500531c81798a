"""The robust covariances that `with_vcov` offers, by name."""

from collections.abc import Callable
from functools import partial

from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.sandwiches import rows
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
        "cluster": partial(clustered, result, "HC1" if isinstance(result, HasAbsorbedEffects) else cluster_type),
        "newey_west": partial(rows.newey_west, result),
        "driscoll_kraay": partial(driscoll_kraay, result),
    }
