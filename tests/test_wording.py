"""The helpers that make messages agree with a count or a list."""

import numpy as np
import pytest

from lsmodels.common import agree, counted, joined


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
