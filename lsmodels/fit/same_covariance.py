"""The covariance that `with_vcov` gave one fit, for another fit to the same rows.

A fit keeps the covariance but not the arguments that chose it. So the few arguments that could have are tried on the
fit itself, and those that give its covariance again are the ones.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.result import Result
from lsmodels.inference.covariance import Covariance


def _possible_choices(result: HasCovariance, chosen: Covariance) -> Iterator[tuple[str, Mapping[str, object]]]:
    """Yield the names and options of `with_vcov` that could have given this covariance."""
    if chosen.clustered:
        request = result.request("clustering")
        keys = [request.arrays.get(code.strip("`"), code) for code in request.clusters]
        yield from (("cluster", {"by": keys, "type": type}) for type in ("HC0", "HC1"))
        return
    count = re.search(r"([\d,]+)( draws|-fold)", chosen.label)
    if count is not None:  # the seed is not kept, and another gives an equally good covariance
        name, option = ("bootstrap", "n") if count[2] == " draws" else ("kfold", "folds")
        yield name, {option: int(count[1].replace(",", ""))}
    elif chosen.label.startswith("Newey-West"):
        yield from (("newey_west", {"lags": chosen.lags, "adjust": adjust}) for adjust in (False, True))
    else:
        yield from ((name, {}) for name in result.covariance_choices() if name in chosen.label)


def same_covariance_as(result: Result) -> Callable[[Result], Result]:
    """Return a function that puts another fit of the kind on this one's sort of covariance. It gives no warnings."""
    chosen = result.chosen_covariance
    if chosen is None:
        return lambda other: other
    fit = require(result, HasCovariance)
    for name, options in _possible_choices(fit, chosen):
        again = fit.covariance_choices()[name](**options).covariance
        if again.label == chosen.label and again.sigma == chosen.sigma:
            break
    else:
        raise FitError(f"the covariance ({chosen.label}) can't be carried to another fit; use update() and with_vcov()")

    def carry(other: Result) -> Result:
        carried = require(other, HasCovariance).covariance_choices()[name](**options)
        if again.df == chosen.df:
            return carried
        notes = carried.default_covariance_notes if carried.chosen_covariance is None else carried.chosen_notes
        return carried.with_covariance(replace(carried.covariance, df=chosen.df), notes)

    return carry
