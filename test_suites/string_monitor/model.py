"""The monitor's specification, for exploration. The suite's page gives each rule's basis."""

from contextlib import suppress

import numpy as np

from cellrig.errors import UnitRefused
from cellrig.fixtures.exploration import Between, Model, OneOf, action, fault, rule
from cellrig.uncertainty import nominal

from .dummy_string import LATE
from .product import worst_alarm

DOUBT = 0.015  # so near to a level, either alarm is right


def any_cell(self):
    """The ends, the ageing cell and the edges of banks come often."""
    edges = (self.string.ageing_cell, 8, 9, 16, 17, 64, 65, 128, 129, 256, 257)
    return Between(1, self.ratings.cells, step=1, edges=edges)


def any_ratio(self):
    levels = self.ratings.warning_level, self.ratings.fault_level
    edges = [round(level * side, 3) for level in levels for side in (0.975, 1.025)]
    return Between(0.5, levels[1] + 1, edges=edges)


def has(feature):
    return lambda self: feature in self.features


class Specification(Model):
    """What a monitor holds for a cell is true as of that cell's last measurement.

    A schedule may measure a cell at any time, so what has changed since a measurement that we asked
    for is not judged. A monitor may refuse a setting, and any command while it is busy.
    """

    states = ("idle", "scanning")

    def __init__(self, monitor, string, ratings):
        self.monitor, self.string, self.ratings = monitor, string, ratings
        self.ageing = string.ageing_cell - 1

    def restart(self):
        self.string.age(1)
        super().restart()

    def begin(self):
        self.energised = False
        self.ohms = self.string.nominal.copy()  # NaN behind an open lead
        self.settings = self.monitor.settings()
        if "alarms" in self.features:
            self.settings["baselines"] = self.ohms.round(6)
            for name, values in self.settings.items():
                self.set(name, values)
        self._forget()

    def _forget(self):
        """Which cells' voltages, resistances and alarms are due, now or once the scan has ended."""
        self.due = {x: np.zeros(self.ratings.cells, bool) for x in ("volts", "ohms", "alarms")}
        self.monitor.finish()  # it may scan at power-up

    def _measured(self, cells):
        for due in self.due.values():
            due[cells] = True

    # Measuring

    @action(when="idle", to="scanning", weight=2)
    def start_a_scan(self):
        """Tell it to scan."""
        self.monitor.finish()
        self.monitor.command("scan")
        self._measured(slice(None))

    @action(when="scanning", to="idle", weight=3)
    def finish(self):
        """Wait until it is no longer busy."""
        self.monitor.finish()

    @action(when="scanning", share=Between(0.05, 0.8, step=0.05))
    def let_it_work(self, share):
        """Wait for {share} of its scan time."""
        self.wait(share * self.ratings.scan_time)

    @action(when="idle", cell=any_cell)
    def measure_a_cell(self, cell):
        """Have it measure cell {cell}."""
        self.monitor.scan_cell(cell)
        self._measured(cell - 1)

    @fault(when="scanning", to="idle")
    def scan_again(self):
        """Tell it to scan, though it is scanning, and wait."""
        with suppress(UnitRefused):
            self.monitor.command("scan")
        self.monitor.finish()

    @fault(
        when=lambda self: self.monitor.has("scan_cell"),
        cell=lambda self: OneOf(0, self.ratings.cells + 1, self.ratings.cells + 64, 32767),
        to="idle",
    )
    def ask_for_no_cell(self, cell):
        """Ask for cell {cell}, which it does not have, and wait."""
        with suppress(UnitRefused):
            self.monitor.write("scan_cell", cell)
        self.monitor.finish()

    # The string

    @action(when="idle", turn=lambda self: Between(0, self.string.sources - 1, step=1))
    def move_the_voltages(self, turn):
        """Move every cell's voltage on by {turn} steps, and leave the monitor to find that."""
        self.string.energise(turn)
        self.energised = True
        self._leave_it()

    def _leave_it(self):
        interval = self.ratings.voltage_interval
        self.due["volts"][:] = bool(interval)
        self.due["volts"][self.ageing] &= self.due["ohms"][
            self.ageing
        ]  # it may still count as open
        if interval:
            self.wait(LATE * interval + self.ratings.scan_time)

    @action(ratio=lambda self: OneOf(1.0, *self.string.ratios))
    def age_a_cell(self, ratio):
        """Give the ageing cell {ratio} times its resistance. If idle, measure it."""
        self._changed(nominal(self.string.age(ratio)))

    @fault
    def open_a_lead(self):
        """Open the ageing cell's lead. If idle, measure it."""
        self.string.open_lead()
        self._changed(np.nan)

    def _changed(self, ratio):
        self.ohms[self.ageing] = ratio * self.string.nominal[self.ageing]
        for due in self.due.values():
            due[self.ageing] = False
        if self.state == "idle":
            self.measure_a_cell(self.ageing + 1)

    # Settings

    @action(when=has("alarms"), cell=any_cell, ratio=any_ratio, weight=2)
    def set_a_baseline(self, cell, ratio):
        """Set the baseline that puts cell {cell} at {ratio}. If idle, measure it."""
        self._write("baselines", cell, round(self.string.nominal[cell - 1] / ratio, 6))

    @action(
        when=has("cell_thresholds"),
        cell=any_cell,
        warning=Between(1.05, 1.5, step=0.01),
        error=Between(1.51, 2.6, step=0.01),
    )
    def set_thresholds(self, cell, warning, error):
        """Set the levels of cell {cell} to {warning} and {error}."""
        self._write("fault_levels", cell, error)
        self._write("warning_levels", cell, warning)

    def _write(self, name, cell, value):
        with suppress(UnitRefused):
            self.monitor.write(name, value, index=cell - 1)
            self.settings[name] = np.where(self.string.cells == cell, value, self.settings[name])
        self.due["alarms"][cell - 1] = False
        if self.state == "idle":
            self.measure_a_cell(cell)

    @fault(to="idle")
    def power_cycle(self):
        """Cycle its power."""
        self.wait(2)  # for settings to be stored
        self.rig.power_cycle()
        self._forget()

    # The rules

    @rule(when="idle")
    def keeps_its_settings(self):
        for name, found in self.monitor.settings().items():
            wrong = ~np.isclose(found, self.settings[name], rtol=1e-4, atol=0)
            self._none("Each setting is as it was last written", wrong, name)

    @rule(when="idle")
    def reads_true(self):
        self.monitor.finish()  # a scan of its own
        whole = ~np.isnan(self.ohms)
        if (due := self.due["ohms"]).any():
            found = self._held("resistances")
            self._none(
                "A cell has a number unless its lead is open", due & (np.isnan(found) == whole)
            )
            self._worst("accuracy.resistance", found / self.ohms - 1, due)
        if self.energised and (due := self.due["volts"] & whole).any():
            found = self._held("voltages")
            self._none("Every cell has a voltage", due & np.isnan(found))
            self._worst("accuracy.voltage", found - list(map(nominal, self.string.voltages())), due)

    @rule(when=lambda self: self.state == "idle" and "alarms" in self.features)
    def alarms_follow(self):
        if not (due := self.due["alarms"].copy()).any():
            return
        ratios, over = self.ohms / self.settings["baselines"], []
        for name in ("warning_level", "fault_level"):
            levels = self.settings.get(f"{name}s", getattr(self.ratings, name))
            due &= ~(np.abs(ratios / levels - 1) < DOUBT)
            over.append(~(ratios < levels))  # an open lead too
        wrong = due & (self.monitor.alarms() != worst_alarm(*over))
        self._none("Each alarm follows its cell's last measurement", wrong)

    @rule(when=lambda self: self.state == "idle" and self.rig.has("string_current"))
    def leaves_the_string_alone(self):
        if driven := self.string.is_driven():  # perhaps by a scan of its own
            self.wait(2 * self.ratings.scan_time)
            driven = self.string.is_driven()
        self.expect("The current stops when a measurement has ended", not driven)

    def _held(self, signal):
        return np.asarray(self.monitor.read(signal), float)

    def _worst(self, name, errors, due):
        errors = np.abs(np.where(due, np.nan_to_num(errors), 0))
        cell = float(errors.argmax() + 1)  # as a decimal number, it goes into the note
        self.measure(name, float(errors.max()), cell=cell)

    def _none(self, sentence, wrong, what="wrong"):
        cells = ", ".join(map(str, self.string.cells[wrong][:8]))
        self.expect(sentence, f"{what} for cell {cells}" if cells else "that", "that")


class Ageing(Specification):
    """Its schedule must also be seen to run after every step, so that no wrap is missed."""

    @rule(when=lambda self: self.state == "idle" and "voltage_schedule" in self.features)
    def keeps_its_schedule(self):
        if not self.energised:
            self.move_the_voltages(0)
        self.string.toggle_voltage()
        self._leave_it()
        self.reads_true()
