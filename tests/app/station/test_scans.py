"""Scan rules and language files."""

import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellrig.app.station import languages
from cellrig.app.station.refusal import Refusal
from cellrig.app.station.scans import Scanner
from cellrig.drivers.units.spec import UnitSpec
from cellrig.errors import InputError

GTIN = "09506000134352"  # the one in GS1's own examples
GS1 = {"gs1": True, "gtin": 9506000134352}


def scanner(rules=None, pattern=None):
    unit = UnitSpec(
        name="lab", scan=rules or {}, **({"serial_pattern": pattern} if pattern else {})
    )
    return Scanner(unit, Path("unit.toml"), languages.english())


@pytest.mark.parametrize(
    ("rules", "text", "expected"),
    [
        ({}, " ]C0RM-1 ", ("RM-1", "")),
        ({}, "ＲＭ－１", ("RM-1", "")),
        ({"labels": "S/N:{serial}"}, "s/n: RM-1", ("RM-1", "")),
        ({"labels": "S{serial}", "bare": True}, "RM-1", ("RM-1", "")),
        ({"Labels": ["P{*};S{Serial};L{lot}"]}, "P77;SRM-1;L26 51", ("RM-1", "26 51")),
        ({"labels": ["x{serial}", "{lot}|{serial}|{*}"]}, "26|RM-1|a|b", ("RM-1", "26")),
        (
            {"labels": "https://acme.example/u/{serial}?lot={lot}"},
            "https://acme.example/u/RM-1?lot=A%2F7",
            ("RM-1", "A/7"),
        ),
        (GS1, f"01{GTIN}21RM-1", ("RM-1", "")),
        (GS1, f"]C101{GTIN}112612243103000125102110\x1d21A1021\x1d240X", ("A1021", "2110")),
        (GS1, f"\x1d21RM-1\x1d01{GTIN}", ("RM-1", "")),
        (GS1, f"(01){GTIN}(17)301231(10)L7(21)RM-1", ("RM-1", "L7")),
        (GS1, f"https://id.example/x/01/{GTIN[1:]}/10/L%2F7/21/RM-1?17=301231", ("RM-1", "L/7")),
        (GS1 | {"separator": "~"}, f"01{GTIN}10L7~21RM-1", ("RM-1", "L7")),
        (GS1 | {"bare": True}, "123456", ("123456", "")),
        ({"min_length": 1}, "7", ("7", "")),
    ],
)
def test_a_label_gives_its_serial_and_lot(rules, text, expected):
    assert scanner(rules).read(text) == expected


@pytest.mark.parametrize(
    ("rules", "text", "words"),
    [
        ({}, "Yes", "an answer"),
        ({}, "yyy", "an answer"),
        ({}, "k7", "at least 3 characters"),
        ({}, "RM 1", "up to 32 letters and digits"),
        ({}, "RM\x1d1", "control character"),
        ({"example": "RM-0001"}, "RM 1", "looks like RM-0001."),
        ({"example": "RM-0001"}, "RM-27", "part of a serial such as RM-0001"),
        ({"labels": "S/N:{serial}"}, "P/N:778", "It reads S/N:…."),
        ({"labels": "S{serial}", "hint": "Scan the white label."}, "P778", "Scan the white label."),
        (GS1, "RM-1", "Scan its GS1 code"),
        (GS1, f"01{GTIN}10L721RM-1", "dropping separators"),
        (GS1, f"01{GTIN[:-1]}321RM-1", "misread"),
        (GS1, f"01{GTIN[:8]}", "cut short"),
        (GS1, f"01{GTIN}21RM-1\x1d21RM-2", "misread"),
        (GS1, "010001234567890521RM-1", "another product"),
    ],
)
def test_a_wrong_scan_is_refused_in_words(rules, text, words):
    with pytest.raises(Refusal, match=re.escape(words)):
        scanner(rules).read(text)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (r"^RM-\d{5}$", "A serial is “RM-”, then 5 digits."),
        (
            r"[A-Z]{2}\.[0-9A-F]{4,8}[A-Z]",
            "A serial is 2 letters, then “.”, then 4–8 of 0–9 A–F, then a letter.",
        ),
        (r"(RM|RX)\d+", "A serial looks like RX17."),
    ],
)
def test_a_pattern_is_never_shown_as_one(pattern, words):
    with pytest.raises(Refusal) as refusal:
        scanner(pattern=pattern).read("what", ["RX17"])
    assert str(refusal.value) == f"“what” is not a serial of this product. {words}"


def test_caps_lock_does_not_matter_and_a_doubted_serial_is_taken_the_second_time():
    reader = scanner(pattern=r"RM-\d+")
    with pytest.raises(Refusal, match="enter it again"):
        reader.read("rm-9", ["RM-10"])
    assert reader.read("rm-9", ["RM-10"]).serial == "RM-9"
    assert [reader.resembles_a_unit(text, []) for text in ("RM-5", "2651", "Ana")] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"label": "S{serial}"}, "Did you mean 'labels'"),
        ({"labels": "S{sn}"}, "needs one {serial}"),
        ({"labels": "{lot}{serial}"}, "text between"),
        ({"gs1": True, "gtin": "09506000134353"}, "check digit"),
        ({"gtin": GTIN}, "need gs1 = true"),
        ({"example": "a b"}, "does not fit"),
    ],
)
def test_bad_rules_are_named(rules, words):
    with pytest.raises(InputError, match=f"unit.toml: scan.*{re.escape(words)}"):
        scanner(rules)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from(
            [
                "01",
                GTIN,
                "10",
                "21",
                "(",
                ")",
                "\x1d",
                "RM",
                ";",
                "/",
                "http://[",
                "https://a/",
                "%",
                "é",
            ]
        ),
        max_size=9,
    )
)
def test_any_scan_gives_a_fitting_serial_or_a_refusal(pieces):
    try:
        serial, lot = scanner(GS1 | {"labels": "{lot};{serial}", "bare": True}).read(
            "".join(pieces)
        )
    except Refusal:
        return
    assert re.fullmatch(r"[A-Za-z0-9][\w.-]{2,31}", serial)
    assert lot.isprintable()


@pytest.mark.parametrize("tag", ["de", "ko"])
def test_a_shipped_language_has_every_text_with_its_blanks_and_is_marked(tag):
    def blanks(texts):
        return {key: set(re.findall(r"{\w+}", text)) for key, text in texts.items()}

    own = tomllib.loads(Path(languages.__file__).with_name(f"{tag}.toml").read_text("utf-8"))
    assert blanks(own["texts"]) == blanks(languages.english().texts)
    assert languages.load(tag.upper()).model_translated


def test_a_labs_language_file_changes_texts_and_translates_its_suite(tmp_path, quick):
    path = tmp_path / "line.toml"
    path.write_text(
        'extends = "de"\n[texts]\nBusy = "Nest {slot} läuft."\n[phrases]\nGain = "Verstärkung"\n',
        "utf-16",
    )
    api = quick(language=languages.load(str(path)))
    assert api.test("bad-1")["reason"] == "Verstärkung\n2.5 V, Grenze ±1 V"
    api.start("ask-2")
    refusal = api.scan("good-3").json()
    assert (refusal["error"], refusal["code"]) == ("Nest 1 läuft.", "busy")
    for text, words in (
        ('bussy = "x"', "'busy'"),
        ('busy = "{nest}"', "only the blanks"),
        ('yes_keys = "N"', "both"),
    ):
        path.write_text(f"[texts]\n{text}\n")
        with pytest.raises(InputError, match=words):
            languages.load(str(path))
