"""Which mutants are made of a source, and how they are named and excused."""

import ast
import random
import textwrap
from pathlib import Path

import pytest

from cellrig.app.qualification.mutation import c, excuses, python, score
from cellrig.app.qualification.mutation.mutant import Source
from cellrig.errors import InputError

ROOT = Path(__file__).parents[3]


def made(text, language=python):
    return language.mutants(Source(Path("/lab/fw"), "fw", textwrap.dedent(text)))


def becomes(text, language=python):
    return {each.becomes for each in made(text, language)}


def test_python_operators_constants_widths_and_statements():
    assert becomes("""
        STORED = struct.Struct("<Id")
        class Guard:
            def step(self, µ: int = None) -> None:
                "A docstring with 5 in it."
                if not µ < 2.0:  # 1 + 1
                    self.count += abs(µ)
                yield
    """) == {
        'STORED = struct.Struct("<Hd")',
        'STORED = struct.Struct("<If")',
        *(f"if {x}: # 1 + 1" for x in ("µ < 2.0", "not µ <= 2.0", "not µ >= 2.0", "not µ < 2.5")),
        "self.count -= abs(µ)",
        "self.count += (µ)",
        "pass",
        "yield from ()",
    }


def test_code_that_plants_a_defect_or_could_only_crash_is_left_alone():
    assert becomes("""
        def step(self, defects):
            first = "R=" + name
            if "blind" in defects and level > 1:
                self.alarm = 5
            return (9 if "slow" in self._defects else 0) + defects.get("high", 0.0)
    """) == {'return (9 if "slow" in self._defects else 1) + defects.get("high", 0.0)'}


def test_c_operators_constants_widths_and_statements():
    text = """
        #include <a-b.h>
        #define LIMIT 0x10u /* 1 + 1 */
        static char *name[8];
        bool over(uint32_t *at, item_t *b) {
            item_t *copy = b; // a < b
            if (*at > -b->low)
                say("1 + 1", &b);
            return (bool)*at;
        }
    """
    assert becomes(text, c) == {
        "#define LIMIT 0x11u /* 1 + 1 */",
        "static char *name[4];",
        "bool over(uint16_t *at, item_t *b) {",
        *(f"if (*at {x}b->low)" for x in (">= -", "<= -", "> ")),
        ";",
    }
    assert {each.function for each in made(text, c)} == {"", "over"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("test_suites/*/virtual/firmware.py")), ids=str)
def test_a_mutant_of_stock_firmware_is_other_python_with_its_lines_in_place(path):
    source = Source.read(path, ROOT)
    mutants, plain = python.mutants(source), ast.dump(ast.parse(source.text))
    assert len({each.id for each in mutants}) == len(mutants) > 20
    for each in random.Random(1).sample(mutants, 20):
        assert ast.dump(ast.parse(each.text)) != plain
        assert each.text.count("\n") == source.text.count("\n")


def test_any_text_is_read_as_c():
    chance, text = random.Random(1), (ROOT / "examples/c_detector/main.c").read_text("utf-8")
    for _ in range(30):
        start, end = sorted(chance.sample(range(len(text)), 2))
        cut = text[start:end][:600].replace(chance.choice("(){};*\"'"), "")
        assert all(each.text != each.source.text for each in made(cut, c))


def test_an_excuse_and_an_id_outlast_edits_to_other_lines(tmp_path):
    before = made("def trip(v):\n    return v > 4\n")
    after = made("import math\nTOP = 3\n\ndef trip(v):\n    log(v)\n    return  v > 4\n")
    (edge,) = (each for each in before if each.kind == "boundary")
    excuses.add([tmp_path / excuses.FILE], [edge], 'A "tie" is rare.')
    excuses.add([tmp_path / excuses.FILE], [edge], "It is noted only once.")

    notes = excuses.load(tmp_path / excuses.FILE)
    excused = [(x.id, x.line, notes.reason(x)) for x in after if notes.reason(x)]
    assert excused == [(edge.id, 6, 'A "tie" is rare.')]
    assert len(notes.left_out) == 1


@pytest.mark.parametrize(
    ("table", "words"),
    [('code = "x"', "reason"), ('code = "x"\nreason = " "', "reason"), ('reason = "All"', "code")],
)
def test_an_excuse_needs_a_reason_and_a_place(tmp_path, table, words):
    (tmp_path / "mutants.toml").write_text(f"[[left_out]]\n{table}\n")
    with pytest.raises(InputError, match=words):
        excuses.load(tmp_path / excuses.FILE)


def test_choosing_by_function_line_and_id():
    mutants = made("def a():\n    return 1\ndef ab():\n    return 2\nTOP = 3\n")
    for wish, lines in (("a", [2]), ("fw:3-5", [4, 5]), (f"{mutants[2].id},a", [2, 5])):
        assert [each.line for each in score.chosen(mutants, [wish])] == lines
    with pytest.raises(InputError, match="no mutant"):
        score.chosen(mutants, ["fw:1"])
