"""Trying each instrument of a rig file against its driver, and keeping what was said."""

import platform
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import cellrig
from cellrig.drivers.instruments.probe import Outcome, probe
from cellrig.drivers.instruments.scpi import ScpiInstrument
from cellrig.errors import InputError
from cellrig.rigs.role import as_rig_error
from cellrig.rigs.spec import RigSpec


def try_instrument(instrument: Any) -> Outcome:
    outcome = Outcome(instrument.role)

    def call(method: str, *arguments: Any) -> None:
        try:
            getattr(instrument, method)(*arguments)
        except Exception as error:
            raise as_rig_error(instrument.role, error) from None

    if isinstance(instrument, ScpiInstrument):
        probe(instrument, outcome)
        return outcome
    with closing(instrument):  # the DAQ or a lab's class, which has no profile
        if outcome.attempt("open", partial(call, "open")):
            outcome.attempt("check", partial(call, "check"))
            for name, line in getattr(instrument, "lines", {}).items():
                if line.direction == "in":
                    outcome.attempt(f"lines.{name}", partial(call, "read_line", name))
            for name in getattr(instrument, "inputs", {}):
                outcome.attempt(f"inputs.{name}", partial(call, "capture", name, 0.01, 1000))
    return outcome


def start_transcript(path: Path, spec: RigSpec) -> None:
    """Begin the file with what a reader of a bug report needs to know."""
    system = f"Python {platform.python_version()}, {platform.platform()}"
    lines = [f"cellrig {cellrig.__version__} probe, {datetime.now():%Y-%m-%d %H:%M}; {system}"]
    for role, each in spec.instruments.items():
        keys = each.model_dump(mode="json", exclude_defaults=True, exclude={"calibration"})
        lines.append(f"{role}: {keys}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join([*lines, "", ""]), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the transcript: {error.strerror}.") from None


def end_transcript(path: Path, lines: Iterable[str]) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write("\n".join(["", *lines, ""]))
