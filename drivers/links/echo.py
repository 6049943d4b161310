"""A two-wire RS-485 adapter may hear itself, so that each request comes back before its reply."""


class Echo:
    """Takes the copy of a request out of what follows it, and learns whether there is one."""

    def __init__(self, known: bool | None) -> None:
        self.known = known
        self.copied = False  # whether the last request came back
        self._request = self._held = b""

    def expect(self, request: bytes, answers_itself: bool) -> None:
        """Where the reply may be a copy too, the first copy is the adapter's unless we know not."""
        self._request = b"" if answers_itself and self.known is False else request
        self._held, self.copied = b"", False

    def filter(self, data: bytes) -> bytes:
        """What is left for the reply. Bytes that may be a copy are held until the line is quiet."""
        if not (request := self._request):
            return data
        heard, self._held = self._held + data, b""
        if heard and heard[0] not in (0, 255) and heard[: len(request)] != request[: len(heard)]:
            self._request = b""
            return heard
        glitches = len(heard) - len(heard.lstrip(b"\0\xff"))  # as the driver turns on
        for at in range(min(glitches, 4) + 1):
            if heard.startswith(request, at):
                self._request, self.copied = b"", True
                return heard[at + len(request) :]
            if data and request.startswith(heard[at:]):
                self._held = heard
                return b""
        if heard:
            self._request = b""
        return heard

    def learn(self) -> None:
        """Call it after a sound reply."""
        self.known = self.copied or bool(self.known)
