"""The model calls of R's help pages, by the replayer that comes with them in the reference data.

A few calls may be refused, or differ from R with a warning. None may crash, or differ silently.
"""

import runpy
from collections import Counter

from support import reference_path

LEAST_MATCHING = 320  # of the 358
# R takes these standard errors from differences with too long a step for scores in the hundreds. With the scores
# divided by 100, R's are ours to six digits.
WRONG_IN_R = {"pscl/admit/1": "se off by"}


def test_most_calls_match_and_none_crashes_or_differs_silently():
    folder = reference_path("r-calls")
    replayer = runpy.run_path(str(folder / "replay.py"))
    store = {value["key"]: value for value in replayer["read"](folder / "data.jsonl.gz")}
    cases = replayer["read"](folder / "cases.jsonl.gz")
    outcomes = {case["id"]: replayer["replay"](case, store) for case in cases}
    faults = {
        name: detail
        for name, (verdict, detail) in outcomes.items()
        if verdict in ("crashed", "SILENTLY DIFFERENT")
        and not (name in WRONG_IN_R and detail.startswith(WRONG_IN_R[name]))
    }
    assert not faults
    tally = Counter(verdict for verdict, _ in outcomes.values())
    assert tally["match"] >= LEAST_MATCHING
