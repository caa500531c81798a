"""The model calls of R's help pages, by the replayer that comes with them in the reference data.

A call may be refused, or differ from R with a warning. None may crash, or differ silently. Every eighth call is
replayed, unless LSMODELS_ALL_R_CALLS is set.
"""

import os
import runpy
from collections import Counter

from support import reference_path

STRIDE = 1 if os.environ.get("LSMODELS_ALL_R_CALLS") else 8
LEAST_SHARE_MATCHING = 0.75  # of the calls of kinds that exist; so refusing them all doesn't pass


def test_no_call_crashes_or_differs_silently():
    folder = reference_path("r-calls")
    replayer = runpy.run_path(str(folder / "replay.py"))
    store = {value["key"]: value for value in replayer["read"](folder / "data.jsonl.gz")}
    cases = replayer["read"](folder / "cases.jsonl.gz")[::STRIDE]
    outcomes = {case["id"]: replayer["replay"](case, store) for case in cases}
    assert not {name: outcome for name, outcome in outcomes.items() if outcome[0] in ("crashed", "SILENTLY DIFFERENT")}
    tally = Counter(verdict for verdict, _ in outcomes.values())
    assert tally["match"] >= LEAST_SHARE_MATCHING * (len(cases) - tally["missing kind"]) > 0
