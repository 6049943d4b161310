"""Switching a bench off in the rig file's order, going on past whatever fails or is silent."""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial

from cellrig.clock import Clock, WallClock
from cellrig.errors import RigError
from cellrig.quantity import show
from cellrig.rigs.role import Role
from cellrig.rigs.spec import VOLTAGE_FALL, SafeState
from cellrig.uncertainty import nominal

GRACE = 0.25  # seconds for which a step holds up the next
HURRY = 0.25  # after a trip, the last step starts this soon after the first
GIVE_UP = 30.0
UNCONFIRMED = "NOT CONFIRMED SAFE"


def in_safe_order(state: SafeState, roles: Collection[str]) -> list[str]:
    """The steps of the safe state. An instrument that the order leaves out goes first."""
    named = [step for step in state.order if step in roles or step == VOLTAGE_FALL]
    return [role for role in roles if role not in named] + named


class _Step:
    """On the wall clock it runs in a thread, since an instrument may never answer."""

    def __init__(self, name: str, action: Callable[[], None], threaded: bool) -> None:
        self.name, self.problem = name, "It did not answer."
        self.done = threading.Event()
        if threaded:
            threading.Thread(target=self._run, args=[action], daemon=True).start()
        else:
            self._run(action)

    def _run(self, action: Callable[[], None]) -> None:
        try:
            action()
            self.problem = ""
        except Exception as error:
            self.problem = str(error)
        self.done.set()


_Sources = list[tuple[Role, _Step, float]]  # each with how long its switch-off is awaited


def at_once(roles: Mapping[str, Role], method: str, clock: Clock) -> None:
    """Call a method of each driver, side by side on the wall clock. Raises the first failure."""
    actions = [partial(role.own, getattr(role.driver, method)) for role in roles.values()]
    steps = [_Step(method, action, isinstance(clock, WallClock)) for action in actions]
    for step in steps:
        while not step.done.wait(GRACE):
            pass
    for step in steps:
        if step.problem:
            raise RigError(step.problem)


def make_safe(
    state: SafeState,
    roles: Mapping[str, Role],
    clock: Clock,
    switch_off: Callable[[Role], None] = Role.switch_off,
    hurried: bool = False,
) -> list[str]:
    """Gives what is unconfirmed."""
    threaded, steps = isinstance(clock, WallClock), list[_Step]()
    latest = time.monotonic() + HURRY if hurried else math.inf
    sources: _Sources = []
    for name in in_safe_order(state, roles):
        if name == VOLTAGE_FALL:
            steps.append(_Step(name, partial(_await_fall, sources, state, clock), False))
            continue
        role = roles[name]
        wait = state.fall_time if role.live else GRACE
        steps.append(step := _Step(name, partial(switch_off, role), threaded))
        highest = role.driver.spec.envelope.voltage or math.inf
        if name in ("emulator", "supply") and highest > state.safe_voltage:
            sources.append((role, step, wait))
        step.done.wait(max(min(GRACE, latest - time.monotonic()), 0.0))
    deadline = time.monotonic() + GIVE_UP
    for step in steps:
        step.done.wait(max(deadline - time.monotonic(), 0.0))
    return [
        f"{step.name} is {UNCONFIRMED}; check it by hand. {step.problem}"
        for step in steps
        if step.problem
    ]


def _await_fall(sources: _Sources, state: SafeState, clock: Clock) -> None:
    """Opening a relay on a high voltage can weld it, so this step does wait for a slow source."""
    deadline = clock.now() + state.fall_time
    for role, step, wait in sources:
        if not step.done.wait(wait) or step.problem:
            continue
        while (volts := abs(nominal(role.own(role.driver.voltage)))) > state.safe_voltage:
            if clock.now() > deadline:
                raise RigError(f"{role.name} still reads {show(volts, 'V')}.")
            clock.sleep(0.1)
