"""Ordinary bugs, planted in the second charger's source, each fail the test of their kind."""

import shutil

import pytest

CHARGE, STAGE, CONSOLE = "cccv_charger/charge.c", "cccv_charger/stage.c", "common/console.c"
TICK = "    if (charge_running() && (unsafe"
BUGS = {
    "a pulse at power-up": (
        "test_exploration",
        (
            CHARGE,
            "init(void)\n{",
            "init(void)\n{hal->output_write(1, 8192); stage_on(); hal->delay_us(9000);",
        ),
    ),
    "full drive into a full battery": (
        "test_exploration",
        (CHARGE, "if (run.set_ma < 0)", "if (0)"),
        (STAGE, "code < CODES ?", "(uint64_t)code < CODES ?"),
    ),
    "half a line stops the protections": (
        "test_exploration",
        (CONSOLE, "#define LINE_SIZE 64", "#define LINE_SIZE 64\nint waiting;"),
        (CONSOLE, "    char bytes[128];", "    char bytes[128];\n    waiting = line.length;"),
        (CHARGE, TICK, "    extern int waiting;\n    if (!waiting && charge_running() && (unsafe"),
    ),
    "a stop is missed in the ramp": (
        "stop-handover",
        (CHARGE, "    finish(state == FAULT", "    if (state != RAMP) finish(state == FAULT"),
    ),
    "a second start samples under load": (
        "test_measures_ri_and_rct",
        (CHARGE, "    finish(IDLE);\n    hal->delay_us(20000);", ""),
    ),
    "the sweep resumes": ("afresh", (CHARGE, "run.cycle = run.starved = 0", "run.starved = 0")),
    "the time limit has 16 bits": (
        "real_battery",
        (CHARGE, "> LONGEST_CHARGE", "> (uint16_t)LONGEST_CHARGE"),
    ),
    "it faults as its milliseconds wrap": (
        "test_long_uptime",
        (
            CHARGE,
            TICK,
            "    if ((uint32_t)(hal->micros() / 1000) > 0xFFFFFF00u) finish(FAULT);\n" + TICK,
        ),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("bug", BUGS)
def test_the_bug_is_caught(bug, build, run, request, tmp_path):
    test, *edits = BUGS[bug]
    sources = shutil.copytree(request.path.parent, tmp_path / "sources")
    for name, old, new in edits:
        text = (sources / name).read_text("utf-8")
        assert text.count(old) == 1
        (sources / name).write_text(text.replace(old, new), "utf-8")

    library = build(sources, "cccv_charger")
    record = run("cccv_charger", sil=library, shrink=False, pytest_args=["-k", test])

    assert record.verdict == "fail", record.reason
