"""What a scanner and a hurried operator do to the page, as key events in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from cellrig.app.station import languages

pytestmark = pytest.mark.long

FOUR = ["virtual"] * 4
EARLIER = re.compile("earlier")
LAMP = '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"><circle r="9"/></svg>'
EARS = """window.heard = [];
window.OscillatorNode = class extends OscillatorNode {
  start(at) { heard.push(this.frequency.value); super.start(at); }
};"""


class Desk:
    def __init__(self, api, page):
        self.api, self.page, self.keys = api, page, page.type_keys
        self.focus(1)

    def part(self, selector, slot=1):
        return self.page.locator(f"#slot-{slot} {selector}")

    def focus(self, slot, box="serial"):
        expect(self.part(f"[name={box}]", slot)).to_be_focused()

    def shows(self, word, serial, slot=1):
        expect(self.part(".serial", slot)).to_have_text(serial)
        expect(self.part(".word", slot)).to_have_text(word)

    def refuses(self, text, reason, slot=1):
        expect(self.part(".refusal", slot)).to_contain_text(reason)
        expect(self.part(".entry", slot)).to_have_text(f"NOT STARTED {text}")
        expect(self.part(".entry", slot)).to_be_visible()

    def runs(self, field="serial"):
        return [each["run"] and each["run"][field] for each in self.api.state()["slots"]]

    def release(self):
        (self.api.line.settings.results / "go").touch()


@pytest.fixture
def desk(quick, visit):
    def sit(script="", **settings):
        api = quick(**settings)
        return Desk(api, visit(api.url, script))

    return sit


def test_a_lot_and_an_operator_can_be_typed_or_scanned(desk):
    at = desk()
    at.page.get_by_label("Lot", exact=True).click()
    at.keys("2651\tAna Ré\n", gap=0.2)
    at.keys("good-1\n")
    at.shows("PASS", "good-1")
    assert (at.runs("lot"), at.runs("operator")) == (["2651"], ["Ana Ré"])

    at.page.get_by_label("Lot", exact=True).click()
    at.keys("L/2652\t")
    expect(at.page.locator("#taken")).to_have_text("Lot is now “L/2652”. This started no test.")
    at.page.reload()
    at.focus(1)
    at.keys("good-2\n")
    at.shows("PASS", "good-2")
    assert at.runs("lot") == ["L/2652"]


def test_tab_submits_as_enter_does_and_a_second_suffix_does_nothing(desk):
    at = desk()
    for number, suffix in enumerate(["\t", "\t", "\n\n", "\n\t", "\t\n"]):
        at.keys(f"ABC-10{number}{suffix}")
        at.shows("PASS", f"ABC-10{number}")
        at.focus(1)
        expect(at.part(".refused")).to_be_hidden()
    at.page.keyboard.insert_text("ABC-105\t")  # as a tablet's scanner does
    at.shows("PASS", "ABC-105")
    assert at.api.state()["counts"] == {"pass": 6, "fail": 0}


def test_a_scan_during_a_test_is_refused_and_the_verdict_is_not_taken_for_its_own(desk):
    at = desk()
    at.keys("hold-1\n")
    at.shows("TESTING", "hold-1")
    at.keys("next-2\n")
    at.refuses("next-2", "Slot 1 is busy.")
    at.release()
    at.shows("PASS", "hold-1")
    at.page.reload()
    at.shows("PASS", "hold-1")
    at.refuses("next-2", "while the unit below was being tested")
    expect(at.part(".panel")).to_have_css("background-color", "rgb(255, 255, 255)")

    at.keys("ask-33\n")
    at.focus(1, "answer")
    at.keys("next-2\n")
    at.refuses("next-2", "Type Y or N")
    at.keys("y\n")
    at.shows("PASS", "ask-33")
    at.refuses("next-2", "Type Y or N")
    at.keys("next-2\n")
    at.shows("PASS", "next-2")
    expect(at.part("")).not_to_have_class(EARLIER)


def test_a_scan_is_not_lost_wherever_the_focus_is(desk):
    at = desk()
    for number, place in enumerate(["#sound", "a[href='/stats']"]):
        at.page.locator(place).focus()
        at.keys(f"ABC-10{number}\n")
        at.shows("PASS", f"ABC-10{number}")
    at.page.locator("h1").dblclick()
    at.keys("ABC-102\n")
    at.shows("PASS", "ABC-102")

    lot = at.page.get_by_label("Lot", exact=True)
    lot.click()
    at.keys("L7", gap=0.2)
    at.keys("XYZ-103\n")  # with no Enter after the lot
    at.refuses("XYZ-103", "It went into the Lot box")
    expect(lot).to_have_value("L7")
    at.page.get_by_label("Operator").click()
    at.keys("ABC-104\n")
    at.refuses("ABC-104", "It went into the Operator box")
    expect(at.part("")).to_have_class(EARLIER)
    at.keys("ABC-104\n")
    at.shows("PASS", "ABC-104")
    assert (at.runs("lot"), at.runs("operator")) == (["L7"], [""])


def test_a_second_y_starts_nothing_and_answers_no_other_question(desk):
    at = desk(rigs=FOUR)
    at.keys("ask-1\n")
    at.focus(1, "answer")
    at.keys("y\n")
    at.shows("PASS", "ask-1")
    at.keys("y\n")
    expect(at.page.get_by_text("That is an answer")).to_be_visible()
    assert at.runs() == ["ask-1", None, None, None]

    for slot in (2, 3):
        at.api.wait(at.api.start(f"ask-{slot}", slot=slot), "prompt")
        at.shows("QUESTION", f"ask-{slot}", slot)
    at.focus(2, "answer")
    at.keys("y\n")
    at.focus(3, "answer")
    at.keys("y\n", pause=0.2)
    expect(at.part(".refusal", 3)).not_to_be_empty()
    assert at.runs("verdict")[2] is None
    at.keys("y\n")
    at.shows("PASS", "ask-3", 3)


def test_stray_keys_and_half_a_serial_start_nothing(desk):
    at = desk()
    at.keys("ABC-101\n")
    at.shows("PASS", "ABC-101")
    for text, reason in (
        ("ABC-1", "part of a serial"),
        ("102", "part of a serial"),
        ("ABC-102" * 2, "twice"),
    ):
        at.keys(f"{text}\n")
        at.refuses(text, reason)
    at.keys("k")
    at.keys("ABC-102\n")
    at.refuses("kABC-102", "Other keys came before")
    at.keys("ABC")
    at.keys("y\n", pause=30)
    at.refuses("ABCy", "Other keys came before")
    assert at.api.state()["counts"]["pass"] == 1
    at.keys("ABC-102\n", gap=0.7)  # by hand, with one finger
    at.shows("PASS", "ABC-102")


def test_a_question_does_not_split_a_scan_that_is_under_way(desk):
    at = desk(rigs=FOUR)
    at.keys("good")
    at.api.start("ask-text-2", slot=2)
    at.shows("QUESTION", "ask-text-2", 2)
    at.keys("-1\n", pause=0)
    at.shows("PASS", "good-1")
    at.focus(2, "answer")
    at.keys("fixture 9\t")
    at.shows("PASS", "ask-text-2", 2)
    expect(at.page.locator("#taken")).to_contain_text("“fixture 9” was the answer for slot 2")


def test_a_verdict_stays_until_its_own_slot_starts_again(desk):
    at = desk(rigs=FOUR)
    at.api.test("bad-22", slot=2)
    at.keys("hold-1\n")
    at.focus(2)
    at.keys("HOLD-1\n")
    at.refuses("HOLD-1", "being tested in slot 1", 2)
    at.shows("FAIL", "bad-22", 2)
    at.release()
    at.shows("PASS", "hold-1")
    expect(at.part(".refused", 2)).to_be_hidden()
    at.shows("FAIL", "bad-22", 2)


def test_esc_aborts_the_only_run_or_asks_which(desk):
    at = desk(rigs=FOUR)
    at.keys("hold-1\n")
    at.focus(2)
    at.keys("\x1b")
    at.shows("ABORTED", "hold-1")
    for slot in (2, 3, 4):
        at.focus(slot)
        at.keys(f"hold-{slot}\n")
    at.focus(1)
    at.keys("\x1b")
    expect(at.page.get_by_text("Abort which slot?")).to_be_visible()
    at.keys("3")
    at.shows("ABORTED", "hold-3", 3)
    assert at.runs("verdict") == ["aborted", None, "aborted", None]
    at.keys("\x1b0\n")
    at.shows("ABORTED", "hold-2", 2)
    at.shows("ABORTED", "hold-4", 4)


def test_lower_case_is_the_same_unit(desk):
    at = desk(attempts=2)
    for serial in ("BAD-1", "bad-1"):
        at.keys(f"{serial}\n")
        at.shows("FAIL", serial)
    expect(at.part(".attempt")).to_have_text("attempt 2")
    at.keys("Bad-1\n")
    at.refuses("Bad-1", "2 of 2 attempts")
    at.page.get_by_text("Statistics").click()
    expect(at.page.locator("#yield dd").last).to_have_text("1")


@pytest.mark.parametrize(("language", "slots"), [("en", 4), ("ko", 4), ("de", 8)])
def test_every_verdict_can_be_seen_at_800_by_480(desk, language, slots):
    texts = languages.load(language)
    at = desk(rigs=["virtual"] * slots, language=texts)
    at.page.set_viewport_size({"width": 800, "height": 480})
    verdicts = {
        "good-1": "pass",
        "bad-2": "fail",
        "waive-3": "pass_with_waivers",
        "crash-4": "error",
    }
    for slot, (serial, verdict) in enumerate(verdicts.items(), 1):
        at.api.start(serial, slot=slot)
        at.shows(texts.say(verdict), serial, slot)
    at.keys("x\n")
    expect(at.part(".refused")).to_be_visible()
    for slot in range(1, slots + 1):
        for part in (".word", ".verdict svg", "[name=serial]", *[".serial"] * (slot <= 4)):
            expect(at.part(part, slot)).to_be_in_viewport(ratio=1)
    expect(at.page.locator("#translation")).to_have_count(int(language != "en"))


def test_a_gs1_label_gives_the_serial_and_the_lot(desk, lab):
    (lab / "unit.toml").write_text('name = "lab"\n[scan]\ngs1 = true\n')
    at = desk()
    at.keys("]d201095060001343521026-51\x1d21RM0042\n")
    at.shows("PASS", "RM0042")
    assert at.runs("lot") == ["26-51"]


def test_sounds_tell_the_verdicts_apart_and_can_be_silenced(desk):
    at, tunes = desk(EARS), []
    for serial, word in (
        ("good-1", "PASS"),
        ("bad-22", "FAIL"),
        ("waive3", "WAIVED"),
        ("crash4", "RIG ERROR"),
    ):
        at.keys(f"{serial}\n")
        at.shows(word, serial)
        tunes.append(tuple(at.page.evaluate("heard.splice(0)")))
    assert (all(tunes), len(set(tunes))) == (True, 4)
    at.page.get_by_text("Sound").click()
    at.keys("good-5\n")
    at.shows("PASS", "good-5")
    assert at.page.evaluate("heard") == []
    expect(at.page.locator("#counts")).to_have_text("This shift: 2 passed, 1 failed, 1 waived")


def test_a_question_shows_its_picture_and_takes_a_german_yes(desk, lab):
    (lab / "lamp.svg").write_text(LAMP)
    at = desk(language=languages.load("de"))
    at.keys("ask-picture\n")
    expect(at.part(".picture")).to_have_js_property("naturalWidth", 40)
    at.focus(1, "answer")
    at.keys("J\n")
    at.shows("GUT", "ask-picture")
    expect(at.part(".picture")).to_be_hidden()


def test_an_engineer_clears_a_stop(quick, visit, users):
    api = quick(users, stop_after=1)
    page = visit(api.url)
    expect(page.get_by_role("button", name="Log in")).to_be_enabled()
    page.type_keys("enzo\tcorrect horse\n")
    at = Desk(api, page)
    at.keys("bad-11\n")
    expect(at.part(".halted")).to_contain_text("An engineer must clear")
    at.keys("good-2\n")
    at.refuses("good-2", "in a row: 1")
    page.get_by_role("button", name="Clear the stop").click()
    expect(at.part(".halted")).to_be_hidden()
    at.keys("good-2\n")
    at.shows("PASS", "good-2")
