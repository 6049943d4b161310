from contextlib import ExitStack

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cellrig import products
from cellrig.errors import InputError
from cellrig.simulator.buses.can import CanBus
from cellrig.simulator.cells import Cell
from cellrig.simulator.equipment import Equipment
from cellrig.simulator.stand import Build, Stand
from cellrig.simulator.world import World
from cellrig.test_suites.impedance_scanner.virtual.blocks import Admittance
from cellrig.test_suites.impedance_scanner.virtual.circuit import Node


def test_the_current_is_what_an_ode_solver_finds_for_the_same_voltage():
    # The inductance rings with the first pair, so the poles are complex.
    ohms, farads, henries, series = np.array([0.05, 0.02]), np.array([0.02, 1.0]), 2e-5, 0.01
    cell = Cell([(0, 12), (1, 12)], 40, series, list(zip(ohms, farads, strict=True)), henries)
    world = World(1)
    stand = Stand(
        world,
        Equipment.idle(world),
        Build(products.installed()["impedance_scanner"], "A"),
        ExitStack(),
    )
    node = Node(stand, CanBus(world), 1, "A", {"crossover_distortion": 0.2})
    node.connect(Admittance(cell), 0.0)

    def slopes(time, state):
        across = node.terminals(time) - 12 - series * state[0] - state[1:].sum()
        return [across / henries, *((state[0] - state[1:] / ohms) / farads)]

    state = np.zeros(3)
    first = {"offset": 48_000, "relay": 1, "amplitude": 3000, "frequency": 200_000_000}
    for outputs in (first, {"frequency": 70_000_000}, {"amplitude": 0}):
        for name, value in outputs.items():
            node.board.write(name, value)
        times = world.time + np.linspace(0, 0.017, 50)
        solved = solve_ivp(slopes, times[[0, -1]], state, t_eval=times, rtol=1e-8, atol=1e-10).y
        assert np.abs(solved[0]).max() > 0.1
        np.testing.assert_allclose(node.current(times), solved[0], atol=1e-5)
        state = solved[:, -1]
        world.sleep(0.017)


OTHER_RATINGS = """
extends = "impedance_scanner"
links.can.node = 3
[ratings]
nodes = 5
highest_frequency = "2 kHz"
lowest_frequency = "2 Hz"
points = 16
cycles_high = 6
max_amplitude = "20 mV"
max_current = "2 A"
min_voltage = "5.2 V"
max_voltage = "7.1 V"
averaging_time = "0.4 s"
baseline_sweeps = 4
alarm_change = "30 %"
"""


def run_unit(run, tmp_path, text, **options):
    (path := tmp_path / "scanner.toml").write_text(text, "utf-8")
    return run("impedance_scanner", units=[path], **options)


@pytest.mark.long
def test_a_scanner_with_other_ratings_passes(run, tmp_path):
    record = run_unit(run, tmp_path, OTHER_RATINGS)
    assert record.verdict == "pass", record.reason
    assert any("place the alarm on a rise only between" in each for each in record.warnings)


def test_it_fails_for_a_defect(run, tmp_path):
    options = {"defects": ["wrong_shunt"], "pytest_args": ["-k", "short_scan"]}
    assert run_unit(run, tmp_path, OTHER_RATINGS, **options).verdict == "fail"


def test_all_that_cannot_be_simulated_is_named(run, tmp_path):
    text = OTHER_RATINGS.replace('"2 kHz"', '"20 kHz"').replace('"7.1 V"', '"58 V"')
    with pytest.raises(InputError, match=r"(?s)highest_frequency.*max_voltage"):
        run_unit(run, tmp_path, text)
