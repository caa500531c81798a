"""Messages agree with a count or a list, of one or of several."""

import numpy as np
import pytest

import lsmodels as ls
from lsmodels.common import agree, counted, each_of, joined

DATA = {"y": [1.0, 3, 2, 5], "x": [1.0, 2, 3, 4], "g": list("abab")}


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ("", {}, ""),
        ("a", {}, "a"),
        ("ab", {}, "a and b"),
        ("abc", {}, "a, b and c"),
        ("abc", {"last": "or"}, "a, b or c"),
        ("abc", {"most": 3}, "a, b and c"),
        ("abcde", {"most": 2}, "a, b and 3 more"),
    ],
)
def test_names_are_joined_as_in_a_sentence(names, options, expected):
    assert joined(list(names), **options) == expected


def test_words_agree_with_a_count_or_a_list():
    assert [agree(one, "is") for one in (1, np.int64(1), ["x"], np.array([5]))] == ["is"] * 4
    assert [agree(other, "has") for other in (0, np.int64(2), ["x", "z"], np.array([1, 1]))] == ["have"] * 4
    assert (agree(1, "lies", "lie"), agree(2, "lies", "lie")) == ("lies", "lie")


def test_nouns_are_counted():
    assert [counted(1, "row"), counted(0, "row"), counted(1200, "row")] == ["1 row", "0 rows", "1,200 rows"]
    assert [counted(2, noun) for noun in ("class", "category", "key")] == ["2 classes", "2 categories", "2 keys"]
    assert counted(3, "degree of freedom", "degrees of freedom") == "3 degrees of freedom"
    assert (each_of(1, "row"), each_of(1200, "row")) == ("the only row", "each of the 1,200 rows")


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda fit: fit.predict({"x": [1], "g": ["c"]}), "the level 'c', which"),
        (lambda fit: fit.predict({"x": [1, 2], "g": ["c", "d"]}), "the levels 'c' and 'd', which"),
        (lambda fit: fit.predict({"x": [1]}), "its only column is 'x'"),
        (lambda fit: fit.update(weights=[1]), "each of the 4 rows, but has 1 value$"),
        (lambda fit: fit.update(weights=2), "each of the 4 rows, but is not a column"),
        (lambda fit: fit.update(data={"y": [np.nan], "x": [1], "g": ["a"]}), "the only row has a missing value"),
        (lambda fit: ls.cross_validate(fit, groups=[0] * 4), "1 group is too few"),
        (lambda fit: ls.cross_validate(fit), "4 rows are too few"),
    ],
)
def test_errors_agree_with_their_counts(call, expected):
    with pytest.raises(ls.ModelError, match=expected):
        call(ls.lm("y ~ x + g", DATA))


def test_an_inequality_is_not_taken_for_a_coefficient():
    with pytest.raises(ls.FormulaError, match="an inequality has no meaning here"):
        ls.lm("y ~ x", DATA).test("x > 0")
