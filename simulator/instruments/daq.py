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
from cellrig.simulator.instruments.daq_device import DaqError, Device, Task
from cellrig.simulator.instruments.daq_models import DAQS, DIFFERENTIAL, NRSE, RSE
from cellrig.simulator.wire import HOST
from cellrig.simulator.world import World

_NEW, _ATTACH = 1, 2  # how a client wants its session
_CONTINUOUS = 10123
_BY_CHANNEL = 0
_LOW, _CLEAR_EXPIRATION = 10214, 1
_TERMINALS = {10083: RSE, 10078: NRSE, 10106: DIFFERENTIAL, 12529: 8}
_CHANNELS = {0x231E: "ai", 0x231F: "ao", 0x2320: "di", 0x2322: "do"}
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
        model, slot = self._device.model, self._device.slot_of(request.device_name)
        card, name = model.cards.get(slot), request.device_name
        values: dict[int, Any] = {0x0631: (card or model).product, 0x0632: 0}  # and its serial
        values[0x22CA] = True  # it is simulated
        if slot:
            values[0x29B8] = slot
        elif not card:
            values[0x29B6] = ", ".join(f"{model.name}Mod{each}" for each in model.cards)
        for attribute, kind in _CHANNELS.items():
            values[attribute] = (
                ", ".join(f"{name}/{c}" for c in card.channels(kind)) if card else ""
            )
        if card and card.inputs:  # ranges, the fastest and slowest rates, and simultaneous or not
            values[0x2990] = [end for span in card.noise for end in (-span, span)]
            values |= {0x298C: card.single_rate, 0x298D: card.multi_rate, 0x298E: 0.0233}
            values[0x298F] = card.simultaneous
        if card and card.outputs:  # ranges, whether they have a clock, and its fastest rate
            values |= {0x299B: [-10, 10], 0x2996: True, 0x2997: card.output_rate}
        return _known(request.attribute_raw, values)

    GetDeviceAttributeUInt32 = GetDeviceAttributeBool = GetDeviceAttributeString
    GetDeviceAttributeDouble = GetDeviceAttributeDoubleArray = GetDeviceAttributeString

    def GetPhysicalChanAttributeInt32(self, request: Any) -> Fields:
        card, channel = self._device.channel("ai", request.physical_channel)
        _known(request.attribute_raw, {0x2342: "its terminal configurations"})
        return {"value_raw": card.terminals_of(channel)}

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
        self._device.slot_of(request.device_name)
        if not self._device.model.watchdog:
            raise DaqError(-200662, "Device does not support a watchdog timer.")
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
        terminals = _TERMINALS.get(getattr(request, "terminal_config_raw", -1), 0)
        span = max(abs(request.min_val), abs(request.max_val))
        self._device.add(self._task(request), kind, request.physical_channel, span, terminals)

    def CreateAOVoltageChan(self, request: Any) -> None:
        self.CreateAIVoltageChan(request, "ao")

    def CreateDIChan(self, request: Any) -> None:
        self._device.add(self._task(request), "di", request.lines)

    def CreateDOChan(self, request: Any) -> None:
        self._device.add(self._task(request), "do", request.lines)

    def CfgSampClkTiming(self, request: Any) -> None:
        continuous = request.sample_mode_raw == _CONTINUOUS
        self._device.set_clock(
            self._task(request), request.rate, request.samps_per_chan, continuous
        )

    def CfgDigEdgeStartTrig(self, request: Any) -> None:
        if request.trigger_source.lower() != f"/{self._device.model.name}/ai/starttrigger".lower():
            raise DaqError(-89120, "Source terminal to be routed could not be found on the device.")
        self._task(request).triggered = True

    def GetTimingAttributeDouble(self, request: Any) -> Fields:
        task, device = self._task(request), self._device
        slot = device.slot_of(getattr(request, "device_names", device.model.name))
        values = {_SAMPLE_RATE: task.rate}
        if slot in device.model.cards and (skew := device.skew(task, slot)):  # a chassis has none
            values[_CONVERT_RATE] = 1 / skew
        return _known(request.attribute_raw, values)

    GetTimingAttributeExDouble = GetTimingAttributeDouble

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
    """Serves a device at `address`, on loopback. As on NI's server, tasks outlive their client."""

    def __init__(self, world: World, equipment: Equipment, model: str = "ni-6363") -> None:
        self.device = Device(world, equipment, DAQS[model])
        # Sees each call's name and response, which it may change, or raises DaqError: for faults.
        self.tamper: Callable[[str, Any], None] | None = None
        self._world, self._calls = world, _Calls(self.device)
        self._server = grpc.server(
            ThreadPoolExecutor(4), [self], options=[("grpc.so_reuseport", 0)]
        )
        self.address = f"{HOST}:{self._server.add_insecure_port(f'{HOST}:0')}"
        self.keys: dict[str, Any] = {"address": DAQS[model].name, "server": self.address}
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
