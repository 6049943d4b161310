"""The NI devices that the virtual bench has, after their data sheets. None is verified."""

import re
from dataclasses import dataclass, field

RSE, NRSE, DIFFERENTIAL = 1, 2, 4  # bits of a channel's terminal configurations


@dataclass(frozen=True)
class Card:
    """A whole device, or a module of a chassis."""

    product: str
    inputs: int = 0
    noise: dict[float, float] = field(default_factory=dict)  # volts rms, by range
    errors: tuple[float, float] = (60e-6, 35e-6)  # bounds of its gain, and of its offset by range
    single_rate: float = 0.0
    multi_rate: float = 0.0  # in all; for each input if they are simultaneous
    simultaneous: bool = False
    terminals: int = RSE | NRSE | DIFFERENTIAL
    bits: int = 16
    top: float = 1.048576  # of the range, at its last code
    outputs: int = 0
    output_rate: float = 0.0
    reads_back: bool = True
    di: tuple[str, ...] = ()
    do: tuple[str, ...] = ()

    def channels(self, kind: str) -> list[str]:
        counts = {"ai": self.inputs, "ao": self.outputs}
        if kind in counts:
            return [f"{kind}{number}" for number in range(counts[kind])]
        return list(self.di if kind == "di" else self.do)

    def terminals_of(self, channel: str) -> int:
        """A differential input takes its partner from the upper half of its bank."""
        bank = 8 if self.inputs == 8 else 16
        if self.simultaneous or channel.startswith("_") or pin(channel) % bank < bank // 2:
            return self.terminals
        return self.terminals & ~DIFFERENTIAL


@dataclass(frozen=True)
class Model:
    product: str
    cards: dict[int, Card]  # by slot, or at 0 for a plain device
    timebase: float = 100e6
    watchdog: bool = True

    @property
    def name(self) -> str:
        return "Dev1" if 0 in self.cards else "cDAQ1"


def pin(channel: str) -> int:
    """The bench's number for a channel or line: ai3 is 3, port1/line2 is 34, mod2/ai3 is 203."""
    slot, port = (re.search(rf"{word}(\d+)/", channel) for word in ("mod", "port"))
    number = int(re.findall(r"\d+", f"0 {channel}")[-1])
    return number + 32 * int(port[1] if port else 0) + 100 * int(slot[1] if slot else 0)


def _lines(*widths: int) -> tuple[str, ...]:
    return tuple(f"port{port}/line{n}" for port, width in enumerate(widths) for n in range(width))


def _plain(card: Card, timebase: float = 100e6, watchdog: bool = True) -> Model:
    return Model(card.product, {0: card}, timebase, watchdog)


_6363 = Card(
    "PCIe-6363",
    inputs=32,
    noise={0.1: 17e-6, 0.2: 21e-6, 0.5: 27e-6, 1: 38e-6, 2: 64e-6, 5: 157e-6, 10: 315e-6},
    single_rate=2e6,
    multi_rate=1e6,
    outputs=4,
    output_rate=2.857e6,
    di=_lines(32, 8, 8),
    do=_lines(32, 8, 8),
)
_6366 = Card(
    "PXIe-6366",
    inputs=8,
    noise={1: 55e-6, 2: 70e-6, 5: 135e-6, 10: 250e-6},
    single_rate=2e6,
    multi_rate=2e6,
    simultaneous=True,
    terminals=DIFFERENTIAL,
    outputs=2,
    output_rate=3.33e6,
    di=_lines(8, 8, 8),
    do=_lines(8, 8, 8),
)
_6211 = Card(
    "USB-6211",
    inputs=16,
    noise={0.2: 12e-6, 1: 26e-6, 5: 118e-6, 10: 229e-6},
    single_rate=250e3,
    multi_rate=250e3,
    outputs=2,
    output_rate=250e3,
    di=_lines(4),
    do=_lines(0, 4),
)
_6001 = Card(
    "USB-6001",
    inputs=8,
    noise={10: 700e-6},
    errors=(400e-6, 400e-6),
    single_rate=20e3,
    multi_rate=20e3,
    terminals=RSE | DIFFERENTIAL,
    bits=14,
    top=1.0,
    outputs=2,
    output_rate=5e3,
    reads_back=False,
    di=_lines(8, 4, 1),
    do=_lines(8, 4, 1),
)
_MODULES = {
    1: Card(
        "NI 9205",
        inputs=32,
        noise={0.2: 10e-6, 1: 26e-6, 5: 116e-6, 10: 240e-6},
        single_rate=250e3,
        multi_rate=250e3,
    ),
    2: Card(
        "NI 9215",
        inputs=4,
        noise={10: 370e-6},
        errors=(200e-6, 140e-6),
        single_rate=100e3,
        multi_rate=100e3,
        simultaneous=True,
        terminals=DIFFERENTIAL,
    ),
    3: Card("NI 9263", outputs=4, output_rate=100e3, reads_back=False),
    4: Card("NI 9421", di=_lines(8)),
    5: Card("NI 9472", do=_lines(8)),
}
DAQS = {
    "ni-daq": _plain(_6363),  # a rig file's word for any
    "ni-6363": _plain(_6363),
    "ni-6366": _plain(_6366),
    "ni-6211": _plain(_6211, 20e6, watchdog=False),
    "ni-6001": _plain(_6001, 80e6, watchdog=False),
    "ni-cdaq9189": Model("cDAQ-9189", _MODULES, 80e6),
}
