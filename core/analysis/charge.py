"""Finding the CC-CV charges in a log of voltage and current."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_IDLE = 0.001  # of the log's peak charging current: less is a rest
_PAUSE = 10.0  # seconds: no shorter break ends a charge
_FLAT = 0.001  # of the voltage: half the width of a constant-voltage plateau
_TAPER = 0.95  # the current must fall below this share for a plateau to be CV
_HELD = 0.98  # of the CC current: less, for good, is the end of CC


@dataclass(frozen=True)
class Charge:
    """One CC-CV charge. Of several CC steps, the one that leads into CV is described."""

    start: float  # on the log's clock; the other times count from here
    cc_current: float
    cv_voltage: float
    handover_time: float
    duration: float  # to the end of CV; a float stage is not part of the charge
    end_current: float
    charge_ah: float
    since_discharge_ah: float  # with earlier steps that a rest cut off from this one
    peak_voltage: float
    whole: bool  # false if the log starts or stops while it is charging
    cc: slice  # the samples of each phase
    cv: slice


def find_charges(time: np.ndarray, voltage: np.ndarray, current: np.ndarray) -> list[Charge]:
    """Every charge that holds a current, then holds a voltage while the current tapers.

    Time must not run backwards, and charging current is positive. The voltage may reach the CV
    level from below or step down to it. A discharge or a rest ends a charge; a pause does not.
    """
    time, voltage, current = (np.asarray(each, dtype=float) for each in (time, voltage, current))
    if not np.any(current > 0):
        return []
    charging = current > _IDLE * np.quantile(current[current > 0], 0.999)
    passed = np.append(0.0, np.cumsum(np.diff(time) * (current[1:] + current[:-1]) / 7200))
    charges = []
    earlier, last = 0.0, 0
    for first, stop in _stretches(time, voltage, current, charging, passed):
        # Noise in a rest is no discharge.
        kept = passed[last] - passed[first] <= 0.02 * earlier
        earlier, last = earlier if kept else 0.0, stop - 1
        rows = first + np.flatnonzero(charging[first:stop])
        log = time[rows], voltage[rows], current[rows]
        smooth = filter(None, (_phases(*log, *flat) for flat in _plateaus(*log)))
        if phases := next(smooth, None) or _sparse_phases(*log):
            start, step, handover, end = (int(rows[index]) for index in phases)
            cc, cv = rows[phases[1] : phases[2] + 1], rows[phases[2] : phases[3] + 1]
            if voltage[handover] > voltage[end] * (1 + 4 * _FLAT):  # it has to settle from above
                cv = cv[len(cv) * 2 // 3 :]
            charge = Charge(
                start=float(time[start]),
                cc_current=_typical(time[cc], current[cc]),
                cv_voltage=_typical(time[cv], voltage[cv]),
                handover_time=float(time[handover] - time[start]),
                duration=float(time[end] - time[start]),
                end_current=float(current[end]),
                charge_ah=float(passed[end] - passed[start]),
                since_discharge_ah=float(earlier + passed[end] - passed[first]),
                peak_voltage=float(voltage[start : end + 1].max()),
                whole=start > 0 and end < len(time) - 1,
                cc=slice(step, handover + 1),
                cv=slice(handover + 1, end + 1),
            )
            charges.append(charge)
        earlier += passed[last] - passed[first]
    return charges


def _stretches(
    time: np.ndarray,
    voltage: np.ndarray,
    current: np.ndarray,
    charging: np.ndarray,
    passed: np.ndarray,
) -> Iterator[tuple[int, int]]:
    """The first sample of each stretch of charging and the one after it, with pauses bridged."""
    changes = np.flatnonzero(np.diff(charging, prepend=False, append=False))
    (first, stop), *others = changes.reshape(-1, 2).tolist()
    for resume, next_stop in others:
        last = stop - 1
        shorter = min(time[last] - time[first], time[next_stop - 1] - time[resume])
        brief = time[resume] - time[last] <= max(_PAUSE, shorter / 4)
        discharged = passed[last] - passed[resume] > 0.02 * abs(passed[last] - passed[first])
        afresh = voltage[resume] < 0.98 * voltage[last] and current[resume] > 2 * current[last]
        if not brief or discharged or afresh:
            yield first, stop
            first = resume
        stop = next_stop
    yield first, stop


def _phases(
    time: np.ndarray, voltage: np.ndarray, current: np.ndarray, flat: int, end: int
) -> tuple[int, int, int, int] | None:
    """The samples at which the charge starts, its last CC step starts and ends, and CV ends."""
    start = int(np.argmax(current > 0.02 * current[flat]))  # a sensor's offset is no charge
    if not (step := _last_step(time[start : flat + 1], current[start : flat + 1])):
        return None
    began, steady = (int(index) for index in np.searchsorted(time, step))
    held = _typical(time[began : steady + 1], current[began : steady + 1])
    smooth = _median_filter(current[: end + 1], 3)
    # A sagging CC current is followed to its own knee.
    knee = min(held, float(np.median(current[steady - (steady - began) // 20 : steady + 1])))
    handover = began + int(np.flatnonzero(smooth[began:] >= _HELD * knee).max(initial=0))
    level = _typical(time[flat : end + 1], voltage[flat : end + 1])
    handover = max(handover, began + int(np.argmax(voltage[began:] >= level * (1 - _FLAT))))
    # After the cut-off, the voltage may stay on the plateau while a sensor's offset flows.
    later = np.maximum.accumulate(current[handover : end + 1][::-1])[::-1]
    cut = np.flatnonzero((later[1:] < 0.4 * later[:-1]) & (later[1:] < 0.02 * held))
    end = handover + int(cut[0]) if len(cut) else end
    if end - handover < 2 or handover - began < 2 or voltage[handover] < 0.98 * voltage[began]:
        return None
    tapered = current[end] < min(_TAPER * held, np.quantile(current[began:handover], 0.02))
    return (start, began, handover, end) if tapered else None


def _sparse_phases(
    time: np.ndarray, voltage: np.ndarray, current: np.ndarray
) -> tuple[int, int, int, int] | None:
    """As `_phases`, sample by sample, where a phase has too few samples to be smoothed."""
    for level in (voltage.max(), voltage[-1]):
        band = 2 * _FLAT * abs(level)
        runs = np.flatnonzero(np.diff(np.abs(voltage - level) <= band, prepend=False, append=False))
        if not len(runs) or not runs[-2]:
            continue
        flat, stop = runs[-2:].tolist()
        held = current[flat - 1]
        steady = np.abs(current[:stop] - held) <= (1 - _HELD) * held
        began = int(np.flatnonzero(~steady[:flat]).max(initial=-1)) + 1
        knee = int(np.flatnonzero(steady)[-1])
        taper = current[knee + 1 : stop]
        taper = taper[: np.argmin(np.append(taper > 0.01 * held, False))]  # less is an offset
        if not len(taper) or knee == began or level - voltage[began] < 4 * band:
            continue
        end = knee + len(taper)
        # A second, lower CC step does not go on falling; a row caught at the cut-off comes at once.
        falls = taper[-1] < _TAPER * taper[0] if len(taper) > 1 else taper[0] > 0.02 * held
        lasts = time[end] - time[knee] >= _PAUSE
        if falls and lasts and taper[-1] < 0.8 * held and np.all(np.diff(taper) < 0.02 * held):
            return int(np.argmax(current > 0.02 * held)), began, max(knee, flat), end
    return None


def _plateaus(
    time: np.ndarray, voltage: np.ndarray, current: np.ndarray
) -> Iterator[tuple[int, int]]:
    """The ends of each stretch of flat voltage and tapering current: highest, then latest."""
    if len(time) < 6 or time[-1] - time[0] < _PAUSE:
        return
    # Bins even in time and in samples, as cyclers log densely where things change.
    by_time = np.searchsorted(time, np.linspace(time[0], time[-1], 500))
    edges = np.union1d(by_time, np.linspace(0, len(time), 500).astype(int))
    volts, amps = (
        _median_filter(np.add.reduceat(each, edges[:-1]) / np.diff(edges), 5)
        for each in (voltage, current)
    )
    steps = np.abs(np.diff(voltage))
    noise = float(np.median(np.abs(np.diff(voltage, 2))))
    resolution = min(float(steps[steps > 0].min(initial=np.inf)), 0.003 * abs(volts.max()))
    band = max(2 * _FLAT * abs(volts.max()), 2 * noise, 1.01 * resolution)
    found: list[tuple[float, float, int, int]] = []
    for first, last in _flat_runs(volts.tolist(), band):
        tail = amps[first : last + 1]
        high, low = tail.max(), tail[-1]
        seconds = time[edges[last + 1] - 1] - time[edges[first]]
        gradual = np.any((tail < high - 0.1 * (high - low)) & (tail > low + 0.1 * (high - low)))
        # The falling half of an injected sine is flat enough, but its current comes back.
        final = amps[last:].max() < high
        # So is a slice of a ramp down to CV, but it slides on, unbroken, into the plateau found.
        early, late = np.array_split(volts[first : last + 1], 2)
        onward = np.abs(np.diff(volts[last : found[-1][2] + 1])).max() if found else np.inf
        if onward < 3 * band and np.median(early) - np.median(late) > band / 6:
            continue
        # The top of that ramp has no slope, but the current falls for only a moment within it.
        falling = time[edges[last + 1] - 1] - time[edges[first + np.argmax(tail < _HELD * high)]]
        if found and falling < 0.02 * (time[edges[first]] - time[0]):
            continue
        if low < _TAPER * high and gradual and final and seconds > 0.002 * (time[-1] - time[0]):
            found.append((seconds * (high - low), np.median(volts[first : last + 1]), first, last))
    found = [each for each in found if each[0] >= 0.02 * max(found)[0]]
    top = max((each[1] for each in found), default=0.0) - band
    for _, level, first, last in sorted(found, key=lambda each: -min(each[1], top)):
        # The plateau ends inside a bin, or in the next one.
        near = np.abs(voltage[edges[first] : edges[min(last + 2, len(edges) - 1)]] - level) <= band
        yield int(edges[first]), int(edges[first] + np.flatnonzero(near).max(initial=0))


def _flat_runs(values: list[float], band: float) -> Iterator[tuple[int, int]]:
    """Stretches of three or more values that stay within `band`, latest first."""
    last = len(values) - 1
    low = high = values[last]
    for index in range(last, -2, -1):
        low, high = min(low, values[index]), max(high, values[index])
        if index < 0 or high - low > band:
            if last - index >= 3:
                yield index + 1, last
            last, low, high = index, values[index], values[index]


def _last_step(time: np.ndarray, current: np.ndarray) -> tuple[float, float] | None:
    """When the last stretch of steady current begins and ends."""
    if time[-1] <= time[0]:
        return None
    passed = np.append(0.0, np.cumsum(np.diff(time) * (current[1:] + current[:-1]) / 2))
    for bins in (200, 20):  # the wide bins average out an injection that never stops
        edges = np.linspace(time[0], time[-1], bins + 1)
        means = _median_filter(np.diff(np.interp(edges, time, passed)), 3)
        # Steady is very flat for a short while, or fairly flat for longer.
        last = max(_last_steady(means, 5, 0.005), _last_steady(means, 14, 0.03))
        if last > 0:
            jumps = np.abs(means[2 : last - 1] - means[: last - 3]) > 0.07 * means[last - 2]
            return edges[np.flatnonzero(jumps).max(initial=-2) + 2], edges[last]
    return None


def _last_steady(values: np.ndarray, width: int, share: float) -> int:
    windows = sliding_window_view(values, width)
    steady = np.flatnonzero(np.ptp(windows, axis=1) <= share * windows.mean(axis=1))
    return int(steady[-1]) + width - 1 if len(steady) else 0


def _median_filter(values: np.ndarray, width: int) -> np.ndarray:
    return np.median(sliding_window_view(np.pad(values, width // 2, "edge"), width), axis=1)


def _typical(time: np.ndarray, values: np.ndarray) -> float:
    """The median over time, so that densely logged moments count for no more than others."""
    weights = np.gradient(time) if len(time) > 1 else np.ones(1)
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])
