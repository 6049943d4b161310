from cellrig.fixtures.exploration import Between, Model, action, fault, rule


def test_reading(unit, supply, measure):
    """It reads its input."""
    supply.source(10, 0.1)
    readings = [unit.read("volts") for _ in range(5)]
    measure("reading.error", readings[-1] / supply.voltage() - 1)
    measure.trace("Readings", {"Input": readings}, unit="V")


class Guard(Model):
    states = ("idle", "running", "tripped")

    def __init__(self, unit, supply, dmm):
        self.unit, self.supply, self.dmm = unit, supply, dmm

    @fault(volts=Between(13, 20, "V"), to="tripped")
    def surge(self, volts):
        """Raise the input to {volts} for a moment."""
        self.supply.source(volts, 0.1)
        self.wait(0.5)
        self.supply.source(0, 0.1)

    @action
    def start(self):
        """Tell it to start."""
        self.unit.command("start")
        self.state = "running" if self.state == "idle" else self.state

    @action
    def stop(self):
        """Tell it to stop."""
        self.unit.command("stop")
        self.state = "idle" if self.state == "running" else self.state

    @rule
    def follows_its_state(self):
        self.wait(0.5)
        self.measure(
            "enable.on" if self.state == "running" else "enable.off", self.dmm.dc_voltage()
        )
        self.expect("A trip is latched", self.unit.read("tripped"), self.state == "tripped")


def test_exploration(explore, unit, supply, dmm):
    explore(Guard(unit, supply, dmm))
