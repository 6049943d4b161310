"""A run folder: its record, its traces and the hashes that bind them."""

import json
import os
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from pydantic import ValidationError
from pydantic_core import PydanticSerializationError

from cellrig import journal
from cellrig.errors import InputError
from cellrig.files import decode, sha256
from cellrig.record import FORMAT, Run, Trace
from cellrig.storable import storable

RECORD = "run.json"
SEAL = "run.json.sha256"  # as sha256sum writes it
TRANSCRIPT = "transcript.log"
MAX_RECORD_BYTES = 500_000_000


def save(run: Run, folder: Path) -> None:
    """Write the record whole or not at all, with the hashes of the files beside it."""
    kept = [name for name in (journal.NAME, TRANSCRIPT) if (folder / name).is_file()]
    run.files = {name: sha256(folder / name) for name in kept}
    try:
        content = storable(run).model_dump_json(indent=1)
    except PydanticSerializationError:
        for _, each in run.measurements():
            storable(each)
        content = run.model_dump_json(indent=1)
    draft = folder / f"{RECORD}.part"
    with draft.open("wb") as file:
        file.write(content.encode())
        file.flush()
        os.fsync(file.fileno())
    (folder / SEAL).write_bytes(f"{sha256(draft)}  {RECORD}\n".encode())
    draft.replace(folder / RECORD)


def load(folder: Path) -> Run:
    """The record in a run folder, or for a killed run, what its journal holds."""
    path = folder / RECORD
    if not path.is_file():
        if (folder / journal.NAME).is_file():
            return journal.recover(folder)
        raise InputError(f"{folder}: not a run folder; it has no {RECORD} or {journal.NAME}.")
    if path.stat().st_size > MAX_RECORD_BYTES:
        raise InputError(f"{path}: larger than the {MAX_RECORD_BYTES // 10**6} MB limit.")
    try:
        data = json.loads(decode(path.read_bytes()))
        if isinstance(data, dict) and data.get("format", 1) not in range(1, FORMAT + 1):
            raise InputError(f"{path}: format {data['format']} needs a newer cellrig.")
        return Run.model_validate(data)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, error['loc']))}: {error['msg']}.") from None
    except ValueError as error:
        raise InputError(f"{path}: not a run record ({error}).") from None


def find(root: Path) -> list[Path]:
    """Every run folder at or below `root`, in order of name."""
    return sorted({path.parent for name in (RECORD, journal.NAME) for path in root.rglob(name)})


class TraceWriter:
    """Streams points to an .npy file of rows (series number, x, y), whole after every append."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        self._file = path.open("wb")
        self._rows = 0
        self._write_header()

    def append(self, series: int, x: np.ndarray, y: np.ndarray) -> None:
        self._file.write(np.column_stack((np.full(len(x), series), x, y)).astype("<f8").tobytes())
        self._rows += len(x)
        self._write_header()

    def _write_header(self) -> None:
        self._file.seek(0)  # NumPy pads the header so that it can grow in place
        header = {"descr": "<f8", "fortran_order": False, "shape": (self._rows, 3)}
        npy.write_array_header_1_0(self._file, header)
        self._file.seek(0, os.SEEK_END)

    def close(self) -> None:
        self._file.close()


def read_trace(folder: Path, trace: Trace) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The x and y values of each series of a trace, by name."""
    path = folder / trace.file
    if not path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{folder / RECORD}: the trace '{trace.file}' lies outside the run.")
    try:
        rows = np.load(path).reshape(-1, 3)
    except (OSError, ValueError, EOFError):
        raise InputError(f"{path}: the trace is missing or damaged.") from None
    chosen = {name: rows[rows[:, 0] == number] for number, name in enumerate(trace.series)}
    return {name: (points[:, 1], points[:, 2]) for name, points in chosen.items()}
