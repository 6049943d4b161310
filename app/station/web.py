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

from cellrig.app.station import pages
from cellrig.app.station.accounts import SESSION_TIME, Accounts, User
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

COOKIE = "cellrig_session"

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
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        why = first["msg"].removeprefix("Value error, ")
        error = Refusal(422, f"{first['loc'][-1]}: {why}.")
    elif not isinstance(error, Refusal):
        error = Refusal(422 if isinstance(error, InputError) else 503, str(error))
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": str(error), "overridable": error.overridable}, error.status)
    if error.status == 401:
        return RedirectResponse("/login", 303)
    return HTMLResponse(pages.page("refusal", message=str(error)), error.status)


def _token(request: Request) -> str:
    bearer = request.headers.get("authorization", "").partition(" ")[2]
    return bearer or request.cookies.get(COOKIE, "")


async def _user(request: Request) -> User | None:
    """Who is asking, or None on a station without logins."""
    if (accounts := request.app.state.accounts) is None:
        return None
    if (user := accounts.user(_token(request))) is None:
        raise Refusal(401, "Log in first.")
    return user


Who = Annotated[User | None, Depends(_user)]


async def _line(request: Request, _: Who) -> Line:
    return request.app.state.line


async def _line_for_engineer(request: Request, user: Who) -> Line:
    if user and user.role != "engineer":
        raise Refusal(403, "This page is for engineers.")
    return request.app.state.line


# A route can reach the line only through one of these, so none can forget the login.
Station = Annotated[Line, Depends(_line)]
Engineering = Annotated[Line, Depends(_line_for_engineer)]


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


class Answer(_Body):
    prompt: Text
    answer: Text


class Login(_Body):
    name: Text
    password: str


@routes.post("/api/login")
def log_in(request: Request, response: Response, login: Login) -> dict[str, str]:
    if (accounts := request.app.state.accounts) is None:
        raise Refusal(404, "This station has no logins.")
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
        accounts.log_out(_token(request))
    response.delete_cookie(COOKIE)


@routes.get("/api/station")
def state(line: Station) -> JSONResponse:
    return JSONResponse(line.view())


@routes.post("/api/runs", status_code=202)
def start(line: Station, user: Who, scan: Scan) -> dict[str, Any]:
    if scan.override and not (user and user.role == "engineer"):
        raise Refusal(403, "Only an engineer who is logged in can allow another attempt.")
    operator = user.name if user else scan.operator
    return line.start(scan.serial, scan.slot, operator, scan.lot, scan.override)


def _live(line: Line, run_id: str) -> tuple[Slot, Progress]:
    if not (found := line.find(run_id)):
        raise Refusal(404, "No such run is under way.")
    return found


def _stored(line: Line, run_id: str) -> tuple[Run, Path | None]:
    if not (found := queries.find_run(run_id, line.settings.results, line.settings.db)):
        raise Refusal(404, "There is no record of such a run.")
    return found


@routes.get("/api/runs/{run_id}")
def run_state(line: Station, run_id: str) -> dict[str, Any]:
    if found := line.find(run_id):
        with found[0].lock:
            return found[1].view()
    return Progress.of(_stored(line, run_id)[0]).view()


@routes.get("/api/runs/{run_id}/record")
def record(line: Station, run_id: str) -> Response:
    return Response(_stored(line, run_id)[0].model_dump_json(), media_type="application/json")


@routes.post("/api/runs/{run_id}/answer", status_code=204)
def answer(line: Station, run_id: str, given: Answer) -> None:
    slot, run = _live(line, run_id)
    slot.answer(run, given.prompt, given.answer)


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
    return pages.page("station", line=line, user=user)


@routes.get("/login", response_class=HTMLResponse)
def login_page() -> str:
    return pages.page("login")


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
            raise Refusal(422, f"{name}: write the date as YYYY-MM-DD.") from None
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
