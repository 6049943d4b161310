"""The command line. Each command is a module, imported only when it is asked for."""

import gc
import importlib
import io
import sys

from cellrig import __version__
from cellrig.errors import CellrigError, InputError, suggest

COMMANDS = {
    "run": "Run suites on a bench, and leave a record and a report",
    "report": "Draw a run again as HTML, JUnit, CSV or ATML",
    "limits": "Show a suite's limits, or export them to a spreadsheet",
    "compare": "Show what changed between two firmware releases",
    "trend": "Follow each measurement across all firmware releases",
    "qualify": "Test the tests, against planted defects and good units",
    "defects": "List the defects that can be planted in virtual units",
    "certify": "Make a PDF test report, and sign it",
    "verify": "Check that a PDF or a run is unchanged",
    "station": "Serve the operator station",
    "stats": "Show yield, failures and capability from the results database",
    "msa": "Do a gauge R&R study",
    "analyze": "Analyse a recorded log or spectrum",
    "init": "Write a small lab project to start from",
    "doctor": "Check a bench, energising nothing",
    "shell": "Give a Python prompt with a bench's instruments",
    "sim": "Serve the virtual bench in real time",
}


def _help() -> str:
    rows = "\n".join(f"  {name:<9}{summary}" for name, summary in COMMANDS.items())
    return (
        "Usage: cellrig COMMAND [OPTIONS]\n\n"
        "A hardware-in-the-loop test rig for battery electronics.\n\n"
        f"Commands:\n{rows}\n\n"
        "Start with 'cellrig run'. 'cellrig COMMAND --help' lists a command's options."
    )


def _dispatch(name: str, arguments: list[str]) -> None:
    import typer

    if name not in COMMANDS:
        raise InputError(f"There is no command '{name}'. {suggest(name, COMMANDS)}")
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    module = importlib.import_module(f"cellrig.app.cli.{name}")
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(module.command)
    passed_on = arguments[arguments.index("--") + 1 :] if "--" in arguments else []
    typer.main.get_command(app)(arguments, prog_name=f"cellrig {name}", obj=passed_on)


def main(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit code."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Ω on a console in a legacy code page
    if name in ("-h", "--help", "--version"):
        print(f"cellrig {__version__}" if name == "--version" else _help())
        return 0
    gc.set_threshold(50_000)  # imports and records are long-lived: searching them often is waste
    try:
        _dispatch(name, rest)
    except SystemExit as stop:
        return int(stop.code or 0)
    except CellrigError as error:
        print(f"cellrig: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except OSError as error:
        print(f"cellrig: {error}", file=sys.stderr)
        return 3
    except Exception:
        sys.excepthook(*sys.exc_info())
        return 3  # Python's own 1 would read as a failed unit
    finally:
        if arguments is None:
            gc.freeze()  # or Python would search it all once more on its way out
    return 0
