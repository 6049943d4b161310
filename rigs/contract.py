"""What the rig relies on in a driver, as tests for a lab to run on its own."""

import inspect
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, ClassVar

import pytest

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import Instrument
from cellrig.rigs import instruments
from cellrig.rigs.locks import Locks
from cellrig.rigs.role import is_source
from cellrig.rigs.spec import RigSpec, load_rig
from cellrig.uncertainty import nominal


class DriverContract:
    """Subclass it in a test file, and say which driver to try and how to switch it on.

    It calls the bare driver, with no watcher or guardian. Connect nothing that could come to harm.
    """

    rig: ClassVar[str]  # a rig file, relative to the test file
    role: ClassVar[str]

    def switch_on(self, driver: Any) -> None:
        """Switch on at a harmless level. A meter needs none."""

    def is_on(self, driver: Any) -> bool:
        """Whether the output is really on. By default, whether it reads a current or a voltage."""
        if self.role == "switch":
            return bool(driver.closed)
        if self.role == "load":
            return abs(nominal(driver.current())) > 0.02
        return abs(nominal(driver.voltage())) > 0.2

    def power_cycle(self) -> None:
        """Switch the instrument off and on again, or make its simulator lose its settings."""
        pytest.skip("Define power_cycle() to try this.")

    @pytest.fixture
    def described(self) -> Iterator[RigSpec]:
        spec, locks = load_rig(Path(inspect.getfile(type(self))).parent / self.rig), Locks()
        locks.take_instrument(spec.instruments[self.role], shared=False, seconds=0)
        yield spec.model_copy(
            update={"instruments": {self.role: spec.instruments[self.role]}, "shared": []}
        )
        locks.release()

    def _opened(self, spec: RigSpec) -> Instrument:
        driver = instruments.build(spec, Context(), Locks())[self.role]
        driver.open()
        return driver

    @pytest.fixture
    def driver(self, described: RigSpec) -> Iterator[Instrument]:
        """It is opened and armed as the rig does it, and left off."""
        try:
            with closing(self._opened(described)) as driver:
                driver.off()
                driver.arm()
                yield driver
        finally:
            with closing(self._opened(described)) as last:
                last.off()

    @pytest.fixture
    def source(self, driver: Instrument) -> Instrument:
        if type(self).switch_on is DriverContract.switch_on:
            assert not is_source(driver), "Define switch_on(), as it has an output."
            pytest.skip("It has no output.")
        self.switch_on(driver)
        assert self.is_on(driver), "switch_on() did not switch it on, or is_on() cannot tell."
        return driver

    def test_it_says_what_it_is(self, driver: Any) -> None:
        assert driver.identity, "Set self.identity in open(). It goes in each run's record."

    def test_check_accepts_an_idle_instrument(self, driver: Any) -> None:
        assert driver.check() is None, "check() reports a fault by raising, not by its result."

    def test_it_can_be_closed_twice_and_opened_again(self, driver: Any) -> None:
        for step in (driver.close, driver.close, driver.open, driver.check):
            step()

    def test_its_readings_are_numbers(self, driver: Any) -> None:
        for name in ("voltage", "current", "temperature", "dc_voltage", "ac_voltage"):
            if self.role != "cell_simulator" and hasattr(driver, name):
                assert math.isfinite(nominal(getattr(driver, name)())), name

    def test_check_leaves_it_on(self, source: Any) -> None:
        for _ in range(5):
            source.check()
        assert self.is_on(source)

    def test_off_switches_it_off_and_can_be_repeated(self, source: Any) -> None:
        for _ in range(2):
            source.off()
            assert not self.is_on(source)

    def test_a_new_object_can_switch_it_off(self, source: Any, described: RigSpec) -> None:
        """This is all that the guardian has after a kill."""
        source.close()
        with closing(self._opened(described)) as guardians:
            guardians.off()
        source.open()
        assert not self.is_on(source), "off() must send its command whatever it remembers."

    def test_check_finds_a_power_cycle(self, source: Any) -> None:
        self.power_cycle()
        with pytest.raises(Exception):  # noqa: B017 - the rig takes any exception as a fault
            source.check()
