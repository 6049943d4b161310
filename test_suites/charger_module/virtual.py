"""A virtual charger module, which behaves as the ratings in its unit file say."""

from collections.abc import Iterator, Sequence

from cellrig.simulator.unit import Defect, VirtualUnit

TICK = 0.1  # seconds
DROPOUT = 0.1  # volts


class Module(VirtualUnit):
    """A CC-CV charger with a trickle, a cut-off and two lamps."""

    terminals: Sequence[str] = ("input", "battery", "charging", "full")
    defects = (
        Defect("cv_high", "Charges to too high a voltage", "cv.voltage", True, 0.025, "1"),
        Defect("current_low", "A wrong resistor sets the current", "cc.current", True, 0.2, "1"),
        Defect("no_cutoff", "Never stops charging", "cutoff.current"),
        Defect("early_cutoff", "Stops at too high a current", "cutoff.current", False, 0.6, "1"),
        Defect("no_trickle", "Gives no trickle", "trickle.current", True, feature="trickle"),
        Defect("no_recharge", "Ignores a battery that sags", "recharge.drop", feature="recharge"),
        Defect("swapped_lamps", "The lamps are swapped", "lamps.charging", True, feature="lamps"),
        Defect("dead_lamp", "The 'full' lamp never lights", "lamps.full", True, feature="lamps"),
        Defect("no_lockout", "Runs on a low input", "input.lockout", True, feature="under_voltage"),
        Defect("leaky", "Drains the battery", "drain.current", True, 500e-6, "A", feature="drain"),
    )
    state = "off"  # or "charging" or "full"

    def __init__(self) -> None:
        ratings = self.ratings
        if ratings.mains_voltage or ratings.max_temperature or ratings.max_output_voltage:
            raise ValueError("this module has no mains, no sensor and no check for its battery")

    def run(self) -> Iterator[float]:
        ratings = self.ratings
        volts = (
            ratings.charge_voltage * self.part("reference", 0.001) * (1 + self.defect("cv_high"))
        )
        gain = self.part("resistor", 0.005) * (1 - self.defect("current_low"))
        cutoff = ratings.cutoff_current * (1 + self.defect("early_cutoff"))
        drain = ratings.max_drain / 8 + self.defect("leaky")
        self.battery.resistor(ratings.charge_voltage / (drain or 1e-7))
        flowed = self.now
        while True:
            if not self.may_charge():
                self.state = "off"
            elif self.state == "off" or (self.state == "full" and self.has_sagged(volts)):
                self.state, flowed = "charging", self.now
            if self.state == "charging":
                flat = self.battery.voltage < ratings.trickle_voltage
                trickle = flat and not self.defect("no_trickle")
                self.deliver(
                    volts, gain * (ratings.trickle_current if trickle else ratings.charge_current)
                )
                if self.battery.current > cutoff or self.battery.voltage < 0.995 * volts:
                    flowed = self.now
                if self.now - flowed > min(ratings.cutoff_delay / 2, 1) and not self.defect(
                    "no_cutoff"
                ):
                    self.state = "full"
            if self.state != "charging":
                self.deliver(0.0, 0.0)
            self.light_the_lamps()
            yield min(TICK, ratings.start_up_time / 4, ratings.cutoff_delay / 4)

    def may_charge(self) -> bool:
        lockout = self.ratings.min_input_voltage * self.part("lockout", 0.01)
        return bool(self.input.voltage > (1.0 if self.defect("no_lockout") else lockout or 1.0))

    def has_sagged(self, full: float) -> bool:
        drop = self.ratings.recharge_drop
        return bool(drop and self.battery.voltage < full - drop and not self.defect("no_recharge"))

    def deliver(self, volts: float, amps: float) -> None:
        """Its input gives the same current, or if it has to step the voltage up, the same power."""
        unloaded = self.memory["input"] = max(self.memory.get("input", 0.0), self.input.voltage)
        before = self.input.voltage
        if unloaded > self.ratings.charge_voltage + 3 * DROPOUT:
            self.battery.source(volts, amps, fed_by=self.input, dropout=DROPOUT)
        else:
            self.battery.source(volts, amps)
            watts = max(self.battery.current, 0.0) * self.battery.voltage
            self.input.sink(round(watts / unloaded, 3) if amps else 0.0)
        if amps and self.input.voltage < 0.85 * before:
            raise ValueError("its input sags. Raise current under [supply] in the unit file")

    def light_the_lamps(self) -> None:
        lit = [self.state == "charging", self.state == "full" and not self.defect("dead_lamp")]
        pins = [self.charging, self.full][:: -1 if self.defect("swapped_lamps") else 1]
        for pin, on in zip(pins, lit, strict=True):
            pin.drive(on == (str(self.ratings.lamp_level) == "high"))
