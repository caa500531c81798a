"""The level checks of two-stage least squares. The coefficient of price is zero unless `effect`.

The errors of the two stages have a correlation of 0.95, and the instruments' strength is drawn about the threshold of
the note, where a fit without a note is at its worst.
"""

import numpy as np
import pandas as pd
from level_scenarios import of_coefficient

import lsmodels as ls

CORRELATION = 0.95


def _market(rng, effect, rows, instruments, f, spread=None, firms=None, correlation=CORRELATION):
    """`f` is about the classical first-stage F. With `firms`, half the variance of everything is the firm's."""
    z, (first, second) = rng.normal(size=(rows, instruments)), rng.normal(size=(2, rows))
    firm = np.arange(rows) % (firms or rows)
    if firms:
        z, first, second = ((own + rng.normal(size=own.shape)[firm]) / 2**0.5 for own in (z, first, second))
    scale = 1.0 if spread is None else spread(z)
    price = z.sum(axis=1) * (max(f - 1, 0) / rows) ** 0.5 + scale * first
    y = 20 * effect * price + scale * (correlation * first + (1 - correlation**2) ** 0.5 * second)
    frame = pd.DataFrame(z).add_prefix("z")
    return frame.assign(price=price, y=y, x=rng.normal(size=rows), firm=firm), " + ".join(frame.columns)


def _anderson_rubin(fit, name="price"):
    table = fit.anderson_rubin()
    pieces = table.loc[[name]]
    return float(((pieces.lower <= 0) & (pieces.upper >= 0)).any()), " ".join(table.notes)


def _both(fit):
    return {"t": of_coefficient(fit, "price"), "Anderson-Rubin": _anderson_rubin(fit)}


def _about_threshold(rng, instruments):
    return (22 + 5 * instruments) * rng.uniform(0.7, 1.6)


def one_instrument(rng, effect):
    """`ivreg` with one instrument, about as weak as may go without a note."""
    data, names = _market(rng, effect, 200, 1, _about_threshold(rng, 1))
    return _both(ls.ivreg(f"y ~ x | price ~ {names}", data))


def many_instruments(rng, effect):
    """`ivreg` with 20 instruments, about as weak as may go without a note."""
    data, names = _market(rng, effect, 500, 20, _about_threshold(rng, 20))
    return _both(ls.ivreg(f"y ~ x | price ~ {names}", data))


def heteroskedastic_instruments(rng, effect):
    """`ivreg` with HC3, where the variance grows with one of three instruments."""
    data, names = _market(rng, effect, 600, 3, 1.7 * _about_threshold(rng, 3), lambda z: np.abs(z[:, 0]))
    return _both(ls.ivreg(f"y ~ x | price ~ {names}", data).with_vcov("HC3"))


def one_quiet_group(rng, effect):
    """`ivreg` with HC1 and an instrument in each of five groups, of which only that with small errors is strong."""
    group = np.arange(1000) % 5
    z, spread = rng.normal(size=(1000, 1)) * (group[:, None] == np.arange(5)), np.where(group, 10, 1)
    first, second = rng.normal(size=(2, 1000))
    price = z[:, 0] * np.exp(rng.uniform(1, 4.5)) + first * spread
    y = effect * price + spread * (CORRELATION * first + (1 - CORRELATION**2) ** 0.5 * second)
    data = pd.DataFrame(z).add_prefix("z").assign(price=price, y=y)
    return _both(ls.ivreg("y ~ 1 | price ~ z0 + z1 + z2 + z3 + z4", data).with_vcov("HC1"))


def clustered_instruments(rng, effect):
    """`ivreg` with CR2 on 40 firms, which share their instruments and errors."""
    data, names = _market(rng, effect, 320, 2, 2.7 * _about_threshold(rng, 2), firms=40)
    return _both(ls.ivreg(f"y ~ x | price ~ {names}", data).with_vcov("CR2", by="firm"))


def irrelevant_instruments(rng, effect):
    """Anderson-Rubin sets from three instruments that predict nothing."""
    data, names = _market(rng, effect, 400, 3, 100 * effect)
    data["wage"] = effect * data.z0 + data.price / 2 + rng.normal(size=400)
    fit = ls.ivreg(f"y ~ x | price ~ {names}", data)
    absorbed = ls.ivreg(f"y ~ x | I(firm %% 100) | price ~ {names}", data).with_vcov("cluster", by="firm %% 100")
    return {
        **_both(fit),
        "HC3": _anderson_rubin(fit.with_vcov("HC3")),
        "absorbed and clustered": _anderson_rubin(absorbed),
        "two regressors": _anderson_rubin(ls.ivreg(f"y ~ x | price + wage ~ {names}", data)),
    }


def tests_of_instruments(rng, effect):
    """The diagnostics of `ivreg`: classical, with HC3, and with absorbed pairs of rows."""
    data, names = _market(rng, False, 300, 3, 150, correlation=CORRELATION * effect)
    data = data.assign(y=data.y + effect * (data.z0 - data.z1), idle=rng.normal(size=300) + effect * data.z0)
    fit, absorbed = (ls.ivreg(f"y ~ x {part} | price ~ {names}", data) for part in ("", "| I(firm %/% 2)"))
    found = {"weak_instruments": (ls.ivreg(f"y ~ x | idle ~ {names}", data).diagnostics().p_value.iloc[0], "")}
    for label, each in {"classical": fit, "HC3": fit.with_vcov("HC3"), "absorbed": absorbed}.items():
        table = each.diagnostics()
        for test in ("wu_hausman", "sargan"):
            found[f"{test}, {label}"] = table.p_value[test], " ".join(note for note in table.notes if test in note)
    return found


SCENARIOS = [
    one_instrument,
    many_instruments,
    heteroskedastic_instruments,
    one_quiet_group,
    clustered_instruments,
    irrelevant_instruments,
    tests_of_instruments,
]
