"""Stopping a slot after too many failures or rig errors in a row, until an engineer clears it."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from filelock import FileLock
from pydantic import BaseModel

from cellrig.errors import InputError
from cellrig.record import ACCEPTED

_CLEARANCES_KEPT = 1000

log = logging.getLogger(__name__)


class _Clearance(BaseModel):
    slot: str
    by: str
    when: datetime


class _State(BaseModel):
    format: Literal[1] = 1
    in_a_row: dict[str, int] = {}  # by slot
    stopped: dict[str, int] = {}  # with the count that stopped each
    clearances: list[_Clearance] = []


class Stops:
    """They are in a file, so that a restart clears nothing and another process can."""

    def __init__(self, results: Path, station: str, limit: int | None = None) -> None:
        self._path, self._limit = results / f"stops-{quote(station, safe='')}.json", limit
        self._unsaved: _State | None = None  # a full disk must not lift a stop
        self._read()

    def stopped(self) -> dict[str, int]:
        return self._read().stopped

    def hear(self, slot: str, verdict: str) -> None:
        """An aborted or incomplete run neither adds to the count nor ends it."""
        if not self._limit or verdict not in (*ACCEPTED, "fail", "error"):
            return
        with self._changing() as state:
            count = 0 if verdict in ACCEPTED else state.in_a_row.get(slot, 0) + 1
            state.in_a_row[slot] = count
            if count >= self._limit:
                state.stopped[slot] = count

    def clear(self, by: str, slots: Collection[str] = ()) -> list[str]:
        """Let the given slots, or all, test again. Gives those that had stopped."""
        cleared = [slot for slot in self.stopped() if slot in slots or not slots]
        if cleared:
            with self._changing() as state:
                for slot in cleared:
                    state.stopped.pop(slot, None)
                    state.in_a_row[slot] = 0
                    state.clearances.append(_Clearance(slot=slot, by=by, when=datetime.now(UTC)))
                del state.clearances[:-_CLEARANCES_KEPT]
        return cleared

    def _read(self) -> _State:
        if self._unsaved:
            return self._unsaved
        if not self._path.exists():
            return _State()
        try:
            with self._lock():  # Windows cannot replace a file that is being read
                return _State.model_validate_json(self._path.read_bytes())
        except (OSError, ValueError):
            problem = "it is damaged, or needs a newer cellrig. Deleting it clears every stop"
            raise InputError(f"{self._path}: {problem}.") from None

    def _lock(self) -> FileLock:
        return FileLock(self._path.with_suffix(".lock"), is_singleton=True)

    @contextmanager
    def _changing(self) -> Iterator[_State]:
        with self._lock():
            yield (state := self._read())
            draft = self._path.with_suffix(".part")
            try:
                draft.write_text(state.model_dump_json(indent=1), encoding="utf-8")
                draft.replace(self._path)
                self._unsaved = None
            except OSError as error:
                log.error("%s: %s", self._path, error.strerror)
                self._unsaved = state
