"""A seeded campaign of runs in real time, on a bench that outlives each run.

    python benchmarks/campaign.py [RUNS [AT_ONCE]]

A quarter of the runs have one fault on a wire. The rest are careless tests, half of them with a
lab's own driver, during which the guard opens, an instrument is reset, or the run is stopped,
stalled or killed. Odd seeds test a good unit, and even seeds a faulty one.
"""

import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import chain
from statistics import median

import campaign_careless
import campaign_wires
from campaign_run import Outcome


def campaign(runs: int, at_once: int) -> list[Outcome]:
    with ProcessPoolExecutor(at_once, multiprocessing.get_context("spawn")) as pool:
        faulty, good = pool.map(campaign_wires.one_run, (0, 1), (None, None))
        if (good.verdict, faulty.verdict) != ("pass", "fail"):
            raise SystemExit(f"With no fault the verdicts must be right: {good}, {faulty}")
        seeds = range(runs // 4)
        replies = [(faulty, good)[seed % 2].replies for seed in seeds]
        wires = pool.map(campaign_wires.one_run, seeds, replies)
        careless = pool.map(campaign_careless.one_run, range(runs - len(seeds)))
        found = []
        for outcome in chain(wires, careless):
            print(replace(outcome, replies=None), file=sys.stderr, flush=True)  # it takes a while
            found.append(outcome)
        return found


def harms(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    return {
        "wrong passes": [x for x in outcomes if x.verdict == "pass" and (x.spoils or not x.good)],
        "wrong fails": [x for x in outcomes if x.verdict == "fail" and (x.spoils or x.good)],
        "hangs": [x for x in outcomes if x.hung],
        "benches left on": [x for x in outcomes if x.left_on],
    }


if __name__ == "__main__":
    runs, at_once = (int(each) for each in [*sys.argv[1:], *["1000", "3"][len(sys.argv) - 1 :]])
    found = campaign(runs, at_once)
    for fault in dict.fromkeys(each.fault for each in found):
        these = [each for each in found if each.fault == fault]
        times = [each.to_off for each in these if each.to_off is not None]
        off = f"; off in {median(times):.2f} s, at worst {max(times):.2f} s" if times else ""
        print(f"{fault:13}{dict(Counter(each.verdict for each in these))}{off}")
    for harm, cases in harms(found).items():
        print(f"{harm}: {len(cases)} of {runs}", *cases, sep="\n  ")
    for what, cases in {
        "over a second to off": [x for x in found if (x.to_off or 0) > 1],
        "ended for no cause": [
            x
            for x in found
            if x.fault == "nothing" and not x.spoils and x.verdict not in ("pass", "fail")
        ],
    }.items():
        print(f"{what}: {len(cases)}", *cases, sep="\n  ")
