"""cellrig shell"""

import code
import sys
from contextlib import suppress
from typing import Annotated, Any

from typer import Option

import cellrig
from cellrig.errors import CellrigError
from cellrig.rigs.rig import Rig


class _Prompt(code.InteractiveConsole):
    def __init__(self, rig: Rig, names: dict[str, Any]) -> None:
        super().__init__(names)
        self._latch, self._told = rig.safety.latch, False

    def raw_input(self, prompt: str = "") -> str:
        if self._latch and not self._told:
            self._told = True
            cause = self._latch.fault or self._latch.stop
            self.write(f"{cause} The bench is off until you start the shell again.\n")
        self._latch.unwinding = bool(self._latch)  # so that a refused call says why
        return super().raw_input(prompt)

    def showtraceback(self) -> None:
        if isinstance(error := sys.exception(), CellrigError):
            self.write(f"{type(error).__name__}: {error}\n")
        else:
            super().showtraceback()


def _complete_with_tab(names: dict[str, Any]) -> None:
    if sys.platform != "win32":
        with suppress(ImportError):
            import readline
            import rlcompleter

            readline.set_completer(rlcompleter.Completer(names).complete)
            readline.parse_and_bind("tab: complete")


def command(
    rig: Annotated[str, Option(metavar="FILE", help="A rig file, or 'virtual'.")] = "virtual",
    unit: Annotated[
        str | None, Option(metavar="FILE", help="A unit file; by default, one beside the rig file.")
    ] = None,
    virtual: Annotated[bool, Option("--virtual", help="Simulate the rig file's bench.")] = False,
    seed: Annotated[int, Option(min=0, help="Draws the virtual unit and its noise.")] = 1,
) -> None:
    """Give a Python prompt with the bench's instruments. Leaving it switches everything off."""
    with cellrig.open(rig, unit, virtual=virtual, seed=seed) as bench:
        names: dict[str, Any] = {"rig": bench, "relays": bench.relays}
        names |= {role: bench.instrument(role) for role in bench.spec.instruments}
        if bench.expected:
            names["unit"] = _OnFirstUse(bench)
        _complete_with_tab(names)
        drivers = map(bench.instrument, bench.spec.instruments)
        simulated = virtual or bench.spec.virtual_parts() or any(x.simulated for x in drivers)
        state = "open, SIMULATED" if simulated else "open"
        banner = (
            f"The bench '{bench.spec.name}' is {state}. You have: {', '.join(names)}.\n"
            "Ctrl-C switches everything off. exit() does that too, and leaves."
        )
        with suppress(SystemExit):
            _Prompt(bench, names).interact(banner, exitmsg="")
        bench.safety.latch.unwinding = True
    print("Everything is off.")


class _OnFirstUse:
    """Stands for the unit, so that opening the shell powers nothing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def __getattr__(self, name: str) -> object:
        return getattr(self._rig.unit, name)

    def __repr__(self) -> str:
        spec = self._rig.expected
        assert spec
        signals = [name for link in spec.links.values() for name in link.signals]
        return f"<{spec.name}; signals: {', '.join(signals) or 'none'}>"
