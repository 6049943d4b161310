"""Parsing a block of whole, sound rows at once. A block with any flaw gives None."""

from collections.abc import Mapping

import numpy as np

_POWERS = 10.0 ** np.arange(23)  # the last that a float holds exactly
_SWAP = str.maketrans(",.", ".,")
_COMMA, _MINUS, _POINT, _ZERO, _NINE = b",-.09"


def columns(
    block: str, shape: tuple[int, int], wanted: Mapping[int, bool], separator: str, decimal: str
) -> list[np.ndarray] | None:
    """The `wanted` columns of so many lines and cells: as numbers where true, else as text."""
    if all(wanted.values()) and (table := _decimals(block, shape, separator, decimal)) is not None:
        return [table[:, index] for index in wanted]
    if decimal == ",":
        if separator == ",":
            return None
        # Swapped, so that a thousands point is an error.
        block = block.translate(_SWAP)
    lines = block.split("\n")[:-1]
    if not all(lines):
        return None
    # Every column is listed, so that a line with too few or too many cells is an error.
    types = [
        (str(index), "U1" if index not in wanted else float if wanted[index] else object)
        for index in range(shape[1])
    ]
    try:
        rows = np.loadtxt(lines, types, None, separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    if len(rows) != shape[0]:
        return None
    return [
        rows[str(index)]
        if is_number or decimal == "."
        else np.array([cell.translate(_SWAP) for cell in rows[str(index)]], object)
        for index, is_number in wanted.items()
    ]


def _decimals(
    block: str, shape: tuple[int, int], separator: str, decimal: str
) -> np.ndarray | None:
    """A block of nothing but numbers such as -3.142.

    NumPy parses integers several times faster than floats, so each number is read without its
    point and divided by a power of ten. Both are exact, so the quotient is the nearest float.
    """
    data, marks = block.encode(), (separator + decimal).encode()
    if marks != b",.":
        # The usual marks become flaws where this table has others.
        data = data.translate(bytes.maketrans(b",." + marks, b"xx,."))
    text = np.frombuffer(data, np.uint8)
    if separator == decimal or text.max() > _NINE:
        return None
    signs = np.flatnonzero(text == _MINUS)
    at = np.flatnonzero((text < _ZERO) & (text != _MINUS))
    if len(at) % shape[0] or np.any(text[signs - 1] > _COMMA) or np.any(text[signs + 1] < _ZERO):
        return None
    found = text[at].tobytes()
    pattern = found[: len(found) // shape[0]]  # of points and commas, the same in every line
    ends = [n for n, mark in enumerate(pattern) if mark != _POINT]
    if found != pattern * shape[0] or b".." in pattern or len(ends) != shape[1]:
        return None
    # Any other character, an empty cell, or a point with no digit on one side.
    lengths = np.diff(at, prepend=-1).reshape(shape[0], -1)
    if pattern.strip(b",.") != b"\n" or lengths.min() < 2 or lengths.max() > len(_POWERS):
        return None
    digits = np.fromstring(data.translate(bytes.maketrans(b"\n", b","), b"."), np.int64, sep=",")
    if max(-int(digits.min()), int(digits.max())) > 2**53:
        return None
    table = np.empty(shape[::-1])
    for column, whole, end in zip(table, digits.reshape(shape).T, ends, strict=True):
        places = lengths[:, end] - 1 if pattern[end - 1] == _POINT else np.zeros(1, int)
        np.divide(whole, _POWERS[places[0] if np.ptp(places) == 0 else places], out=column)
    return table.T
