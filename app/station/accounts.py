"""Who may use the station: the users file, sessions, and the throttle on guessing."""

import hashlib
import hmac
import math
import os
import secrets
import threading
import time
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import tomli_w
from pydantic import Field

from cellrig import files
from cellrig.app.station.refusal import Refusal
from cellrig.errors import InputError

SESSION_TIME = 12 * 3600  # seconds
SHORTEST_PASSWORD = 8
FREE_TRIES = 5
_FIRST_WAIT, _LONGEST_WAIT = 30, 900  # seconds; each further failure doubles the wait

Role = Literal["operator", "engineer"]


class _Account(files.Section):
    role: Role
    scrypt: str = Field(pattern=r"^[0-9a-f]{32}:[0-9a-f]{64}$")  # salt:hash


class _Users(files.Section):
    users: dict[str, _Account] = {}


@dataclass(frozen=True)
class User:
    name: str
    role: Role


def _hashed(password: str, salt: str) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    digest = hashlib.scrypt(typed, salt=bytes.fromhex(salt), n=2**14, r=8, p=5, dklen=32)
    return f"{salt}:{digest.hex()}"


def add_user(path: Path, name: str, role: Role, password: str) -> None:
    """Add a user to the file, or give one a new role and password."""
    if not (0 < len(name) <= 100 and name.isprintable() and name == name.strip()):
        raise InputError("A user's name is 1 to 100 printable characters, with no space around.")
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"The password needs at least {SHORTEST_PASSWORD} characters.")
    users = files.load(_Users, path).model_dump()["users"] if path.exists() else {}
    users[name] = {"role": role, "scrypt": _hashed(password, secrets.token_hex(16))}
    draft = path.with_name(f"{path.name}.part")
    try:
        with open(draft, "wb", opener=lambda file, flags: os.open(file, flags, 0o600)) as file:
            tomli_w.dump({"format": files.FORMAT, "users": users}, file)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


class Accounts:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._sessions: dict[str, tuple[User, float]] = {}  # with the time that each ends
        self._failures: dict[str, tuple[int, float]] = {}  # their count, and the time of the last
        if not files.load(_Users, path).users:
            raise InputError(f"{path}: it has no users. Add one with --add-user NAME.")

    def log_in(self, name: str, password: str, address: str) -> tuple[str, User]:
        """A new session's token, and its user."""
        keys = (f"name {name}", f"address {address}")
        with self._lock:  # one at a time, so that guesses made together are counted too
            now = time.monotonic()
            self._forget_old(now)
            if (wait := max(self._wait(key, now) for key in keys)) > 0:
                raise Refusal(429, "too_many_tries", seconds=math.ceil(wait))
            account = files.load(_Users, self._path).users.get(name)
            # An unknown name costs as much as a known one, so timing does not tell them apart.
            stored = account.scrypt if account else "0" * 32
            if not (hmac.compare_digest(_hashed(password, stored[:32]), stored) and account):
                for key in keys:
                    self._failures[key] = self._failures.get(key, (0, now))[0] + 1, now
                raise Refusal(401, "wrong_password")
            for key in keys:
                self._failures.pop(key, None)
            token, user = secrets.token_urlsafe(32), User(name, account.role)
            self._sessions[token] = user, now + SESSION_TIME
            return token, user

    def log_out(self, token: str) -> None:
        with self._lock:
            self._sessions.pop(token, None)

    def user(self, token: str) -> User | None:
        user, ends = self._sessions.get(token, (None, 0.0))
        return user if time.monotonic() < ends else None

    def _wait(self, key: str, now: float) -> float:
        count, last = self._failures.get(key, (0, now))
        if count < FREE_TRIES:
            return 0
        return last + min(_FIRST_WAIT * 2 ** (count - FREE_TRIES), _LONGEST_WAIT) - now

    def _forget_old(self, now: float) -> None:
        self._sessions = {token: each for token, each in self._sessions.items() if each[1] > now}
        self._failures = {key: each for key, each in self._failures.items() if each[1] > now - 3600}
