import pickle

import numpy as np
import pytest

from cellrig.items import Items

CELLS = [3.3, 3.2, 2.6, 4.0]


@pytest.mark.parametrize(
    "code",
    [
        "c.max()",
        "c.mean()",
        "c.std()",
        "np.ptp(c)",
        "np.median(c)",
        "c[2]",
        "(c > 3).all()",
        "c @ c",
    ],
)
def test_one_number_from_items_is_a_plain_one(code):
    found, expected = (eval(code, {"np": np, "c": c}) for c in (Items(CELLS), np.array(CELLS)))
    assert (type(found), found) == (type(expected), expected)


@pytest.mark.parametrize(
    ("code", "numbers"),
    [
        ("c * 1000", [1, 2, 3, 4]),
        ("np.abs(np.ones(4) - c)", [1, 2, 3, 4]),
        ("c[1:3] - 3", [2, 3]),
        ("c[c < 3.25]", [2, 3]),
        ("np.sort(c[2:])", [1, 2]),
        ("np.concatenate([c[:1], c[:1]])", [1, 2]),
        ("Items(c, first=0)", [0, 1, 2, 3]),
        ("pickle.loads(pickle.dumps(c))", [1, 2, 3, 4]),
    ],
)
def test_items_keep_their_numbers(code, numbers):
    assert (
        eval(code, {"np": np, "pickle": pickle, "Items": Items, "c": Items(CELLS)}).numbers
        == numbers
    )
