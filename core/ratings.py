"""A product's ratings, as its unit file gives them."""

from typing import Any

from pydantic import ConfigDict, model_validator

from cellrig import quantity
from cellrig.errors import suggest
from cellrig.files import Section


def _parsed(written: Any) -> Any:
    if isinstance(written, list):
        return [_parsed(each) for each in written]
    if isinstance(written, str) and " " in written and written.lstrip("+-−")[:1].isdigit():
        return quantity.parse(written)[0]
    return written


class FreeRatings(Section):
    """The ratings of a lab's own product: any names, with quantities turned into numbers."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _quantities(cls, table: Any) -> Any:
        return {k: _parsed(v) for k, v in table.items()} if isinstance(table, dict) else table

    def __getattr__(self, name: str) -> Any:
        known = {} if name.startswith("_") else self.model_extra or {}
        if name not in known:
            raise AttributeError(f"The unit file has no rating '{name}'. {suggest(name, known)}")
        return known[name]
