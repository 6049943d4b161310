"""The battery on a charger's output: its source, its meters, its contactor and its sensor."""

from collections.abc import Iterator
from contextlib import contextmanager

from cellrig.analysis.cell import Thevenin
from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import NotPossible, RigError, UnitError
from cellrig.quantity import show
from cellrig.rigs.loop import BatteryLoop
from cellrig.rigs.rig import Rig
from cellrig.uncertainty import Reading, nominal, within

from .probes import Probes
from .product import ChargerRatings
from .recording import Signal
from .sources import Emulator, SupplyAndLoad
from .stand import ChargerStand

TERMINAL = "battery"  # the charger's output, in [wiring]
ROOM_TEMPERATURE = 25.0
SETTLING = 0.2  # seconds, for the source and the charger's output capacitor
SHUTDOWN = 1.5  # seconds that a charger may take to stop
MAX_ERROR = 0.02  # of the voltage: more than this between source and meter is a wiring fault


class Battery:
    """Connect it as a fixed `source` for a quick check, or as a model `in_the_loop`."""

    loop: BatteryLoop  # once a model is connected

    def __init__(self, rig: Rig, ratings: ChargerRatings) -> None:
        self.stand = stand = rig.settings("cccv_charger", ChargerStand)
        self._rig, self._ratings, self.probes = rig, ratings, Probes(rig)
        emulates = rig.has("emulator") and (self.probes.named("emulator") or not rig.spec.wiring)
        self._source = Emulator(rig, stand.precharge_current) if emulates else SupplyAndLoad(rig)
        self.step = self._source.step  # of its voltage
        wires = self.probes.named(*self._source.roles)
        node = wires[0].ends[0] if wires else TERMINAL
        shunt = self.probes.part(node, TERMINAL) if node != TERMINAL else None
        self._relays = [x.relay for x in (*wires, shunt) if x and x.relay and not x.breaks]
        self._relays += [stand.contactor] * bool(stand.contactor)
        self._shunt = (shunt.ohms if shunt else 0.0) * within(1.0, stand.shunt_tolerance, "shunt")
        self.lead_resistance = nominal(self._shunt)
        self._across_shunt = self.probes.across(TERMINAL, node) if self.lead_resistance else None
        self.has_shunt = bool(self._across_shunt)
        self._inputs = self._narrowest_amplifiers()
        self._voltage_error = self._current_error = self._amps = 0.0
        self._zero: Reading | float = 0.0  # of the source's own reading of the current
        self.shortfall = 0.0  # of the source's voltage, from the model's

    def _narrowest_amplifiers(self) -> tuple[str, str] | None:
        ratings, pairs = self._ratings, self.stand.amplifiers
        if not (pairs and self._rig.has("daq")):
            return None
        volts = ratings.max_output_voltage or 1.05 * ratings.charge_voltage
        voltages = [(x.max_voltage, x.voltage) for x in pairs if volts <= x.max_voltage]
        amps = ratings.highest_current
        currents = [(x.max_current, x.current) for x in pairs if amps <= x.max_current]
        if not (voltages and currents):
            raise NotPossible(
                f"{self._rig.path.name}: stands.cccv_charger.amplifiers: no pair reaches "
                f"{show(volts, 'V')} and {show(amps, 'A')}. Add one."
            )
        return min(voltages)[1], min(currents)[1]

    # A fixed voltage

    @property
    def has_resistance(self) -> bool:
        return self._source.has_resistance

    @property
    def has_daq(self) -> bool:
        return bool(self._inputs)

    def source(self, voltage: float, resistance: float = 0.0, accepts: float = 0.0) -> None:
        """Connect a fixed voltage behind a resistance. The charger must not be running."""
        rig, source, ratings = self._rig, self._source, self._ratings
        if self.stand.temperature and rig.has("daq"):
            self.set_temperature()
        if self._relays:
            rig.relays.close(*self._relays)  # while it is dead, so that there is no inrush
        written = self.step * round(voltage / self.step) if self.step else voltage
        source.connect(written, accepts or ratings.highest_current, resistance)
        rig.clock.sleep(SETTLING)
        self._zero = 0.0
        volts, amps = self.read(0.1)
        if amps > ratings.charge_current / 2:
            rig.clock.sleep(SHUTDOWN)
            volts, amps = self.read(0.1)
        if amps > ratings.charge_current / 2:
            raise UnitError(f"The charger gives {show(nominal(amps), 'A')} although it is stopped.")
        # An emulator's errors can be several per cent of a lead-acid battery's range of OCV.
        self._voltage_error = nominal(volts - amps * resistance) - written
        if abs(self._voltage_error) > MAX_ERROR * voltage + 2 * source.voltage().std_dev:
            where = f"the input '{self._inputs[0]}'" if self._inputs else "the meter's leads"
            raise RigError(
                f"The battery is at {show(voltage, 'V')}, but the rig measures "
                f"{show(nominal(volts), 'V')}. Check its connection, and {where}."
            )
        self._amps, self._zero = nominal(amps), amps
        self.hold(voltage)

    def hold(self, voltage: float) -> None:
        """Move the voltage behind its resistance."""
        self._source.set_voltage(max(voltage - self._voltage_error, 0.0))

    def change(self, voltage: float, resistance: float) -> None:
        """Become another battery, with no new calibration. The charger must not be running."""
        volts = max(voltage - self._voltage_error, 0.0)
        self._source.change(volts, self._ratings.highest_current, resistance)
        self._rig.clock.sleep(SETTLING)

    def accept(self, current: float) -> None:
        """Take no more than this current, and let the voltage rise, as a full battery does."""
        self._source.accept(current)

    def set_temperature(self, celsius: float = ROOM_TEMPERATURE) -> None:
        if not self.stand.temperature:
            raise NotPossible("Name the battery sensor's DAQ output under [stands.cccv_charger].")
        self._rig.daq.hold(self.stand.temperature, celsius)

    def disconnect(self) -> None:
        if not self._relays:
            raise NotPossible("It needs a relay that disconnects the battery.")
        self._rig.relays.open(*self._relays)

    def reconnect(self) -> None:
        self._rig.relays.close(*self._relays)

    # A model in the loop

    def model(self, soc: float, resistance: float | None = None, health: float = 1.0) -> Thevenin:
        """The rated battery, or one with another Ri + Rct a block or a share of its capacity."""
        if not (block := self._ratings.battery):
            raise NotPossible("The unit file has no [ratings.battery].")
        factor = block.blocks * (resistance / (block.ri + block.rct) if resistance else 1.0)
        ocv = [(share, volts * block.blocks) for share, volts in block.ocv]
        if (volts := self._ratings.charge_voltage) > 1.001 * ocv[-1][1]:
            ocv.append((ocv[-1][0] + 0.1, volts))  # as lead-acid rises once it is full
        ri = block.ri * factor
        if isinstance(self._source, Emulator) and (step := self._source.ohm_step):
            ri = step * max(round(ri / step), 1)
        capacity = block.capacity * block.capacity_scale * health
        return Thevenin(ocv, capacity, ri, [(block.rct * factor, block.time_constant)], soc)

    def in_the_loop(self, model: Thevenin) -> BatteryLoop:
        """Connect a model. It lives only while its loop runs."""
        source = self._source
        if not (isinstance(source, Emulator) and source.has_resistance):
            raise NotPossible("It needs an emulator with a series resistance.")
        jump = min(source.step / self._ratings.charge_current, source.ohm_step) / model.resistance
        if jump > 0.11:
            raise NotPossible(
                f"Emulator steps of {show(source.step, 'V')} and {show(source.ohm_step, 'Ω')} "
                f"are too coarse for a battery of {show(model.resistance, 'Ω')}."
            )
        self.source(model.emf(), model.resistance)
        self._current_error = sum(source.measure()[1] for _ in range(8)) / 8 + self._amps
        self._emulator = source
        return self.new_loop(model)

    def new_loop(self, model: Thevenin) -> BatteryLoop:
        """Let the model that is connected live from now."""
        stand, self._amps, self._stepped = self.stand, 0.0, False
        self.loop = BatteryLoop(self, self._rig.clock, model, stand.loop_rate, stand.max_overrun)
        return self.loop

    def measure(self) -> tuple[float, float]:
        """For the loop: the emulator's own readings, with its current zeroed against the DAQ."""
        volts, amps = self._emulator.measure()
        amps -= self._current_error
        # Smoothed against the emulator's noise, but for a real change.
        share = 0.3 if abs(amps + self._amps) < 0.2 * self._ratings.cutoff_current else 1.0
        self._stepped = self._amps < self._ratings.cutoff_current / 2 < -amps / 4
        self._amps -= share * (amps + self._amps)
        return volts, amps

    def set_voltage(self, voltage: float) -> None:
        """For the loop."""
        if self._stepped:  # the charger may be reading Ri, which an update would spoil
            return
        voltage, cutoff = voltage - self._voltage_error, self._ratings.cutoff_current
        if self._amps > cutoff / 2:
            self._emulator.follow(voltage, self._amps, ending=self._amps < 2 * cutoff)
        else:
            self._emulator.set_voltage(voltage)
        self.shortfall = voltage - self._emulator.volts

    @property
    def notes(self) -> dict[str, float]:
        """How the battery was emulated, for the record."""
        assert self._ratings.battery
        return {"Capacity scale": self._ratings.battery.capacity_scale} | self.loop.notes

    def emulated(self, ohms: float) -> Reading | float:
        """A resistance of the model, with the uncertainty of its emulation."""
        return ohms * within(1.0, self.stand.impedance_tolerance, "emulated impedance")

    # Its voltage, and the current into it, each by the best instrument that the bench has

    def read(self, seconds: float = 0.2) -> tuple[Reading, Reading]:
        """Where there is a DAQ, they are means over some `seconds`."""
        if self._inputs:
            voltage, current = self.watch(seconds)
            return voltage.mean(), current.mean()
        amps = self.current()
        meter = self.probes.across(TERMINAL)
        return meter() if meter else self._source.voltage() + amps * self._shunt, amps

    def current(self) -> Reading:
        if self._inputs:
            return self.read()[1]
        if self._across_shunt:
            return self._across_shunt() / self._shunt
        return self._source.current() - self._zero

    def watch(self, seconds: float) -> tuple[Signal, Signal]:
        """The charger's voltage and current for a short while."""
        rate = min(1000.0, max(2000 / seconds, 100.0))
        return self._signals(self._rig.daq.capture(self._amplifiers(), seconds, rate))

    @contextmanager
    def recording(self, at_most: float, rate: float) -> Iterator[tuple[Signal, Signal]]:
        """The charger's voltage and current while a block runs. They fill when it ends."""
        with self._rig.daq.recording(self._amplifiers(), at_most, rate, wait=False) as capture:
            yield self._signals(capture)

    def _amplifiers(self) -> tuple[str, str]:
        if not self._inputs:
            raise NotPossible("It needs a DAQ, with amplifiers under [stands.cccv_charger].")
        return self._inputs

    def _signals(self, capture: Capture) -> tuple[Signal, Signal]:
        voltage, current = self._amplifiers()
        return Signal(capture, voltage), Signal(capture, current)
