"""Tables against time: cycler logs and oscilloscope captures."""

import re
from pathlib import Path

import numpy as np

from cellrig.tables import signs, sizes
from cellrig.tables.layout import Layout
from cellrig.tables.order import report_gaps
from cellrig.tables.reader import Choice, Reader, Table
from cellrig.tables.timeline import against_time, is_full, time_columns

_INDEX = re.compile("x|index|samples?|n[or]?|points?|pt|")


def read_log(source: Path | Reader) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Time, voltage and current. Time never runs backwards, and charging current is positive."""
    reader = Reader.of(source)

    def choose(table: Table) -> Choice:
        current = current_columns(reader, table)
        return {"voltage": reader.column(table, "voltage")} | current

    values = against_time(reader, choose)
    time, voltage, current = values["time"], values["voltage"], values["current"]
    sizes.check_voltage(reader, voltage)
    sizes.check_current(reader, current)
    report_gaps(reader, time, current)
    try:
        signs.make_charging_positive(reader, values, voltage)
    except ValueError as cause:
        raise reader.error(cause) from None
    return time, voltage, current


def read_waveforms(
    source: Path | Reader, rate: float | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Time, and each channel by its heading. `rate` stands in for a missing time column.

    The channels' roles in `Reader.chosen` are "voltage", "current" and "channel N".
    """
    reader = Reader.of(source)

    def choose(table: Table) -> Choice:
        if any(c.rank("frequency") == 0 for c in table.columns) and reader.candidates(
            table, "real"
        ):
            raise reader.error("it holds a spectrum, not a waveform. Try 'analyze impedance'")
        times = {column.index for column in time_columns(reader, table, True)}
        channels = [
            column
            for column in table.columns
            if column.kind == "number" and column.index not in times and is_full(table, column)
            if not (column.name and _INDEX.fullmatch(column.stem) and column.unit is None)
        ]
        channels = [
            c
            for c in channels
            if c.unit in ("V", "A") or c.rank("voltage") == 0 or c.rank("current") == 0
        ] or channels
        choice = {}
        for role in ("voltage",) if reader.current else ("voltage", "current"):
            if len(found := reader.candidates(table, role)) == 1 or (
                found and found[0].rank(role) == 0
            ):
                choice[role] = found[0]
        if reader.current and len(channels) == 1:
            choice.setdefault("voltage", channels[0])
        taken = {column.index for column in choice.values()}
        choice |= {f"channel {n}": c for n, c in enumerate(channels, 1) if c.index not in taken}
        if not choice or (
            isinstance(table, Layout) and not table.heading and len(table.sample) < 8
        ):
            raise ValueError("no column holds a signal")
        return dict(sorted(choice.items(), key=lambda each: each[1].index))

    values = against_time(reader, choose, rate, by_shape=True)
    return values["time"], by_heading(reader, values, [role for role in values if role != "time"])


def by_heading(
    reader: Reader, values: dict[str, np.ndarray], roles: list[str]
) -> dict[str, np.ndarray]:
    names = [reader.chosen[role].label for role in roles]
    unique = [f"{name} #{n}" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
    return {name: values[role] for name, role in zip(unique, roles, strict=True)}


def current_columns(reader: Reader, table: Table) -> Choice:
    if reader.current:
        return {}
    states = [column for column in reader.candidates(table, "state") if column.kind == "text"]
    return {"current": reader.column(table, "current")} | ({"state": states[0]} if states else {})
