import numpy as np
import pytest
from pytest import approx

from cellrig.analysis.spread import spread


def test_a_failed_scan_is_a_glitch_of_every_cell():
    cells = np.repeat([[3.70], [3.71], [3.72], [3.73]], 20, axis=1)
    cells[:, 9] = 0.01, 0.0, 60.0, 0.02
    found = spread(np.arange(20.0), cells)
    assert found.spread == approx(0.03)
    assert [(each.time, each.cell) for each in found.glitches] == [(9, n) for n in (1, 2, 3, 4)]


def pack(weak, others=0.0):
    """Four cells with a millivolt of noise. The last strays by `weak`, and all move by `others`."""
    cells = 3.2 + np.random.default_rng(0).integers(0, 2, (4, len(weak))) / 1e3 + np.array(others)
    cells[3] += weak
    return spread(np.arange(len(weak), dtype=float), cells)


FLAT = [0.0] * 20


@pytest.mark.parametrize(
    ("weak", "others"),
    [
        ([*FLAT, -0.1, -0.2, -0.35, -0.5, -0.1, *FLAT], 0),  # it runs empty, and the load stops
        ([*FLAT, -0.5, -0.2, -0.1, -0.05, *FLAT], 0),  # it collapses at once, and recovers slowly
        ([*FLAT, -0.5], 0),  # the log stops at the cut-off
        ([*FLAT, -0.5, *FLAT], [*FLAT, -0.02, *FLAT]),  # a pulse finds a bad weld
        ([*FLAT, -0.5, *FLAT], [*FLAT, 0, *[0.05] * 20]),  # the BMS trips on it
        ([*FLAT, 0.1, 0.25, 0.5, 0.1, *FLAT], 0),  # it runs full
    ],
)
def test_a_true_extreme_is_kept(weak, others):
    found = pack(weak, others)
    assert (found.spread.max(), found.glitches) == (approx(0.5, abs=0.002), [])


@pytest.mark.parametrize("jump", [[0.04], [-0.5], [-0.5, -0.4], [-3.2]])
def test_a_jump_from_nowhere_is_a_glitch(jump):
    found = pack([*FLAT, *jump, *FLAT])
    assert found.spread.max() < 0.002
    assert [(each.time, each.samples) for each in found.glitches] == [(20, len(jump))]
