"""Passive balancing, as the cell simulator's ammeters see it."""

import pytest

from .marks import THOROUGH
from .ratings import STATES

pytestmark = pytest.mark.feature("balancing")


def test_bleeds_the_high_cell(balancer, pack, measure):
    """Each cell that is high is bled at the rated current, and no other is."""
    for cell in pack.cells.numbers:
        pack.cells.set(cell, balancer.high)
        measure("balancing.current", balancer.currents(cell)[cell], cell=cell)
        others = [each for each in pack.cells.numbers if each != cell]
        measure("balancing.spares_others", not balancer.bleeding(*others, looks=1), cell=cell)
        pack.cells.set(cell, balancer.low)


@THOROUGH
def test_start_level(balancer, pack, measure):
    """The voltage above which each cell is bled, found by search."""
    for cell in pack.cells.numbers:
        measure("balancing.start", balancer.start_level(cell), cell=cell)


@THOROUGH
@pytest.mark.feature("balancing_difference")
def test_least_difference(balancer, measure, ratings):
    """How far above the others a cell must be to be bled, found by search."""
    measure("balancing.difference", balancer.least_difference(ratings.cells))


@THOROUGH
def test_only_when_it_should(balancer, pack, measure, ratings):
    """It balances in the states that its ratings name and in no other, and stops when done."""
    pack.cells.set(1, balancer.high)
    for state in STATES:
        balancer.state(state)
        should = state in ratings.balancing.during
        measure("balancing.when", bool(balancer.bleeding(1)) == should, state=state)
    balancer.state(ratings.balancing.during[0])
    balancer.bleeding(1)
    pack.cells.set(1, balancer.low)
    measure("balancing.when", not balancer.bleeding(), state="balanced")
