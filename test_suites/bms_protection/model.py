"""The specification of a BMS, for exploration: when it must stop a current, and when pass it."""

from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, rule

from .protection import Protection
from .ratings import DIRECTIONS, PROTECTIONS, CurrentTrip, TemperatureTrip

MARGIN = 1.2  # tolerances around a level, within which either answer is right


class Specification(Model):
    """Past a trip level the current stops. Inside every release level it flows."""

    states = ("conducting", "charge stopped", "discharge stopped", "both stopped")

    def __init__(self, bms, pack, ratings):
        self.bms, self.pack, self.ratings = bms, pack, ratings
        protections = ratings.protections.items()
        self.watched = {k: x for k, x in protections if not isinstance(x, CurrentTrip)}

    def restart(self):
        """Its cells are its power."""
        self.rig.stimuli_off()
        self.pack.power_cycle()

    def begin(self):
        self.volts, self.celsius = {}, {}  # of the cells and thermistors that are not at rest
        self.may_latch = False  # after a fault whose end its ratings leave open

    # What the rig may do

    def any_cell(self):
        return OneOf(*self.pack.cells.numbers)

    def any_lead(self):
        return OneOf(0, *self.pack.cells.numbers)

    def any_sensor(self):
        return OneOf(*self.pack.thermistor.numbers)

    def allowed_volts(self):
        return Between(self.past("undervoltage", -1), self.past("overvoltage", -1), "V")

    def too_high(self):
        return Between(self.past("overvoltage"), self.past("overvoltage", 4), "V")

    def too_low(self):
        return Between(self.past("undervoltage", 4), self.past("undervoltage"), "V")

    def any_temperature(self):
        trips = [x.trip for x in self.watched.values() if isinstance(x, TemperatureTrip)]
        return Between(min([0, *trips]) - 5, max([40, *trips]) + 10, "°C")

    def conducting_directions(self):
        rated = [each for each in DIRECTIONS if f"{each}_overcurrent" in self.features]
        return [each for each in rated if self.must_conduct(each)]

    @action(cell=any_cell, volts=allowed_volts, weight=2)
    def move_a_cell(self, cell, volts):
        """Set cell {cell} to {volts}."""
        self.pack.cells.set(cell, volts)
        self.volts[cell] = volts
        if self.bms.has("cells"):
            error = self.bms.cell_voltages()[cell - 1] - self.pack.cells.level(cell)
            self.measure("sensing.cell", error)

    @fault(cell=any_cell, volts=too_high)
    def overcharge(self, cell, volts):
        """Raise cell {cell} to {volts}."""
        self.pack.cells.set(cell, volts)
        self.volts[cell] = volts

    @fault(cell=any_cell, volts=too_low)
    def drain(self, cell, volts):
        """Lower cell {cell} to {volts}."""
        self.pack.cells.set(cell, volts)
        self.volts[cell] = volts

    @action(when=lambda self: self.volts, weight=2)
    def rest_the_cells(self):
        """Return every cell to its rest voltage."""
        self.pack.cells.set_all(self.ratings.rest_voltage)
        self.volts = {}

    @fault(
        when=lambda self: "thermistors" in self.features, sensor=any_sensor, celsius=any_temperature
    )
    def heat_or_cool(self, sensor, celsius):
        """Set thermistor {sensor} to {celsius}, and the others to the room's temperature."""
        for other in self.celsius.keys() - {sensor}:
            self.pack.thermistor.rest(other)
        self.pack.thermistor.set(sensor, celsius)
        self.celsius = {sensor: self.pack.thermistor.level(sensor)}

    @action(when=lambda self: self.celsius, weight=2)
    def rest_the_thermistors(self):
        """Return every thermistor to the room's temperature."""
        for sensor in self.celsius:
            self.pack.thermistor.rest(sensor)
        self.celsius = {}

    @fault(when=conducting_directions, direction=lambda self: OneOf(*self.conducting_directions()))
    def overload(self, direction):
        """Drive too much {direction} current, and take it away."""
        protection = Protection.of(self.pack, f"{direction}_overcurrent")
        self.expect("It stops an over-current", protection.trips(protection.past)[0])
        protection.finish()
        self.may_latch |= protection.rated.release_delay is None

    @fault(when=lambda self: "open_wire" in self.features, lead=any_lead)
    def break_a_lead(self, lead):
        """Open sense lead {lead} for a while."""
        with self.rig.relays.closed(f"open_lead{lead}"):
            stopped = self.pack.blocks(self.ratings.open_wire)
        self.expect("It stops the current while a lead is open", all(stopped.values()))
        self.wait(self.ratings.boot_time)  # the lead may have carried its power
        self.may_latch = True

    @action(seconds=Between(1, 600, "s", log=True))
    def leave_it(self, seconds):
        """Leave it alone for {seconds}."""
        self.wait(seconds)

    @fault
    def power_cycle(self):
        """Disconnect its cells, and connect them again at rest."""
        self.pack.power_cycle()
        self.volts, self.may_latch = {}, False

    # What must hold after every step

    @rule
    def switches_follow_the_limits(self):
        self.pack.loop.stop()
        self.wait(max(Protection.of(self.pack, name).release_time for name in self.watched))
        stopped = []
        for direction in DIRECTIONS:
            self.pack.loop.drive(direction)  # a unit may look at a limit only while current flows
            self.wait(max(each.longest_delay for each in self.watched.values()))
            flows = self.pack.loop.flows(direction)
            self.show(f"{direction.capitalize()} current flows", flows)
            stopped += [direction] * (not flows)
            if self.must_stop(direction):
                self.expect(f"It stops the {direction} past a trip level", not flows)
            elif self.must_conduct(direction):
                self.expect(f"It passes a {direction} inside the release levels", flows)
        self.pack.loop.stop()
        which = "both" if len(stopped) > 1 else "".join(stopped)
        self.state = f"{which} stopped" if stopped else "conducting"

    def past(self, name, margins=1):
        rated = self.watched[name]
        return rated.trip + PROTECTIONS[name][1] * margins * MARGIN * rated.tolerance

    def beyond(self, name, level):
        """Whether any cell or thermistor is on the tripping side of a level."""
        values = self.celsius if "temperature" in name else self.volts
        return any(PROTECTIONS[name][1] * (each - level) >= 0 for each in values.values())

    def must_stop(self, direction):
        own = [name for name in self.watched if PROTECTIONS[name][0] == direction]
        return any(self.beyond(name, self.past(name)) for name in own)

    def must_conduct(self, direction):
        for name, rated in self.watched.items():
            stops, sign = PROTECTIONS[name]
            # Too hot or cold to discharge may mean too hot or cold for anything.
            both = not self.ratings.separate_switches or name.startswith("discharge")
            release = rated.release - sign * MARGIN * rated.tolerance
            if (both or stops == direction) and self.beyond(name, release):
                return False
        return not self.may_latch
