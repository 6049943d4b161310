"""Whether the views in a run folder are what its record draws."""

import re
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Literal

from cellrig import __version__, journal, store
from cellrig.record import FORMAT, Run
from cellrig.reports import integrity, views

# "plots" differs only in its pictures, which depend on the fonts and on matplotlib's version.
State = Literal["same", "changed", "plots", "older"]
_PICTURE = re.compile(rb"data:image/svg\+xml;base64,[A-Za-z0-9+/=]*")


def check(run: Run, folder: Path) -> dict[str, State]:
    """Each view that the folder holds, by name, against one that is drawn afresh."""
    ours = run.format == FORMAT and run.versions.get("cellrig", __version__) == __version__
    found: dict[str, State] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for format, name in views.FORMATS.items():
            if not (folder / name).exists():
                continue
            fresh = _content(views.write(run, folder, format, Path(scratch, name)))
            if (kept := _content(folder / name)) == fresh:
                found[name] = "same"
            elif _PICTURE.sub(b"", kept) == _PICTURE.sub(b"", fresh):
                found[name] = "plots"
            else:
                found[name] = "changed" if ours else "older"
    return found


def uncovered(run: Run, folder: Path, checked: Collection[Path]) -> list[str]:
    """What else the folder holds, which neither a hash nor a fresh drawing vouches for."""
    known = {store.RECORD, store.SEAL, journal.LOCK, *views.FORMATS.values()}
    known |= {Path(name).parts[0] for name in integrity.hashes(run)} | {p.name for p in checked}
    return sorted(path.name for path in folder.iterdir() if path.name not in known)


def _content(path: Path) -> bytes:
    if path.is_dir():
        return b"\0".join(p.name.encode() + b"\0" + _content(p) for p in sorted(path.iterdir()))
    return path.read_bytes().replace(b"\r\n", b"\n")  # as Windows writes text
