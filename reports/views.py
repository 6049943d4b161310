"""Every file that can be drawn from one run's record."""

import importlib
from pathlib import Path

from cellrig import journal, store
from cellrig.errors import InputError, suggest
from cellrig.record import Run

# Each format has a module here with `write(run, folder, path)`, and a name in the run folder.
FORMATS = {"html": "report.html", "junit": "junit.xml", "csv": "csv", "atml": "atml.xml"}
FORMATS["cobertura"] = "coverage.xml"  # only for a run that has coverage


def write(run: Run, folder: Path, format: str, out: Path | None = None) -> Path:
    """Draw a run whose traces are in `folder`. CSV makes a folder; the others make a file."""
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    path = out or folder / FORMATS[format]
    if path.is_dir() and format != "csv":
        path = path / FORMATS[format]
    if path.name in (store.RECORD, store.SEAL, store.TRANSCRIPT, journal.NAME):
        raise InputError(f"{path}: that name belongs to a run's record. Give another.")
    path.parent.mkdir(parents=True, exist_ok=True)
    importlib.import_module(f"cellrig.reports.{format}").write(run, folder, path)
    return path
