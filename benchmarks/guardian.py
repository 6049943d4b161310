"""How long until everything is off after each fault of the campaign, one run at a time."""

from collections import defaultdict

from campaign_careless import FAULTS, one_run

RUNS = 2 * len(FAULTS) * 2


def measure() -> list[tuple[str, float, str]]:
    times = defaultdict(list)
    for outcome in map(one_run, range(RUNS)):
        if outcome.to_off is not None:
            fault = "a reset" if outcome.fault.startswith("reset") else outcome.fault
            alone = outcome.wire == "one long calculation"
            times["any fault in one long calculation" if alone else fault].append(outcome.to_off)
    return [
        (f"Seconds to all off after {fault}, worst of {len(each)}", max(each), "<= 1")
        for fault, each in times.items()
    ]
