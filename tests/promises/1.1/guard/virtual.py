from cellrig.simulator.unit import Defect, VirtualUnit


class Guard(VirtualUnit):
    """Drops its enable output, and latches, when its input passes a threshold."""

    terminals = ["input", "enable"]
    defects = [Defect("stop_unlatches", "STOP clears the latch")]

    def __init__(self):
        self.running = self.tripped = False

    def run(self):
        while True:
            if self.input.voltage > self.threshold:
                self.running, self.tripped = False, True
            self.enable.drive(self.running)
            yield 0.25

    @property
    def volts(self):
        return 1.02 * self.input.voltage

    @property
    def threshold(self):
        return self.memory.get("threshold", 12.0)

    @threshold.setter
    def threshold(self, volts):
        self.memory["threshold"] = volts

    def start(self):
        self.running = not self.tripped

    def stop(self):
        self.running = False
        self.tripped &= not self.defect("stop_unlatches")

    def clear(self):
        self.tripped = False
