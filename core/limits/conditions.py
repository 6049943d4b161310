"""Whether a measurement's conditions fit a case. What nearly fits is never passed over."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal

from cellrig import quantity
from cellrig.record import Value

Conditions = Mapping[str, Value]
Likeness = Literal["same", "near", "other"]
NEAR = 1e-3  # of a number: nearer than two test points would be, as a measured one is

_AMOUNT = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,2})?)\s*(\D*)")


def _words(text: str) -> list[str]:
    folded = unicodedata.normalize("NFKC", text).casefold().strip()
    return re.split(r"(?:[\s_]|(?<=\w)-(?!\d))+", folded)


def _amount(value: Value) -> tuple[float, str, float, str | None] | None:
    """The digits and the symbol as written, then the value and its unit, if that is known."""
    text = str(int(value) if isinstance(value, bool) else value).replace("−", "-").strip()
    if not (match := _AMOUNT.fullmatch(text)):
        return None
    digits = float(match[1].replace(",", "."))
    symbol = re.sub(r"°|º|deg|\s", "", match[2].casefold())
    try:
        return digits, symbol, *quantity.parse(text)
    except ValueError:
        return digits, symbol, digits, None


def is_slip(one: str, other: str) -> bool:
    """Whether two words differ by one slip of the fingers, and not as names in a series do."""
    short, long = sorted((one, other), key=len)
    at = next((n for n, letter in enumerate(short) if letter != long[n]), len(short))
    if len(long) < 4 or not long[at : at + 1].isalpha():
        return False
    if len(short) < len(long):
        return len(long) > 4 and short[at:] == long[at + 1 :]
    swapped = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
    return swapped or (
        len(long) > 4 and 0 < at < len(long) - 1 and short[at + 1 :] == long[at + 1 :]
    )


@lru_cache(maxsize=4096, typed=True)
def likeness(given: Value, wanted: Value) -> Likeness:
    if given == wanted:
        return "same"
    if (ours := _amount(given)) and (theirs := _amount(wanted)):
        return _of_amounts(ours, theirs)
    one, other = _words(str(given)), _words(str(wanted))
    if "".join(one) == "".join(other):
        return "same"
    differing = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    near = len(one) == len(other) and len(differing) == 1 and is_slip(*differing[0])
    return "near" if near else "other"


def _of_amounts(*both: tuple[float, str, float, str | None]) -> Likeness:
    digits, symbols, values, units = zip(*both, strict=True)
    known = None not in units
    alike = ("" in units or quantity.same_unit(*units)) if known else symbols[0] == symbols[1]
    whole = all(each.is_integer() for each in values)
    # 1e-6 lets a 32-bit float match.
    if alike and (known or units[0] == units[1]):
        if math.isclose(*values, rel_tol=0 if whole else 1e-6, abs_tol=1e-15):
            return "same"
        if not whole and math.isclose(*values, rel_tol=NEAR):
            return "near"
    elif known and math.isclose(*values):  # 50 V and 50 Hz
        return "near"
    # 500 and "500 mA", or "25 C" and "25 °C"
    unit_in_doubt = "" in symbols or (symbols[0] == symbols[1] and not known)
    return "near" if digits[0] == digits[1] and unit_in_doubt else "other"


def _key(name: str) -> str:
    return "".join(_words(name))


def covers(given: Conditions, wanted: Conditions) -> bool:
    """Whether each wanted condition is given."""
    return all(_fit(given, key, each)[0] == "same" for key, each in wanted.items())


def _fit(given: Conditions, key: str, wanted: Value) -> tuple[Likeness, str]:
    """How well one condition is met, and by which of the given keys."""
    if key in given:
        return likeness(given[key], wanted), key
    ours = _key(key)
    for name, value in given.items():
        if _key(name) == ours:
            return likeness(value, wanted), name
    for name, value in given.items():
        short, long = sorted((_key(name), ours), key=len)
        cut_short = len(short) > 2 and long.startswith(short) and long[len(short) :].isalpha()
        if (cut_short or is_slip(short, long)) and likeness(value, wanted) != "other":
            return "near", name
    return "other", key


def near_miss(given: Conditions, cases: Sequence[Conditions]) -> str:
    """Names a case that only a likely slip keeps from fitting, if there is one."""
    for wanted in cases:
        fits = {key: _fit(given, key, each) for key, each in wanted.items()}
        slips = [(key, name) for key, (how, name) in fits.items() if how == "near"]
        if not slips or any(how == "other" for how, _ in fits.values()):
            continue
        key, name = slips[0]
        if not any(name in case and likeness(given[name], case[name]) == "same" for case in cases):
            return f"{name} = {given[name]!r} is nearly the case {key} = {wanted[key]!r}"
    return ""
