"""The command that follows a verdict, such as one that prints a label. No shell is involved."""

import logging
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

from cellrig.errors import InputError, suggest
from cellrig.record import ACCEPTED, Run, RunVerdict

TIME_LIMIT = 30.0  # seconds
_NAMES = (
    *("serial", "verdict", "lot", "product", "firmware", "operator", "station", "slot"),
    *("attempt", "date", "simulated", "id", "folder"),
)
_BLANK = re.compile(r"\{(\w+)\}")
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "fish", "cmd", "powershell", "pwsh")
_SCRIPT_FILE = (".sh", ".ps1")

log = logging.getLogger(__name__)


class After:
    """Commands run one at a time, in order. `on_trouble` hears of each run whose command failed."""

    def __init__(
        self, command: str, verdicts: Collection[str], on_trouble: Callable[[Run, str], None]
    ) -> None:
        self._words, self._on_trouble = _words(command), on_trouble
        known = get_args(RunVerdict)
        self._verdicts = set(verdicts or known)
        for verdict in self._verdicts - set(known):
            raise InputError(f"--after-on: no verdict '{verdict}'. {suggest(verdict, known)}")
        good = self._verdicts & set(ACCEPTED)
        tells = {"verdict", "id", "folder"} & set(_BLANK.findall(command))
        if good and good != self._verdicts and not tells:
            raise InputError(
                "--after: the command could not tell a pass from a failure. Give it {verdict},"
                " or add --after-on pass."
            )
        self._queue = ThreadPoolExecutor(1, "after")

    def hear(self, run: Run, folder: Path) -> None:
        if run.verdict in self._verdicts and not run.golden and run.units:
            self._queue.submit(self._carry_out, run, folder)

    def close(self) -> None:
        self._queue.shutdown()

    def _carry_out(self, run: Run, folder: Path) -> None:
        unit = run.units[0]
        values = run.model_dump(include={*_NAMES}) | unit.model_dump(include={*_NAMES})
        values |= {"product": unit.name, "date": run.started.astimezone().date(), "folder": folder}
        values["simulated"] = "simulated" if run.simulated else "real"
        words = [_BLANK.sub(lambda blank: str(values[blank[1]]), word) for word in self._words]
        if trouble := _execute(words):
            log.error("The command after %s failed: %s", run.id, trouble)
            self._on_trouble(run, trouble)


def _execute(words: list[str]) -> str:
    """Gives what went wrong, if anything."""
    try:
        # Not a pipe, which a spooler that the command starts could hold open.
        with tempfile.TemporaryFile() as said:
            streams = {"stdin": subprocess.DEVNULL, "stdout": said, "stderr": said}
            code = subprocess.call(words, timeout=TIME_LIMIT, **streams)  # type: ignore[arg-type]
            said.seek(max(said.tell() - 200, 0))
            last = said.read().decode(errors="replace").strip().rpartition("\n")[2]
    except subprocess.TimeoutExpired:
        return f"it took over {TIME_LIMIT:g} s."
    except (OSError, ValueError) as error:
        return str(error)
    return f"exit code {code}. {last}".strip() if code else ""


def _words(command: str) -> list[str]:
    """The program and its arguments. They are split before any value is put in."""
    splitter = shlex.shlex(command, posix=True)
    splitter.whitespace_split, splitter.commenters = True, ""
    splitter.escape = ""  # a backslash belongs to a Windows path
    try:
        name, *arguments = splitter
    except ValueError:
        raise InputError("--after: give a program and its arguments; close every quote.") from None
    for blank in _BLANK.findall(command):
        if blank not in _NAMES:
            raise InputError(f"--after: there is no value {{{blank}}}. {suggest(blank, _NAMES)}")
    if _BLANK.search(name) or not (program := shutil.which(name)):
        raise InputError(f"--after: there is no program '{name}'. Give its path.")
    if {"|", "||", "&&", ";", ">", ">>", "<"} & set(arguments):
        raise InputError("--after: no shell runs it, so put pipes and redirections in a script.")
    # Windows hands a batch file's arguments to cmd.exe, which would run what a serial holds.
    through_shell = Path(program).suffix.lower() in (".bat", ".cmd")
    for word, following in zip([program, *arguments], [*arguments, ""], strict=True):
        if Path(word).name.lower().removesuffix(".exe") in _SHELLS:
            script = following.lower().endswith(_SCRIPT_FILE) and "powershell" not in word.lower()
            through_shell |= not (script or "-file" in map(str.lower, arguments))
    if through_shell and _BLANK.search(command):
        raise InputError(
            "--after: a shell or a batch file would run whatever a scan holds. Name a program,"
            " or a script as in 'sh label.sh' or 'powershell -File label.ps1'."
        )
    return [program, *arguments]
