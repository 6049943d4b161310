"""Putting a firmware image on a unit, with the command that its unit file gives."""

import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from cellrig.errors import RigError
from cellrig.files import Section
from cellrig.quantity import Seconds


class Flash(Section):
    command: list[str] = []  # a program and its arguments; {image} is the file
    preset: Literal["pyocd", "openocd"] | None = None
    target: str = ""  # pyOCD's name for the chip, or OpenOCD's target script
    probe: str = ""  # pyOCD's probe id, or OpenOCD's interface script
    address: int | None = None  # where a raw binary goes
    success: str = ""  # text that the tool must print
    version_pattern: str | None = None  # finds the version in the image, as its first group
    timeout: Seconds = 120.0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.command) == bool(self.preset):
            raise ValueError("give a command or a preset")
        if self.command and not any("{image}" in word for word in self.command):
            raise ValueError("the command must hold {image}")
        if self.preset and not (self.target and (self.probe or self.preset == "pyocd")):
            raise ValueError("a preset needs a target, and OpenOCD a probe too")
        try:
            if self.version_pattern and not re.compile(self.version_pattern).groups:
                raise ValueError("version_pattern needs a group in brackets")
        except re.error as error:
            raise ValueError(f"version_pattern is not a regular expression ({error})") from None
        return self

    def arguments(self, image: Path) -> list[str]:
        address = [] if self.address is None else [hex(self.address)]
        if self.preset == "pyocd":
            # Without -W it waits for a probe for ever.
            probe = ["-u", self.probe] if self.probe else []
            place = ["-a", *address] if address else []
            return ["pyocd", "load", "-W", "-t", self.target, *probe, *place, str(image)]
        if self.preset == "openocd":
            # The path is a word of Tcl; without "exit" it stays up as a server.
            word = re.sub(r'([\s\\{}\[\]$";])', r"\\\1", image.as_posix())
            script = " ".join(["program", word, *address, "verify", "reset", "exit"])
            return ["openocd", "-f", self.probe, "-f", self.target, "-c", script]
        return [word.replace("{image}", str(image)) for word in self.command]

    def version_in(self, image: Path) -> str | None:
        """The version that the unit must report once it runs this image, if that can be told."""
        if self.version_pattern is None:
            return None
        if not (found := re.search(self.version_pattern.encode(), image.read_bytes())):
            raise RigError(f"{image} holds no version that fits the unit file's version_pattern.")
        return found[1].decode(errors="replace")

    def write(self, image: Path, folder: Path) -> str:
        """Run the tool in `folder`, and give what it printed."""
        import psutil

        arguments = self.arguments(image.absolute())
        arguments[0] = _located(arguments[0], folder)
        with tempfile.TemporaryFile() as output:
            try:
                tool = psutil.Popen(
                    arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
                )
            except OSError as error:
                raise RigError(
                    f"Cannot run {arguments[0]}: {error.strerror}. Install it."
                ) from None
            try:
                code = tool.wait(self.timeout)
            except psutil.TimeoutExpired:
                raise RigError(f"Flashing took more than {self.timeout:g} s.") from None
            finally:
                with suppress(psutil.NoSuchProcess):
                    for process in (*tool.children(recursive=True), tool):
                        process.kill()
            output.seek(0)
            text = output.read().decode(errors="replace")
        success = self.success or ("Verified OK" if self.preset == "openocd" else "")
        if code != 0 or success not in text:
            last = " ".join(text.strip().splitlines()[-2:]) or "it printed nothing"
            how = f"exit {code}" if code else f"no '{success}'"
            raise RigError(f"Flashing {image.name} failed ({how}): {last}")
        return text


def _located(tool: str, folder: Path) -> str:
    """A tool's whole path, as Windows does not look in the folder that it is to run in."""
    places = [str(folder.absolute() / tool)]
    if Path(tool).name == tool:
        places.insert(0, tool)  # on the PATH
    for place in places:
        for ending in ("", ".exe", ".bat", ".cmd"):
            if found := shutil.which(place + ending):
                return str(Path(found).absolute())
    return tool
