"""A right-hand side in parts, as in `y ~ x | z`."""

import pytest

from lsmodels.formula.terms import expand, substitute


def test_each_part_is_a_formula_of_its_own():
    terms = expand("y ~ a*b + offset(t) | 0 + . - a | I(a | b) + (1 | g)", ("y", "a", "b"))
    assert [part.text() for part in terms.parts] == [
        "y ~ a + b + a:b + offset(t)",
        "y ~ b - 1",
        "y ~ I(a | b) + (1 | g)",
    ]


def test_other_terms_in_the_first_part_keep_the_later_ones():
    assert expand("y ~ a + b | z", ()).with_terms((("b",),)).text() == "y ~ b | z"


@pytest.mark.parametrize(
    ("old", "change", "expected"),  # as R's package Formula updates them
    [
        ("y ~ a + b | z", ". ~ . - a | . + w", "y ~ b | z + w"),
        ("y ~ a + b | z", ". ~ . - a", "y ~ b | z"),
        ("y ~ a + b | z", "log(.) ~ . | 1", "log(y) ~ a + b | 1"),
        ("y ~ a | z + w", "~ . | .^2", "y ~ a | z + w + z:w"),
        ("y ~ a", ". ~ . | . + z", "y ~ a | z"),
    ],
)
def test_update_goes_part_by_part(old, change, expected):
    assert expand(substitute(old, change), ()).text() == expected


def test_a_kind_may_say_what_an_absent_part_means():
    assert expand(substitute("y ~ a + b", ". ~ . | . - a", absent_part="a + b"), ()).text() == "y ~ a + b | b"
