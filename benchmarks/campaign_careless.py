"""One run of a careless test, during which something happens to the bench or to the run."""

import random
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import tomli_w
from campaign_run import HANG, Outcome, finish, holder

from cellrig.simulator.bench import Bench

FAULTS = (
    *("guard", "reset load", "reset supply", "reset switch", "guard", "reset daq"),
    *("stop", "kill tree", "stall", "nothing"),
)
DOING = {
    "polling": "while time.time() < end: load.current()",
    "time.sleep": "time.sleep(end - time.time())",
    "rig.clock.sleep": "rig.clock.sleep(end - time.time())",
    "arithmetic": "while time.time() < end: sum(range(999))",
    "one long calculation": "sum(range(10**12))",
    "subprocess": "subprocess.run(['sleep', str(end - time.time())])",
    "prompt": "operator.confirm('Ready?')",
    "swallowing": "while time.time() < end:\n        try: load.sink(0.5); time.sleep(0.3)\n"
    "        except: pass",
}
TEST = """import subprocess, time
def test_it(relays, supply, load, daq, rig, operator, measure):
    open({guardian!r}, "w").write(str(rig.safety.guardian.pid))
    relays.close("main")
    daq.hold("bias", 1.0)
    supply.source({volts}, 1.0)
    load.sink(0.5)
    end = time.time() + {seconds}
    {doing}
    volts = supply.voltage()
    load.off(), supply.off()
    measure("volts", volts)
"""
# It keeps no record of what is on, and knows nothing of the envelope.
OWN_DRIVER = """import socket
from cellrig.drivers.instruments.base import Instrument
class Supply(Instrument):
    wanted = False
    def open(self):
        port = int(self.spec.address.split("::")[2])
        self.wire = socket.create_connection(("127.0.0.1", port), 2)
    def close(self): self.wire.close()
    def _ask(self, line):
        self.wire.sendall(line.encode() + b"\\n"); return self.wire.recv(99).strip()
    def source(self, volts, amps):
        self._ask(f":SOUR1:VOLT {volts};:SOUR1:CURR {amps};:OUTP CH1,ON;*OPC?"); self.wanted = True
    def off(self): self._ask(":OUTP CH1,OFF;*OPC?"); self.wanted = False
    def check(self): assert not self.wanted or self._ask(":OUTP? CH1") == b"ON"
    def voltage(self): return float(self._ask(":MEAS:VOLT? CH1"))
"""
MODELS = {
    "load": "siglent-sdl1020x",
    "supply": "rigol-dp832",
    "switch": "keysight-34970a",
    "daq": "ni-6363",
}


def _write(bench: Bench, folder: Path, outcome: Outcome, own_driver: bool) -> None:
    roles = {role: {"model": model, **bench.serve(model)} for role, model in MODELS.items()}
    roles["supply"] |= {"channel": 1, "envelope": {"voltage": "12 V"}}
    if own_driver:
        roles["supply"]["driver"] = "own.py:Supply"
    rig = {
        "instruments": roles,
        "relays": {"main": 101},
        "outputs": {"bias": {"channel": "ao0"}},
        "lines": {"guard": {"line": "port0/line0", "direction": "in"}},
        "envelope": {"interlock": "guard"},
    }
    test = TEST.format(
        guardian=str(folder / "guardian"),
        volts=5.0 if outcome.good else 6.0,
        seconds=3 if outcome.spoils else 1,
        doing=DOING[outcome.wire],
    )
    limits = 'volts = { nominal = "5 V", tolerance = "2 %" }'
    files = {"rig.toml": tomli_w.dumps(rig), "own.py": OWN_DRIVER, "limits.toml": limits}
    for name, text in (files | {"test_it.py": test}).items():
        (folder / name).write_text(text, encoding="utf-8")


def _strike(fault: str, bench: Bench, run: psutil.Process, guardian: psutil.Process) -> None:
    if fault == "guard":
        bench.guard_closed = False
    elif fault.startswith("reset"):
        bench.power_cycle(MODELS[fault.split()[1]])
    elif fault == "stop":
        run.terminate()
    elif fault == "kill tree":
        for each in (*run.children(recursive=True), run):
            each.kill()
    elif fault == "stall":
        run.suspend()
        guardian.suspend()
        time.sleep(1.5)
        guardian.resume()
        run.resume()


def one_run(seed: int) -> Outcome:
    dice = random.Random(seed)
    outcome = Outcome(
        seed, FAULTS[seed // 2 % len(FAULTS)], dice.choice(list(DOING)), bool(seed % 2)
    )
    # No thread can watch during one long calculation, so with sources on the guardian ends it.
    outcome.spoils = outcome.fault != "nothing" or outcome.wire == "one long calculation"
    with (
        tempfile.TemporaryDirectory() as name,
        closing(Bench(seed, [], real_time=True)) as bench,
    ):
        folder = Path(name)
        _write(bench, folder, outcome, own_driver=dice.random() < 0.5)
        process = holder(folder, folder)
        process.start()
        deadline = time.monotonic() + HANG
        while (
            "load" not in bench.energised() and process.is_alive() and time.monotonic() < deadline
        ):
            time.sleep(0.01)
        time.sleep(dice.uniform(0, 0.4))
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            guardian = psutil.Process(int((folder / "guardian").read_text()))
            _strike(outcome.fault, bench, psutil.Process(process.pid), guardian)
        struck = time.monotonic()
        while outcome.spoils and bench.energised() and time.monotonic() < deadline:
            time.sleep(0.005)
        if outcome.fault != "nothing":
            outcome.to_off = time.monotonic() - struck
        finish(process, bench, folder, outcome)
    return outcome
