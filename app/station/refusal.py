"""The station's way of saying no."""

from cellrig.app.station.languages import english


class Refusal(Exception):
    """A request that will not be carried out: its HTTP status, and the key of a text to say."""

    def __init__(self, status: int, key: str, /, **values: object) -> None:
        super().__init__(english().say(key, **values))
        self.status, self.key, self.values = status, key, values
