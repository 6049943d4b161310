"""One run as its viewers see it. It lives here, so a reload or a second viewer loses nothing."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellrig.app.station.languages import Language
from cellrig.record import Measurement, Run, TestResult, UnitInfo
from cellrig.reports import display

_FACTS = ("id", "slot", "serial", "lot", "operator", "attempt", "golden")


@dataclass
class Progress:
    """Its slot's lock guards it."""

    options: dict[str, Any]  # RunOptions, as JSON
    simulated: bool
    language: Language
    on_end: Callable[["Progress", str], None] | None = None  # hears the verdict before it shows
    verdict: str | None = None
    reason: str = ""
    rig_time_s: float | None = None
    stopping: str = ""  # why, once an abort has been asked for
    prompt: dict[str, str] | None = None
    picture: Path | None = None  # of the open question
    step: str = ""
    warnings: list[str] = field(default_factory=list)
    tests: dict[str, TestResult] = field(default_factory=dict)
    _current: str = ""
    _next_picture: Path | None = None
    _fraction: float = 0.0  # of the current test

    @classmethod
    def of(cls, run: Run, language: Language) -> "Progress":
        """A finished run, from its record."""
        unit = run.units[0] if run.units else UnitInfo(suite="", name="")
        facts = run.model_dump(include={*_FACTS}) | unit.model_dump(include={*_FACTS})
        progress = cls(facts, run.simulated, language)
        progress.conclude(run)
        return progress

    @property
    def id(self) -> str:
        return self.options["id"]

    def hear(self, event: str, data: Any) -> None:
        """Follow the journal's events."""
        test = self.tests.get(self._current)
        if event == "run":
            self.tests |= {each["id"]: TestResult(**each) for each in data.get("tests", [])}
            self.simulated = data.get("simulated", self.simulated)
        elif event == "test":
            self._current, self._fraction, self.prompt = data, 0.0, None
            self.step = self._title(self.tests[data])
        elif event == "step":
            self.step = self.language.translate(data["text"])
            self._fraction = data.get("fraction") or self._fraction
        elif event == "picture":
            self._next_picture = Path(data)
        elif event == "measurement" and test:
            test.measurements.append(Measurement(**data))
        elif event == "result" and test:
            self.tests[test.id] = test.model_copy(update=data)
            self._current, self._fraction, self.prompt = "", 0.0, None

    def ask(self, text: str, kind: str) -> None:
        key, text = secrets.token_hex(8), self.language.translate(text)
        self.picture, self._next_picture = self._next_picture, None
        address = f"/api/runs/{self.id}/picture?prompt={key}" if self.picture else ""
        self.prompt = {"id": key, "text": text, "kind": kind, "picture": address}

    def conclude(self, run: Run) -> None:
        self.tests = {test.id: test for test in run.tests}
        self.simulated, self.rig_time_s = run.simulated, run.rig_time_s
        omitted = (f"{display.short_id(each.id)} ({each.reason})" for each in run.not_done)
        self.warnings = [*run.warnings, *(self.language.say("not_done", what=x) for x in omitted)]
        self.end(run.verdict, self._reason(run))

    def end(self, verdict: str, reason: str) -> None:
        if self.on_end and not self.verdict:
            self.on_end(self, verdict)
        self.verdict, self.reason = verdict, self.language.translate(reason)
        self.prompt, self.step, self._current = None, "", ""

    def summary(self) -> dict[str, Any]:
        return {name: self.options[name] for name in _FACTS} | {
            "simulated": self.simulated,
            "verdict": self.verdict,
            "reason": self.reason,
            "rig_time_s": self.rig_time_s,
        }

    def view(self) -> dict[str, Any]:
        done = sum(test.verdict != "not_run" for test in self.tests.values()) + self._fraction
        step = self.step or self.language.say("starting")
        step = self.language.say("making_safe") if self.stopping else step
        return self.summary() | {
            "step": "" if self.verdict else step,
            "warnings": self.warnings,
            "progress": 1.0 if self.verdict else done / max(len(self.tests), 1),
            "prompt": self.prompt,
            "tests": [
                {
                    "title": self._title(test),
                    "verdict": "running" if test.id == self._current else test.verdict,
                    "measurements": [self._reading(each) for each in test.measurements],
                }
                for test in self.tests.values()
            ],
        }

    def _title(self, test: TestResult) -> str:
        name = display.short_id(test.id).removeprefix("test_").replace("_", " ").capitalize()
        return self.language.translate(name)

    def _reading(self, each: Measurement) -> dict[str, Any]:
        named = each.model_copy(update={"title": self.language.translate(each.title or each.name)})
        shown = {"value": display.result(each)[0], "limits": display.limits(each)}
        judged = {"verdict": each.verdict, "waived": each.waiver is not None}
        return {"title": display.title(named), **shown, **judged}

    def _reason(self, run: Run) -> str:
        """The run's reason in an operator's words: a title and a value, and no test id."""
        test = next((each for each in run.tests if run.reason.startswith(f"{each.id}: ")), None)
        if test is None:
            return run.reason
        waived = test.verdict == "waived"
        bad = [m for m in test.measurements if m.verdict == "fail" and bool(m.waiver) == waived]
        if not (bad and test.verdict in ("fail", "waived")):
            return f"{self._title(test)}: {run.reason.removeprefix(f'{test.id}: ')}"
        reading, say = self._reading(bad[0]), self.language.say
        lines = [reading["title"], say("outside", **reading)]
        return "\n".join([say("waived_note"), ": ".join(lines)] if waived else lines)
