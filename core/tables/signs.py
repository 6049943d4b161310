"""Which way a log's current flows."""

import re
from itertools import pairwise

import numpy as np

from cellrig.tables.reader import Reader, Values

_DISCHARGE = re.compile(r"(?i)^d$|dis[-_ ]?ch|dch|dsg|entlad|^ela$|décharg|放电|放電|방전")
_SWING = 0.08  # of the voltage: more than it ever moves against a steady current
_STEPS = "as the voltage steps with it"
_UNSIGNED = (
    "cannot tell which sign of current charges. Add --sign keep if it is positive,"
    " or --sign flip if it is negative"
)


def make_charging_positive(reader: Reader, values: Values, voltage: np.ndarray) -> None:
    """Raises ValueError if the file does not show which way the current flows."""
    current = values["current"]
    if (column := reader.chosen["current"]).symbol and column.unit != "A":
        raise reader.error(f"the current, '{column.label}', is not in amperes")
    flip, why = reader.flip, "as --sign says"
    if flip is None:
        flip, why = _by_state(reader, values)
    if flip is None and _by_stretches(voltage, current):
        reader.warnings.append(
            "The current has no sign, though the voltage both rises and falls under it. It was"
            " taken as discharge wherever the voltage falls."
        )
    if flip is None:
        flip, why = _by_voltage(voltage, current)
    if flip is None:
        raise ValueError(_UNSIGNED)
    if reader.flip is not None and _by_voltage(voltage, current) == (not flip, _STEPS):
        reader.warnings.append("With this --sign, a charging current steps the voltage down.")
    if flip:
        current *= -1
    reader.notes.append(
        f"Charging current is {'negative' if flip else 'positive'} in the file, {why}."
    )


def _by_state(reader: Reader, values: Values) -> tuple[bool | None, str]:
    """Whether charging is negative, and why. A current with no sign is given the states'."""
    states = reader.labels.get("state", [])
    if not (discharging := [n for n, state in enumerate(states) if _DISCHARGE.search(state)]):
        return None, ""
    current, label = values["current"], reader.chosen["state"].label
    out = np.isin(values["state"], discharging)
    during, otherwise, total = current[out].sum(), current[~out].sum(), np.abs(current).sum()
    # At rest, a sensor's offset may have either sign.
    if current.min() >= 0 or (min(during, otherwise) > 0 and during + otherwise > 0.98 * total):
        current[out] *= -1
        during = -during
        reader.notes.append(f"The current has no sign; it took one from '{label}'.")
    # In a thinned log the voltage moves further between rows than it steps with the current.
    if during * otherwise < 0 and abs(during - otherwise) > 0.9 * total:
        return bool(during > 0), f"as '{label}' says"
    return None, ""


def _by_stretches(voltage: np.ndarray, current: np.ndarray) -> bool:
    """Give a sign to a current that plainly lacks one, step by step. False if it has one."""
    peak = current.max()
    if peak <= 0 or current.min() < -0.002 * peak:
        return False
    flowing = current > 0.005 * peak
    level = np.round(5 * np.log(np.maximum(current, 0.005 * peak)))
    first = np.flatnonzero(np.diff(level, prepend=np.inf))  # of each run of steady current
    last = np.append(first[1:], len(current)) - 1
    moved = (voltage[last] - voltage[first]) * (flowing[first] & (last - first > 3))
    far = np.abs(moved) > _SWING * np.abs(voltage[first])
    if not (np.any(moved[far] > 0) and np.any(moved[far] < 0)):
        return False
    # A step starts wherever the current or the voltage jumps.
    rise, lift = np.diff(current, prepend=0), np.diff(voltage, prepend=voltage[0])
    jumps = (np.abs(rise) > 0.2 * current) | (np.abs(lift) > _SWING / 4 * np.abs(voltage))
    edges = np.union1d(np.flatnonzero(jumps & flowing), [0, len(current)]).tolist()
    sign, signs = 1.0, np.ones(len(current))
    for start, stop in pairwise(edges):
        within = slice(*np.searchsorted(first, [start, stop]))
        if len(ways := set(np.sign(moved[within][far[within]]))) > 1:
            raise ValueError(
                "the current seems to have no sign, as the voltage both rises and falls under it."
                " Name a column that says which rows discharge, with --column state=NAME, or add"
                " --sign keep"
            )
        # More current steps the voltage its own way; less steps it back, whichever way it flows.
        onset = np.sign(lift[start]) if rise[start] > -0.02 * current[start] else 0
        signs[start:stop] = sign = next(iter(ways), onset) or sign
    current *= signs
    return True


def _by_voltage(voltage: np.ndarray, current: np.ndarray) -> tuple[bool | None, str]:
    """Whether charging is negative, and why. A battery's voltage steps and rises with it."""
    steps = np.diff(current)
    np.abs(steps, out=steps)
    at = np.flatnonzero(steps > 0.2 * max(current.max(), -current.min()))
    votes = (current[at + 1] - current[at]) * (voltage[at + 1] - voltage[at])
    if not np.any(votes):
        every = len(current) // 1000 + 1
        trend = float(current[::every][1:] @ np.diff(voltage[::every]))
        return trend < 0, "as the voltage rises with it" if trend else "by default"
    # A drop in a sense lead can step the reading the wrong way, but cannot turn its drift.
    ends = np.linspace(0, len(current) - 1, 51).astype(int)
    steady = np.diff(np.searchsorted(at, ends)) == 0
    drift = (current[ends[1:]] * np.diff(voltage[ends]))[steady]
    felt = np.abs(drift).sum() > np.abs(votes).mean()  # a relaxation is smaller than its step
    against = felt and drift.sum() * np.sign(votes.sum()) < -0.4 * np.abs(drift).sum()
    if against or abs(votes.sum()) < 0.2 * np.abs(votes).sum():
        return None, ""
    return bool(votes.sum() < 0), _STEPS
