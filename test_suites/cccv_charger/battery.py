"""The battery on a charger's output: the emulator, its contactor and its temperature sensor."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellrig.analysis.cell import Thevenin
from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import RigError
from cellrig.quantity import show
from cellrig.rigs.loop import BatteryLoop
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, within

from .product import ChargerRatings
from .stand import ChargerStand

ROOM_TEMPERATURE = 25.0
SETTLING = 0.2  # seconds, for the emulator and the charger's output capacitor
PLOT_POINTS = 2500
MAX_ERROR = 0.02  # of the voltage: more than this between emulator and DAQ is a wiring fault


@dataclass(frozen=True)
class Signal:
    """The voltage or the current at the charger's output, as the DAQ recorded it."""

    capture: Capture
    name: str

    @property
    def time(self) -> np.ndarray:
        return self.capture.time(self.name)

    @property
    def samples(self) -> np.ndarray:
        return self.capture[self.name]

    def between(self, start: float, end: float = math.inf) -> "Signal":
        return Signal(self.capture.between(start, end), self.name)

    def mean(self) -> Reading:
        return self.capture.mean(self.name)

    def highest(self) -> Reading:
        return self._sample(self.samples.max())

    def lowest(self) -> Reading:
        return self._sample(self.samples.min())

    def _sample(self, value: float) -> Reading:
        noise = 3 * self.capture.channels[self.name].noise
        return self.capture.reading(self.name, within(float(value), noise, "noise"))

    def amplitude(self, frequency: float) -> Reading:
        return self.capture.amplitude(self.name, frequency)

    def time_to_fall(self, level: float) -> Reading:
        """When it first falls through `level`. If it never does, the end of the recording."""
        edge = self.capture.edge(self.name, level, rising=False)
        end = within(float(self.time[-1]), 1 / self.capture.rate, "sample period")
        return end if edge is None else edge

    def plot(self) -> dict[str, Any]:
        """The arguments of `measure.trace` that draw it."""
        unit = self.capture.channels[self.name].wiring.unit
        label, every = "Voltage" if unit == "V" else "Current", len(self.time) // PLOT_POINTS + 1
        curve = self.time[::every] - self.time[0], self.samples[::every]
        return {label: curve, "unit": unit, "label": label, "x_label": "Time", "x_unit": "s"}


class Battery:
    """Connect it as a fixed `source` for a quick check, or as a model `in_the_loop`."""

    loop: BatteryLoop  # once a model is connected

    def __init__(self, rig: Rig, ratings: ChargerRatings) -> None:
        self.stand = rig.settings("cccv_charger", ChargerStand)
        self._rig, self._ratings = rig, ratings
        self._emulator, self._daq = rig.instrument("emulator"), rig.instrument("daq")
        self._inputs = self._narrowest_amplifiers()
        self._voltage_error = self._current_error = 0.0  # of the emulator

    def _narrowest_amplifiers(self) -> tuple[str, str]:
        volts, amps = self._ratings.max_output_voltage, self._ratings.battery.max_current
        for pair in sorted(self.stand.amplifiers, key=lambda pair: pair.max_voltage):
            if volts <= pair.max_voltage and amps <= pair.max_current:
                return pair.voltage, pair.current
        raise RigError(
            f"{self._rig.path.name}: stands.cccv_charger.amplifiers: no pair reaches "
            f"{show(volts, 'V')} and {show(amps, 'A')}. Add one."
        )

    def model(self, soc: float, resistance: float | None = None, health: float = 1.0) -> Thevenin:
        """The rated battery, or one with another Ri + Rct a block or a share of its capacity."""
        block = self._ratings.battery
        factor = block.blocks * (resistance / (block.ri + block.rct) if resistance else 1.0)
        return Thevenin(
            [(share, volts * block.blocks) for share, volts in block.ocv],
            block.capacity * block.capacity_scale * health,
            block.ri * factor,
            [(block.rct * factor, block.time_constant)],
            soc,
        )

    def source(self, voltage: float, resistance: float) -> None:
        """Connect a fixed voltage behind a resistance. The charger must not be running."""
        rig, sink = self._rig, self._ratings.battery.max_current
        self.set_temperature(ROOM_TEMPERATURE)
        rig.relays.close(self.stand.contactor)  # while it is dead, so that there is no inrush
        self._emulator.source(voltage, self.stand.precharge_current, sink, resistance)
        rig.clock.sleep(SETTLING)
        # An emulator's errors can be several per cent of a lead-acid battery's range of OCV.
        volts, amps = (signal.samples.mean() for signal in self.watch(0.1))
        if abs(volts - voltage) > MAX_ERROR * voltage:
            raise RigError(
                f"The emulator is at {show(voltage, 'V')}, but the DAQ sees {show(volts, 'V')}. "
                f"Check the contactor '{self.stand.contactor}' and the input '{self._inputs[0]}'."
            )
        self._voltage_error = float(volts - amps * resistance) - voltage
        self._current_error = self._emulator.measure()[1] + float(amps)
        self.set_voltage(voltage)

    def in_the_loop(self, model: Thevenin) -> BatteryLoop:
        """Connect a model. It lives only while its loop runs."""
        self.source(model.emf(), model.resistance)
        stand = self.stand
        self.loop = BatteryLoop(self, self._rig.clock, model, stand.loop_rate, stand.max_overrun)
        return self.loop

    @property
    def notes(self) -> dict[str, float]:
        """How the battery was emulated, for the record."""
        return {"Capacity scale": self._ratings.battery.capacity_scale} | self.loop.notes

    def measure(self) -> tuple[float, float]:
        """The emulator's own readings, with its current zeroed against the DAQ."""
        volts, amps = self._emulator.measure()
        return volts, amps - self._current_error

    def set_voltage(self, voltage: float) -> None:
        self._emulator.set_voltage(voltage - self._voltage_error)

    def emulated(self, ohms: float) -> Reading | float:
        """A resistance of the model, with the uncertainty of its emulation."""
        return ohms * within(1.0, self.stand.impedance_tolerance, "emulated impedance")

    def set_temperature(self, celsius: float) -> None:
        self._daq.hold(self.stand.temperature, celsius)

    def disconnect(self) -> None:
        self._rig.relays.open(self.stand.contactor)

    def watch(self, seconds: float) -> tuple[Signal, Signal]:
        """The charger's voltage and current for a short while."""
        return self._signals(self._daq.capture(self._inputs, seconds, 1000.0))

    @contextmanager
    def recording(self, at_most: float, rate: float) -> Iterator[tuple[Signal, Signal]]:
        """The charger's voltage and current while a block runs. They fill when it ends."""
        with self._daq.recording(self._inputs, at_most, rate, wait=False) as capture:
            yield self._signals(capture)

    def _signals(self, capture: Capture) -> tuple[Signal, Signal]:
        return Signal(capture, self._inputs[0]), Signal(capture, self._inputs[1])
