"""Quantities as people write them ("0.59 mΩ") and as code holds them (SI base units)."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator

RATIO = "1"  # the unit of a fraction, which is shown in per cent

_PREFIXES = {"p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_SHOWN = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_PREFIXED = {
    **{unit.lower(): unit for unit in ("V", "A", "W", "VA", "Hz", "F", "H", "Ah", "Wh", "Ω")},
    **{"ohm": "Ω", "ohms": "Ω", "s": "s", "v/a": "V/A", "v/v": "V/V", "a/v": "A/V"},
    "v/s": "V/s",
}
_PLAIN: dict[str, tuple[str, Decimal | int]] = {
    "": ("", 1),
    "%": (RATIO, Decimal("0.01")),
    "ppm": (RATIO, Decimal("1e-6")),
    "min": ("s", 60),
    "h": ("s", 3600),
    "d": ("s", 86400),
    "day": ("s", 86400),
    "days": ("s", 86400),
    "°c": ("°C", 1),
    "degc": ("°C", 1),
    "k": ("K", 1),
    "°": ("°", 1),
    "deg": ("°", 1),
    "db": ("dB", 1),
}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,3})?)\s*(\D*)")


def _tidy(text: str) -> str:
    # NFKC makes one character of the two micro signs, and of the two ohm signs.
    return unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()


def _scale(symbol: str) -> tuple[str, Decimal | int]:
    lower = symbol.lower()
    if lower in _PLAIN and symbol != "H":
        return _PLAIN[lower]
    if lower in _PREFIXED:
        return _PREFIXED[lower], 1
    prefix, rest = symbol[0], symbol[1:]
    if prefix not in _PREFIXES or rest.lower() not in _PREFIXED:
        raise ValueError(f"'{symbol}' is not a unit; use one such as mV, A, mΩ, Hz, ms, °C or %")
    unit = _PREFIXED[rest.lower()]
    shouted = prefix == "M" and (rest != unit or unit not in ("Ω", "Hz", "W"))
    if shouted or symbol == "mhz":
        raise ValueError(f"'{symbol}' could mean milli or mega; write m{unit}, or use an exponent")
    return unit, Decimal(10) ** _PREFIXES[prefix]


def unit_scale(symbol: str) -> tuple[str, float]:
    """The base unit of a symbol and its size in that unit: "mΩ" gives ("Ω", 0.001)."""
    unit, scale = _scale(_tidy(symbol))
    return unit, float(scale)


def parse(text: str) -> tuple[float, str]:
    """The value and base unit of a written quantity: "0,59 mΩ" gives (0.00059, "Ω")."""
    match = _NUMBER.fullmatch(_tidy(text))
    if not match:
        raise ValueError(f"'{text}' is not a number and a unit, such as '0.59 mΩ'")
    digits, symbol = match.groups()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        either = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise ValueError(f"'{text}' is ambiguous; write {either}")
    unit, scale = _scale(symbol)
    value = float(Decimal(digits.replace(",", ".")) * scale)
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is too large")
    return value, unit


def value_in(written: Any, unit: str) -> float:
    """A quantity that must be in `unit`. A bare number is taken as already in it."""
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise ValueError(f"expected a quantity such as '{show(1.0, unit)}'")
    value, found = parse(str(written))
    if found and not same_unit(found, unit):
        wanted = f"in {symbol_of(unit)}" if unit else "as a plain number"
        raise ValueError(f"'{written}' has the wrong unit; give it {wanted}")
    return value


def same_unit(one: str, other: str) -> bool:
    return one == other or {one, other} == {"Ω", "V/A"}


def symbol_of(unit: str) -> str:
    return "%" if unit == RATIO else unit


def scale_for(magnitude: float, unit: str) -> tuple[float, str]:
    """The divisor and symbol that suit values of this size: (0.001, "mΩ") for 0.002 Ω."""
    magnitude = abs(magnitude)
    if unit == RATIO:
        return 0.01, "%"
    if unit == "s" and magnitude >= 300:
        steps = ((3 * 86400.0, "d"), (7200.0, "h"), (0.0, "min"))
        symbol = next(symbol for start, symbol in steps if magnitude >= start)
        return float(_PLAIN[symbol][1]), symbol
    if unit not in _PREFIXED.values() or not 0 < magnitude < math.inf:
        return 1.0, unit
    # Engineers say 0.59 mΩ, not 590 µΩ.
    shift = 1 if unit == "Ω" and magnitude < 1e-3 else 0
    power = min(max(3 * math.floor((math.log10(magnitude) + shift + 1e-9) / 3), -12), 9)
    return 10.0**power, _SHOWN[power] + unit


def show(value: float, unit: str, digits: int = 4) -> str:
    """A value with the prefix that suits it: show(0.00059, "Ω") is "0.59 mΩ"."""
    divisor, symbol = scale_for(value, unit)
    number = float(f"{value / divisor:.{digits}g}") + 0.0  # adding 0.0 turns -0 into 0
    return f"{number:.12g}{'' if symbol == '°' else ' '}{symbol}".strip()


def exactly(value: float, unit: str) -> str:
    """Text that `parse` reads back as the very same value."""
    number = Decimal(repr(value)).scaleb(2 if unit == RATIO else 0).normalize()
    return f"{number:f} {symbol_of(unit)}".strip()


@dataclass(frozen=True)
class InUnit:
    """Reads a field of a model, and tells a limit that names the field which unit it has."""

    unit: str

    def __call__(self, written: Any) -> float:
        return value_in(written, self.unit)


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(InUnit(unit))


# Field types for the models that read users' files.
Volts = Annotated[float, _in("V")]
Amps = Annotated[float, _in("A")]
Ohms = Annotated[float, _in("Ω")]
Watts = Annotated[float, _in("W")]
Hertz = Annotated[float, _in("Hz")]
Seconds = Annotated[float, _in("s")]
Farads = Annotated[float, _in("F")]
Henries = Annotated[float, _in("H")]
AmpHours = Annotated[float, _in("Ah")]
Celsius = Annotated[float, _in("°C")]
Kelvin = Annotated[float, _in("K")]
Degrees = Annotated[float, _in("°")]
Ratio = Annotated[float, _in(RATIO)]
