"""When two serials name the same unit."""

import unicodedata


def identity(serial: str) -> str:
    """A serial less what a keyboard adds to it: letter case, full-width forms, outer spaces.

    The results database stores this, so a change here needs a migration.
    """
    return unicodedata.normalize("NFKC", serial).strip().casefold().upper()
