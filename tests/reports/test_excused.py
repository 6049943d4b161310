from rich.console import Console

from cellrig.record import Omission
from cellrig.reports.terminal import print_not_done


def test_the_excused_take_a_line_for_each_reason_and_the_owed_keep_their_names():
    def gap(name, reason, excused=True, kind="test"):
        return Omission(kind=kind, id=name, suite="s", reason=reason, excused=excused)

    found = [gap(f"s::test_{n}", f"The unit lacks the feature '{'ab'[n % 2]}'.") for n in range(40)]
    found += [gap("s::test_x", "It needs load.", False), gap("s::test_y", "Done [elsewhere].")]
    found.append(gap("REQ-1", "Nothing judged its limit.", kind="requirement"))
    console = Console(width=100)
    with console.capture() as said:
        print_not_done(found, console)
    assert [line.strip() for line in said.get().strip().splitlines()] == [
        "NOT DONE s: test_x",
        "It needs load.",
        "EXCUSED, as no part of the plan: 41 tests, 1 requirement",
        "40 tests: The unit lacks the features 'a', 'b'.",
        "test_y: Done [elsewhere].",
        "Not judged: requirement REQ-1.",
    ]
