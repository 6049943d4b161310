"""SNMP v2c and v3, through pysnmp. Secrets come from the environment and are never logged."""

import os
import re
import socket
import time
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from cellrig.drivers.links.base import Link, LinkSpec, Signal
from cellrig.drivers.links.points import Point, host_and_port
from cellrig.errors import CellrigError, RigError, UnitError, UnitRefused

# The virtual bench's agent has a secret that everyone knows. It is sent only to an address that
# the bench wrote, which is on loopback and says so; and no real secret is ever sent there.
_VIRTUAL = re.compile(r"udp://127\.0\.0\.1:\d+/virtual")
_VIRTUAL_SECRET = "not-a-secret"

_AUTHENTICATION = {
    "md5": "USM_AUTH_HMAC96_MD5",
    "sha1": "USM_AUTH_HMAC96_SHA",
    "sha224": "USM_AUTH_HMAC128_SHA224",
    "sha256": "USM_AUTH_HMAC192_SHA256",
    "sha384": "USM_AUTH_HMAC256_SHA384",
    "sha512": "USM_AUTH_HMAC384_SHA512",
}
_PRIVACY = {
    "aes128": "USM_PRIV_CFB128_AES",
    "aes192": "USM_PRIV_CFB192_AES",
    "aes256": "USM_PRIV_CFB256_AES",
}
_WRITTEN_AS = {"integer": "Integer32", "flag": "Integer32", "gauge": "Gauge32"}


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):  # not repeated: it may be the secret itself
        raise ValueError("give the name of an environment variable, in capitals, not the secret")
    return name


_Variable = Annotated[str, AfterValidator(_variable)]


class Variable(Point):
    oid: str  # with its instance, such as .0; of an array, the first element's
    type: Literal["integer", "gauge", "flag", "text"] = "integer"
    value: float | None = None  # what a command writes

    @field_validator("oid")
    @classmethod
    def _numeric(cls, oid: str) -> str:
        if not re.fullmatch(r"\.?([01]\.[1-3]?[0-9]|2\.[0-9]{1,9})(\.[0-9]{1,10}){1,126}", oid):
            raise ValueError("write an OID in numbers, such as 1.3.6.1.2.1.1.5.0")
        return oid.lstrip(".")

    def oids(self, span: range) -> list[tuple[int, ...]]:
        *column, first = map(int, self.oid.split("."))
        return [(*column, first + element) for element in span]


class SnmpSpec(LinkSpec):
    version: Literal["2c", "3"]
    community_env: _Variable | None = None
    user: str | None = Field(None, pattern=r"^[ -~]{1,32}$")
    authentication: Literal["md5", "sha1", "sha224", "sha256", "sha384", "sha512"] = "sha256"
    authentication_env: _Variable | None = None
    privacy: Literal["aes128", "aes192", "aes256"] = "aes128"
    privacy_env: _Variable | None = None
    max_variables: int = Field(48, ge=1, le=1000)  # in one request; 48 fit an Ethernet frame
    signals: dict[str, Variable]

    @field_validator("version", mode="before")
    @classmethod
    def _as_people_write_it(cls, version: Any) -> str:
        return str(version).lower().removeprefix("v")

    @model_validator(mode="after")
    def _has_credentials(self) -> Self:
        v3 = (self.user, self.authentication_env, self.privacy_env)
        if self.version == "2c" and (any(v3) or not self.community_env):
            raise ValueError("version 2c takes community_env, and no user or passphrase")
        if self.version == "3" and (self.community_env or not all(v3[:2])):
            raise ValueError("version 3 takes user, authentication_env and perhaps privacy_env")
        return self


class SnmpLink(Link[SnmpSpec]):
    """Signals with a `count` are table columns. `index`, from 0, reads or writes within one."""

    spec_type = SnmpSpec
    _socket: socket.socket | None = None

    def open(self) -> None:
        from pysnmp.carrier.asyncio.dgram import udp
        from pysnmp.carrier.base import AbstractTransport, AbstractTransportDispatcher
        from pysnmp.entity import config
        from pysnmp.entity.engine import SnmpEngine

        spec, engine = self.spec, SnmpEngine()
        if spec.community_env:
            config.add_v1_system(engine, "unit", self._secret(spec.community_env, 1))
            config.add_target_parameters(engine, "unit", "unit", "noAuthNoPriv", mpModel=1)
        elif spec.authentication_env:
            keys = [getattr(config, _AUTHENTICATION[spec.authentication])]
            keys += [self._secret(spec.authentication_env, 8)]
            if spec.privacy_env:
                keys += [getattr(config, _PRIVACY[spec.privacy]), self._secret(spec.privacy_env, 8)]
            config.add_v3_user(engine, spec.user, *keys)
            level = "authPriv" if spec.privacy_env else "authNoPriv"
            config.add_target_parameters(engine, "unit", spec.user, level)

        # A blocking socket in place of pysnmp's asyncio one: it needs no event loop, and it can
        # tell a closed port, silence and a damaged reply apart.
        address = host_and_port(self.name, self.port, "udp", 161)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.connect(address)
        except OSError as error:
            self.close()
            raise RigError(f"{self.name}: cannot reach {self.port.address}: {error}") from None
        self._engine, self._peer = engine, (udp.DOMAIN_NAME, self._socket.getpeername())
        transport: Any = AbstractTransport()
        transport.ADDRESS_TYPE = udp.UdpTransportAddress
        transport.send_message = lambda message, _: self._send(message)
        engine.register_transport_dispatcher(AbstractTransportDispatcher())
        engine.transport_dispatcher.register_transport(udp.DOMAIN_NAME, transport)
        config.add_target_address(engine, "unit", *self._peer, "unit", retryCount=0)

    def _secret(self, variable: str, shortest: int) -> str | bytes:
        if _VIRTUAL.fullmatch(self.port.address):
            return _VIRTUAL_SECRET
        secret = os.environ.get(variable, "").encode(errors="surrogateescape")
        if not shortest <= len(secret) <= 255:
            raise RigError(
                f"{self.name}: set the environment variable {variable} to the unit's secret, "
                f"of {shortest} to 255 characters."
            )
        return secret

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def restarted(self) -> None:
        self.close()  # a v3 agent's clock starts again

    def read(self, signal: str, **arguments: Any) -> Signal:
        from pyasn1.type import univ

        point, label = self.spec.signals[signal], f"{self.name}: {signal}"
        oids = point.oids(point.span(label, index := arguments.get("index")))
        raw: list[Any] = []
        for oid, value in self._exchange(label, "Get", [(oid, univ.Null("")) for oid in oids]):
            if isinstance(value, univ.Null):
                raise UnitRefused(f"{label}: the agent has no {oid} ({type(value).__name__}).")
            if not isinstance(value, univ.OctetString if point.type == "text" else univ.Integer):
                found = type(value).__name__
                raise RigError(f"{label}: {oid} is of type {found}. Check the unit file's type.")
            if point.type == "text":
                raw.append(bytes(value).decode("utf-8", "replace"))
            elif point.type == "flag" and int(value) not in (0, 1, 2):
                raise UnitRefused(f"{label}: {oid} is {value}, which is neither true nor false.")
            else:
                raw.append(int(value) == 1 if point.type == "flag" else int(value))
        return point.from_wire(label, raw, index)

    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        from pyasn1.error import PyAsn1Error
        from pysnmp.proto import rfc1902

        point, label = self.spec.signals[signal], f"{self.name}: {signal}"
        if (value := point.value if value is None else value) is None:
            raise RigError(f"{label} is a command. Give it a value in the unit file.")
        if point.type == "text":
            values = [rfc1902.OctetString(str(value).encode())]
        else:
            numbers = np.rint(point.to_wire(label, value))
            if point.type == "flag":
                numbers = np.where(numbers, 1, 2)  # a TruthValue
            try:
                values = [getattr(rfc1902, _WRITTEN_AS[point.type])(int(n)) for n in numbers]
            except PyAsn1Error:
                raise RigError(f"{label}: {value!r} does not fit its {point.type}.") from None
        oids = point.oids(point.span(label, arguments.get("index"), len(values)))
        self._exchange(label, "Set", list(zip(oids, values, strict=True)))

    def _exchange(self, label: str, verb: str, bindings: list[Any]) -> list[Any]:
        if not self._socket:
            self.open()
        found: list[Any] = []
        for start in range(0, len(bindings), self.spec.max_variables):
            asked = bindings[start : start + self.spec.max_variables]
            # The datagrams themselves are not logged: v2c's carry the community.
            first = ".".join(map(str, asked[0][0]))
            written = f" = {[str(value) for _, value in asked]}" if verb == "Set" else ""
            self.context.log(self.name, ">", f"{verb} {len(asked)} from {first}{written}")
            try:
                answered = self._request(label, verb, asked)
            except CellrigError:
                self.close()  # which leaves a late reply nowhere to go
                raise
            self.context.log(self.name, "<", " ".join(str(value) for _, value in answered))
            found += answered
        return found

    def _request(self, label: str, verb: str, asked: list[Any]) -> list[Any]:
        from pysnmp.entity.rfc3413 import cmdgen

        replies: list[Any] = []
        try:
            getattr(cmdgen, f"{verb}CommandGenerator")().send_varbinds(
                self._engine, "unit", None, "", asked, lambda *reply: replies.append(reply[2:6])
            )
            deadline = time.monotonic() + self.spec.timeout
            while not replies:
                self._receive(deadline)
        except TimeoutError:
            if self._heard:
                raise RigError(f"{label}: the reply is damaged, late or not authentic.") from None
            raise UnitError(
                f"{label}: the agent is silent after {self.spec.timeout:g} s, as it would also be "
                "for a wrong secret."
            ) from None
        except OSError as error:
            raise RigError(f"{label}: no agent at {self.port.address}: {error}") from None
        failure, status, _, answered = replies[0]
        if failure:
            raise RigError(f"{label}: {failure}. Check the user, protocols and passphrases.")
        if status:
            hint = " Lower max_variables." if status == 1 else ""
            raise UnitRefused(f"{label}: the agent answered with {status.prettyPrint()}.{hint}")
        if [tuple(oid) for oid, _ in answered] != [oid for oid, _ in asked]:
            raise RigError(f"{label}: the reply is about other variables than were asked for.")
        return answered

    def _send(self, message: bytes) -> None:
        assert self._socket
        self._heard = False
        self._socket.send(message)

    def _receive(self, deadline: float) -> None:
        assert self._socket
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        self._socket.settimeout(left)
        datagram = self._socket.recv(65536)
        self._heard = True
        try:
            self._engine.message_dispatcher.receive_message(self._engine, *self._peer, datagram)
        except OSError:
            raise
        except Exception:  # pyasn1 has many ways to fail on a damaged message
            self.context.log(self.name, "!", f"{len(datagram)} bytes that do not parse")
