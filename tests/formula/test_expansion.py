"""The algebra of terms."""

import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lsmodels.formula.terms import expand


@pytest.mark.parametrize(
    "right, expanded",
    [
        ("(a + b):c", "a:c + b:c"),
        ("(a + b)*c", "a + b + c + a:c + b:c"),
        ("(a + b)/c", "a + b + a:b:c"),
        ("a/(b + c)", "a + a:b + a:c"),
        ("a %in% (b + c)", "a:b:c"),
        ("(a + b:c)^2", "a + b:c + a:b:c"),
        ("a*b - b:a + a:a", "a + b"),
        ("a - (b - 1) + 0", "a - 1"),
    ],
)
def test_each_operator(right, expanded):
    assert expand(f"y ~ {right}", ()).text() == f"y ~ {expanded}"


def larger(inner):
    return st.builds("({} {} {})".format, inner, st.sampled_from("+*:/"), inner) | st.builds("({}**2)".format, inner)


@given(st.recursive(st.sampled_from("abcde"), larger, max_leaves=6))
def test_the_terms_are_patsys(right):
    patsy_terms = patsy.ModelDesc.from_formula(f"0 + {right}").rhs_termlist
    expected = [sorted(factor.name() for factor in term.factors) for term in patsy_terms]
    assert sorted(map(sorted, expand(f"y ~ {right}", ()).terms)) == sorted(expected)
