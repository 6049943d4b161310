"""Software in the loop: a team's own C firmware in place of the reference, on any virtual board."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from cellrig.errors import InputError
from cellrig.simulator.board import Board, Firmware
from cellrig.simulator.sil.program import Program
from cellrig.simulator.sil.runner import Runner, Stopped

if TYPE_CHECKING:
    from cellrig.code_coverage import FileCoverage

HEADER = Path(__file__).with_name("cellrig_board.h")

_counted: WeakKeyDictionary[Board, tuple[Path, Path]] = WeakKeyDictionary()  # library, counts


def firmware(board: Board, library: Path, cleanup: ExitStack) -> Callable[[], Firmware]:
    """Check that `library` loads, and give what boots it. Why it stops goes to `board.faults`."""
    from cellrig.simulator.sil import gcov

    if not library.is_file():
        raise InputError(f"{library}: no such file. Build the firmware, or check the path.")
    scratch = tempfile.TemporaryDirectory(prefix="cellrig-", ignore_cleanup_errors=True)
    folder, path, counts = Path(cleanup.enter_context(scratch)), library.absolute(), None
    if gcov.is_counted(library):
        (counts := folder / "counts").mkdir()
        _counted[board] = path, counts
    try:
        with closing(Runner(library, counts=counts)) as trial:
            trial.next_call()
    except Stopped as why:
        raise InputError(
            f"{library}: it {why}. Build it for this computer as a shared library, "
            f"against {HEADER.name}."
        ) from None
    cleanup.callback(board.power_off)
    coast = _build_coast(folder)
    return lambda: Program(board, path.name, lambda: Runner(path, coast, counts), bool(coast))


def _build_coast(folder: Path) -> Path | None:
    """Without a compiler the firmware still runs. It only cannot be aged quickly."""
    source, built = HEADER.with_name("coast.h"), folder / "coast.so"
    # Not $CC, which on a firmware team's computer may build for the microcontroller.
    compiler = next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    command = [compiler, "-shared", "-fPIC", "-O2", "-x", "c", str(source), "-o", str(built)]
    try:
        subprocess.run(command, capture_output=True, check=True, timeout=120)
    except (OSError, subprocess.SubprocessError):
        return None
    return built


def coverage(board: Board) -> "list[FileCoverage]":
    """What a board's firmware has run so far, if it was built with gcov. Raises RigError."""
    from cellrig.simulator.sil import gcov

    if board not in _counted:
        return []
    with board.world.hold():
        live = board.firmware.runner if isinstance(board.firmware, Program) else None
        return gcov.read(*_counted[board], live)
