"""The circuit solver, against Ohm's and Kirchhoff's laws."""

import math

import numpy as np
import pytest

from cellrig.simulator.network import GROUND, Law, Network


def network():
    return Network(pytest.fail)


def test_a_supply_folds_back_into_a_divider():
    circuit, limit = network(), [2.0]
    supply = circuit.add("top", GROUND, lambda _: Law(12.0, 0.0, 0.0, limit[0]))
    circuit.add("top", "middle", lambda _: Law(0.0, 8.0))
    circuit.add("middle", GROUND, lambda _: Law(0.0, 4.0))
    assert (circuit.voltage("middle"), supply.current) == pytest.approx((4.0, 1.0), rel=1e-4)
    limit[0] = 0.25
    circuit.changed()
    assert (circuit.voltage("top"), supply.current) == pytest.approx((3.0, 0.25), rel=1e-4)
    assert circuit.impedance("middle", GROUND, 1000) == pytest.approx(4.0)


@pytest.mark.parametrize("seed", range(60))
def test_any_circuit_obeys_kirchhoff_from_any_state(seed):
    draw, circuit = np.random.default_rng(seed), network()
    nodes = [GROUND, *map(str, range(draw.integers(1, 12)))]

    def law():
        volts, ohms, amps = (
            draw.uniform(0, 60),
            10 ** draw.uniform(-4, 6),
            10 ** draw.uniform(-5, 1),
        )
        kinds = [
            None,
            Law(0, ohms),
            Law(volts, 0, 0, amps),
            Law(volts, 0, -amps, amps),
            Law(0, 0, -amps, 0),
            Law(0.6, 0.01, -math.inf, 0),
        ]
        return kinds[draw.integers(len(kinds))]

    laws = [None] * int(draw.integers(2, 25))
    for n in range(len(laws)):
        circuit.add(*map(str, draw.choice(nodes, 2, replace=False)), lambda _, n=n: laws[n])
    for _ in range(4):
        laws[:] = [law() for _ in laws]
        circuit.changed()
        circuit.solve()
        for node in range(1, len(circuit.nodes)):
            arriving = sum(
                b.current * ((b.plus == node) - (b.minus == node)) for b in circuit.branches
            )
            assert arriving == pytest.approx(0, abs=5e-6)
