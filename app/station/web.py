"""The station's routes: its pages and its JSON API."""

import tempfile
from collections.abc import Collection
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints
from starlette.background import BackgroundTask

from cellrig import pictures
from cellrig.app.station import pages
from cellrig.app.station.access import COOKIE, Engineering, Station, Who, engineer, token_of
from cellrig.app.station.accounts import SESSION_TIME, Accounts
from cellrig.app.station.guard import Guard
from cellrig.app.station.line import Line
from cellrig.app.station.progress import Progress
from cellrig.app.station.refusal import Refusal
from cellrig.app.station.slot import Slot
from cellrig.errors import CellrigError, InputError
from cellrig.record import Run
from cellrig.reports import spreadsheet
from cellrig.reports.database import DatabaseError, queries
from cellrig.reports.database.connection import connect, locate

LONGEST_ENTRY = 1000  # characters

routes = APIRouter()


def create(line: Line, accounts: Accounts | None = None, names: Collection[str] = ()) -> FastAPI:
    """With `accounts`, everything needs a login. `names` are the station's host names."""
    # FastAPI's own documentation pages would load scripts from another site.
    app = FastAPI(openapi_url=None)
    app.state.line, app.state.accounts = line, accounts
    app.include_router(routes)
    static = StaticFiles(directory=Path(__file__).with_name("static"), follow_symlink=True)
    app.mount("/static", static)
    app.add_middleware(Guard, names=names)
    for kind in (Refusal, CellrigError, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    return app


def _refuse(request: Request, error: Exception) -> Response:
    language = request.app.state.line.language
    status, message, code = 422 if isinstance(error, InputError) else 503, str(error), ""
    facts: dict[str, object] = {}
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        status, message = 422, f"{first['loc'][-1]}: {first['msg'].removeprefix('Value error, ')}."
    elif isinstance(error, Refusal):
        status, code = error.status, error.key
        message, facts = language.say(code, **error.values).strip(), error.values
    if request.url.path.startswith("/api/"):
        reply = {"error": message, "code": code, "overridable": code == "attempts_used"}
        return JSONResponse(facts | reply, status)
    if status == 401:
        return RedirectResponse("/login", 303)
    return HTMLResponse(pages.page("refusal", language, message=message), status)


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it holds a control character")
    return text


Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=200), AfterValidator(_printable)
]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class Scan(_Body):
    serial: Text
    slot: Text | None = None
    lot: Text = ""
    operator: Text = ""
    override: bool = False


class Entry(_Body):
    """A line as a scanner or a person typed it, which can hold a label's control characters."""

    text: Annotated[str, StringConstraints(max_length=LONGEST_ENTRY)]


class Label(Entry):
    slot: Text | None = None
    lot: Text = ""
    operator: Text = ""
    override: bool = False


class Answer(_Body):
    prompt: Text
    answer: Text


class Login(_Body):
    name: Text
    password: str


@routes.post("/api/login")
def log_in(request: Request, response: Response, login: Login) -> dict[str, str]:
    if (accounts := request.app.state.accounts) is None:
        raise Refusal(404, "no_logins")
    address = request.client.host if request.client else ""
    token, user = accounts.log_in(login.name, login.password, address)
    secure = request.url.scheme == "https"
    response.set_cookie(
        COOKIE, token, SESSION_TIME, secure=secure, httponly=True, samesite="strict"
    )
    return {"token": token, "role": user.role}


@routes.post("/api/logout", status_code=204)
def log_out(request: Request, response: Response) -> None:
    if accounts := request.app.state.accounts:
        accounts.log_out(token_of(request))
    response.delete_cookie(COOKIE)


@routes.get("/api/station")
def state(line: Station) -> JSONResponse:
    return JSONResponse(line.view())


@routes.post("/api/runs", status_code=202)
def start(line: Station, user: Who, scan: Scan) -> dict[str, Any]:
    if scan.override:
        engineer(user)
    operator = user.name if user else scan.operator
    return line.start(scan.serial, scan.slot, operator, scan.lot, scan.override)


@routes.post("/api/scans", status_code=202)
def start_from_label(line: Station, user: Who, label: Label) -> dict[str, Any]:
    serial, lot = line.read(label.text)
    given = label.model_dump(exclude={"text"}) | {"lot": lot or label.lot}
    return start(line, user, Scan(serial=serial, **given))


@routes.post("/api/scans/guess")
def guess(line: Station, entry: Entry) -> dict[str, bool]:
    return {"unit": line.resembles_a_unit(entry.text)}


@routes.post("/api/slots/{slot}/clear", status_code=204)
def clear_stop(line: Station, user: Who, slot: str) -> None:
    line.stops.clear(engineer(user), [line.slot(slot).name])


def _live(line: Line, run_id: str) -> tuple[Slot, Progress]:
    if not (found := line.find(run_id)):
        raise Refusal(404, "no_live_run")
    return found


def _stored(line: Line, run_id: str) -> tuple[Run, Path | None]:
    if not (found := queries.find_run(run_id, line.settings.results, line.settings.db)):
        raise Refusal(404, "no_record")
    return found


@routes.get("/api/runs/{run_id}")
def run_state(line: Station, run_id: str) -> dict[str, Any]:
    if found := line.find(run_id):
        with found[0].lock:
            return found[1].view()
    return Progress.of(_stored(line, run_id)[0], line.language).view()


@routes.get("/api/runs/{run_id}/record")
def record(line: Station, run_id: str) -> Response:
    return Response(_stored(line, run_id)[0].model_dump_json(), media_type="application/json")


@routes.post("/api/runs/{run_id}/answer", status_code=204)
def answer(line: Station, run_id: str, given: Answer) -> None:
    slot, run = _live(line, run_id)
    slot.answer(run, given.prompt, given.answer)


@routes.get("/api/runs/{run_id}/picture")
def picture(line: Station, run_id: str, prompt: str = "") -> FileResponse:
    slot, run = _live(line, run_id)
    with slot.lock:
        path = run.picture if run.prompt and run.prompt["id"] == prompt else None
    if not path:
        raise Refusal(409, "closed")
    return FileResponse(pictures.check(path), media_type=pictures.TYPES[path.suffix.lower()])


@routes.post("/api/runs/{run_id}/abort", status_code=204)
def abort(line: Station, user: Who, run_id: str) -> None:
    slot, run = _live(line, run_id)
    slot.abort(run, f"Aborted by {user.name if user else 'the operator'}.")


@routes.get("/api/attempts")
def attempts(line: Station, serial: Text) -> list[dict[str, Any]]:
    rows = queries.history(serial, line.settings.results, line.settings.db)
    return [queries.describe(row) for row in rows]


@routes.get("/", response_class=HTMLResponse)
def station_page(line: Station, user: Who) -> str:
    return pages.page("station", line.language, line=line, user=user)


@routes.get("/login", response_class=HTMLResponse)
def login_page(request: Request) -> str:
    return pages.page("login", request.app.state.line.language)


@routes.get("/runs/{run_id}", response_class=HTMLResponse)
def report_page(line: Station, run_id: str) -> str:
    return pages.report_page(*_stored(line, run_id))


def _selection(request: Request, line: Engineering) -> queries.Selection:
    given = {name: text.strip() for name, text in request.query_params.items()}
    fields: dict[str, Any] = {name: given.get(name, "") for name in ("serial", *queries.EXACT)}
    fields["attempt"] = given.get("attempt") or "first"
    for name in ("since", "until"):
        try:
            fields[name] = date.fromisoformat(given[name]) if given.get(name) else None
        except ValueError:
            raise InputError(f"{name}: write the date as YYYY-MM-DD.") from None
    for name, usual in (("simulated", line.simulated), ("golden", False)):
        fields[name] = given.get(name, str(usual)).lower() in ("true", "1")
    return queries.Selection(**fields)


Selected = Annotated[queries.Selection, Depends(_selection)]


@routes.get("/stats", response_class=HTMLResponse)
def statistics_page(line: Engineering, selection: Selected, chart: str = "") -> str:
    results, server = line.settings.results, line.settings.db
    try:
        return pages.statistics_page(locate(results, server), selection, chart)
    except DatabaseError as error:
        note = f"{error} These figures are of this station's own runs."
        return pages.statistics_page(locate(results), selection, chart, note)


@routes.get("/stats.csv")
def statistics_file(line: Engineering, selection: Selected) -> FileResponse:
    # Written whole before it is sent, so that a failure cannot pass for a shorter table.
    scratch = tempfile.TemporaryDirectory()
    path = Path(scratch.name, "measurements.csv")
    with connect(locate(line.settings.results, line.settings.db)) as connection:
        rows = queries.export(connection, selection)
        spreadsheet.write(path, next(rows), rows)
    tidy = BackgroundTask(scratch.cleanup)
    return FileResponse(path, media_type="text/csv", filename=path.name, background=tidy)
