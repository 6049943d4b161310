"""cellrig sim"""

import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import tomli_w
import typer
from typer import Option

from cellrig import files
from cellrig.errors import InputError, suggest
from cellrig.fixtures import virtual
from cellrig.fixtures.options import RunOptions
from cellrig.rigs import spec
from cellrig.rigs.signals import Stops
from cellrig.simulator.bench import Bench

HEADER = "# Written by 'cellrig sim'. These addresses hold for as long as it runs.\n"


def _obey(bench: Bench, roles: list[str]) -> None:
    """Do as standard input says, until it closes."""
    if sys.platform != "win32":  # a job in the background is stopped if it reads the terminal
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTIN])
    known = ["guard open", "guard close", *(f"reset {role}" for role in roles)]
    with suppress(OSError, ValueError, AttributeError):
        # Unbuffered, since a buffer that is locked at exit is fatal to Python.
        for line in open(sys.stdin.fileno(), "rb", buffering=0, closefd=False):  # noqa: SIM115
            order = " ".join(line.decode("utf-8-sig", "replace").lower().split())
            if order.startswith("guard") and order in known:
                bench.guard_closed = order == "guard close"
                print(f"The guard is {'closed' if bench.guard_closed else 'open'}.", flush=True)
            elif order in known:
                bench.power_cycle(role := order.removeprefix("reset "))
                print(f"The {role} has been switched off and on again.", flush=True)
            elif order:
                print(f"There is no order '{order[:40]}'. {suggest(order, known)}", flush=True)


def command(
    write_rig: Annotated[Path, Option(metavar="FILE", help="Where to write its rig file.")],
    suites: Annotated[
        list[str] | None, typer.Argument(metavar="[SUITE]...", help="Whose units; by default all.")
    ] = None,
    rig: Annotated[str, Option(metavar="FILE", help="The rig file to serve.")] = "virtual",
    unit: Annotated[list[Path] | None, Option(metavar="FILE", help="A unit file.")] = None,
    serial: Annotated[str | None, Option(help="The units' serial number.")] = None,
    firmware: Annotated[str | None, Option(metavar="RELEASE", help="Their release.")] = None,
    defect: Annotated[list[str] | None, Option(metavar="NAME[=SIZE]", help="Plant one.")] = None,
    seed: Annotated[int, Option(min=0, help="Draws the units and their noise.")] = 1,
    everything: Annotated[
        bool, Option("--virtual", help="Simulate the bench of the rig file.")
    ] = False,
) -> None:
    """Serve the virtual bench in real time, for another process to use as it would hardware."""
    if write_rig.exists() and not write_rig.read_bytes().startswith(HEADER[:27].encode()):
        raise InputError(f"{write_rig} exists, and is not from 'cellrig sim'. Name another file.")
    options = RunOptions(
        serial=serial, firmware=firmware, defects=defect or (), seed=seed, real_time=True
    )
    served = virtual.served(rig, unit or (), everything, suites or (), options)
    with served as simulation, suppress(KeyboardInterrupt):
        Stops().install()
        if not simulation.private:
            raise InputError(f"{rig} has only real addresses. Add --virtual to simulate them.")
        bench, tables = simulation.bench, simulation.tables()
        draft = write_rig.with_name(f"{write_rig.name}.part")  # whoever waits never sees half
        text = tomli_w.dumps({"format": files.FORMAT} | tables | {"name": "cellrig sim"})
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(HEADER + text, encoding="utf-8")
        draft.replace(write_rig)
        print(f"Serving. In another terminal: cellrig run --rig {write_rig}. Ctrl-C stops this.")
        print("To rehearse a fault, type: guard open, guard close or reset ROLE.")
        roles = [k for k, v in simulation.spec.instruments.items() if v.address != spec.VIRTUAL]
        roles = [role for role in roles if role in simulation.private]
        threading.Thread(target=_obey, args=[bench, roles], daemon=True).start()
        told = 0
        shown = None
        while True:
            if (live := bench.energised()) != shown:
                print(
                    f"{time.strftime('%H:%M:%S')}  on: {', '.join(live) or 'nothing'}", flush=True
                )
                shown = live
            for reason in bench.world.beyond[told:]:
                print(f"This is no true simulation: {reason}.", flush=True)
                told += 1
            time.sleep(0.05)
