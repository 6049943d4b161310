"""The charger's board and power stage, between the AC source and the battery emulator."""

import math
from typing import Any

import numpy as np

from cellrig.simulator.board import Adc, Board
from cellrig.simulator.stand import Stand
from cellrig.simulator.world import Net

from ..stand import ChargerStand
from .design import BITS, TEMPERATURE_SPAN, Design

# The ratings of the stand's parts.
AMPLIFIER_SWING = 10.6
CONTACTOR_CURRENT, CONTACTOR_VOLTAGE = 30.0, 600.0

BLEED_TIME = 0.2  # of the output capacitor, in seconds


class Circuit:
    """The power stage turns the mains current that the DAC asks for into DC power.

    It is averaged over the mains cycle, so its voltage and current are steady between events.
    """

    def __init__(self, stand: Stand, design: Design) -> None:
        self._stand, self._design = stand, design
        self._world, self._equipment = stand.world, stand.equipment
        wiring = stand.settings("cccv_charger", ChargerStand)
        self._contactor = stand.relay(wiring.contactor)
        self._sensor = stand.output(wiring.temperature)
        self._volts = self._amps = self._watts = 0.0  # DC, DC and from the mains
        self._rated_supply = stand.build.supply or 0.0
        self._bleeding_since: float | None = None

        parts, defects = stand.build.tolerances(), stand.build.defects
        # What is left of each tolerance after the factory's calibration.
        self._voltage_gain = parts.uniform(0.9992, 1.0008) / (1 + defects.get("cv_high", 0))
        self._current_gain = parts.uniform(0.996, 1.004) / (1 - defects.get("current_low", 0))
        self._current_offset = parts.uniform(-1.5e-4, 1.5e-4) * design.spans.current
        self._sensor_offset = parts.uniform(-0.7, 0.7)
        self._voltage_drift = parts.uniform(-15e-6, 15e-6)
        self._current_drift = parts.uniform(-80e-6, 80e-6)
        self._efficiency = parts.uniform(0.955, 0.97) if design.spans.phases == 3 else 0.87
        lag = math.radians(parts.uniform(1.0, 3.5) + defects.get("poor_power_factor", 0))
        distortion = parts.uniform(0.02, 0.04) if design.spans.phases == 3 else 1.3
        self._power_factor = math.cos(lag) / math.hypot(1, distortion)

        self.board = Board(
            stand.world,
            stand.build.serial,
            adc={
                "voltage": _channel(self._sensed_voltage, design.spans.voltage),
                "current": _channel(self._sensed_current, design.spans.current),
                "mains": _channel(lambda time: self._mains_peak(), design.spans.mains),
                "temperature": _channel(self._sensed_temperature, TEMPERATURE_SPAN),
            },
            outputs=("enable", "drive"),
        )
        self.board.on_output = lambda name: self._solve()
        self._world.watchers.append(self._solve)
        self._equipment.emulator.sense = self._emulator_terminals
        self._equipment.mains.sense = self._mains_load
        for pair in wiring.amplifiers:
            self._amplify(pair.voltage, self.voltage)
            self._amplify(pair.current, self.current)

    def voltage(self, time: Any) -> Any:
        """At the charger's terminals."""
        if self._bleeding_since is None:
            return self._volts
        return self._volts * np.exp((self._bleeding_since - time) / BLEED_TIME)

    def current(self, time: Any) -> float:
        return self._amps

    def _connected(self) -> bool:
        return self._equipment.emulator.on and self._contactor in self._equipment.relays

    def _mains_peak(self) -> float:
        mains = self._equipment.mains
        return math.sqrt(2) * mains.voltage if mains.on else 0.0

    def _solve(self) -> None:
        design, battery, outputs = self._design, self._equipment.emulator, self.board.outputs
        drive = outputs["enable"] * outputs["drive"] / 2**BITS * design.spans.drive
        power = self._efficiency * design.spans.phases / 2 * self._mains_peak() * drive
        now = self._world.time
        if self._connected():
            emf, ohms = battery.voltage, battery.resistance
            volts = (emf + math.sqrt(emf**2 + 4 * ohms * power)) / 2
            amps = power / volts if volts else 0.0
            if amps > battery.sink_limit:
                volts, amps = power / max(battery.sink_limit, 1e-9), battery.sink_limit
            if volts > design.spans.voltage:
                volts = max(design.spans.voltage, emf)
                amps = min(amps, (volts - emf) / max(ohms, 1e-9))
            self._volts, self._amps, self._bleeding_since = volts, amps, None
            if amps > CONTACTOR_CURRENT or volts > CONTACTOR_VOLTAGE:
                self._world.damage.append(f"battery contactor: {amps:.0f} A at {volts:.0f} V")
        elif power:
            self._volts, self._amps, self._bleeding_since = design.spans.voltage, 0.0, None
        elif self._bleeding_since is None:
            self._amps, self._bleeding_since = 0.0, now
        self._watts = self._volts * self._amps / self._efficiency

    def _emulator_terminals(self) -> tuple[float, float]:
        if self._connected():
            return self._volts, -self._amps
        battery = self._equipment.emulator
        return battery.voltage if battery.on else 0.0, 0.0

    def _mains_load(self) -> tuple[tuple[float, float, float], float]:
        share = self._watts / self._design.spans.phases
        others = share if self._design.spans.phases == 3 else 0.0
        return (share, others, others), self._power_factor

    def _sensed_voltage(self, time: Any) -> Any:
        drift = self._stand.drift(self._voltage_drift, 2e-5, self._rated_supply)
        return self.voltage(time) * self._voltage_gain * drift

    def _sensed_current(self, time: Any) -> float:
        drift = self._stand.drift(self._current_drift, 1e-4, self._rated_supply)
        return self._amps * self._current_gain * drift + self._current_offset

    def _sensed_temperature(self, time: Any) -> Any:
        sensor, kelvin_per_volt = self._sensor
        return sensor(time) * kelvin_per_volt + self._sensor_offset

    def _amplify(self, name: str, net: Net) -> None:
        """An isolation amplifier of the bench. Its input survives what its output cannot show."""
        if pin := self._stand.wiring.inputs.get(name):
            errors = self._world.noise("charger amplifier", pin.number).uniform(-1, 1, 2).tolist()
            gain, offset = 1 + pin.tolerance * errors[0], pin.offset * errors[1]
            most = AMPLIFIER_SWING / abs(pin.gain)

            def amplified(time: Any) -> Any:
                level = (net(time) + offset) * gain
                steady = isinstance(level, float)  # NumPy is slow to clip one number
                return min(max(level, -most), most) if steady else np.clip(level, -most, most)

            self._stand.feed(name, amplified)


def _channel(net: Net, span: float) -> Adc:
    return Adc(net, 0.0, span, BITS, noise=2e-5 * span)
