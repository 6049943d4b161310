"""A PyMeasure or QCoDeS instrument, worked through its properties. Neither is imported here.

A command is a little Python, which is parsed and never evaluated: a property such as
`ch_1.voltage`, a call such as `apply_voltage(5)`, or an assignment. Values are literals.
"""

import ast
import inspect
import itertools
import select
import socket
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from cellrig import files
from cellrig.drivers.instruments.base import Instrument, InstrumentSpec
from cellrig.drivers.instruments.connection import NoContact, Stepwise, unreachable
from cellrig.drivers.instruments.visa import libraries, socket_of
from cellrig.errors import InputError, RigError, suggest
from cellrig.extensions import load_module

LIBRARIES = ("pymeasure", "qcodes")
_NOT_THEIRS = ("watchdog", "ambient", "simulated")  # options that the role keeps for itself
_SPELLINGS = {True: (True, "on", "ON", 1), False: (False, "off", "OFF", 0)}
_names = itertools.count()


def foreign_class(spec: InstrumentSpec) -> type | None:
    """The PyMeasure or QCoDeS class that `driver` names, if that is what it names."""
    place, _, name = (spec.driver or "").rpartition(":")
    package = place.partition(".")[0]
    try:
        found = vars(load_module(place)) if place else {}
    except Exception as error:  # a lab's code can raise anything
        if package not in LIBRARIES and not spec.map:
            return None  # whoever loads it as a driver says why not
        absent = isinstance(error, ImportError) and error.name == package and package in LIBRARIES
        hint = f" Install it with `pip install {package}`." if absent else ""
        raise InputError(f"driver: cannot load {place}: {error}.{hint}") from None
    classes = {key: each for key, each in found.items() if _library(each)}
    if name not in classes and (package in LIBRARIES or spec.map):
        lacking = f"no PyMeasure or QCoDeS class called '{name}'. {suggest(name, classes)}"
        raise InputError(f"driver: {place} has {lacking}" if place else "driver: a map needs one.")
    return classes.get(name)


def _library(kind: object) -> str | None:
    packages = {each.__module__.partition(".")[0] for each in getattr(kind, "__mro__", ())}
    return next((name for name in LIBRARIES if isinstance(kind, type) and name in packages), None)


@lru_cache(maxsize=256)
def parsed(line: str) -> list[ast.stmt]:
    """Raises ValueError for anything but properties, calls and assignments."""

    def check(node: ast.AST) -> None:
        match node:
            case ast.Name():
                pass
            case ast.Attribute(owner, _):
                check(owner)
            case ast.Subscript(owner, index) | ast.Assign([owner], index):
                check(owner)
                ast.literal_eval(index)
            case ast.Call(owner, arguments, keywords):
                check(owner)
                for each in (*arguments, *(keyword.value for keyword in keywords)):
                    ast.literal_eval(each)
            case ast.Expr(ast.Tuple(parts)):
                for part in parts:
                    check(part)
            case ast.Expr(part):
                check(part)
            case _:
                raise ValueError

    try:
        body = ast.parse(line.strip()).body
        for statement in body:
            check(statement)
    except (SyntaxError, ValueError):
        example = "such as ch_1.voltage, reset() or mode = 'voltage'"
        raise ValueError(f"{line!r} is not a property, a call or a setting, {example}") from None
    return body


class BridgeConnection(Stepwise):
    _device: Any = None
    _socket: socket.socket | None = None

    def prepare(self, path: Path) -> None:
        for key, entry in self._profile.entries():
            for command in filter(None, (getattr(entry, "write", ""), entry.read)):
                try:
                    parsed(command.format(channel=1, value=1))
                except ValueError as error:
                    raise files.bad_key(path, key, str(error)) from None

    def _open(self, user: Instrument) -> None:
        failures = []
        for library in libraries(user.spec):
            try:
                self._device = device = _construct(user, library)
                with suppress(AttributeError):  # not every class has a VISA resource
                    resource = getattr(device, "visa_handle", None) or device.adapter.connection
                    self._socket = socket_of(resource)
                return
            except Exception as error:
                failures.append(error)
        if isinstance(failures[0], TypeError):
            raise RigError(f"{user.role}: {failures[0]}. Check the options in the rig file.")
        raise unreachable(user, failures[0])

    def _ready(self, user: Instrument) -> bool:
        # pyvisa-py would spin on a socket that has been closed, until its timeout.
        try:
            if self._socket and select.select([self._socket], [], [], 0)[0]:
                return bool(self._socket.recv(1, socket.MSG_PEEK))
        except OSError:
            return False
        return True

    def _close(self) -> None:
        device, self._device, self._socket = self._device, None, None
        if device is not None:  # not PyMeasure's shutdown(), which changes outputs
            (device.close if _library(type(device)) == "qcodes" else device.adapter.close)()

    def _say(self, user: Instrument, line: str, query: bool, takes: float) -> str:
        user.context.log(user.role, ">", line)
        try:
            if line == "*IDN?":
                value = self._identity()
            else:
                value = [self._do(statement) for statement in parsed(line)][-1]
        except Exception as error:  # it is another library's code
            silent = isinstance(error, OSError) or "Visa" in type(error).__name__
            cause = f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.?')}"
            end = "?" if str(error).endswith("?") else "."
            raise (NoContact if silent else RigError)(
                f"{user.role}: {line}: {cause}{end}"
            ) from None
        if query:
            user.context.log(user.role, "<", repr(value))
        return _text(value) if query else ""

    def _identity(self) -> str:
        device = self._device
        if _library(type(device)) == "qcodes":
            # It hides a failure, and so do drivers of models that have no identity.
            if (identity := device.get_idn()).get("vendor"):
                return ",".join(str(each) for each in identity.values())
        elif isinstance(inspect.getattr_static(device, "id", None), property):
            try:
                return _text(device.id)
            except NotImplementedError:
                pass
        if self.identity not in ("", type(device).__name__):
            raise OSError("it no longer gives its identity")
        return type(device).__name__

    def _do(self, node: ast.AST) -> Any:
        match node:
            case ast.Assign([target], value):
                return self._assign(target, ast.literal_eval(value))
            case ast.Expr(ast.Tuple(parts)):
                return [self._do(ast.Expr(part)) for part in parts]
        assert isinstance(node, ast.Expr)
        found = self._find(node.value)
        return found() if callable(found) else found  # a method, or a QCoDeS parameter

    def _find(self, node: ast.AST | None) -> Any:
        match node:
            case ast.Name(name):
                return getattr(_having(self._device, name), name)
            case ast.Attribute(owner, name):
                return getattr(_having(self._find(owner), name), name)
            case ast.Subscript(owner, index):
                return self._find(owner)[ast.literal_eval(index)]
        assert isinstance(node, ast.Call)
        named = {each.arg: ast.literal_eval(each.value) for each in node.keywords if each.arg}
        return self._find(node.func)(*map(ast.literal_eval, node.args), **named)

    def _assign(self, target: ast.expr, value: Any) -> None:
        owner = self._find(target.value) if isinstance(target, ast.Attribute) else self._device
        name = getattr(target, "attr", None) or getattr(target, "id", "")
        is_property = isinstance(inspect.getattr_static(_having(owner, name), name, None), property)
        *others, last = _SPELLINGS[value] if isinstance(value, bool) else [value]
        for each in (*others, last):
            try:
                if is_property:
                    setattr(owner, name, each)
                else:  # setattr would quietly replace a parameter or a method with a number
                    getattr(owner, name)(each)
                return
            except (ValueError, TypeError, KeyError):  # its validator wants another spelling
                if each is last:
                    raise


def _having(owner: Any, name: str) -> Any:
    names = [each for each in dir(owner) if not each.startswith("_")]
    if name not in names:
        raise AttributeError(f"{type(owner).__name__} has no '{name}'. {suggest(name, names)}")
    return owner


def _construct(user: Instrument, library: str) -> Any:
    spec, kind = user.spec, foreign_class(user.spec)
    assert kind
    own = {key: each for key, each in spec.options.items() if key not in _NOT_THEIRS}
    raw = spec.address.upper().endswith("SOCKET")  # where nothing else ends a message
    if _library(kind) == "qcodes":
        given = [f"cellrig_{next(_names)}", spec.address]
        usual = {"visalib": library, "timeout": spec.timeout} | (
            {"terminator": "\n"} if raw else {}
        )
    else:
        given = [spec.address]
        usual = {"visa_library": library, "timeout": spec.timeout * 1000}
        usual |= dict.fromkeys(("read_termination", "write_termination") if raw else (), "\n")
    while True:
        try:
            return kind(*given, **usual | own)
        except TypeError as error:  # a class may set one of these itself, or not take it
            if not (refused := [key for key in usual if f"'{key}'" in str(error)]):
                raise
            del usual[refused[0]]


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    if isinstance(value, str):
        return {"on": "1", "off": "0"}.get(value.strip().lower(), value.strip())
    try:
        return f"{float(value):.12g}"
    except (TypeError, ValueError):
        return str(value)
