"""A DC circuit of sources, sinks, resistors and diodes, solved whenever something changes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

GROUND = "ground"
LEAST_OHMS = 1e-4  # of any source or lead
# Each node leaks to ground, which settles one that floats: by LEAKAGE siemens, and by a share of
# its branches' conductance that is just enough to survive rounding.
LEAKAGE, LEAKING_SHARE = 1e-12, 1e-13
OPEN = 1e8  # ohms, beyond which there is only that leakage


class Law(NamedTuple):
    """The current out of a branch's plus end is (emf - voltage) / ohms, held to low..high."""

    emf: float
    ohms: float
    low: float = -math.inf
    high: float = math.inf


@dataclass(eq=False)
class Branch:
    plus: int
    minus: int
    # None while it is open. A law that depends on the solution is told when there is none yet.
    law: Callable[[bool], Law | None]
    impedance: Callable[[float], complex] | None = None  # by default, its law's ohms
    closed: bool = False
    voltage: float = 0.0
    current: float = 0.0


class Network:
    def __init__(self, on_doubt: Callable[[str], None]) -> None:
        self.nodes = {GROUND: 0}
        self.branches: list[Branch] = []
        self._on_doubt = on_doubt
        self._volts = np.zeros(1)
        self._solved = False

    def node(self, name: str) -> int:
        self._solved = self._solved and name in self.nodes
        return self.nodes.setdefault(name, len(self.nodes))

    def add(self, plus: str, minus: str, law: Callable[[bool], Law | None]) -> Branch:
        self.branches.append(branch := Branch(self.node(plus), self.node(minus), law))
        self.changed()
        return branch

    def changed(self) -> None:
        self._solved = False

    def voltage(self, plus: str, minus: str = GROUND) -> float:
        self.solve()
        return float(self._volts[self.nodes[plus]] - self._volts[self.nodes[minus]])

    def solve(self) -> None:
        if self._solved:
            return
        self._solved = True
        before: list[Law | None] = []
        for attempt in range(100):
            laws = [branch.law(attempt == 0) for branch in self.branches]
            if attempt and all(map(_alike, laws, before)):
                return
            self._settle(before := laws)
        self._on_doubt("the circuit of [wiring] has no steady state")

    def _settle(self, laws: list[Law | None]) -> None:
        live = [(each, law) for each, law in zip(self.branches, laws, strict=True) if law]
        ends = np.zeros((len(live), len(self.nodes)))
        for row, (branch, _) in zip(ends, live, strict=True):
            row[branch.plus] += 1
            row[branch.minus] -= 1
        volts = np.zeros(len(self.nodes))
        volts[: len(self._volts)] = self._volts
        emf, ohms, low, high = np.array([law for _, law in live]).reshape(-1, 4).T
        ohms = np.maximum(ohms, LEAST_OHMS)
        volts[1:], left = _minimise(ends[:, 1:], volts[1:], emf, ohms, low, high)
        if not left < 1e-6:
            self._on_doubt("the circuit of [wiring] could not be solved")
        self._volts = volts
        for branch in self.branches:
            branch.voltage = float(volts[branch.plus] - volts[branch.minus])
            branch.closed, branch.current = False, 0.0
        currents = np.clip((emf - ends @ volts) / ohms, low, high).tolist()
        for (branch, _), amps in zip(live, currents, strict=True):
            branch.closed, branch.current = True, amps

    def impedance(self, plus: str, minus: str, frequency: float) -> complex:
        """What a small alternating current meets between two nodes. Infinite if they are open."""
        self.solve()
        matrix = np.eye(len(self.nodes), dtype=complex) * 0.1 / OPEN
        for branch in self.branches:
            law = branch.law(False)
            if law and law.low < branch.current < law.high:  # one at its limit is a current source
                ohms = (
                    branch.impedance(frequency) if branch.impedance else max(law.ohms, LEAST_OHMS)
                )
                ends = np.array([branch.plus, branch.minus])
                np.add.at(matrix, np.ix_(ends, ends), np.array([[1, -1], [-1, 1]]) / ohms)
        drive = np.zeros(len(self.nodes))
        drive[self.nodes[plus]] += 1
        drive[self.nodes[minus]] -= 1
        found = complex(drive[1:] @ np.linalg.solve(matrix[1:, 1:], drive[1:]))
        return found if abs(found) < OPEN else complex(math.inf)


def _alike(now: Law | None, before: Law | None) -> bool:
    if now == before or not (now and before):
        return now == before
    return all(math.isclose(a, b, abs_tol=1e-10) for a, b in zip(now, before, strict=True))


def _minimise(
    ends: np.ndarray,
    volts: np.ndarray,
    emf: np.ndarray,
    ohms: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Node voltages, and the largest current that is left over at a node.

    Every law is monotonic, so the solution is the minimum of a convex function. Newton's method
    with an exact line search reaches it from any start.
    """
    regions, left = np.full(len(emf), 2), 0.0
    leakage = LEAKAGE + LEAKING_SHARE * (1 / ohms) @ np.abs(ends)
    for _ in range(200 + 4 * len(emf)):
        free = (emf - ends @ volts) / ohms
        surplus = np.clip(free, low, high) @ ends - leakage * volts
        left = float(np.abs(surplus).max(initial=0.0))
        before, regions = regions, (free > high) * 1 - (free < low)
        slopes = (ends.T * ((regions == 0) / ohms)) @ ends + np.diag(leakage)
        step = np.linalg.solve(slopes, surplus)
        if not step.any() or (np.array_equal(regions, before) and np.abs(step).max() < 1e-7):
            break
        # Along the step, the surplus is a falling line with a corner where a branch meets a limit.
        across = ends @ step
        with np.errstate(all="ignore"):
            corners = np.concatenate([(free - low) * ohms / across, (free - high) * ohms / across])
        corners = corners[np.isfinite(corners) & (corners > 0) & (corners < 1)]
        shares = np.unique([0.0, 1.0, *corners])
        currents = np.clip(free - np.outer(shares, across / ohms), low, high)
        falling = currents @ across - (volts + np.outer(shares, step)) @ (leakage * step)
        volts = volts + step * (np.interp(0.0, -falling, shares) if falling[0] > 0 else 0.0)
    return volts, left
