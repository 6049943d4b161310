"""The quick ways of parsing a block must agree with Python's float, or decline."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.tables.blocks import columns

BOTH = {0: True, 1: True}


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t.", "|,"])
@pytest.mark.parametrize("form", [".0f", ".1f", ".6f", ".13f", ".25f", "e", "g", ""])
def test_numbers_are_read_to_the_last_bit(separator, decimal, form):
    random = np.random.default_rng(0)
    values = random.normal(size=(300, 2)) * 10.0 ** random.integers(-4, 3, (300, 2))
    cells = [[format(value, form) for value in row] for row in values]
    block = "".join(separator.join(row).replace(".", decimal) + "\n" for row in cells)
    found = columns(block, (300, 2), BOTH, separator, decimal)
    assert np.transpose(found).tolist() == [list(map(float, row)) for row in cells]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text("019-.,+ x/", max_size=4).map("{},1.5".format), min_size=1, max_size=2))
def test_a_flawed_block_is_declined(lines):
    try:
        expected = [[float(a), float(b)] for a, b in (line.split(",") for line in lines)]
    except ValueError:
        expected = None
    found = columns("\n".join(lines) + "\n", (len(lines), 2), BOTH, ",", ".")
    assert (found and np.transpose(found).tolist()) == expected


def test_text_keeps_its_marks_beside_decimal_commas():
    text, number = columns("1.3.24 0:01,5;2,5\n", (1, 2), {0: False, 1: True}, ";", ",")
    assert (text[0], number[0]) == ("1.3.24 0:01,5", 2.5)
    assert columns("1.234;2,5\n", (1, 2), BOTH, ";", ",") is None
