"""Trying a whole profile on its instrument, with nothing switched on, past every mismatch."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cellrig.drivers.instruments.chamber import Chamber
from cellrig.drivers.instruments.connection import NoContact, NoReading, WrongModel
from cellrig.drivers.instruments.power import HEADROOM, PowerInstrument
from cellrig.drivers.instruments.profile import Profile
from cellrig.drivers.instruments.scpi import ScpiInstrument, connection_class
from cellrig.drivers.instruments.switch import Switch
from cellrig.errors import RigError

AWKWARD = 0.246813  # of a limit: no model can set that exactly, so its resolution is tried too
_OFF = ("0", "+0", "off", "false")
_LAST = ("resistance_off", "local")  # steps that come after the settings


@dataclass
class Outcome:
    role: str
    tried: int = 0
    mismatches: list[str] = field(default_factory=list)  # each starts with its key
    notes: list[str] = field(default_factory=list)

    def attempt(self, key: str, action: Callable[[], object]) -> bool:
        self.tried += 1
        try:
            action()
        except NoReading:  # the proper answer of a meter with nothing on its leads
            self.notes.append(f"{key}: over range or no reading, as with open leads.")
        except RigError as error:
            self.mismatches.append(f"{key}: {str(error).removeprefix(f'{self.role}: ')}")
            return False
        return True


def probe(instrument: ScpiInstrument, outcome: Outcome) -> None:
    """Try an instrument that is not open, and leave it so. It is of no use afterwards."""
    boards = instrument._boards if isinstance(instrument, Switch) else [instrument]
    for place, board in enumerate(boards, 1):
        try:
            _Probe(board, outcome, f"board {place}: " if len(boards) > 1 else "").run()
        finally:
            ScpiInstrument.close(board)
    instrument.identity = "; ".join(board.identity for board in boards if board.identity)


class _Probe:
    """It works on a copy of the profile, and takes out what would spoil every later answer."""

    def __init__(self, driver: ScpiInstrument, outcome: Outcome, prefix: str) -> None:
        self._driver, self._outcome, self._prefix = driver, outcome, prefix
        self._known = True  # whether it gave the profile's identity

    @property
    def _profile(self) -> Profile:
        return self._driver.profile

    def _try(self, key: str, action: Callable[..., object], *arguments: Any) -> bool:
        if self._outcome.attempt(self._prefix + key, partial(action, *arguments)):
            return True
        if confirm := self._profile.link.confirm:  # or its error would be blamed on the next
            with suppress(RigError):
                self._driver.exchange([(confirm.read, ".*")])
        return False

    def _note(self, text: str) -> None:
        self._outcome.notes.append(self._prefix + text)

    def _ask(self, query: str, reply: str, channel: int = 1, takes: float = 0.0) -> list[str]:
        return self._driver.exchange([(query, reply)], channel, takes=takes)

    def _reopen(self, identity: str | None = None, **link: Any) -> None:
        driver, profile = self._driver, self._profile
        ScpiInstrument.close(driver)
        changes = {"link": profile.link.model_copy(update=link)}
        driver.profile = profile.model_copy(
            update=changes | {"identity": identity or profile.identity}
        )
        driver._connection = connection_class(profile.link.protocol)(driver.profile)
        driver._connection.prepare(Path())
        ScpiInstrument.open(driver)

    def _open(self, **link: Any) -> None:
        try:
            self._reopen(**link)
        except WrongModel as error:
            self._known = False
            self._try("identity", _fail, error)
            self._reopen(".", **link)

    def _connect(self) -> bool:
        link = self._profile.link
        self._outcome.tried += 1
        try:
            self._open()
            return True
        except RigError as error:
            failure = error
        if link.clear and isinstance(failure, NoContact) and "cannot reach" not in str(failure):
            with suppress(RigError):  # the first message has the clear in it, joined to a query
                self._open(clear=None)
                key = "link.clear"
                try:
                    self._driver.exchange([(f"{link.identify}{link.join}{link.identify}", ".+")])
                except RigError:
                    if link.join == ";":
                        key = "link.join"
                        self._reopen(clear=link.clear, join="\n", queries_per_line=1)
                self._try(key, _fail, failure)
                with suppress(RigError):  # that first message has left errors behind
                    self._driver.exchange([(link.confirm.read, ".*")] * 4 if link.confirm else [])
                return True
        self._outcome.mismatches.append(self._prefix + str(failure).partition(": ")[2])
        return False

    def run(self) -> None:
        if not self._connect():
            return
        driver, link = self._driver, self._profile.link
        if link.protocol == "scpi" and link.queries_per_line > 1:
            twice = [(link.identify, ".+")] * 2
            if not self._try("link.queries_per_line", driver.exchange, twice):
                self._reopen(queries_per_line=1)
        if (confirm := link.confirm) and not self._try(
            "link.confirm", self._ask, confirm.read, confirm.reply
        ):
            self._reopen(confirm=None, confirm_clears_trips=False)
        if isinstance(driver, Switch):
            self._relays(driver)
            return
        channels = driver.channels if isinstance(driver, PowerInstrument) else []
        channels = channels or [driver.spec.channel or 1]
        states = [self._is_on(channel) for channel in channels]
        free, channel = all(state is False for state in states), channels[0]
        if not free:
            why = "it is on" if any(states) else "it may be on, or another model"
            self._note(f"Its settings were not changed, since {why}.")
        self._steps([name for name in self._profile.steps if name not in _LAST], channel, free)
        self._settings(
            channel, free, rewrite=not any(states) and "remote" not in self._profile.steps
        )
        self._readings(channel)
        self._steps([name for name in _LAST if name in self._profile.steps], channel, free)

    def _is_on(self, channel: int) -> bool | None:
        """None if that cannot be told."""
        driver, output = self._driver, self._profile.output
        if isinstance(driver, Chamber):
            with suppress(RigError):
                setting = self._profile.settings["temperature"]
                shown = self._ask(setting.read or "", setting.reply, channel)[0]
                return not driver._agrees(setting, shown, driver._shown(driver.ambient))
            return None
        if not (output and isinstance(driver, PowerInstrument)):
            return False if self._known else None
        if not output.read:
            return None
        self._try("output.read", self._ask, *driver._is_on(channel))
        with suppress(RigError):
            word = self._ask(output.read, "(.*)", channel)[0].strip()
            return word != output.answers[0] and word.lower() not in _OFF
        return None

    def _steps(self, names: list[str], channel: int, free: bool) -> None:
        driver = self._driver
        for name in sorted(names, key=lambda each: (each != "remote", each != "prepare")):
            span = self._profile.ranges.get(name, [1])[-1]
            for place, step in enumerate(self._profile.steps[name]):
                key = f"steps.{name}.{place}"
                if free:
                    self._try(key, driver._step, step, channel, f"{span:g}")
                    self._stays_off(key, channel)
                elif step.read:
                    self._try(f"{key}.read", self._ask, step.read, ".*", channel)

    def _stays_off(self, key: str, channel: int) -> None:
        driver = self._driver
        if isinstance(driver, PowerInstrument) and driver._output.read:
            with suppress(RigError):
                if self._ask(*driver._is_on(channel))[0] == driver._output.answers[1]:
                    self._try(key, _fail, RigError("it switched the output on."))
                    driver.write(driver._order(channel, False))

    def _settings(self, channel: int, free: bool, rewrite: bool) -> None:
        driver, settings, before = self._driver, self._profile.settings, dict[str, float]()
        if free and isinstance(driver, PowerInstrument):
            self._try("output.write", driver.write, driver._order(channel, False))
            self._stays_off("output.write", channel)

        def fetch(name: str) -> None:
            setting = settings[name]
            text = self._ask(setting.read, setting.reply, channel)[0]
            before[name] = driver._number(text) / setting.scale

        # Ranges and protection limits bound the rest.
        order = sorted(settings, key=lambda name: ("range" not in name, "max_" not in name))
        for name in order:
            if settings[name].read:
                self._try(f"settings.{name}.read", fetch, name)
        for name in order:
            key, value = f"settings.{name}", before.get(name) if rewrite or free else None
            if free and isinstance(driver, PowerInstrument):
                value = _harmless(driver, name, channel)
            if value is not None and name in before:
                self._try(key, driver._set, name, value, channel)
            elif value is not None:  # its query is wrong, which has been said
                text = settings[name].text(value)
                self._try(key, driver.write, settings[name].write, None, "", channel, text)
        if free:
            for name in reversed([name for name in order if name in before]):
                with suppress(RigError):
                    driver._set(name, before[name], channel)
            self._stays_off("settings", channel)

    def _readings(self, channel: int) -> None:
        for name, query in self._profile.measurements.items():
            for verb, command in (("read", query.read), ("repeat", query.repeat)):
                if command:
                    key = f"measurements.{name}.{verb}"
                    self._try(key, self._ask, command, query.reply, channel, query.time)
        for name in self._profile.states:
            self._try(f"states.{name}", self._driver._state, name, channel)
        for place, trip in enumerate(self._profile.trips):
            self._try(f"trips.{place}", self._ask, trip.read, trip.reply, channel)

    def _relays(self, board: Switch) -> None:
        closed = set[int]()

        def read() -> None:
            closed.update(board._read(board._own, set()))

        readable = "closed" in self._profile.states
        if readable and self._try("states.closed", read) and (idle := board._own - closed):
            relay, singly = min(idle), board._singly
            arguments = (relay - board._offset, "") if singly else (1, board._list({relay}))
            self._try("steps.open", board._run, "open", *arguments)
        self._note("No relay was closed." if readable else "No relay was moved.")


def _fail(error: RigError) -> None:
    raise error


def _harmless(driver: PowerInstrument, name: str, channel: int) -> float:
    """A value inside the envelope, or what a run would set, for an output that is off."""
    setting, ratings = driver.profile.settings[name], driver._ratings[channel]
    if name == "watchdog":
        return driver._watchdog
    if name == "frequency":
        return min(max(50.0, ratings.min_frequency), ratings.max_frequency)
    quantity = next((q for q in ("voltage", "current", "power", "resistance") if q in name), "")
    if name.endswith("_range"):
        return driver._span(quantity, channel)
    limit = driver._limit(quantity, channel) if quantity else 0.0
    if name.startswith("max_"):
        return min(HEADROOM * limit, setting.high or HEADROOM * limit)
    return AWKWARD * limit
