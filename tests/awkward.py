"""Generated data of the sorts that break solvers. Each table has the columns of `kinds.table`."""

import numpy as np
import pandas as pd
from scipy import special
from support import instrument_for, two_regimes

RESPONSES = ["y", "won", "count", "amount", "grade", "visits", "blend"]


def ordinary(rng, rows):
    frame = pd.DataFrame({"x": rng.uniform(1, 5, rows), "z": rng.normal(size=rows)})
    level, firm = rng.permutation(rows) % 3, rng.permutation(rows) % 8
    signal = 0.8 * (frame.x - 3) - 0.5 * frame.z + 0.4 * level + 0.5 * rng.normal(size=8)[firm]
    return frame.assign(
        g=np.array(["a", "b", "c"], dtype=object)[level],
        firm=firm,
        u=instrument_for(frame.x),
        y=7 + 2 * signal + rng.normal(size=rows),
        won=(rng.random(rows) < special.expit(signal)).astype(float),
        count=rng.poisson(np.exp(0.5 * signal + 0.5)).astype(float),
        amount=rng.gamma(3, np.exp(0.4 * signal) / 3),
        grade=lambda drawn: drawn.won + (drawn.amount > 1),
        visits=lambda drawn: drawn.won * (2 * drawn["count"] + 1),
        blend=two_regimes(frame),
    )


def miscoded_predictor(rng, rows):
    """One row has a code for a missing value in a predictor."""
    frame = ordinary(rng, rows)
    frame.loc[rng.integers(rows), "z"] = rng.choice([-1, 1]) * rng.choice([12, 99, 9999, 1e8])
    return frame


def miscoded_response(rng, rows):
    frame = ordinary(rng, rows)
    frame.loc[rng.integers(rows), ["y", "count", "amount", "visits", "blend"]] = rng.choice([99, 9999, 1e6])
    frame.loc[frame.x.idxmax(), ["won", "grade"]] = 0.0
    return frame


def heavy_tails(rng, rows):
    frame = ordinary(rng, rows)
    z, noise = rng.standard_cauchy((2, rows))
    return frame.assign(z=z, y=frame.y + noise, blend=frame.blend + noise[::-1])


def skew(rng, rows):
    frame = ordinary(rng, rows)
    return frame.assign(
        x=np.exp(1.5 * rng.normal(size=rows)),
        y=frame.y * np.exp(rng.normal(size=rows)),
        count=rng.poisson(rng.gamma(0.2, 10, rows)).astype(float),
        amount=frame.amount * rng.gamma(0.2, 5, rows),
    )


def tiny_groups(rng, rows):
    """One level has two rows, and half the firms have one each."""
    frame = ordinary(rng, rows)
    frame["g"] = np.where(np.arange(rows) < 2, "c", frame.g.replace("c", "a"))
    frame["firm"] = np.where(np.arange(rows) < 4, np.arange(rows), 4 + frame.firm % 4)
    return frame


def wild_units(rng, rows):
    frame = ordinary(rng, rows)
    x, z, y = 10.0 ** rng.integers(-9, 10, 3)
    return frame.assign(
        x=frame.x * x, z=(frame.z + 1e4) * z, y=frame.y * y, amount=frame.amount * y, blend=frame.blend * y
    )


def pure_noise(rng, rows):
    frame = ordinary(rng, rows)
    frame[RESPONSES] = frame[RESPONSES].to_numpy()[rng.permutation(rows)]
    return frame


SORTS = [ordinary, miscoded_predictor, miscoded_response, heavy_tails, skew, tiny_groups, wild_units, pure_noise]
