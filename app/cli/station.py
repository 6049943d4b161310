"""cellrig station: the operator's page, the statistics pages and the JSON API."""

import getpass
import platform
import signal
import socket
import ssl
import sys
from datetime import datetime, time
from pathlib import Path
from typing import Annotated

import typer
import uvicorn
from typer import Argument, Option

from cellrig.app.station import accounts, languages, web
from cellrig.app.station.guard import is_loopback
from cellrig.app.station.line import Line
from cellrig.app.station.settings import MOST_SLOTS, Settings
from cellrig.app.station.stops import Stops
from cellrig.errors import InputError
from cellrig.fixtures import suites
from cellrig.fixtures.options import RESULTS
from cellrig.record import Profile
from cellrig.rigs.signals import STOPS

File = Path | None


def command(
    suite: Annotated[
        str | None, Argument(help="A stock suite or your own folder; by default the meter's.")
    ] = None,
    unit: Annotated[File, Option(metavar="FILE", help="The product's unit file.")] = None,
    rig: Annotated[
        list[str] | None, Option(metavar="FILE", help="A slot's rig file; once for each slot.")
    ] = None,
    virtual: Annotated[
        bool, Option("--virtual", help="Simulate the benches that the rig files describe.")
    ] = False,
    slots: Annotated[
        int | None, Option(min=1, max=MOST_SLOTS, help="How many virtual slots.")
    ] = None,
    profile: Annotated[Profile, Option(help="Which tests to run.")] = "eol",
    name: Annotated[str, Option(help="The station's name; by default the computer's.")] = "",
    results: Annotated[Path, Option(metavar="DIR", help="The folder of runs.")] = RESULTS,
    db: Annotated[
        str | None, Option(envvar="CELLRIG_DB", metavar="URL", help="A results server.")
    ] = None,
    attempts: Annotated[int, Option(min=1, help="Passes and fails allowed to one unit.")] = 3,
    golden: Annotated[
        str | None, Option(metavar="SERIAL", help="The unit that each slot must pass each shift.")
    ] = None,
    shifts: Annotated[str, Option(help="When the shifts start.")] = "06:00,14:00,22:00",
    stop_after: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Stop a slot after N failures or rig errors in a row."),
    ] = None,
    clear_stop: Annotated[
        bool, Option("--clear-stop", help="Let the station's stopped slots test again, and exit.")
    ] = False,
    after: Annotated[
        str | None,
        Option(metavar="COMMAND", help="Run after a verdict, as in 'label {serial} {verdict}'."),
    ] = None,
    after_on: Annotated[
        str, Option(metavar="VERDICTS", help="Run --after only for these, as in pass,fail.")
    ] = "",
    language: Annotated[
        str, Option(metavar="TAG|FILE", help="The operator's texts: en, de, ko or your own file.")
    ] = languages.ENGLISH,
    unattended: Annotated[
        bool, Option("--unattended", help="Leave out the tests that ask an operator.")
    ] = False,
    faulty: Annotated[float, Option(min=0, max=1, help="Share of faulty virtual units.")] = 0.2,
    host: Annotated[str, Option(help="Any but loopback needs --users.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free one.")] = 8080,
    allow_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="Another name for the station in URLs.")
    ] = None,
    tls_cert: Annotated[File, Option(metavar="FILE", help="A PEM certificate, for HTTPS.")] = None,
    tls_key: Annotated[File, Option(metavar="FILE", help="Its private key.")] = None,
    users: Annotated[File, Option(metavar="FILE", help="Demand a login, from this file.")] = None,
    add_user: Annotated[
        str | None, Option(metavar="NAME", help="Add a user to --users, and exit.")
    ] = None,
    role: Annotated[accounts.Role, Option(help="The role of --add-user.")] = "operator",
) -> None:
    """Serve the operator station. With no arguments, it tests virtual meters."""
    if add_user is not None:
        if not users:
            raise InputError("--add-user needs --users FILE, the file to add to.")
        accounts.add_user(users, add_user, role, _password())
        typer.echo(f"{users}: {add_user} is an {role}.")
        return
    name = name or platform.node()
    if clear_stop:
        if not (cleared := Stops(results, name).clear(getpass.getuser())):
            raise InputError(
                f"{results}: no slot of {name} is stopped. Check --results and --name."
            )
        typer.echo(f"{name}: cleared slot {', '.join(cleared)}.")
        return
    if after_on and not after:
        raise InputError("--after-on needs --after, the command to run.")
    names = allow_host or []
    if not users and not all(map(is_loopback, [host, *names])):
        raise InputError(
            "A station that others can reach needs logins. Make them with"
            " 'cellrig station --users users.toml --add-user NAME', then give --users."
        )
    rigs = rig or ["virtual"]
    if len(rigs) == 1 and (virtual or not rig):
        rigs *= slots or 1
    if len(rigs) != (slots or len(rigs)) or len(rigs) > MOST_SLOTS:
        raise InputError(f"Give --rig once for each slot, for at most {MOST_SLOTS} slots.")
    if not suite and unit:
        suite = str(suites.targets([], [unit])[0])
    settings = Settings(
        suite=suite or Settings.suite,
        unit=unit,
        rigs=rigs,
        profile=profile,
        name=name,
        results=results,
        db=db,
        attended=not unattended,
        attempts=attempts,
        golden=golden,
        shifts=_times(shifts),
        faulty=faulty,
        virtual=virtual,
        stop_after=stop_after,
        after=after,
        after_on=after_on.lower().replace(",", " ").split(),
        language=languages.load(language),
    )
    logins = accounts.Accounts(users) if users else None
    _check_tls(tls_cert, tls_key)
    if not (is_loopback(host) or tls_cert):
        typer.echo("Without --tls-cert, passwords cross the network in the clear.", err=True)
    own_names = [host] if is_loopback(host) else [host, socket.gethostname()]
    with _listen(host, port) as listener:
        line = Line(settings)
        try:
            app = web.create(line, logins, [*own_names, *names])
            config = uvicorn.Config(
                app,
                ssl_certfile=tls_cert,
                ssl_keyfile=tls_key,
                log_level="warning",
                lifespan="off",
                ws="none",
                proxy_headers=False,  # a client could name any address, and escape the throttle
                timeout_graceful_shutdown=2,
            )
            _serve(uvicorn.Server(config), listener, host, line)
        finally:
            line.close()


def _password() -> str:
    if sys.stdin.isatty():
        return typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    return sys.stdin.readline().rstrip("\r\n")


def _times(shifts: str) -> list[time]:
    try:
        return [datetime.strptime(each.strip(), "%H:%M").time() for each in shifts.split(",")]
    except ValueError:
        raise InputError(f"--shifts: '{shifts}' is not a list such as 06:00,14:00,22:00.") from None


def _check_tls(certificate: File, key: File) -> None:
    if key and not certificate:
        raise InputError("--tls-key needs --tls-cert.")
    try:
        if certificate:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError:
        wanted = "a PEM certificate, and with --tls-key its unencrypted private key"
        raise InputError(f"{certificate}: cannot be used for TLS. Give {wanted}.") from None


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {host}:{port}: {cause}. Change --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms
    return listener


def _serve(server: uvicorn.Server, listener: socket.socket, host: str, line: Line) -> None:
    # These stay after the server has gone, so that a second Ctrl-C cannot cut the clean-up short.
    for number in STOPS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    everywhere = host in ("0.0.0.0", "::")
    where = socket.gethostname() if everywhere else f"[{host}]" if ":" in host else host
    url = f"http{'s' if server.config.is_ssl else ''}://{where}:{listener.getsockname()[1]}/"
    kind = "A SIMULATED station" if line.simulated else "The station"
    typer.echo(f"{kind} for the {line.unit.name} is at {url} (Ctrl-C stops it)")
    server.run([listener])
