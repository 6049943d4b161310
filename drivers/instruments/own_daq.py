"""A lab's own class in the `daq` role, with the limits that the rig file sets on its outputs."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np

from cellrig.drivers.context import Context
from cellrig.drivers.instruments import catalogue
from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.daq import Daq
from cellrig.drivers.instruments.wiring import Input, Line, Output
from cellrig.errors import InputError, NotPossible, RigError, suggest
from cellrig.extensions import load_class

_DRIVING = ("hold", "generate", "playing", "stimulate")
_METHODS = ("capture", "recording", *_DRIVING, "read_line", "write_line")


def create(
    role: str,
    spec: InstrumentSpec,
    context: Context,
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    lines: Mapping[str, Line],
) -> Instrument:
    """NI's driver, or the class that the rig file names. It is not yet opened."""
    try:
        kind = load_class(spec.driver, Instrument) if spec.driver else Daq  # type: ignore[type-abstract]
    except InputError as error:
        raise InputError(f"driver: {error}") from None
    if issubclass(kind, Daq):
        return kind(role, spec, context, inputs, outputs, lines)
    ways = {line.direction for line in lines.values()}
    lacking = ["read_line"] * ("in" in ways and not hasattr(kind, "read_line"))
    lacking += ["off"] * (bool(outputs or "out" in ways) and kind.off is Instrument.off)
    if lacking:
        raise InputError(f"driver: with this wiring, {kind.__name__} must define {lacking[0]}.")
    driver = catalogue.create(role, spec, context)
    vars(driver).update(inputs=inputs, outputs=outputs, lines=lines)
    for name in _METHODS:
        if not hasattr(driver, name):
            setattr(driver, name, _absent(f"{role}: {kind.__name__} has no {name}()."))
        elif name in _DRIVING:
            setattr(driver, name, _limited(driver, outputs, getattr(driver, name)))
    return driver


def _absent(message: str) -> Callable[..., None]:
    def refuse(*args: Any, **kwargs: Any) -> None:
        raise NotPossible(message)

    return refuse


def _limited(
    driver: Instrument, outputs: Mapping[str, Output], method: Callable[..., Any]
) -> Callable[..., Any]:
    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        name, wanted, *_ = inspect.signature(method).bind(*args, **kwargs).arguments.values()
        if name not in outputs:
            hint = suggest(name, outputs)
            raise RigError(f"{driver.role}: the rig file has no [outputs.{name}]. {hint}")
        if isinstance(wanted, Mapping):  # tones, whose peaks may all come together
            wanted = sum(map(abs, wanted.values()))
        peak, limit = float(np.abs(wanted).max(initial=0.0)), outputs[name].limit
        most = np.finfo(float).max if limit is None else limit
        driver.refuse_outside(name, peak, -most, most, outputs[name].unit)
        return method(*args, **kwargs)

    return call
