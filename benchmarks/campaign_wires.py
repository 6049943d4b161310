"""One run with a fault on a wire, or a kill."""

import random
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import tomli_w
from campaign_run import Outcome, finish, holder

from cellrig.fixtures import suites
from cellrig.fixtures.builds import builds, wiring_of
from cellrig.fixtures.options import RunOptions
from cellrig.rigs import spec
from cellrig.simulator.bench import Bench
from cellrig.simulator.instruments.daq_device import DaqError
from cellrig.simulator.wire import Connection

SUITE = Path(__file__).with_name("campaign_suite")
FAULTS = ("late", "lost", "cut", "garbled", "dropped", "kill")
LATE = 2.5  # seconds; the drivers wait for 2


class Saboteur:
    """Counts the replies on each wire, and spoils one."""

    def __init__(self, outcome: Outcome, number: int, strike: Callable[[], None]) -> None:
        self.replies: Counter[str] = Counter()
        self.struck = False
        self._outcome, self._number, self._kill = outcome, number, strike
        self._random = random.Random(outcome.seed)
        self._backlog: dict[Connection, bytes] = {}

    def _is_due(self, wire: str) -> bool:
        self.replies[wire] += 1
        due = (wire, self.replies[wire]) == (self._outcome.wire, self._number)
        self.struck |= due
        if due and self._outcome.fault == "kill":
            threading.Timer(self._random.uniform(0, 0.05), self._kill).start()
            return False
        return due

    def on_stream(self, wire: str) -> Callable[[Connection, bytes], bytes]:
        def tamper(connection: Connection, data: bytes) -> bytes:
            if connection in self._backlog:  # a stream keeps its order
                self._backlog[connection] += data
                return b""
            return self._spoil(connection, data) if self._is_due(wire) else data

        return tamper

    def _spoil(self, connection: Connection, data: bytes) -> bytes:
        fault, place = self._outcome.fault, self._random.randrange(len(data))
        if fault == "late":
            self._backlog[connection] = data
            threading.Timer(LATE, lambda: connection.send(self._backlog.pop(connection))).start()
        elif fault == "dropped":
            connection.close()
        elif fault == "garbled":
            changed = data[place] ^ (1 << self._random.randrange(8))  # often still a digit
            return data[:place] + bytes([changed]) + data[place + 1 :]
        return data[:place] if fault == "cut" else b""

    def on_daq(self, _call: str, response: Any) -> None:
        # gRPC frames its messages, so damage on the wire arrives as a failed or empty call.
        if self._is_due("daq"):
            if self._outcome.fault == "late":
                time.sleep(LATE)
            elif self._outcome.fault == "cut":
                response.Clear()
            else:
                raise DaqError(-88705, "The device is not present.")


def _serve(bench: Bench, folder: Path) -> None:
    path = spec.locate(spec.VIRTUAL)
    needed = suites.one(SUITE).needs("eol") or []
    tables, rig = spec.read_tables(path), spec.load_rig(path)
    bench.connect(wiring_of(rig, path))
    tables["instruments"] = {
        role: tables["instruments"][role] | dict(bench.serve(rig.instruments[role].model, role))
        for role in needed
    }
    tables["ports"] = {"meter": tables["ports"]["meter"] | {"address": bench.ports["meter"]}}
    tables["safe_state"] = {"frozen_after": "20 s"}  # a busy machine is not a frozen one
    (folder / "rig.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")


def one_run(seed: int, replies: dict[str, int] | None) -> Outcome:
    """With no `replies` to choose from, nothing is spoilt."""
    dice = random.Random(seed)
    outcome, number = Outcome(seed, FAULTS[seed // 2 % len(FAULTS)], good=bool(seed % 2)), 0
    if replies:
        outcome.wire = dice.choice(sorted(replies))
        number = dice.randint(1, replies[outcome.wire])
    options = RunOptions(seed=seed, defects=[] if outcome.good else ["gain"])
    made = builds([suites.one(SUITE)], options)
    with (
        tempfile.TemporaryDirectory() as name,
        closing(Bench(seed, made, real_time=True)) as bench,
    ):
        _serve(bench, Path(name))
        process = holder(SUITE, Path(name))
        saboteur = Saboteur(outcome, number, process.kill)
        for wire, server in bench.servers.items():
            server.tamper = saboteur.on_stream(wire)
        bench.daq.tamper = saboteur.on_daq
        process.start()
        finish(process, bench, Path(name), outcome)
    outcome.replies = saboteur.replies
    if replies and not saboteur.struck:  # the run was shorter than the rehearsal
        return one_run(seed, dict(saboteur.replies))
    return outcome
