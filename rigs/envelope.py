"""The rig file's envelope, held around a driver that is not known to hold it itself."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from cellrig.drivers.instruments.base import Instrument
from cellrig.errors import RigError
from cellrig.quantity import show
from cellrig.uncertainty import nominal

HEADROOM = 1.05  # a reading may exceed the envelope by this, as the driver's accuracy is unknown
OVERSHOOT = 2.0  # kelvin

# What each method's arguments are, by position: a lab may have given them other names.
_SOURCE = {"source": ("voltage", "current"), "set_voltage": ("voltage",)}
SET_POINTS: dict[str, dict[str, tuple[str, ...]]] = {
    "supply": _SOURCE,
    "unit_supply": _SOURCE,
    "emulator": _SOURCE | {"source": ("voltage", "current", "sink_current")},
    "cell_simulator": {name: ("channel", *each) for name, each in _SOURCE.items()},
    "mains": {"source": ("voltage", "frequency", "current")},
    "load": dict.fromkeys(("sink", "sinking"), ("current",)),
    "chamber": {"set": ("temperature",)},
}
_UNITS = {"voltage": "V", "current": "A", "sink_current": "A", "power": "W"}


def arguments(method: Callable[..., Any], args: Any, kwargs: Any) -> list[Any]:
    """A call's arguments in the order of the method's parameters, defaults included."""
    bound = inspect.signature(method).bind(*args, **kwargs)
    bound.apply_defaults()
    return [*bound.args, *bound.kwargs.values()]


class Envelope:
    def __init__(self, driver: Instrument) -> None:
        self._driver: Any = driver
        self._role, self._limits = driver.role, driver.spec.envelope
        self._set: dict[object, dict[str, float]] = {}  # by channel

    def allow(self, name: str, method: Callable[..., Any], args: Any, kwargs: Any) -> None:
        """Refuse a call's set points before the driver sees them."""
        named = {each: each for each in inspect.signature(method).parameters}
        given = arguments(method, args, kwargs)
        if quantities := SET_POINTS.get(self._role, {}).get(name):
            values = dict(zip(quantities, given, strict=False))
            values |= {key: kwargs[key] for key in quantities if key in kwargs and key not in named}
        else:  # a method of the lab's own, whose names are all there is to go by
            values = dict(zip(named, given, strict=False))
            values |= {q: given[0] for q in _UNITS if name == f"set_{q}" and len(given) == 1}
        channel = values.get("channel")
        wanted = self._set.get(channel, {}) | {
            key: self._number(key, value)
            for key, value in values.items()
            if (key in _UNITS or key == "temperature") and value is not None
        }
        if self._role == "load" and self._limits.power and hasattr(self._driver, "voltage"):
            wanted["voltage"] = nominal(self._driver.voltage())
        if excess := self._excess(wanted, 1.0, 0.0):
            raise RigError(f"{self._role}: refused, as {excess}.")
        self._set[channel] = wanted

    def check(self) -> None:
        """Hold what it measures against the envelope."""
        names = ["temperature"] if self._role == "chamber" else ["voltage", "current"]
        names = [name for name in names if callable(getattr(self._driver, name, None))]
        if self._role not in SET_POINTS or not self._limits.model_fields_set:
            return
        for channel in list(self._set) if self._role == "cell_simulator" else [None]:
            where = () if channel is None else (channel,)
            found = {
                name: self._number(name, getattr(self._driver, name)(*where)) for name in names
            }
            if excess := self._excess(found, HEADROOM, OVERSHOOT):
                raise RigError(f"{self._role}: by its own reading, {excess}.")

    def _number(self, name: str, value: Any) -> float:
        try:
            if math.isfinite(number := float(nominal(value))):
                return number
        except (TypeError, ValueError):
            pass
        raise RigError(f"{self._role}: {value!r} is not a {name.replace('_', ' ')}.")

    def _excess(self, values: dict[str, float], headroom: float, overshoot: float) -> str:
        limits = self._limits
        if (celsius := values.get("temperature")) is not None:
            for side, limit in ((-1, limits.min_temperature), (1, limits.max_temperature)):
                if limit is not None and side * (celsius - limit) > overshoot:
                    return f"{show(celsius, '°C')} is beyond the envelope of {show(limit, '°C')}"
        amps = max(abs(values.get(name, 0.0)) for name in ("current", "sink_current"))
        watts = values.get("voltage", 0.0) * amps * (math.sqrt(3) if self._role == "mains" else 1)
        for name, value in (values | {"power": max(watts, values.get("power", 0.0))}).items():
            limit = getattr(limits, name.removeprefix("sink_"), None)
            if limit is not None and abs(value) > headroom * limit:
                unit = _UNITS[name]
                return f"{show(value, unit)} is beyond the envelope of {show(limit, unit)}"
        return ""
