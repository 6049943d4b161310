"""What a console adds for a person's sake: escape codes, a prompt, an echo and a log."""

import re

from cellrig.drivers.links.text_spec import TextSpec, pattern

ERASED = "\ufeff"  # stands for erased memory at the end of a line, which is printed as no text

_ESCAPE = re.compile(
    rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|[ -/]*[0-Z\\^-~])|[\x07\x11\x13]"
)
_ERASURE = re.compile(rb".*\x1b\[(?:\d*D\x1b\[0?[JK]|2K)")  # of a prompt, to make room for a line
_PROMPT = re.compile(r"(?:[^\s>$#]+ ?){0,3}[>$#]+")
# As Linux, Zephyr, ESP-IDF and most printf macros start theirs.
_LOG = re.compile(
    r"\[ *\d+[\d:., ]*(?:m?s)?\] *\S|[EWIDV] \(\d+\) |\d\d:\d\d:\d\d\S* +\[?[a-z]{3}"
    r"|[\[<](?:[IDW]|inf|info|dbg|debug|wrn|warn|warning|trace|log) *[\]>]"
    r"|(?:info|dbg|debug|trace|log):",
    re.I,
)


class Terminal:
    def __init__(self, spec: TextSpec) -> None:
        self._ignore = spec.ignore
        self.prompt = spec.prompt.strip()
        self.echoes = False  # whether a command has come back
        self._command = ""
        self._prompted = self._was_ready = False  # since the last command, and before it

    def sent(self, command: str, may_echo: bool) -> None:
        self._command = command if may_echo else ""
        self._was_ready, self._prompted = self._prompted, False

    @property
    def awaits_echo(self) -> bool:
        return bool(self._command)

    def rest(self, raw: bytes, finished: bool = True) -> bool:
        """Whether the bytes after the last whole line are a prompt. A `finished` one is learnt."""
        text = _plain(raw).strip()
        if finished and not self.prompt and len(text) < 60 and _PROMPT.fullmatch(text):
            self.prompt = text
        is_prompt = bool(self.prompt and pattern(self.prompt).fullmatch(text))
        self._prompted |= is_prompt  # a later look, which finds nothing more, changes nothing
        return is_prompt

    def text(self, raw: bytes) -> str:
        """A line as the unit meant it: empty if it holds only what the console added."""
        parts = (self._own(_plain(part).strip()) for part in raw.split(b"\r"))
        return "\r".join(filter(None, parts))

    def _own(self, text: str) -> str:
        if self._command and text.endswith(self._command):
            before = text.removesuffix(self._command).strip()
            if not self.without_prompt(before) or (len(before) < 60 and _PROMPT.fullmatch(before)):
                self.echoes, self._command = True, ""
                self.prompt = self.prompt or before
                return ""
        if self._was_ready and self.prompt == ">" and not self.echoes:
            return text  # the prompt has been, so this one means "more than"
        return self.without_prompt(text)

    def without_prompt(self, text: str) -> str:
        while self.prompt and (found := pattern(self.prompt).match(text)) and found.end():
            text = text[found.end() :].lstrip()
        return text

    def is_ignored(self, text: str) -> bool:
        return any(pattern(each).fullmatch(text) for each in self._ignore or ())

    def is_like_a_log(self, text: str) -> bool:
        return self._ignore is None and bool(_LOG.match(text))


def _plain(raw: bytes) -> str:
    if erased := b"\x1b" in raw and _ERASURE.match(raw):
        raw = raw[erased.end() :] or raw
    raw = re.sub(rb"(?:\xff{4,}|\0{4,})\s*$", ERASED.encode(), _ESCAPE.sub(b"", raw))
    return raw.decode(errors="replace")
