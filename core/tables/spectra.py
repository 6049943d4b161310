"""Tables that describe a cell: its impedance spectrum and its open-circuit voltage."""

from pathlib import Path

import numpy as np

from cellrig.analysis.impedance import Sweep, find_sweeps
from cellrig.tables.layout import Layout
from cellrig.tables.reader import Choice, Reader, Table

_PARTS = ("frequency", "real", "imaginary")
_POLAR = ("frequency", "modulus", "phase")


def read_sweeps(source: Path | Reader) -> list[Sweep]:
    """Every sweep in a table of frequency with real and imaginary parts, or modulus and phase."""
    reader = Reader.of(source)

    def choose(table: Table) -> Choice:
        if not reader.columns and (bare := _without_headings(table)):
            return bare
        parts = all(reader.candidates(table, role) for role in _PARTS)
        polar = all(reader.candidates(table, role) for role in _POLAR) and not parts
        roles = _POLAR if polar or reader.columns.keys() & _POLAR[1:] else _PARTS
        return {role: reader.column(table, role) for role in roles}

    values = reader.read(*reader.find(choose))
    first, second = list(values)[1:]
    unmeasured = (values["frequency"] <= 0) | ((values[first] == 0) & (values[second] == 0))
    reader.drop(values, unmeasured, "no impedance was measured")
    if reader.rows < 2:
        raise reader.error("no row holds both a frequency and an impedance")
    if first == "real":
        impedance = values["real"] + 1j * values["imaginary"]
    else:
        if not reader.chosen["phase"].symbol and np.abs(values["phase"]).max() < np.pi / 2:
            raise reader.error(
                "the phase could be in degrees or radians. Add --column phase=:deg or phase=:rad"
            )
        impedance = values["modulus"] * np.exp(1j * np.radians(values["phase"]))
    if not reader.chosen[first].name and not reader.columns:
        if np.abs(impedance.imag).max() > 20 * np.abs(impedance.real).max():
            raise reader.error(
                "it has no headings, and may hold modulus and phase. Name the columns by number,"
                " as in --column frequency=1 --column modulus=2 --column phase=3"
            )
        reader.warnings.append("With no headings, it was taken to hold real and imaginary parts.")
        if "part of another table" in reader.dropped:
            reader.warnings.append("Only the first table was read. Any later sweep is left out.")
    sweeps = find_sweeps(values["frequency"], impedance)
    if len(sweeps) > 2 and reader.rows / len(sweeps) < 3:
        raise reader.error("its rows are not in order of frequency. Sort each sweep")
    _check_size(reader, impedance, first)
    flip = _is_mirrored(max(sweeps, key=len)) if reader.flip is None else reader.flip
    column = reader.chosen[second]
    sign = "positive" if flip != column.negated else "negative"
    reader.notes.append(f"Capacitive is {sign} in '{column.label}'.")
    if flip and reader.flip is None:
        reader.warnings.append(
            f"The sign of '{column.label}' was flipped, as no cell is inductive at its lowest"
            " frequencies. --sign keep overrides that."
        )
    return [Sweep(each.frequency, each.impedance.conj()) for each in sweeps] if flip else sweeps


def _check_size(reader: Reader, impedance: np.ndarray, role: str) -> None:
    column = reader.chosen[role]
    if np.mean(impedance.real < 0) > 0.5:
        reader.warnings.append(
            "The real part is mostly negative, which no cell's is. The leads or the columns may be"
            " swapped."
        )
    if role == "real" and bool(column.symbol) != bool(reader.chosen["imaginary"].symbol):
        reader.warnings.append(
            "Only one of the real and imaginary parts names a unit. The other was taken as ohms."
        )


def _is_mirrored(sweep: Sweep) -> bool:
    """Where the real part falls with frequency, a passive circuit is capacitive."""
    real, imaginary = sweep.impedance.real, sweep.impedance.imag
    inductive = np.mean(imaginary[len(sweep) // 2 :] > 0) > 0.8
    return bool(inductive and real[-1] > 1.05 * real.min() and imaginary.argmax() > 0)


def _bare(table: Table, width: int) -> np.ndarray | None:
    """The first rows of a table that has no headings and so many columns of numbers."""
    if not isinstance(table, Layout) or any(column.name for column in table.columns):
        return None
    if [column.kind for column in table.columns if column.kind] != ["number"] * width:
        return None
    try:
        rows = [[cell for cell in row if cell.strip()] for row in table.sample[:10]]
        return np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows])
    except ValueError:
        return None


def _without_headings(table: Table) -> Choice | None:
    """Three columns, of which the first or the last is in even steps of log frequency."""
    if (rows := _bare(table, 3)) is None or len(rows) < 4:
        return None
    columns = [column for column in table.columns if column.kind]
    for order in ([0, 1, 2], [2, 0, 1]):
        if rows[:, order[0]].min() > 0:
            steps = np.diff(np.log(rows[:, order[0]]))
            usual = np.median(steps)
            if abs(usual) > 0.02 and np.mean(np.abs(steps / usual - 1) < 0.35) > 0.6:
                return {role: columns[n] for role, n in zip(_PARTS, order, strict=True)}
    return None


def read_ocv(source: Path | Reader) -> list[tuple[float, float]]:
    """Open-circuit voltage against state of charge, which rises from about 0 to about 1."""
    reader = Reader.of(source)

    def choose(table: Table) -> Choice:
        if not reader.columns and _bare(table, 2) is not None:
            return dict(zip(("soc", "voltage"), (c for c in table.columns if c.kind), strict=True))
        if not reader.candidates(table, "soc") or not reader.candidates(table, "voltage"):
            raise ValueError("an OCV table needs the headings 'SOC (%)' and 'OCV (V)'")
        return {role: reader.column(table, role) for role in ("soc", "voltage")}

    values = reader.read(*reader.find(choose))
    soc, voltage = values["soc"], values["voltage"]
    if not reader.chosen["soc"].symbol and soc.max() > 1.5:
        soc /= 100
        reader.notes.append("The state of charge names no unit, and was taken as per cent.")
    if soc.min() < -0.1 or soc.max() > 1.1 or np.ptp(soc) < 0.05:
        raise reader.error("the state of charge must run over much of 0 to 100 %, and no further")
    if not reader.chosen["voltage"].symbol and voltage.min() > 1000:
        raise reader.error(
            "the voltage names no unit, and is too high for volts. Head it 'OCV (mV)'"
        )
    # Charge and discharge branches at one state of charge are averaged.
    levels, group = np.unique(soc, return_inverse=True)
    volts = np.bincount(group, voltage) / np.bincount(group)
    if volts[-1] <= volts[0]:
        raise reader.error(
            "the voltage must rise with the state of charge. Is that column the DOD?"
        )
    return list(zip(levels.tolist(), volts.tolist(), strict=True))
