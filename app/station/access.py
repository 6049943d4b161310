"""Who is asking, and what of the station that lets a route reach."""

from typing import Annotated

from fastapi import Depends, Request

from cellrig.app.station.accounts import User
from cellrig.app.station.line import Line
from cellrig.app.station.refusal import Refusal

COOKIE = "cellrig_session"


def token_of(request: Request) -> str:
    bearer = request.headers.get("authorization", "").partition(" ")[2]
    return bearer or request.cookies.get(COOKIE, "")


async def _user(request: Request) -> User | None:
    """Who is asking, or None on a station without logins."""
    if (accounts := request.app.state.accounts) is None:
        return None
    if (user := accounts.user(token_of(request))) is None:
        raise Refusal(401, "log_in_first")
    return user


Who = Annotated[User | None, Depends(_user)]


async def _line(request: Request, _: Who) -> Line:
    return request.app.state.line


async def _line_for_engineer(request: Request, user: Who) -> Line:
    if user and user.role != "engineer":
        raise Refusal(403, "for_engineers")
    return request.app.state.line


# A route can reach the line only through one of these, so none can forget the login.
Station = Annotated[Line, Depends(_line)]
Engineering = Annotated[Line, Depends(_line_for_engineer)]


def engineer(user: User | None) -> str:
    if not (user and user.role == "engineer"):
        raise Refusal(403, "engineers_only")
    return user.name
