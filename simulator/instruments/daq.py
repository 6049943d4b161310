"""The virtual DAQ behind the wire protocol of NI's gRPC device server."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2 as messages  # private, so pyproject.toml bounds the version
from nidaqmx.utils import unflatten_channel_string

from cellrig.simulator.equipment import Equipment
from cellrig.simulator.instruments.daq_device import DEVICE, DaqError, Device, Task
from cellrig.simulator.wire import HOST
from cellrig.simulator.world import World

_NEW, _ATTACH = 1, 2  # how a client wants its session
_CONTINUOUS = 10123
_BY_CHANNEL = 0
_LOW, _CLEAR_EXPIRATION = 10214, 1
_ATTRIBUTES = {0x0631: "PCIe-6363", 0x0632: 0, 0x22CA: True}  # product, serial, is simulated
_SAMPLE_RATE, _CONVERT_RATE = 0x1344, 0x1848
_TASK_NAME, _READ_CHANNELS = 0x1276, 0x217B

Fields = dict[str, Any] | None


class _SessionError(Exception):
    """The server's own refusal, with a gRPC status in place of one of NI's codes."""


def _known(attribute: int, values: dict[int, Any]) -> Fields:
    if attribute not in values:
        raise DaqError(-200197, "Device does not support this property.")
    return {"value": values[attribute]}


class _Calls:
    """One method for each remote procedure, giving the fields of its response."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._unnamed = 0

    def _task(self, request: Any) -> Task:
        if request.task.name not in self._device.tasks:
            raise DaqError(-200088, "Task specified is invalid or does not exist.")
        return self._device.tasks[request.task.name]

    def GetSystemInfoAttributeUInt32(self, request: Any) -> Fields:
        return {"value": 0}  # no version of NI's driver

    def GetDeviceAttributeString(self, request: Any) -> Fields:
        self._device.find(request.device_name)
        return _known(request.attribute_raw, _ATTRIBUTES)

    GetDeviceAttributeUInt32 = GetDeviceAttributeBool = GetDeviceAttributeString

    def CreateTask(self, request: Any) -> dict[str, Any]:
        self._unnamed += 1
        name = request.session_name or f"_unnamedTask<{self._unnamed:X}>"
        new = name not in self._device.tasks
        if request.initialization_behavior == (_ATTACH if new else _NEW):
            status = grpc.StatusCode.FAILED_PRECONDITION if new else grpc.StatusCode.ALREADY_EXISTS
            raise _SessionError(status, f"Session '{name}' {'is unknown' if new else 'exists'}")
        self._device.tasks.setdefault(name, Task())
        return {"task": {"name": name}, "new_session_initialized": new}

    def CreateWatchdogTimerTaskEx(self, request: Any) -> Fields:
        self._device.find(request.device_name)
        created = self.CreateTask(request)
        if created["new_session_initialized"]:
            self._device.tasks[created["task"]["name"]].patience = request.timeout
        return created

    def CfgWatchdogDOExpirStates(self, request: Any) -> None:
        if set(request.expir_state_array) != {_LOW}:
            raise DaqError(-200077, "The virtual device's watchdog only takes lines low.")
        lines = ",".join(unflatten_channel_string(request.channel_names))
        self._device.add(self._task(request), "watchdog", lines)

    def ControlWatchdogTask(self, request: Any) -> None:
        self._device.feed(self._task(request))
        if request.action_raw == _CLEAR_EXPIRATION:
            self._device.expired = False

    def ClearTask(self, request: Any) -> None:
        self.StopTask(request)
        del self._device.tasks[request.task.name]

    def StartTask(self, request: Any) -> None:
        self._device.start(self._task(request))

    def StopTask(self, request: Any) -> None:
        self._device.stop(self._task(request))

    def IsTaskDone(self, request: Any) -> Fields:
        return {"is_task_done": self._device.done(self._task(request))}

    def GetTaskAttributeString(self, request: Any) -> Fields:
        return _known(request.attribute_raw, {_TASK_NAME: request.task.name})

    def GetReadAttributeUInt32(self, request: Any) -> Fields:
        return _known(request.attribute_raw, {_READ_CHANNELS: len(self._task(request).channels)})

    def CreateAIVoltageChan(self, request: Any, kind: str = "ai") -> None:
        span = max(abs(request.min_val), abs(request.max_val))
        self._device.add(self._task(request), kind, request.physical_channel, span)

    def CreateAOVoltageChan(self, request: Any) -> None:
        self.CreateAIVoltageChan(request, "ao")

    def CreateDIChan(self, request: Any) -> None:
        self._device.add(self._task(request), "di", request.lines)

    def CreateDOChan(self, request: Any) -> None:
        self._device.add(self._task(request), "do", request.lines)

    def CfgSampClkTiming(self, request: Any) -> None:
        continuous = request.sample_mode_raw == _CONTINUOUS
        self._task(request).set_clock(request.rate, request.samps_per_chan, continuous)

    def CfgDigEdgeStartTrig(self, request: Any) -> None:
        if request.trigger_source.lower() != f"/{DEVICE}/ai/starttrigger".lower():
            raise DaqError(-89120, "Source terminal to be routed could not be found on the device.")
        self._task(request).triggered = True

    def GetTimingAttributeDouble(self, request: Any) -> Fields:
        task = self._task(request)
        return _known(
            request.attribute_raw, {_SAMPLE_RATE: task.rate, _CONVERT_RATE: 1 / task.skew}
        )

    def ReadAnalogF64(self, request: Any) -> Fields:
        volts = self._device.read(self._task(request), request.num_samps_per_chan, request.timeout)
        order = volts if request.fill_mode_raw == _BY_CHANNEL else volts.T
        return {"read_array": order.ravel().tolist(), "samps_per_chan_read": volts.shape[1]}

    def WriteAnalogF64(self, request: Any) -> Fields:
        self._device.write(self._task(request), np.array(request.write_array), request.auto_start)
        return {"samps_per_chan_written": request.num_samps_per_chan}

    def WriteAnalogScalarF64(self, request: Any) -> None:
        self._device.write(self._task(request), np.array([request.value]), request.auto_start)

    def ReadDigitalLines(self, request: Any) -> Fields:
        levels = bytes(self._device.read_lines(self._task(request)))
        return {"read_array": levels, "samps_per_chan_read": 1, "num_bytes_per_samp": len(levels)}

    def WriteDigitalLines(self, request: Any) -> Fields:
        self._device.write_lines(self._task(request), list(map(bool, request.write_array)))
        return {"samps_per_chan_written": 1}


class VirtualDaq(grpc.GenericRpcHandler):
    """Serves "Dev1" at `address`, on loopback. As on NI's server, tasks outlive their client."""

    def __init__(self, world: World, equipment: Equipment) -> None:
        self.device = Device(world, equipment)
        # Sees each call's name and response, which it may change, or raises DaqError: for faults.
        self.tamper: Callable[[str, Any], None] | None = None
        self._world, self._calls = world, _Calls(self.device)
        self._server = grpc.server(
            ThreadPoolExecutor(4), [self], options=[("grpc.so_reuseport", 0)]
        )
        self.address = f"{HOST}:{self._server.add_insecure_port(f'{HOST}:0')}"
        self.keys: dict[str, Any] = {"address": DEVICE, "server": self.address}
        self._server.start()

    def service(self, details: Any) -> Any:
        name = details.method.removeprefix("/nidaqmx_grpc.NiDAQmx/")
        if name.startswith("_") or not hasattr(self._calls, name):
            return None
        parse = getattr(messages, f"{name}Request").FromString
        return grpc.unary_unary_rpc_method_handler(partial(self._answer, name), parse)

    def _answer(self, name: str, request: Any, context: Any) -> bytes:
        try:
            with self._world.hold():
                fields = getattr(self._calls, name)(request)
            response = getattr(messages, f"{name}Response")(**fields or {})
            if self.tamper:
                self.tamper(name, response)
        except DaqError as error:
            context.set_trailing_metadata([("ni-error", str(error.code))])
            context.abort(grpc.StatusCode.UNKNOWN, error.text)
        except _SessionError as error:
            context.abort(*error.args)
        return response.SerializeToString()

    def power_cycle(self) -> None:
        with self._world.hold():
            self.device.reset()

    def close(self) -> None:
        self._server.stop(None).wait()
