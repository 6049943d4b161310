"""How far the cells of a pack lie apart, and which readings are sensing glitches."""

from dataclasses import dataclass

import numpy as np

from cellrig.analysis.numerics import median_of_five

_GLITCH = 0.03  # volts: the least jump that counts, however quiet the channel
_LOAD = 0.005  # volts: the least step of all cells that shows a change of the load


@dataclass(frozen=True)
class Glitch:
    time: float
    cell: int  # counted from 1
    size: float  # volts, with its sign
    samples: int


@dataclass(frozen=True)
class Spread:
    """Glitches are left out of all but their own list."""

    spread: np.ndarray  # highest less lowest cell, at each time
    mean_offset: np.ndarray  # of each cell from the median cell
    worst_offset: np.ndarray
    glitches: list[Glitch]


def spread(time: np.ndarray, cells: np.ndarray) -> Spread:
    """Compare `cells`, one row of volts each.

    A glitch is a jump of one or two samples that returns, and that most other cells do not share.
    One of over half the cells' voltage is a glitch even if they do. A reading that the cell was
    heading for, or that came with a change of the load, is no glitch.
    """
    smooth = np.array([median_of_five(volts) for volts in cells])
    jumps = np.abs(cells - smooth)
    # A load pulse moves every cell, though a weak one moves further.
    shared = 5 * np.partition(jumps, (len(cells) - 1) // 2, axis=0)[(len(cells) - 1) // 2]
    # No load moves them by half, as a failed scan of all the channels does.
    half = abs(float(np.median(smooth[:, :: len(time) // 1000 + 1]))) / 2
    np.minimum(shared, half, out=shared)
    # Step n leads into sample n, and the last two are zero.
    common = np.append(np.median(np.diff(cells, prepend=cells[:, :1]), axis=0), [0, 0])
    load_changes = np.abs(common) > max(_LOAD, 5 * float(np.median(np.abs(common))))
    glitches, mended = [], np.array(cells)
    for index, volts in enumerate(cells):
        steps = np.append(np.diff(volts, prepend=volts[0]), [0, 0])
        noise = float(np.median(np.abs(np.diff(volts))))
        wrong = jumps[index] > np.maximum(shared, max(_GLITCH, 8 * noise))
        runs = np.flatnonzero(np.diff(wrong, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in runs.tolist():
            size = float(volts[first] - smooth[index, first])
            # At an end of the log, nothing shows that it returns.
            explained = first == 0 or stop == len(volts) or load_changes[[first, stop]].any()
            if (explained and abs(size) < half) or _is_trend(steps, first, stop, size, noise):
                continue
            mended[index, first:stop] = smooth[index, first:stop]
            glitches.append(Glitch(float(time[first]), index + 1, size, stop - first))
    offsets = mended - np.median(mended, axis=0)
    worst = offsets[np.arange(len(cells)), np.abs(offsets).argmax(axis=1)]
    return Spread(
        np.ptp(mended, axis=0),
        offsets.mean(axis=1),
        worst,
        sorted(glitches, key=lambda each: each.time),
    )


def _is_trend(steps: np.ndarray, first: int, stop: int, size: float, noise: float) -> bool:
    """Whether the cell was already moving that way, or goes on recovering, as no glitch does."""
    before, into, out, after = steps[[first - 1, first, stop, stop + 1]] * np.sign(size)
    return bool(before > max(into / 5, 4 * noise) or -after > max(-out / 5, 4 * noise))
