"""The table [stands.string_monitor] of a rig file, which the real and the virtual bench share."""

from pydantic import Field

from cellrig.files import Section


class Wiring(Section):
    sources: list[int] = Field(min_length=2)  # channels of the cell simulator
    shunts: list[str] = Field(min_length=2)  # standards
    ageing_cell: int = Field(ge=1)
    taps: list[str]  # standards with relays, which that cell can have in place of its shunt
    reactive: str
    open_lead: str  # a relay
