"""The run record, from which every view is drawn. Numbers are in SI base units."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from cellrig.code_coverage import FileCoverage

RunVerdict = Literal["pass", "pass_with_waivers", "fail", "error", "aborted", "incomplete"]
TestVerdict = Literal["pass", "waived", "fail", "error", "inconclusive", "skipped", "not_run"]
MeasurementVerdict = Literal["pass", "fail", "error", "inconclusive", "info"]
Profile = Literal["eol", "regression", "certification"]
DecisionRule = Literal["simple", "guard_band"]
Basis = Literal["paper", "derived", "assumed"]
ReferenceKind = Literal["input", "prediction"]
TraceStyle = Literal["line", "points", "bars", "nyquist", "table"]
Value = bool | int | float | str

FORMAT = 2  # format 1 is format 2 without waivers, requirements, omissions and warnings
FRESH_START = "From a fresh start"  # in a failed measurement's note, the steps follow this
ACCEPTED = ("pass", "pass_with_waivers")
EXIT_CODES = dict.fromkeys(ACCEPTED, 0) | {"fail": 1, "error": 3, "aborted": 3, "incomplete": 3}


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Contribution(_Part):
    """One line of an uncertainty budget: a standard uncertainty, in the result's unit."""

    source: str
    standard: float


class Waiver(_Part):
    """Someone's acceptance of a known failure, as it was applied."""

    reason: str
    approved_by: str
    expires: date
    low: float | None = None  # the wider bounds within which it holds, if it gives any
    high: float | None = None


class Measurement(_Part):
    """One value, the limits as they were applied, and what was decided."""

    name: str
    title: str = ""
    value: Value | None  # null when it was missing or not finite
    unit: str = ""  # "1" for a fraction
    low: float | None = None
    high: float | None = None
    expected: bool | str | None = None
    uncertainty: float | None = None  # expanded, k = 2; 0 for a count
    budget: list[Contribution] = []
    reference: float | None = None  # the paper's figure
    reference_kind: ReferenceKind | None = None
    verdict: MeasurementVerdict
    conditions: dict[str, Value] = {}
    count: int | None = None  # of the readings behind a mean
    spread: float | None = None  # their standard deviation
    basis: Basis | None = None
    source: str = ""
    limit_changed: bool = False  # by the unit file
    requirements: list[str] = []
    waiver: Waiver | None = None  # its verdict stays "fail"
    note: str = ""

    @property
    def label(self) -> str:
        """The name with its conditions, which identifies the measurement within a test."""
        if not self.conditions:
            return self.name
        conditions = ", ".join(f"{key}={value}" for key, value in self.conditions.items())
        return f"{self.name} [{conditions}]"

    @property
    def tur(self) -> float | None:
        """Test uncertainty ratio: half the tolerance, or a lone limit, over the uncertainty."""
        limits = [limit for limit in (self.low, self.high) if limit is not None]
        if not limits or not self.uncertainty:
            return None
        tolerance = (limits[1] - limits[0]) / 2 if len(limits) == 2 else abs(limits[0])
        return tolerance / self.uncertainty if tolerance else None


class Trace(_Part):
    """Curves kept in a file beside the record, and how to draw them."""

    title: str
    file: str  # relative to the run folder
    sha256: str = ""
    series: list[str]
    style: TraceStyle = "line"
    label: str = ""
    unit: str = ""
    x_label: str = ""
    x_unit: str = ""
    log_x: bool = False
    log_y: bool = False
    levels: dict[str, float] = {}  # named horizontal lines
    marks: dict[str, float] = {}  # named vertical lines


class Transition(_Part):
    """An action or a fault in a state of a model. A count of 0 is for one not tried."""

    state: str
    action: str
    to: str = ""  # empty if it was not tried, or broke a rule before it ended
    count: int


class Exploration(_Part):
    """What a search of a model tried, and the steps that broke a rule if any did."""

    model: str
    sequences: int
    steps: int
    states: list[str]
    faults: list[str] = []  # those of the actions that are faults
    transitions: list[Transition] = []
    not_done: list[str] = []
    broken: str = ""
    failing_steps: list[str] = []
    replay: str = ""  # a file, relative to the run folder


class TestResult(_Part):
    """One test's verdict, and all that it recorded."""

    __test__ = False  # not for pytest to collect

    id: str
    suite: str
    title: str = ""
    verdict: TestVerdict = "not_run"
    message: str = ""  # why, when it did not pass
    virtual_only: bool = False
    rig_time_s: float = 0.0
    measurements: list[Measurement] = []
    traces: list[Trace] = []
    explorations: list[Exploration] = []
    notes: dict[str, Value] = {}  # facts that are not judged, such as an operator's answer


class Omission(_Part):
    """A test, file, limit or requirement that the run did not judge."""

    kind: Literal["test", "file", "limit", "requirement"] = "test"
    id: str
    suite: str
    reason: str
    excused: bool = False  # it is no part of this unit's plan, so the run can still pass


class UnitInfo(_Part):
    suite: str
    name: str
    serial: str = ""
    lot: str = ""
    hardware: str = ""
    firmware: str = ""
    firmware_sha256: str | None = None
    paper: str = ""  # the citation behind the references
    defects: list[str] = []  # planted in a virtual unit


class Equipment(_Part):
    """An instrument or a standard that the run used."""

    role: str
    model: str
    identity: str = ""
    address: str = ""
    simulated: bool = False
    certificate: str | None = None
    calibration_due: date | None = None


class Run(_Part):
    """The content of run.json."""

    format: Literal[1, 2] = 2
    id: str
    verdict: RunVerdict = "aborted"
    reason: str = ""
    simulated: bool
    seed: int | None = None
    profile: Profile
    decision_rule: DecisionRule = "simple"
    rig: str = ""
    rig_time_s: float = 0.0
    started: datetime
    finished: datetime | None = None
    operator: str = ""
    station: str = ""
    slot: str = ""
    attempt: int = 1
    golden: bool = False  # a check of the station with a known unit, not production
    ambient: dict[str, float] = {}  # "temperature" in °C, "humidity" as a fraction
    units: list[UnitInfo] = []
    equipment: list[Equipment] = []
    versions: dict[str, str] = {}  # of cellrig, and SHA-256 of the suites and files used
    files: dict[str, str] = {}  # SHA-256 of the journal and the transcript
    errors: list[str] = []  # rig errors outside any test, such as an unconfirmed safe state
    left_out: list[str] = []  # virtual-only tests, which are no part of a real bench's plan
    not_done: list[Omission] = []
    warnings: list[str] = []  # such as a stale waiver, or a setting that nothing could confirm
    coverage: list[FileCoverage] = []  # of C firmware that was built with gcov
    tests: list[TestResult] = []

    def measurements(self) -> Iterator[tuple[TestResult, Measurement]]:
        """Every measurement of the run, each with its test."""
        return ((test, each) for test in self.tests for each in test.measurements)

    def conclude(self, stopped: str = "") -> None:
        """Set the verdict and its reason. `stopped` says what cut the run short, if anything."""
        self.verdict, self.reason = self._first_that_applies(stopped)

    def _first_that_applies(self, stopped: str) -> tuple[RunVerdict, str]:
        def reasons(*verdicts: str) -> list[str]:
            found = (test for test in self.tests if test.verdict in verdicts)
            return [f"{test.id}: {test.message or test.verdict}" for test in found]

        owed = [f"{each.id}: {each.reason}" for each in self.not_done if not each.excused]
        rows: list[tuple[RunVerdict, list[str]]] = [
            ("fail", reasons("fail")),
            ("error", reasons("error") + self.errors),
            ("aborted", [stopped] if stopped else []),
            ("incomplete", reasons("inconclusive", "skipped", "not_run") + owed),
            ("incomplete", [] if self.tests else ["No test ran."]),
            ("pass_with_waivers", reasons("waived")),
        ]
        return next(((verdict, why[0]) for verdict, why in rows if why), ("pass", ""))
