"""A look at every part of a bench that changes nothing on it."""

from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from cellrig.clock import Clock, WallClock
from cellrig.drivers.context import Context
from cellrig.drivers.links.base import Port
from cellrig.drivers.links.ports import open_serial
from cellrig.errors import RigError
from cellrig.rigs import instruments, probe
from cellrig.rigs.locks import Locks, device_name
from cellrig.rigs.role import as_rig_error
from cellrig.rigs.spec import VIRTUAL, RigSpec

TURN = 5.0  # seconds to wait for an instrument that slots share


@dataclass
class Finding:
    name: str
    identity: str = ""
    fault: str = ""
    calibration: str = ""  # what is wrong with it
    notes: list[str] = field(default_factory=list)  # what it cannot confirm, and what was not tried
    probed: str = ""  # how much of its profile was right

    @property
    def lines(self) -> list[str]:
        said = (self.identity, self.probed, *self.fault.splitlines(), *self.notes, self.calibration)
        return [each for each in said if each]

    @property
    def expired(self) -> bool:
        return "expired" in self.calibration


def examine(
    spec: RigSpec, transcript: Path | None = None, clock: Clock | None = None
) -> list[Finding]:
    """With a `transcript` to write, it also tries each instrument's whole profile."""
    locks, found, context = Locks(), [], Context(clock or WallClock())
    try:
        built = instruments.build(spec.model_copy(update={"shared": []}), context, locks)
        if transcript:
            probe.start_transcript(transcript, spec)
            context.transcript.open(transcript)
        for role, instrument in built.items():
            context.warnings.clear()  # two roles may have the same doubt
            found.append(_instrument(instrument, role in spec.shared, locks, bool(transcript)))
            found[-1].notes += [_own(role, each) for each in context.warnings]
        found += [_port(name, port, locks) for name, port in spec.ports.items()]
    finally:
        locks.release()
        context.transcript.close()
    by_name = {each.name: each for each in found}
    if spec.standards:
        by_name["standards"] = Finding("standards", f"{len(spec.standards)} in the rig file")
    for name, problem in spec.out_of_calibration(date.today()).items():
        by_name.setdefault(name, Finding(name)).calibration = problem
    if transcript:
        probe.end_transcript(transcript, (f"{e.name}: {line}" for e in found for line in e.lines))
    return list(by_name.values())


def _instrument(instrument: Any, shared: bool, locks: Locks, probing: bool) -> Finding:
    finding = Finding(role := instrument.role)
    try:
        locks.take_instrument(instrument.spec, shared, seconds=0)
        if shared:
            locks.take(device_name(instrument.spec), TURN)
        if probing:
            outcome = probe.try_instrument(instrument)
            finding.fault = "\n".join(outcome.mismatches)
            right = outcome.tried - len(outcome.mismatches)
            finding.probed, finding.notes = f"{right} of {outcome.tried} right", outcome.notes
        else:
            with closing(instrument):
                instrument.open()
    except Exception as error:  # a lab's driver raises whatever its library does
        finding.fault = str(as_rig_error(role, error)).removeprefix(f"{role}: ")
    finding.identity = instrument.identity + (" (SIMULATED)" if instrument.simulated else "")
    return finding


def _own(role: str, warning: str) -> str:
    text = warning.removeprefix(f"{role}: ")
    return text[:1].upper() + text[1:]


def _port(name: str, port: Port, locks: Locks) -> Finding:
    finding = Finding(f"port {name}", port.address)
    if port.address.startswith((VIRTUAL, "udp://")) or port.interface != "slcan":
        finding.identity += " (not tried)"  # only a powered unit would answer
        return finding
    try:
        locks.take(port.address, seconds=0)
        open_serial(port).close()
    except RigError as error:
        finding.fault = str(error)
    return finding
