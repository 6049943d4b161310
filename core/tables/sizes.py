"""Whether what was read is of a size that a battery gives. A wrong unit shows here."""

import re
from dataclasses import replace

import numpy as np

from cellrig.errors import InputError
from cellrig.quantity import show
from cellrig.tables.names import unit_of
from cellrig.tables.reader import Reader, Table, Values

_COUNTER = re.compile("m?amph(ou)?rs?|ahaccu|ahakku|ahstep|cap(acity)?|kapazität|容量")


def typical(values: np.ndarray) -> float:
    """The middle of a sample. The first call of np.median costs as much as 100,000 rows."""
    sample = np.sort(values[:: len(values) // 1000 + 1])
    return float(sample[len(sample) // 2])


def drop_blank_rows(reader: Reader, values: Values) -> None:
    """A logger that has lost its battery goes on writing zeros."""
    roles = [role for role in values if role.startswith("cell")] or ["voltage", "current"]
    if not values.keys() >= set(roles) or values[roles[0]].all():
        return
    blank = np.logical_and.reduce([values[role] == 0 for role in roles])
    if count := np.count_nonzero(blank):
        reader.drop(values, blank, "every reading is zero")
        warning = f"Dropped {count:,} row(s) of zeros, as no battery was being read."
        reader.warnings += [warning] * (warning not in reader.warnings)
    if reader.rows < 2:
        raise reader.error("fewer than two rows hold anything but zeros")


def check_voltage(reader: Reader, voltage: np.ndarray) -> None:
    column, level = reader.chosen["voltage"], typical(voltage)
    if not column.symbol and 1500 < level < 5000 and reader.chosen["current"].symbol:
        voltage /= 1000
        reader.chosen["voltage"] = replace(column, symbol="mV")
        reader.warnings.append(f"'{column.label}' is about {level:.4g}, so it was taken as mV.")
        return
    if not column.symbol and level > 1500:
        raise reader.error(
            f"'{column.label}' names no unit, and {level:g} is too high for volts."
            " Say what it is, as in --column voltage=:mV, and the same for the current"
        )
    if level < 0:
        reader.warnings.append(
            f"'{column.label}' is negative. If the sense leads were swapped, charge and discharge"
            " are swapped too."
        )
    elif level > 1500 or (level < 0.02 and column.symbol not in ("", "V")):
        reader.warnings.append(
            f"'{column.label}' is about {show(level, 'V', 3)}, which no battery gives. If its unit"
            " is wrong, add --column voltage=:V or voltage=:mV."
        )


def check_current(reader: Reader, current: np.ndarray) -> None:
    column, peak = reader.chosen["current"], float(max(current.max(), -current.min()))
    if peak > (2500 if column.symbol else 1000):
        reader.warnings.append(
            f"'{column.label}' reaches {show(peak, 'A', 3)}, which few batteries give. If it is in"
            " milliamperes, add --column current=:mA."
        )


def check_counter(reader: Reader, table: Table) -> None:
    """A cycler's own count of amp-hours shows whether a unit that it left out was taken rightly."""
    time, current = reader.chosen.get("time"), reader.chosen.get("current")
    if not time or not current or (current.symbol and (time.symbol or time.kind == "time")):
        return
    counters = [
        c
        for c in table.columns
        if c.kind == "number" and _COUNTER.fullmatch(c.stem) and (c.unit == "Ah" or "amp" in c.stem)
    ]
    if not counters:
        return
    counter = counters[0]
    if not unit_of(counter.symbol):
        counter = replace(counter, symbol="mAh" if counter.stem[0] == "m" else "Ah")
    try:
        values = replace(reader).read(table, {"time": time, "current": current, "count": counter})
    except InputError:
        return
    count, amps, steps = values["count"], np.abs(values["current"]), np.diff(values["time"])
    onward = (np.abs(count[1:]) >= np.abs(count[:-1]) / 2) & (steps >= 0)  # it is reset at times
    counted = np.abs(np.diff(count))[onward]
    passed = float((steps * (amps[1:] + amps[:-1]))[onward].sum()) / 7200
    if np.count_nonzero(counted) > 10 and passed and not 1 / 20 < counted.sum() / passed < 20:
        reader.warnings.append(
            f"'{counter.label}' counts {counted.sum() / passed:.3g} times the charge that the"
            " current and the time give. Say their units, as in --column time=:min or current=:mA."
        )
