import pytest

from cellrig import files
from cellrig.errors import InputError
from cellrig.quantity import Amps, Volts
from cellrig.ratings import FreeRatings, with_units


class Battery(files.Section):
    capacity: int
    max_current: Amps | None = None


class Charger(files.Section):
    voltage: Volts
    current: Amps
    name: str | int = ""
    battery: Battery


def refusal(tmp_path, model, text):
    (tmp_path / "unit.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as refused:
        files.load(model, tmp_path / "unit.toml")
    return str(refused.value).replace(str(tmp_path / "unit.toml"), "FILE").split("\n  ")


def test_everything_wrong_in_a_file_is_named_at_once(tmp_path):
    text = 'Voltage = "1 A"\ncurent = "1 A"\nname = 1.5\ncolour = 1\n[battery]\nmax_current = "x"'
    head, *lines = refusal(tmp_path, Charger, text)
    assert head == "There are 6 things to mend:"
    assert [line.split(": ")[1] for line in lines] == [
        "voltage",
        "name",
        "battery.capacity",
        "battery.max_current",
        "curent",
        "colour",
    ]
    assert "FILE: curent: unknown key. Did you mean 'current'?" in lines


def test_one_fault_takes_one_line(tmp_path):
    assert refusal(tmp_path, Battery, "") == ["FILE: capacity: this key is missing. Add it."]


def test_a_message_does_not_grow_without_end(tmp_path):
    assert len(refusal(tmp_path, Battery, "".join(f"k{n} = 1\n" for n in range(5000)))) == 102


def test_each_bad_free_rating_is_named(tmp_path):
    lines = refusal(tmp_path, FreeRatings, 'a = "5 apples"\nb = "1 V"\nc = "1,250 A"')
    assert [line.split(": ")[1] for line in lines[1:]] == ["a", "c"]


def test_faults_of_several_checks_are_raised_together(tmp_path):
    faults = files.Faults()
    for key in ("one", "two"):
        with faults:
            files.check(Battery, {}, tmp_path, key)
    with pytest.raises(InputError, match="(?s)one.capacity.*two.capacity"):
        faults.refuse()


def test_ratings_are_numbers_and_remember_their_units():
    free = FreeRatings.model_validate({"accuracy": "1 %", "banks": 4})
    assert (dict(free), with_units(free)) == (
        {"accuracy": 0.01, "banks": 4},
        {"accuracy": "1 %", "banks": 4},
    )
    typed = Charger(voltage="4200 mV", current=1, battery={"capacity": 2, "max_current": "30 A"})
    assert with_units(typed) == {
        "voltage": "4.2 V",
        "current": "1 A",
        "name": "",
        "battery.capacity": 2,
        "battery.max_current": "30 A",
    }


def test_a_file_that_notepad_gave_a_second_ending_is_named(tmp_path):
    (tmp_path / "limits.toml.txt").touch()
    (tmp_path / "unit.toml").touch()
    with pytest.raises(InputError, match="there is limits.toml.txt"):
        files.read_toml(tmp_path / "limits.toml")


def test_a_fence_that_was_copied_from_a_page_is_named(tmp_path):
    (path := tmp_path / "rig.toml").write_text("```toml\nformat = 1\n```\n")
    with pytest.raises(InputError, match="Take out the lines with ```"):
        files.read_toml(path)
