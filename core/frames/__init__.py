"""Binary protocols as data: a description, and the bytes that follow from it. No port, no time."""

from cellrig.frames.description import Description
from cellrig.frames.exchange import Exchange

__all__ = ["Description", "Exchange"]
