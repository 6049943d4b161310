"""Speaks for a worker, at a hundredth of the cost. Words in the serial say what it does."""

import json
import os
import sys
import threading
from datetime import UTC, datetime
from pathlib import Path


def hear():
    line = sys.stdin.readline()
    return json.loads(line) if line else sys.exit()


def tell(*message):
    print(json.dumps(message), flush=True)


def heed(kind, reply):
    if kind == "abort":
        tell("record", run | {"verdict": "aborted", "reason": reply})
        os._exit(0)
    return reply


_, plan = hear()
hear()
tell("warm", None)
_, options = hear()
serial, now = options["serial"], datetime.now(UTC).isoformat()
words = serial.lower()
verdict = "fail" if "bad" in words or options["lot"] == "bad" else "pass"
test = {"id": "lab::test_gain", "suite": "lab"}
run = {key: options[key] for key in ("id", "profile", "operator", "station", "slot", "attempt")}
run |= {"golden": options["golden"], "simulated": True, "started": now, "tests": [test]}
run["units"] = [{"suite": "lab", "name": "lab", "serial": serial, "lot": options["lot"]}]
tell("run", run)
tell("test", test["id"])
if "crash" in words:
    sys.exit(7)
while "deaf" in words:
    hear()
if "hold" in words:  # until a file says go
    threading.Thread(target=lambda: heed(*hear()), daemon=True).start()
    while not Path(plan["results"], "go").exists():
        threading.Event().wait(0.02)
if "picture" in words:
    tell("picture", str(Path(plan["suites"][0], "lamp.svg")))
for _ in range(words.count("ask")):
    tell("ask", [f"Is {serial} seated?", "text" if "text" in words else "confirm"])
    test["notes"] = {"answer": heed(*hear())}
value = 2.5 if verdict == "fail" else len(serial) / 100
gain = {"name": "gain", "title": "Gain", "value": value, "unit": "V", "low": -1, "high": 1}
test |= {"verdict": verdict, "measurements": [gain | {"verdict": verdict}]}
reason = "lab::test_gain: out of limits" if verdict == "fail" else ""
if "waive" in words:
    waiver = {"reason": "Known", "approved_by": "Quality", "expires": "2099-01-01"}
    outside = gain | {"value": 1.5, "verdict": "fail", "waiver": waiver}
    test |= {"verdict": "waived", "measurements": [outside]}
    verdict, reason = "pass_with_waivers", "lab::test_gain: waived"
    run["warnings"] = ["A waiver ends soon."]
tell("record", run | {"verdict": verdict, "reason": reason, "finished": now})
os._exit(0)
