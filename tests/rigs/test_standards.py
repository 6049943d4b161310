"""A standard's uncertainty, as its certificate gives it."""

import pytest

from cellrig.errors import InputError
from cellrig.rigs.spec import load_rig


def standard(folder, resistance, uncertainty):
    text = f'[standards.r]\nUncertainty = "{uncertainty}"\nresistance = "{resistance}"'
    (folder / "rig.toml").write_text(text, "utf-8")
    return load_rig(folder / "rig.toml").standards["r"]


@pytest.mark.parametrize("written", ["0.05 %", "5 µΩ", "5 uohm", "0,005 mΩ"])
def test_it_is_a_share_or_in_ohms(tmp_path, written):
    assert standard(tmp_path, "10 mΩ", written).certified("r").std_dev == pytest.approx(2.5e-6)


@pytest.mark.parametrize(
    ("resistance", "written", "complaint"),
    [("0 Ω", "5 µΩ", "is 0"), ("1 V", "5 µΩ", "resistance"), ("1 Ω", "5 mV", "wrong unit")],
)
def test_what_cannot_be_read_is_refused(tmp_path, resistance, written, complaint):
    with pytest.raises(InputError, match=complaint):
        standard(tmp_path, resistance, written)
