"""Pictures that a test shows to an operator."""

from pathlib import Path

from cellrig.errors import InputError

MAX_BYTES = 10_000_000
TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",
}


def check(path: Path) -> Path:
    """The path, if a browser can show what it names."""
    if path.suffix.lower() not in TYPES:
        raise InputError(f"{path}: a picture is a PNG, JPEG, GIF, WebP or SVG file.")
    if not path.is_file():
        raise InputError(f"{path}: no such picture. Name it relative to the test's file.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the {MAX_BYTES // 10**6} MB limit for a picture.")
    return path.absolute()
