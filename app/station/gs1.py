"""GS1 codes: element strings, with or without brackets, and Digital Link addresses."""

import re
from urllib.parse import parse_qsl, unquote, urlsplit

GTIN, LOT, SERIAL = "01", "10", "21"  # application identifiers
SEPARATOR = "\x1d"  # what a scanner sends for FNC1
_LONGEST = 20  # characters in a lot or a serial
# Elements that need no separator, by their first two digits: their length, identifier included.
_FIXED = {"00": 20, "01": 16, "02": 16, "03": 16, "04": 18, "20": 4, "41": 16}
_FIXED |= {str(n): 8 for n in range(11, 20)} | {str(n): 10 for n in range(31, 37)}


def read(code: str) -> dict[str, str] | None:
    """The GTIN, lot and serial that a code has, or None if it is no GS1 code of a trade item.

    Raises ValueError for one that is cut short or misread.
    """
    if re.match(r"https?://", code, re.IGNORECASE):
        pairs = _link(code)
    elif re.match(r"\(\d{2,4}\)", code):
        parts = re.split(r"\((\d{2,4})\)", code)
        pairs = list(zip(parts[1::2], parts[2::2], strict=True))
    elif re.match(r"\x1d?\d\d", code):
        pairs = _elements(code)
    else:
        return None
    wanted = {(key, value) for key, value in pairs if key in (GTIN, LOT, SERIAL)}
    found = dict(wanted)
    if GTIN not in found:
        return None
    lengths_fit = all(0 < len(value) <= _LONGEST for value in found.values())
    if not (len(found) == len(wanted) and lengths_fit and is_gtin(found[GTIN])):
        raise ValueError(code)
    return found | {GTIN: found[GTIN].zfill(14)}


def is_gtin(digits: str) -> bool:
    if not re.fullmatch(r"[0-9]{8}|[0-9]{12,14}", digits):
        return False
    return sum(int(digit) * (3 if n % 2 else 1) for n, digit in enumerate(digits[::-1])) % 10 == 0


def _elements(code: str) -> list[tuple[str, str]]:
    """Split after two digits, which is all that tells the three identifiers from any other."""
    pairs = []
    for rest in code.split(SEPARATOR):
        while rest:
            length = _FIXED.get(rest[:2], len(rest))
            whole = len(rest) >= length
            pairs.append((rest[:2], rest[2:length] if whole else ""))
            rest = rest[length:]
    return pairs


def _link(address: str) -> list[tuple[str, str]]:
    parts = urlsplit(address)
    path = [unquote(step) for step in parts.path.strip("/").split("/")]
    # The address can have a path of its own before the code, which is in pairs from the end.
    pairs = list(zip(path[-2::-2], path[::-2], strict=False))
    keys = [key for key, _ in pairs]
    return pairs[: keys.index(GTIN) + 1] + parse_qsl(parts.query) if GTIN in keys else []
