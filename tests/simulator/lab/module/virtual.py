from cellrig.simulator.unit import Defect, VirtualUnit


class Module(VirtualUnit):
    """A linear Li-ion charger with a lamp and a console."""

    terminals = ["input", "battery", "lamp"]
    defects = [
        Defect("high_voltage", "Charges to too high a voltage", size=0.1, unit="V", board=True),
        Defect("dead_lamp", "The lamp never lights", board=True),
    ]

    def run(self):
        volts = self.ratings.charge_voltage * self.part("reference", 0.003)
        volts += self.defect("high_voltage")
        while True:
            amps = self.ratings.charge_current
            if self.battery.voltage < 2.9:
                amps /= 10
            self.battery.source(volts, amps, fed_by=self.input, dropout=0.1)
            self.lamp.drive(self.battery.current > 0.05 and not self.defect("dead_lamp"))
            yield 0.1

    @property
    def current(self):
        return self.battery.current + self.noise(0.001)
