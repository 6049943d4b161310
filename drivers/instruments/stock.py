"""The profiles that come with cellrig, and the reading of a lab's own."""

from functools import cache
from pathlib import Path
from typing import Any

from cellrig import files
from cellrig.drivers.instruments.profile import Profile
from cellrig.errors import InputError, suggest

PROFILES = Path(__file__).with_name("profiles")


def models() -> list[str]:
    """The names of the profiles that come with cellrig."""
    return sorted(path.stem for path in PROFILES.glob("*.toml"))


def _stock_path(model: str, key: str = "model") -> Path:
    if model not in models():
        hint = suggest(model, models())
        raise InputError(f"{key}: there is no profile called '{model}'. {hint}")
    return PROFILES / f"{model}.toml"


def _tables(path: Path) -> dict[str, Any]:
    """A profile as written, laid over the stock one that it is `like`."""
    own = {key.lower(): each for key, each in files.read_toml(path).items()}
    if "like" not in own:
        return own
    base = _stock_path(str(own.pop("like")).lower(), f"{path}: like")
    return files.merged(_tables(base), own)


def load_profile(path: Path) -> Profile:
    return files.check(Profile, _tables(path), path)


@cache
def stock_profile(model: str) -> Profile:
    return load_profile(_stock_path(model))
