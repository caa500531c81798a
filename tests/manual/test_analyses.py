"""The finding of each worked analysis is R's, and the page's own output shows the same numbers.

test_pages.py runs the pages, and so ties that output to the code.
"""

import json
import re

import outputs
import pytest
from support import FIXTURES, ROOT

FOLDER = ROOT / "docs" / "analyses"
CLAIMS = json.loads((FIXTURES / "expected" / "analyses.json").read_text(encoding="utf-8"))["items"]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
TWO_DIGITS = 0.05  # the most that rounding to two significant digits changes a number, as a share of it
R_STOPS_WITHIN = 3e-4  # Dunnett's quantile is simulated there, and glmmTMB's Hessian is numerical


def finding_of(text):
    return " ".join(re.findall(r"(?m)^> (.*)", text))


def is_rounded_from(shown, value):
    half_a_unit = 0.5 * 10.0 ** -len(shown.partition(".")[2])
    return (
        half_a_unit <= TWO_DIGITS * max(abs(value), 0.1) and abs(float(shown) - value) <= half_a_unit + R_STOPS_WITHIN
    )


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim["page"])
def test_a_finding_has_the_numbers_of_r(claim):
    text = (FOLDER / f"{claim['page']}.md").read_text(encoding="utf-8")
    assert claim["phrase"] in finding_of(text)
    printed = NUMBER.findall("".join(snippet["output"] or "" for snippet in outputs.SNIPPET.finditer(text)))
    assert not [value for value in claim["values"] if not any(is_rounded_from(shown, value) for shown in printed)]


def test_every_analysis_is_confirmed():
    assert {page.stem for page in FOLDER.glob("*.md")} == {claim["page"] for claim in CLAIMS}
