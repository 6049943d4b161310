"""A DNP3 master over TCP, through dnp3py: each read is an integrity poll."""

import logging
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Literal, TypeVar

from pydantic import Field

from cellrig.drivers.links.base import Link, LinkSpec, Signal
from cellrig.drivers.links.points import Point, host_and_port
from cellrig.errors import RigError, UnitError, UnitRefused

_ONLINE = 0x01
_QUALITY = 0x7F  # the rest mean restarted, out of touch, forced, over range or chattering

Result = TypeVar("Result")


class Input(Point):
    index: int = Field(ge=0, le=0xFFFF)  # of an array, the first element's
    type: Literal["analogue", "analog", "binary"] = "analogue"


class Dnp3Spec(LinkSpec):
    outstation: int = Field(ge=0, le=65519)
    master: int = Field(1, ge=0, le=65519)
    signals: dict[str, Input]


class Dnp3Link(Link[Dnp3Spec]):
    """Signals with a `count` are arrays. `index`, from 0, reads one element."""

    spec_type = Dnp3Spec
    _runner: Any = None

    def open(self) -> None:
        import asyncio
        from concurrent.futures import ThreadPoolExecutor

        from dnp3.master import Master, MasterConfig
        from dnp3.master.tcp_runner import MasterRunnerError, MasterTcpRunner
        from dnp3.transport_io.channel import ChannelError, TcpConfig
        from dnp3.transport_io.tcp_client import TcpClientChannel

        heard = self._heard = bytearray()

        class Listening(TcpClientChannel):
            async def read(self, max_bytes: int) -> bytes:
                heard.extend(data := await super().read(max_bytes))
                return data

        logging.getLogger("dnp3").setLevel(logging.CRITICAL)  # our errors say it better
        spec = self.spec
        host, port = host_and_port(self.name, self.port, "socket", 20000)
        # The loop has a thread of its own, as the caller's may be running one already.
        self._thread, self._loop = ThreadPoolExecutor(1), asyncio.Runner()
        self._runner = MasterTcpRunner(
            Master(MasterConfig(address=spec.master, outstation_address=spec.outstation)),
            response_timeout=spec.timeout,
            channel=Listening(config=TcpConfig(host=host, port=port, connect_timeout=spec.timeout)),
        )
        try:
            self._run(self._runner.open())
        except (ChannelError, MasterRunnerError, OSError):
            self.close()
            raise RigError(
                f"{self.name}: cannot connect to {self.port.address}. Check the cable."
            ) from None

    def _run(self, call: Coroutine[Any, Any, Result]) -> Result:
        return self._thread.submit(self._loop.run, call).result()

    def close(self) -> None:
        runner, self._runner = self._runner, None
        if runner:
            with suppress(Exception):
                self._run(runner.channel.close())
            with suppress(Exception), self._thread:
                self._thread.submit(self._loop.close)

    def restarted(self) -> None:
        self.close()  # the unit has forgotten the connection

    def read(self, signal: str, **arguments: Any) -> Signal:
        point, label = self.spec.signals[signal], f"{self.name}: {signal}"
        span = point.span(label, index := arguments.get("index"))
        polled = self._poll(label)
        points = polled.binary_inputs if point.type == "binary" else polled.analog_inputs
        raw = []
        for number in (point.index + element for element in span):
            where = f"{label}: {point.type} input {number}"
            if number not in points:
                raise UnitRefused(f"{where} is not in the outstation's integrity poll.")
            if (flags := points[number].quality) & _QUALITY == _ONLINE:
                raw.append(points[number].value)
            elif point.type != "binary" and len(span) > 1:
                raw.append(float("nan"))
            else:
                raise UnitRefused(f"{where} is flagged {_describe(point, flags)}.")
        self.context.log(self.name, "<", " ".join(f"{each:.10g}" for each in raw))
        return point.from_wire(label, raw, index)

    def write(self, signal: str, value: Any = None, **arguments: Any) -> None:
        raise RigError(f"{self.name}: {signal}: this link only reads. Map it on another link.")

    def _poll(self, label: str) -> Any:
        from dnp3.core.flags import IIN
        from dnp3.master import DefaultSOEHandler
        from dnp3.master.tcp_runner import MasterRunnerError, ResponseTimeoutError

        if not self._runner:
            self.open()
        self._runner.master.handler = polled = DefaultSOEHandler()  # holds no earlier value
        self._heard.clear()
        self.context.log(self.name, ">", f"integrity poll of outstation {self.spec.outstation}")
        try:
            fragments = self._run(self._runner.integrity_poll())
        except MasterRunnerError as error:
            self.close()  # which leaves a late reply nowhere to go
            raise self._failure(label, error, isinstance(error, ResponseTimeoutError)) from None
        refusals = IIN.NO_FUNC_CODE_SUPPORT | IIN.OBJECT_UNKNOWN | IIN.PARAMETER_ERROR
        for fragment in fragments:
            if said := fragment.iin & (refusals | IIN.CONFIG_CORRUPT):
                raise UnitRefused(f"{label}: the outstation answered with {said.name}.")
            if fragment.truncation:
                raise RigError(f"{label}: the reply is cut short, or holds an unknown object.")
        return polled

    def _failure(self, label: str, error: Exception, timed_out: bool) -> Exception:
        """dnp3py drops a bad frame and reports silence. Only one of those is the unit's fault."""
        from dnp3.datalink.parser import FrameParser

        frames = list(FrameParser().feed(bytes(self._heard)))
        if sum(len(frame.to_bytes()) for frame in frames) < len(self._heard):
            self.context.log(self.name, "!", bytes(self._heard))
            return RigError(f"{label}: the reply has a bad checksum or is cut short.")
        if not timed_out:
            return RigError(f"{label}: {self.port.address}: {error}.")
        if any(frame.user_data for frame in frames):
            return RigError(f"{label}: the reply is incomplete, late or from another outstation.")
        spec = self.spec
        return UnitError(
            f"{label}: outstation {spec.outstation} is silent after {spec.timeout:g} s."
        )


def _describe(point: Input, flags: int) -> str:
    from dnp3.core.flags import AnalogQuality, BinaryQuality

    quality = BinaryQuality if point.type == "binary" else AnalogQuality
    return quality(flags & _QUALITY & ~_ONLINE).name or "OFFLINE"
