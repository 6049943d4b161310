"""From what a limit says ("2 %", "ratings.accuracy") to numbers in its unit."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cellrig import quantity
from cellrig.errors import suggest
from cellrig.limits.spec import Terms
from cellrig.quantity import RATIO, show

_RATING = "ratings."
_PLUS_MINUS = re.compile(r"^\s*(±|\+/?-)\s*")
_POINTS = re.compile(r"(.*\d)\s*(?:pp|(?:%\s*|percentage\s+)?points?)", re.IGNORECASE)
_SHARE = re.compile(r"(.*?)\s+of\s+(?:the\s+)?nominal", re.IGNORECASE)


def is_rating(written: object) -> bool:
    return isinstance(written, str) and written.lower().startswith(_RATING)


def is_lifted(written: object) -> bool:
    return isinstance(written, str) and written.strip().lower() == "none"


def _tolerance(written: str | float) -> tuple[str | float, str]:
    """A tolerance less its words, and what they say of a percentage: "points" or "share"."""
    if not isinstance(written, str):
        return written, ""
    text = _PLUS_MINUS.sub("", written).strip()
    if points := _POINTS.fullmatch(text):
        return f"{points[1]} %", "points"
    return (share[1], "share") if (share := _SHARE.fullmatch(text)) else (text, "")


@dataclass
class Amounts:
    """Reads the quantities of one limit. Its methods raise ValueError with the cause."""

    ratings: Mapping[str, Any]
    unit: str = ""
    stated: bool = False  # whether the limit itself gives the unit, and not just a rating

    def rating(self, written: str) -> str | float:
        name = written[len(_RATING) :]
        if not self.ratings:
            raise ValueError(f"no rating '{name}', as the suite has no unit.toml with [ratings]")
        if name not in self.ratings:
            raise ValueError(f"no rating '{name}'. {suggest(name, self.ratings)}")
        if not isinstance(found := self.ratings[name], str | int | float):
            raise ValueError(f"the rating '{name}' is not one value")
        return found

    def _read(self, written: str | float) -> tuple[float, str]:
        if not is_rating(written):
            return quantity.parse(str(written))
        found = self.rating(str(written))
        try:
            return quantity.parse(str(found))
        except ValueError as error:
            raise ValueError(f"{written}: {error}") from None

    def find_unit(self, *groups: Sequence[Terms]) -> None:
        """Take the unit from the first group of tables whose values show one."""
        for tables in groups:
            values = [w for t in tables for w in (t.nominal, t.low, t.high, t.reference)]
            widths = [_tolerance(t.tolerance)[0] for t in tables if t.tolerance is not None]
            around = any(t.nominal not in (None, 0) for t in tables)
            found: list[tuple[str, bool]] = []
            for number, written in enumerate((*values, *widths)):
                with suppress(ValueError):  # which is raised if the value is used
                    unit = "" if written is None else self._read(written)[1]
                    if unit and not (unit == RATIO and around and number >= len(values)):
                        found.append((unit, not is_rating(written)))
            if found:
                self.unit, self.stated = found[0][0], any(own for _, own in found)
                return

    def number(self, written: str | float, difference: bool = False) -> float:
        value, unit = self._read(written)
        if not unit and self.unit and self.stated and value and not is_rating(written):
            raise ValueError(f"{value:g} needs its unit")
        warmth = difference and {unit, self.unit} == {"K", "°C"}
        if unit and not warmth and not quantity.same_unit(unit, self.unit):
            wanted = f"in {quantity.symbol_of(self.unit)}" if self.unit else "as a plain number"
            said = (
                f"{written} is {show(value, unit)}, which" if is_rating(written) else f"'{written}'"
            )
            raise ValueError(f"{said} has the wrong unit; give it {wanted}")
        return value

    def width(self, tolerance: str | float, nominal: float | None) -> tuple[float, str]:
        """Half the band, and a warning if the tolerance could have meant another."""
        written, meaning = _tolerance(tolerance)
        value, unit = self._read(written)
        if value < 0:
            raise ValueError("a tolerance cannot be negative")
        if meaning == "share" and (nominal is None or unit != RATIO):
            raise ValueError("a share of the nominal needs a nominal, and a value in %")
        if nominal is None or unit != RATIO or meaning == "points":
            if nominal and self.unit and not unit and is_rating(written) and value >= abs(nominal):
                either = f"{show(value, self.unit)} or {show(value, RATIO)}"
                raise ValueError(f"{written} could be {either}. Give the rating its unit")
            return self.number(written, difference=True), ""
        share = value * abs(nominal)
        if meaning == "share" or self.unit != RATIO or abs(nominal) == 1:
            return share, ""
        if not nominal:
            return value, ""
        readings = [
            f"{show(nominal - each, RATIO, 6)} to {show(nominal + each, RATIO, 6)}"
            for each in (share, value)
        ]
        doubt = (
            f"{show(value, RATIO)} around {show(nominal, RATIO)} could be {' or '.join(readings)}, "
            f'so the narrower holds. Write "{show(value, RATIO)} of nominal" for the first, '
            f'or "{value * 100:g} points" for the second'
        )
        return min(share, value), doubt
