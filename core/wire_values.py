"""How a number or a text is kept in a unit's registers and frames, whatever the protocol."""

import math
from fractions import Fraction
from functools import cache
from typing import Annotated

from pydantic import BeforeValidator

from cellrig import quantity

# A scale or an offset, such as "10 mV". Its unit only gives its size.
InBaseUnits = Annotated[float, BeforeValidator(lambda written: quantity.parse(str(written))[0])]


@cache
def exact_line(offset: float, *scales: float) -> tuple[int, int, int]:
    """The scale and the offset over one denominator, so that 3650 mV is exactly 3.65 V."""
    scale, start = math.prod(Fraction(str(each)) for each in scales), Fraction(str(offset))
    under = math.lcm(scale.denominator, start.denominator)
    return int(scale * under), int(start * under), under


def stored_text(data: bytes) -> str:
    """Up to the first NUL, and without erased memory or padding."""
    return data.partition(b"\0")[0].rstrip(b"\xff").decode("utf-8", "replace").strip()
