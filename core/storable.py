"""Whatever a test hands over, in a form that JSON, UTF-8 and a database can all hold."""

import math
from contextlib import suppress
from datetime import date
from typing import TypeVar, cast

from pydantic import BaseModel

from cellrig.record import Measurement

Data = TypeVar("Data")


def text(thing: object) -> str:
    """With escapes for the lone surrogates of badly decoded bytes, and for NUL."""
    said = f"<{type(thing).__name__}>"
    with suppress(Exception):  # a __str__ can fail too
        said = str(thing)
    return said.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def storable(data: Data) -> Data:
    """Data with text for anything odd in it. A part of a record is mended in place."""
    return cast(Data, _mended(data))


def _mended(data: object) -> object:
    if type(data) is str and data.isprintable():
        return data
    if isinstance(data, BaseModel):
        vars(data).update({name: _mended(each) for name, each in vars(data).items()})
        return data
    if isinstance(data, dict):
        return {
            _mended(key) if type(key) is str else text(key): _mended(each)
            for key, each in data.items()
        }
    if isinstance(data, list | tuple):
        # The journal mended each measurement as it came.
        sound = not data or isinstance(data[0], Measurement)
        return data if sound else [_mended(each) for each in data]
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else text(data)
    return data if data is None or isinstance(data, int | date) else text(data)
