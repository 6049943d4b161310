"""The profile that a rig file's `map` stands for: a role's needs, as another driver's names."""

from typing import Any

from pydantic import ValidationError

from cellrig.drivers.instruments.base import InstrumentSpec
from cellrig.drivers.instruments.bridge import parsed
from cellrig.drivers.instruments.profile import Profile
from cellrig.errors import InputError, suggest

_SOURCE = "output set_voltage set_current voltage current"
# For each kind of role: the keys that a map needs, and those that it may have.
_KEYS = {
    "supply": (_SOURCE, "regulating max_voltage max_current"),
    "load": ("output set_current voltage current", "set_min_voltage max_voltage max_current"),
    "emulator": (f"{_SOURCE} set_sink_current", "max_voltage max_current watchdog"),
    "cell_simulator": (_SOURCE, "max_voltage max_current"),
    "mains": (f"{_SOURCE} set_frequency", "max_voltage"),
    "dmm": ("", "dc_voltage ac_voltage"),
    "reference_meter": ("resistance voltage", ""),
    "chamber": ("set_temperature temperature", ""),
}
_ALWAYS = ("prepare", "arm", "identity", "accuracy", "settle")
# Where the rig file gives no accuracy: 1 % of the reading, and this much in SI units.
_ASSUMED = {"voltage": 0.01, "current": 0.01, "resistance": 1e-4, "temperature": 1.0}
_ASSUMED |= {"dc_voltage": 0.001, "ac_voltage": 0.001}
_WIDEST = 10_000  # in SI units: a reading beyond this is a code for an overload


def mapped_profile(kind: str, spec: InstrumentSpec) -> Profile:
    """An InputError starts with the key at fault."""
    if kind not in _KEYS:
        raise InputError(f'map: a {kind} needs a profile with link.protocol = "properties".')
    given = {key.lower(): each for key, each in spec.map.items()}
    needed, optional = (keys.split() for keys in _KEYS[kind])
    for key in given.keys() - {*needed, *optional, *_ALWAYS}:
        hint = suggest(key, {*needed, *optional, *_ALWAYS} - given.keys())
        raise InputError(f"map: a {kind} has no use for '{key}'. {hint}")
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"map: a {kind} needs {', '.join(missing)}. Give each one's property.")
    try:
        profile = Profile(**_tables(kind, spec, given))
        for _, entry in profile.entries():
            for command in filter(None, (getattr(entry, "write", ""), entry.read)):
                parsed(command.format(channel=1, value=1))
    except ValidationError as invalid:
        error = invalid.errors()[0]
        where = ".".join(map(str, error["loc"]))
        raise InputError(f"map: {where}: {error['msg'].removeprefix('Value error, ')}.") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"map: {error}.") from None
    return profile


def _tables(kind: str, spec: InstrumentSpec, given: dict[str, Any]) -> dict[str, Any]:
    def both_ways(key: str) -> dict[str, Any]:
        entry = given[key]
        return {"write": f"{entry} = {{value}}", "read": entry} if isinstance(entry, str) else entry

    def listed(key: str) -> list[str]:
        return [entry] if isinstance(entry := given[key], str) else entry

    ratings = _ratings(kind, spec)
    settings = {}
    for key in given:
        if key.startswith(("set_", "max_")) or key == "watchdog":
            span = ratings.get(key.rpartition("_")[2], 100.0)
            settings[key.removeprefix("set_")] = {"resolution": span / 1000} | both_ways(key)
    measured = [key for key in given if key in _ASSUMED]
    readings = {k: {"read": v} if isinstance(v := given[k], str) else v for k in measured}
    if kind in ("emulator", "reference_meter"):
        pair = ("voltage", "current") if kind == "emulator" else ("resistance", "voltage")
        if any(readings[name].keys() != {"read"} for name in pair):
            raise ValueError(f"{' and '.join(pair)} are read together, so give just their names")
        readings["both"] = {"read": ", ".join(readings[name]["read"] for name in pair)}
    stated = given.get("accuracy", {})
    for name in stated.keys() - set(measured):
        raise ValueError(f"accuracy: nothing is called '{name}'. {suggest(name, measured)}"[:-1])
    unconfirmed = []
    if assumed := [name.replace("_", " ") for name in measured if name not in stated]:
        unconfirmed.append(f"has no stated accuracy of {' or '.join(assumed)}, so 1 % is assumed")
    if "output" in given and not any(key.startswith("max_") for key in given):
        unconfirmed.append("has no protection limit mapped, so only the rig holds its envelope")
    tables = {
        "role": kind,
        "title": (spec.driver or "").rpartition(":")[2],
        "identity": given.get("identity", "."),
        "unconfirmed": unconfirmed,
        "link": {"protocol": "properties"},
        "ratings": [ratings],
        "settings": settings,
        "measurements": readings,
        "steps": {
            key: [{"write": line} for line in listed(key)] for key in {"prepare", "arm"} & {*given}
        },
        "accuracy": {
            name: [
                {"ranges": [_WIDEST]}
                | stated.get(name, {"of_reading": 0.01, "offset": _ASSUMED[name]})
            ]
            for name in measured
        },
    }
    if "regulating" in given:
        state = given["regulating"]
        usual = {"words": {"CV": "CV", "CC": "CC", "UR": ""}}
        tables["states"] = {
            "regulating": usual | {"read": state} if isinstance(state, str) else state
        }
    if "output" in given:
        usual_output = {"words": ("False", "True"), "replies": ("0", "1")}
        tables["output"] = usual_output | {"settle": given.get("settle", 0.1)} | both_ways("output")
    return tables


def _ratings(kind: str, spec: InstrumentSpec) -> dict[str, Any]:
    """Nothing else says what the model can take, so the envelope has to."""
    limits = spec.envelope.model_dump(exclude_none=True)
    wanted = ["min_temperature", "max_temperature"] if kind == "chamber" else []
    wanted += ["voltage", "current"] if "output" in _KEYS[kind][0] else []
    if missing := [name for name in wanted if name not in limits]:
        raise InputError(f"envelope: a mapped {kind} needs its {' and '.join(missing)} here.")
    if kind == "load":
        limits.setdefault("power", limits["voltage"] * limits["current"])
    if kind == "mains":
        limits |= {"min_frequency": 15.0, "max_frequency": 1000.0}
    return limits | {"channels": spec.channels or [1 if spec.channel is None else spec.channel]}
