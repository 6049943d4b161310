"""The relay switch, which may span several boards."""

from collections.abc import Iterable
from functools import partial

from cellrig.drivers.context import Context
from cellrig.drivers.instruments.base import Board, InstrumentSpec
from cellrig.drivers.instruments.connection import NoContact
from cellrig.drivers.instruments.scpi import ScpiInstrument
from cellrig.errors import InputError, RigError


class Switch(ScpiInstrument):
    """It touches only the rig file's `channels`. Read-backs cannot reveal a welded contact.

    It is itself the first board, and has one like itself for each of the rig file's `boards`.
    """

    kind = "switch"
    needs = ("steps.close", "steps.open")
    takes = ("states.closed",)

    def __init__(self, role: str, spec: InstrumentSpec, context: Context) -> None:
        super().__init__(role, spec, context)
        self.closed: set[int] = set()
        self._offset = 0  # from its own numbers to the rig file's
        self._own: set[int] = set()  # if the rig file lists none, those that have been used
        self._count = -1  # the connection on which its relays were set
        rated = self.profile.ratings
        listed = "channels" in rated[0].model_fields_set
        self._rated = sorted(n for each in rated for n in each.channels) if listed else []
        self._boards = [self, *map(self._further, spec.boards)]
        if len({board._offset for board in self._boards}) < len(self._boards):
            raise InputError("boards: two have the same offset.")
        try:
            for board, relays in self._by_board(spec.channels):
                board._own = relays
        except RigError as error:
            raise InputError(f"channels: {str(error).removeprefix(f'{role}: ')}") from None

    def _further(self, board: Board) -> "Switch":
        keys = board.model_dump(exclude={"offset"}) | {"timeout": self.spec.timeout}
        try:
            made = Switch(self.role, InstrumentSpec(**keys), self.context)
        except InputError as error:
            raise InputError(f"boards: {board.address}: {error}") from None
        made._offset = board.offset
        return made

    def _by_board(self, relays: Iterable[int]) -> list[tuple["Switch", set[int]]]:
        """A relay is on the last board whose numbers start at or below its own."""
        shares: dict[Switch, set[int]] = {}
        for relay in sorted(relays):
            below = [b for b in self._boards if b._offset + min(b._rated, default=1) <= relay]
            board = max(below, key=lambda each: each._offset, default=self)
            if board._rated and relay - board._offset not in board._rated:
                first, last = (board._offset + board._rated[end] for end in (0, -1))
                raise RigError(
                    f"{self.role}: there is no relay {relay}. "
                    f"The {board.profile.title} has {first} to {last}."
                )
            shares.setdefault(board, set()).add(relay)
        return list(shares.items())

    def _unconfirmed(self) -> list[str]:
        if "closed" in self.profile.states:
            return super()._unconfirmed()
        blind = "cannot report its relays, so their states are taken on trust"
        return [blind, *self.profile.unconfirmed]

    def open(self) -> None:
        """Connect and learn which relays are closed, moving none."""
        try:
            for board in self._boards:
                ScpiInstrument.open(board)
                board._count = board._connection.count
                self._note(self.closed - board._own | board._read(board._own, self.closed))
        except RigError:
            self.close()
            raise
        self.identity = "; ".join(board.identity for board in self._boards)
        self.simulated = any(board.simulated for board in self._boards)

    def close(self) -> None:
        for board in self._boards:
            ScpiInstrument.close(board)

    def close_relays(self, channels: Iterable[int]) -> None:
        """Close relays by their channel numbers."""
        for board, relays in self._shares(channels):
            self._move(board, "close", relays)

    def open_relays(self, channels: Iterable[int]) -> None:
        """Open relays by their channel numbers."""
        for board, relays in self._shares(channels):
            self._move(board, "open", relays)

    def off(self, keep: Iterable[int] = ()) -> None:
        """Open every relay but those in `keep`, going on past a board that fails."""
        keep, problems = set(keep), []
        for board in self._boards:
            try:
                board._insist(partial(self._move, board, "open", board._own - keep))
            except RigError as problem:
                if isinstance(problem, NoContact):
                    board._connection.tell(board, board._orders(board._own - keep))
                problems.append(problem)
        if problems:
            raise problems[0]

    def check(self) -> None:
        for board in self._boards:
            self._check_board(board)

    def _check_board(self, board: "Switch") -> None:
        with board._connection.lock:
            expected = self.closed & board._own
            if not board._own or "closed" not in board.profile.states:
                ScpiInstrument.check(board)
            if "closed" not in board.profile.states:
                before, board._count = board._count, board._connection.count
                if board._count != before and expected:
                    raise RigError(
                        f"{self.role}: {board.spec.address} was disconnected, "
                        f"so relays {_listed(expected)} may have opened."
                    )
            if moved := board._read(board._own, expected) ^ expected:
                self._note(self.closed ^ moved)
                raise RigError(f"{self.role}: relays {_listed(moved)} are not as they were set.")

    def _shares(self, channels: Iterable[int]) -> list[tuple["Switch", set[int]]]:
        relays = set(channels)
        if self.spec.channels and (foreign := relays - set(self.spec.channels)):
            raise RigError(f"{self.role}: relays {_listed(foreign)} are not in the rig file.")
        return self._by_board(relays)

    def _move(self, board: "Switch", verb: str, relays: set[int]) -> None:
        if not relays:
            return
        with board._connection.lock:
            board._own |= relays
            others = self.closed & board._own - relays
            if verb == "close":  # until the read-back says otherwise, assume the worse
                self.context.permit()  # every time, as the unit's power keeps `energised` set
                self._note(self.closed | relays)
            if board._singly:
                for relay in sorted(relays, key=lambda each: (each not in self.closed, each)):
                    board._run(verb, relay - board._offset)
            else:
                board._run(verb, value=board._list(relays))
            closed = board._read(relays, relays if verb == "close" else set())
            self._note(self.closed - relays | closed)
            if not others:
                board._count = board._connection.count
        if stuck := relays - closed if verb == "close" else closed:
            raise RigError(f"{self.role}: relays {_listed(stuck)} did not {verb}.")

    def _note(self, closed: set[int]) -> None:
        self.closed, self._energised = closed, bool(closed)

    # One board

    @property
    def _singly(self) -> bool:
        """Whether a command names one relay, as {channel}, or a list of them, as {value}."""
        return any("{channel}" in step.write for step in self.profile.steps["close"])

    def _list(self, relays: set[int]) -> str:
        return _listed({relay - self._offset for relay in relays})

    def _orders(self, relays: set[int]) -> list[str]:
        """The commands that open some relays."""
        channels = [self._spelt(n - self._offset) for n in sorted(relays)] if self._singly else [""]
        steps, value = self.profile.steps["open"], self._list(relays)
        return [step.write.format(channel=n, value=value) for n in channels for step in steps]

    def _read(self, relays: set[int], believed: set[int]) -> set[int]:
        """Which of these are closed. A board that cannot say is taken to be as `believed`."""
        if not (relays and (state := self.profile.states.get("closed"))):
            return relays & believed
        if "{channel}" in state.read:
            query = [(state.read, state.reply)]
            answers = [self.exchange(query, relay - self._offset)[0] for relay in sorted(relays)]
        else:
            reply = ",".join([state.reply] * len(relays))
            answers = self.exchange([(state.read, reply)], value=self._list(relays))
        states = zip(sorted(relays), map(state.meaning, answers), strict=True)
        return {relay for relay, meaning in states if meaning == "closed"}


def _listed(channels: set[int]) -> str:
    """A SCPI channel list, with runs as ranges to keep it short: 101:104,110."""
    firsts = sorted(channel for channel in channels if channel - 1 not in channels)
    lasts = sorted(channel for channel in channels if channel + 1 not in channels)
    runs = zip(firsts, lasts, strict=True)
    return ",".join(f"{a:d}" if a == b else f"{a:d}:{b:d}" for a, b in runs)
