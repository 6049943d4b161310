"""A charger that is not the paper's, or not on its stand: the example module, with more to it."""

from collections.abc import Iterator
from dataclasses import replace

from cellrig import files
from cellrig.errors import InputError
from cellrig.simulator.host import Host
from cellrig.simulator.stand import Stand
from cellrig.simulator.unit import Refusal
from cellrig.test_suites.charger_module.virtual import Module

from ..stand import ChargerStand

EFFICIENCY, POWER_FACTOR = 0.96, 0.997


class Plain(Module):
    """It may also have mains, commands, a temperature sensor, and a check for its battery."""

    terminals = (*Module.terminals, "sensor")

    def __init__(self) -> None:
        self.enabled, self.fault = "commands" not in self._seat.stand.build.features, False
        self._obeys = not self.enabled

    def start(self) -> None:
        self.enabled, self.fault, self.state = True, False, "charging"

    def stop(self) -> None:
        self.enabled = False

    def ri(self) -> float:
        """A unit file that extends the paper's maps these, although it may not estimate."""
        raise Refusal("UNMEASURED")

    rct = ocv = ri

    def may_charge(self) -> bool:
        ratings = self.ratings
        fed = (
            self.mains > 0.45 * ratings.mains_voltage
            if ratings.mains_voltage
            else super().may_charge()
        )
        if not self._obeys:
            self.enabled, self.fault = self.enabled or not fed, self.fault and fed
        if self.enabled and self.state != "full" and (self._obeys or fed):
            self.fault = not fed or self._is_hot() or self._has_no_battery()
            self.enabled = not self.fault
        return fed and self.enabled

    def _is_hot(self) -> bool:
        highest = self.ratings.max_temperature
        return highest is not None and self.sensor.wired and self.sensor.voltage > highest

    def _has_no_battery(self) -> bool:
        if (
            not self.ratings.max_output_voltage
            or self.battery.current > self.ratings.cutoff_current / 10
        ):
            return False
        self.battery.source(0.0, 0.0)
        return bool(self.battery.voltage < self.ratings.charge_voltage / 4)

    def deliver(self, volts: float, amps: float) -> None:
        if self.ratings.mains_voltage:
            self.battery.source(volts, amps)
        else:
            super().deliver(volts, amps)


def install(stand: Stand) -> None:
    build, wiring = stand.build, stand.wiring
    if papers := {"injection", "estimation"} & set(build.features):
        problem = f"'{min(papers)}' is simulated only for a mains charger on the suite's own stand"
        raise files.bad_key(build.unit_file, "features", problem)
    if lacking := build.defects.keys() - {each.name for each in Module.defects}:
        raise InputError(
            f"--defect: this charger has no firmware that could have '{min(lacking)}'."
        )
    if not (build.supply or build.ratings.mains_voltage):
        raise files.bad_key(build.unit_file, "supply", "give its input here, or a mains_voltage")
    # A rig file with virtual addresses has been completed with parts of the paper's stand.
    if "switch" not in wiring.instruments:
        wiring = replace(wiring, relays={})
    if "daq" not in wiring.instruments:
        wiring = replace(wiring, stands={}, inputs={}, outputs={}, lines={})
    stand = replace(stand, build=replace(build, wiring=wiring))
    if not wiring.connections:
        guard = {name: line for name, line in wiring.lines.items() if name == wiring.interlock}
        wiring = replace(wiring, connections=dict(_usual_wiring(stand)), lines=guard)
    host = Host(replace(stand, build=replace(build, wiring=wiring)), Plain)

    def drawn() -> tuple[tuple[float, float, float], float]:
        out = host.unit and host.unit.battery
        watts = max(out.voltage * out.current, 0.0) / EFFICIENCY if out else 0.0
        return (watts / 3, watts / 3, watts / 3), POWER_FACTOR

    stand.equipment.mains.sense = drawn


def _usual_wiring(stand: Stand) -> Iterator[tuple[str, object]]:
    """What the suite takes a rig file to mean if it has no [wiring]."""
    roles, ratings = stand.wiring.instruments, stand.build.ratings
    table = stand.settings("cccv_charger", ChargerStand)
    if "unit_supply" in roles and not ratings.mains_voltage:
        yield "unit_supply", "input"
    yield "lead", {"to": ["battery", "cell"], "resistance": 0.0, "relay": table.contactor}
    for role in ["emulator"] if "emulator" in roles else roles.keys() & {"supply", "load"}:
        yield role, "cell"
    if "dmm" in roles:
        yield "dmm", "battery"
    if table.temperature:
        yield table.temperature, "sensor"
    for pair in table.amplifiers:
        if pair.max_voltage >= ratings.charge_voltage:
            yield pair.voltage, "battery"
        if pair.max_current >= ratings.charge_current:
            yield pair.current, {"through": "lead"}
