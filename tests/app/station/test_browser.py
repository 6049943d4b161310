"""The operator's page in Chromium, worked from the keyboard alone."""

import csv
import io

import psutil
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.long

MARKUP = "<img src=x onerror=document.title='run'>\"'"
FORMULA = '=HYPERLINK("../../etc")'


def enter(page, text, box="serial", slot=1):
    """Types where the focus is, once the page has put it where it should be."""
    expect(page.locator(f"#slot-{slot} [name={box}]")).to_be_focused()
    page.type_keys(f"{text}\n")


def shows(page, word, slot=1):
    expect(page.locator(f"#slot-{slot} .word")).to_have_text(word)
    return page.locator(f"#slot-{slot} use").first.get_attribute("href")


def test_a_shift_on_the_virtual_bench(station, visit, tmp_path):
    api = station("--attempts", "2")
    examples = api.get("/api/station").json()["examples"]
    page = visit(api.url)
    expect(page.locator("#simulated")).to_be_visible()

    enter(page, "../not a serial")
    expect(page.locator(".refusal")).to_contain_text("is not a serial of this product")

    enter(page, examples["good"])
    shows(page, "QUESTION")
    page.reload()
    second_viewer = visit(api.url)
    for viewer in (page, second_viewer):
        expect(viewer.locator(".reason")).to_contain_text("lamp")
    second_viewer.close()
    enter(page, "SIM-99999", "answer")
    expect(page.locator(".refusal")).to_have_text("Type Y or N, then Enter.")
    enter(page, "y", "answer")
    shapes = {shows(page, "PASS")}
    expect(page.locator(".tests")).to_contain_text("Injected frequency")

    enter(page, examples["faulty"])
    enter(page, "y", "answer")
    shapes.add(shows(page, "FAIL"))
    expect(page.locator(".reason")).to_contain_text("limit")

    enter(page, examples["faulty"])
    shows(page, "QUESTION")
    page.keyboard.press("Escape")
    shapes.add(shows(page, "ABORTED"))
    assert len(shapes) == 3

    enter(page, examples["faulty"])
    enter(page, "n", "answer")
    shows(page, "FAIL")
    expect(page.locator(".attempt")).to_have_text("attempt 3")

    enter(page, examples["faulty"])
    expect(page.locator(".refusal")).to_contain_text("has had 2 of 2 attempts")
    expect(page.locator(".slot")).to_have_class("slot earlier")
    history = api.get("/api/attempts", params={"serial": examples["faulty"]}).json()
    assert [each["verdict"] for each in history] == ["fail", "aborted", "fail"]
    assert len(list(tmp_path.rglob("run.json"))) == 4

    page.get_by_text("Statistics").click()
    expect(page.locator("#yield")).to_contain_text("50.0 %")
    expect(page.locator(".simulated")).to_contain_text("4 of these 4 attempts")


def test_two_slots_at_once_and_one_crashes(station, visit):
    api = station("--slots", "2", "--faulty", "0")
    page = visit(api.url)
    enter(page, "LEFT")
    shows(page, "QUESTION", slot=1)
    page.locator("#slot-2 .panel").click()
    enter(page, "RIGHT", slot=2)
    shows(page, "QUESTION", slot=2)

    left = api.get("/api/station").json()["slots"][0]["run"]["id"]
    workers = psutil.Process(api.process.pid).children()
    next(w for w in workers if any(left in file.path for file in w.open_files())).kill()
    assert shows(page, "RIG ERROR", slot=1) == "#error"
    expect(page.locator("#slot-1 .reason")).to_contain_text("ended unexpectedly")
    enter(page, "y", "answer", slot=2)
    shows(page, "PASS", slot=2)
    assert api.get(f"/api/runs/{left}/record").json()["verdict"] == "error"


def test_a_labs_test_shows_a_picture_on_its_own_rig_simulated(station, visit, lab, tmp_path):
    (lab / "lamp.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>')
    asking = "def test_gain(operator, measure):\n    lit = operator.confirm('Lit?', picture='lamp.svg')\n"
    (lab / "test_lab.py").write_text(f"{asking}    measure('gain', 0.0 if lit else 2.0)\n")
    (tmp_path / "rig.toml").write_text(
        '[instruments.dmm]\nmodel = "keysight-34461a"\naddress = "ASRL/nowhere::INSTR"\n'
    )
    page = visit(station("lab", "--rig", "rig.toml", "--virtual").url)
    enter(page, "UNIT-1")
    expect(page.locator(".picture")).to_have_js_property("naturalWidth", 7)
    enter(page, "y", "answer")
    shows(page, "PASS")
    expect(page.locator("#simulated")).to_be_visible()


def test_login_and_an_engineers_leave_to_retest(quick, visit, users):
    page = visit(quick(users, attempts=1).url)

    def log_in(name, password):
        expect(page.get_by_role("button", name="Log in")).to_be_enabled()
        page.get_by_label("Name").select_text()
        page.type_keys(f"{name}\t{password}\n")

    log_in("olga", "wrong horse")
    expect(page.locator(".refusal")).to_have_text("Wrong name or password.")
    log_in("olga", "correct horse")
    enter(page, "bad-1")
    shows(page, "FAIL")
    enter(page, "bad-1")
    expect(page.locator(".refusal")).to_contain_text("An engineer must allow another")
    expect(page.get_by_text("Allow a retest")).to_be_hidden()

    page.get_by_text("Log out").click()
    log_in("enzo", "correct horse")
    enter(page, "bad-1")
    page.get_by_text("Allow a retest").click()
    expect(page.locator(".attempt")).to_have_text("attempt 2")
    shows(page, "FAIL")
    page.get_by_text("Statistics").click()
    expect(page.locator("#attempts")).to_contain_text("enzo")
    expect(page.locator("#attempts")).to_contain_text("olga")


def test_names_and_serials_stay_text_everywhere(quick, visit, tmp_path):
    api = quick()
    page = visit(api.url)

    def holds_as_text(*texts):
        for text in texts:
            expect(page.locator("body")).to_contain_text(text)
        assert page.locator("img[src=x]").count() == 0

    for serial, operator in ((FORMULA, MARKUP), (MARKUP, FORMULA)):
        page.get_by_label("Operator").select_text()
        page.type_keys(f"{operator}\n")
        enter(page, f"{serial} ask")
        holds_as_text(f"Is {serial} ask seated?")
        enter(page, "y", "answer")
        shows(page, "PASS")
    for path in ("stats", page.locator("#recent a").first.get_attribute("href")[1:]):
        page.goto(api.url + path)
        holds_as_text(MARKUP, FORMULA)
    page.goto(f"{api.url}stats")
    page.locator("#attempts").get_by_role("link", name=MARKUP).click()
    expect(page.get_by_label("Serial")).to_have_value(f"{MARKUP} ask")
    holds_as_text("History", FORMULA)

    table = list(csv.DictReader(io.StringIO(api.get("/stats.csv").content.decode("utf-8-sig"))))
    pairs = [(row["serial"], row["operator"]) for row in table]
    assert pairs == [(f"'{FORMULA} ask", MARKUP), (f"{MARKUP} ask", f"'{FORMULA}")]
    assert "etc" not in api.line.slots[0].run.options["out"].removeprefix(str(tmp_path))


def test_a_verdict_is_covered_when_the_station_goes_silent(quick, visit):
    api = quick()
    page = visit(api.url)
    enter(page, "good-1")
    shows(page, "PASS")
    api.server.should_exit = True
    expect(page.get_by_text("NO CONNECTION")).to_be_visible()
