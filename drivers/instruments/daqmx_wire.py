"""The way to NI's driver or its gRPC server, and its errors in words."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import grpc
from nidaqmx import errors

_REMEDIES = {
    -50103: "Close whichever other program is using the device.",
    -200220: "Give its name as NI MAX or `nilsdev` lists it, in the rig file's address.",
    -200279: "The capture is void.",
    -200284: "The capture is void.",
    -200361: "The capture is void.",
}


class TimedChannel:
    """A gRPC channel whose calls have deadlines, since nidaqmx would wait for ever."""

    def __init__(self, server: str, timeout: float) -> None:
        options = [("grpc.enable_http_proxy", 0), ("grpc.max_receive_message_length", -1)]
        channel = grpc.insecure_channel(server, options)
        self.close, self._timeout = channel.close, timeout
        # Every task asks for all of some 400 methods, so each is made only when it is called.
        self._method = cache(channel.unary_unary)
        self._calls: dict[str, Callable[..., Any]] = {}
        self._versions: dict[bytes, Any] = {}

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        return self._calls.get(method) or self._calls.setdefault(
            method, partial(self._call, method, codecs)
        )

    unary_stream = stream_stream = unary_unary  # asked for, and never called

    def _call(self, method: str, codecs: dict[str, Any], request: Any, metadata: Any = None) -> Any:
        timeout = self._timeout + getattr(request, "timeout", 0.0)
        call = partial(self._method(method, **codecs), request, timeout=timeout, metadata=metadata)
        if not method.endswith("/GetSystemInfoAttributeUInt32"):
            return call()
        # Every task asks for the three parts of the driver's version too.
        if (part := request.SerializeToString()) not in self._versions:
            self._versions[part] = call()
        return self._versions[part]


def explain(error: Exception, server: str | None) -> str:
    if isinstance(error, errors.DaqNotFoundError | errors.DaqNotSupportedError):
        return (
            "NI-DAQmx is not on this computer. Install it with `python -m nidaqmx "
            "installdriver`, or set `server` to a computer that runs NI's gRPC device server."
        )
    if isinstance(error, errors.RpcError):
        return (
            f"{server}: {error.description}. "
            "Check that NI's gRPC device server runs there, and listens on that address."
        )
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, errors.DaqError):
        return f"{cause} ({error.error_code}). {_REMEDIES.get(error.error_code, '')}".strip()
    return f"{cause}."
