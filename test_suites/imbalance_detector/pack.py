"""The `pack` fixture: banks in series, real or simulated, and the faults put into them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager

import numpy as np

from cellrig.drivers.instruments.capture import Capture
from cellrig.errors import NotPossible, RigError
from cellrig.quantity import show
from cellrig.uncertainty import Reading

from .pack_event import ALARM_LEVEL, WINDOW, Event
from .source import RATE, Source, confirm

# In intervals of the unit: quiet before a disturbance, under it, and for the unit to get over it.
LEAD, HOLD, RECOVERY = 2, 5, 4
TABLE_POINTS = 200  # in an interval, where the DAQ times a disturbance
OTHERS = "pack_offset_others"  # the line of all banks that have none of their own


class Pack(Source):
    """Each disturbance is recorded, and is a rig error unless the rig saw what was asked for.

    A bank is disturbed by the first means that the bench has for it: a fault resistor, an offset
    in its sense lead, or its channel of the cell simulator.
    """

    # What the unit does during a disturbance, given the seconds. A test may replace it.
    meanwhile: Callable[[float], None] | None = None

    def bank(self, number: int) -> int:
        """That bank, counting round again if the pack has fewer."""
        return self.banks[(number - 1) % len(self.banks)]

    @property
    def glitching(self) -> list[int]:
        """The banks whose sense leads the DAQ can both offset and record."""
        lines = self._rig.spec.lines if self._rig.has("pack_offset") else ()
        return [bank for bank in self._recorded if f"pack_offset{bank}" in lines]

    @property
    def can_shift(self) -> bool:
        """Whether the bench can move every bank at one moment."""
        return bool(self.glitching) and (
            len(self.glitching) == len(self.banks) or self._rig.has(OTHERS)
        )

    def idle(self, intervals: float) -> np.ndarray:
        """The unit's alarm output, high or low, over a while in which nothing happens."""
        capture = self._rig.daq.capture("pack_alarm", intervals * self.interval, self._rate)
        return capture["pack_alarm"] > ALARM_LEVEL

    def watch(self, action: Callable[[], None]) -> np.ndarray:
        """The same, for as long as an action takes."""
        with self._rig.daq.recording("pack_alarm", 120, RATE, wait=False) as capture:
            action()
        return capture["pack_alarm"] > ALARM_LEVEL

    # Disturbances that the computer times

    def fault(
        self,
        bank: int,
        resistance: float,
        shift: float = 0.0,
        intervals: float = HOLD,
        phase: float | None = None,
    ) -> Event:
        """Add a resistance to a bank, and take it out again.

        With it, every bank drops by `shift` volts. `phase` says where in an interval it falls.
        """
        drop = self.current * resistance
        if self._path != "pack_drive" and self._route(bank, resistance):
            means = self._high(["pack_fault"])
        elif self.levels:
            means = self._lowered(bank, drop)
        else:
            raise RigError(
                f"The rig has no fault resistor of {show(resistance, 'Ω')} for bank {bank}. Add it "
                "under [standards], and to resistors under [stands.imbalance_detector]."
            )
        return self._shifted(means, {bank: drop}, shift, intervals, phase)

    def step(self, bank: int, drop: float, shift: float = 0.0, intervals: float = HOLD) -> Event:
        """Lower one bank's sensed voltage for a while, as a fault of any size would."""
        if not shift and bank in self.glitching and abs(drop) <= self._largest_offset:
            with self._offsetting([bank]):
                return self._record(self._offset(drop), {bank: drop}, intervals)
        if not self.levels:
            raise NotPossible(f"On real cells it needs pack_offset{bank}, by itself and in range.")
        return self._shifted(self._lowered(bank, drop), {bank: drop}, shift, intervals)

    def load_step(self, current: float) -> Event:
        """Jump to another discharge current, and back."""

        @contextmanager
        def stepped(before: float) -> Iterator[None]:
            self.discharge(current)
            yield
            self.discharge(before)

        event = self._record(stepped(self.current), None, HOLD, most=current)
        confirm("current", event.current, current, 0.02)
        return event

    def short_discharges(self, bank: int, drop: float, count: int = 4) -> bool:
        """Discharges that each end in a glitch. Says whether all were under two intervals."""
        clock, current, longest = self._rig.clock, self.current, 0.0
        with self._offsetting([bank]):
            for _ in range(count):
                self.discharge(current, driven=True)
                clock.sleep(0.95 * self.interval)
                began = clock.now()
                with self._offset(drop):
                    clock.sleep(1.7 * self.interval)
                    self.stop()
                    longest = max(longest, clock.now() - began)
                clock.sleep(1.3 * self.interval)
        return longest < 1.98 * self.interval

    # Disturbances that the DAQ times

    def glitches(self, bank: int, drop: float, seconds: float, count: int = 3) -> Event:
        """Pulses in one sense lead, each at another point of the interval."""
        gap = (RECOVERY + 1 / count + math.ceil(seconds / self.interval)) * self.interval
        return self.pulses(bank, drop, seconds, gap, count)

    def pulses(self, bank: int, drop: float, seconds: float, period: float, count: int) -> Event:
        """A train of pulses in one sense lead."""
        if abs(drop) > self._largest_offset:
            raise NotPossible(f"It needs a pack_offset of {show(abs(drop), 'V')}.")
        lead, length = LEAD * self.interval, (count - 1) * period + seconds
        rate = min(TABLE_POINTS / self.interval, 5000.0)
        times = np.arange(round((lead + length + RECOVERY * self.interval) * rate)) / rate - lead
        table = -drop * ((times >= 0) & (times < length) & (times % period < seconds))
        with self._offsetting([bank]):
            capture = self._rig.daq.stimulate("pack_offset", table, rate, self._names("pack_alarm"))
        moments = lead, lead, lead + length, min(seconds, lead) / 4
        return self._event(capture, moments, self.current, {bank: drop}, {})

    # The means

    @property
    def _rate(self) -> float:
        return min(max(100 / self.interval, 100.0), RATE)

    @property
    def _largest_offset(self) -> float:
        output = self._rig.spec.outputs.get("pack_offset")
        return (output.limit or 10 * abs(output.gain)) if output else 0.0

    def _route(self, bank: int, resistance: float) -> bool:
        """Put a resistor behind the fault switch, if the bench has one for this bank."""
        rig = self._rig
        standards = [rig.spec.standards.get(name) for name in self._settings.resistors]
        relays = {each.relay: each.resistance for each in standards if each and each.relay}
        fitting = [r for r, ohms in relays.items() if math.isclose(ohms, resistance, rel_tol=0.02)]
        wired = bank in self._recorded and f"pack_bank{bank}" in rig.relays
        if not (fitting and wired and rig.has("pack_fault")):
            return False
        wanted = {fitting[0], f"pack_bank{bank}"}
        every = [x for x in (*relays, *(f"pack_bank{n}" for n in self.banks)) if x in rig.relays]
        closed = set(filter(rig.relays.is_closed, every))
        rig.relays.open(*sorted(closed - wanted))
        rig.relays.close(*sorted(wanted - closed))
        return True

    @contextmanager
    def _high(self, lines: Collection[str]) -> Iterator[None]:
        for line in lines:
            self._rig.daq.write_line(line, True)
        yield
        for line in lines:
            self._rig.daq.write_line(line, False)

    def _offsetting(self, banks: Collection[int]) -> AbstractContextManager[None]:
        there = self._rig.spec.lines
        lines = [x if (x := f"pack_offset{bank}") in there else OTHERS for bank in banks]
        if OTHERS in lines and (OTHERS not in there or len(banks) == 1):
            others = f", or {OTHERS}" * (len(banks) > 1)
            raise NotPossible(f"It needs pack_offset{[*banks][lines.index(OTHERS)]}{others}.")
        return self._high(dict.fromkeys(lines))

    @contextmanager
    def _offset(self, drop: float) -> Iterator[None]:
        self._rig.daq.hold("pack_offset", -drop)
        yield
        self._rig.daq.hold("pack_offset", 0)

    @contextmanager
    def _lowered(self, bank: int, drop: float) -> Iterator[None]:
        channel, level = self._channels[bank - 1], self.levels[bank - 1]
        self._rig.cell_simulator.set_voltage(channel, round(level - drop, 4))
        yield
        self._rig.cell_simulator.set_voltage(channel, level)

    def _shifted(
        self,
        means: AbstractContextManager[None],
        drops: Mapping[int, float],
        shift: float,
        intervals: float,
        phase: float | None = None,
    ) -> Event:
        if not shift:
            return self._record(means, drops, intervals, phase)
        if abs(shift) > self._largest_offset or not self._recorded:
            raise NotPossible(f"It needs pack_bank1, and a pack_offset of {show(abs(shift), 'V')}.")

        @contextmanager
        def both() -> Iterator[None]:
            with ExitStack() as later, means:
                # Second, or a sample between the two would hide the shift in its V1.
                later.enter_context(self._offset(shift))
                yield

        with self._offsetting(self.banks):
            event = self._record(both(), drops, intervals, phase, shift)
        if event.applied - event.asked > 1.9 * self.interval:
            raise NotPossible("It is too slow to shift every bank within two intervals of a fault.")
        return event

    # The record

    def _record(
        self,
        disturbance: AbstractContextManager[None],
        drops: Mapping[int, float] | None,
        intervals: float,
        phase: float | None = None,
        shift: float = 0.0,
        most: float = 0.0,  # current
    ) -> Event:
        clock, interval, current = self._rig.clock, self.interval, self.current
        longest = (LEAD + 1 + intervals + RECOVERY) * interval + 10
        names = self._names("pack_alarm", current=most)
        with self._rig.daq.recording(names, longest, self._rate, wait=False) as capture:
            clock.sleep(max(LEAD * interval, 2 * WINDOW))
            if phase is not None:
                clock.sleep((phase * interval - clock.now()) % interval)
            asked = clock.now() - capture.start
            with disturbance:
                applied = clock.now() - capture.start
                read = {
                    bank: self._rig.cell_simulator.voltage(self._channels[bank - 1])
                    for bank in drops or ()
                    if bank not in self._recorded
                }
                (self.meanwhile or clock.sleep)(max(intervals * interval, 2 * WINDOW))
                removed = clock.now() - capture.start
            clock.sleep(RECOVERY * interval)
        moments = asked, applied, removed, WINDOW / 2
        return self._event(capture, moments, current, drops, read, shift)

    def _event(
        self,
        capture: Capture,
        moments: tuple[float, float, float, float],
        current: float,  # before it
        drops: Mapping[int, float] | None,
        read: Mapping[int, Reading],
        shift: float = 0.0,
    ) -> Event:
        """`read` is what the simulator gave, meanwhile, for banks that the DAQ does not record."""
        asked, applied, _, margin = moments
        before = capture.between(asked - 3 * margin, asked - margin)
        during = capture.between(applied + margin, applied + 3 * margin)
        first = self._steady(before, current)[0]
        second = [
            during.mean(f"pack_bank{bank}") if bank in self._recorded else read.get(bank, x) - shift
            for bank, x in zip(self.banks, first, strict=True)
        ]
        amps = next(name for name in capture.channels if name.endswith("current"))
        event = Event(capture, *moments, before, during, first, second, amps)
        for bank in self.banks if drops is not None else ():
            wanted = shift + (drops or {}).get(bank, 0.0)
            floor = min(0.004, max(abs(wanted) / 4, 0.001)) if wanted else 0.004
            confirm(f"drop in bank {bank}", event.drops[bank - 1], wanted, floor)
        return event
