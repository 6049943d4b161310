"""What a column's heading says: its role, its unit and its sign."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from cellrig import quantity

# Role: its unit, then patterns for a heading less its unit, spaces and punctuation, best first.
ROLES = {
    "time": (
        "s",
        "(test|total|run|prog(ram)?|elapsed|cumulative|experiment)(time|duration)|test|elapsed"
        "|timeelapsed|progr(amm)?(dauer|zeit)|(gesamt|test|lauf)zeit|总时间|测试时间",
        "time|t|zeit|temps|tiempo|时间|時間|시간|seconds?|secs?|x(axis|value)|corrtime|times"
        "|uptime",
        "(abs(olute)?|real|system|dpt|unix|local|utc)time|date(and)?time.*|timestamp.*|uts|epoch"
        "|zeitstempel|uhrzeit|datum(uhr)?zeit|绝对时间|timeutc|utc"
        "|dpt|.*(unix|epoch)time(stamp)?",
        "date|datum|日期",
        "(step|rel(ative)?)(time|duration)|tstep|schritt(dauer|zeit)|相对时间",
    ),
    "voltage": (
        "V",
        "(cell|batt?(ery)?|terminal|pack|measured)?volt(age|s)?(measured)?|[uve](cell|batt?|pack)"
        "|(zell|batterie)?spannung|tension|电压|電圧|전압",
        "[uve]|ewe(ece)?|vf|vol|potential|we1potential|ocv|opencircuit(voltage|potential)"
        "|instantaneousvolts|totalvolt(age)?|batt?vol|总电压",
    ),
    "current": (
        "A",
        "(cell|batt?(ery)?|pack|measured|bms|total)?curr?(ent)?(measured)?|amp(ere)?s?|i(cell|batt?|pack)"
        "|strom(stärke)?|courant|corriente|电流|電流|전류",
        "i|we1current|iinst|imeas|instantaneousamps",
        "iavg|(avg|average|mean)current",
    ),
    "state": ("", "step(type|name|mode|state)|state|status|mode?|md|command|zustand|工步类型|状态"),
    "frequency": (
        "Hz",
        "(act(ual)?)?freq(uency|uenz)?|fréquence|频率|周波数|주파수",
        "f|setfreq|hz",
    ),
    "real": (
        "Ω",
        "z'a?|zre(al)?1?|re(al)?(part)?z|real(part|teil|impedance)?|z1|zr|zprime",
        "re|r|rs|resistance",
    ),
    "imaginary": (
        "Ω",
        "z''b?|zim(a?g)?1?|zimaginary|im(a?g|aginary)?(part)?z|z2|zi|zdoubleprime"
        "|im(a?g|aginary)(part|impedance)?|imaginärteil",
        "im|x|reactance",
    ),
    "modulus": (
        "Ω",
        r"\|z\||z(mod|mag|abs)|(mod|abs)z|impedan(ce|z)|modulus|mag(nitude)?|betrag",
        "z",
    ),
    "phase": ("°", "phase(z|angle|shift)?|zph(z|ase)?|argz|phi|phz|theta|angle"),
    "soc": (quantity.RATIO, "soc(aligned)?|stateofcharge|ladezustand"),
    "part": (
        "",
        "(part|sample|unit|item|piece|specimen)(id|no|nr|num(ber)?|name)?s?|serial(no|number)?|sn"
        "|teil(nr)?|dut|pi[eè]ce|pieza|peça",
    ),
    "operator": (
        "",
        "(operator|appraiser|inspector|tester|assessor|technician)(id|name|no|nr)?s?|prüfer|op(er)?"
        "|bediener|opérateur|operador",
    ),
    "trial": (
        "",
        "(trial|replicate|rep(eat|etition)?)(id|no|nr|number)?|messung|wiederholung",
        "run",
    ),
    "value": ("", "(measured)?values?|measure(ments?|d)?|readings?|result|response|(mess)?wert|y"),
}
_WORDS = {
    r"volts?|v vs\.? .*|v(dc|rms)": "V",
    "amp(ere)?s?|adc": "A",
    "sec(ond)?s?|h+:m+(in)?:s+(.*)": "s",
    "minutes?|mins": "min",
    "h|hours?|hrs?": "h",
    "hertz": "Hz",
    "deg(ree)?s?|grad": "°",
    "percent|pct": "%",
}
_DIGATRON = {"actfreq": "Hz", "setfreq": "Hz", "phase": "°"}
_DIGATRON |= dict.fromkeys(("zreal1", "zimg1", "betrag"), "mΩ")
_HEADING = (
    r"(.*?)[\s_/]*[(\[{]([^()\[\]]*)[)\]}]",
    r"(.+?)\s*[/#,]\s*([^/#,()\[\]]+)",
    r"(.+?)(?: in |[\s_.]+)([^\s_.()\[\]]+)",
    r"(.*\d|.*[a-z]{4})([mµu]?[VA])",
    r"(.*[a-z]{3})([mµu][VA]|M[va]|Ms|Secs?)",
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # empty in a table with no headings
    stem: str  # the name less its unit, sign, case and punctuation
    symbol: str  # the unit as written, perhaps one that we do not know
    negated: bool = False
    kind: str = "number"  # or "time", "text", or "" if empty
    example: str = ""

    @property
    def label(self) -> str:
        return self.name or f"column {self.index + 1}"

    @property
    def unit(self) -> str | None:
        """The base unit, or None if there is none that we know."""
        return found[0] if (found := unit_of(self.symbol)) else None

    def rank(self, role: str) -> int | None:
        """How well the heading fits a role: 0 is best, and None not at all."""
        if self.stem == "test" and not self.symbol:  # the test's number, unlike "Test (Sec)"
            return None
        fits = (n for n, pattern in enumerate(ROLES[role][1:]) if re.fullmatch(pattern, self.stem))
        return next(fits, None)

    @property
    def known(self) -> bool:
        return any(self.rank(role) is not None for role in ROLES)


@lru_cache(maxsize=1024)
def unit_of(symbol: str) -> tuple[str, float] | None:
    """The base unit and scale of a unit as instruments write it."""
    symbol = symbol.strip("()[]{} ")
    symbol = re.sub("(?i)^milli", "m", re.sub("(?i)^micro", "u", symbol)).replace("ω", "Ω")
    if symbol.lower() in ("rad", "radian", "radians"):
        return "°", 57.29577951308232
    for pattern, plain in _WORDS.items():
        if match := re.fullmatch(f"([mkuµμn]?)(?:{pattern})", symbol, re.IGNORECASE):
            symbol = match[1].lower() + plain
            break
    symbol = symbol.replace(" ", "").replace("Μ", "µ")  # a capital mu is no mega
    if re.fullmatch("[MUNµ][VAS]|M[vas]", symbol):  # in capitals; no cell gives megavolts
        symbol = symbol.lower()
    try:
        return quantity.unit_scale(symbol) if symbol else None
    except ValueError:
        return None


def with_makers_units(columns: list[Column]) -> list[Column]:
    """Digatron's impedance meter writes milliohms, and "EIS" or nothing where the unit belongs."""
    if not {"zreal1", "zimg1"} <= {column.stem for column in columns}:
        return columns
    return [
        # These are empty until the first sweep starts.
        replace(c, symbol=_DIGATRON[c.stem], kind=c.kind or "number")
        if c.stem in _DIGATRON and c.symbol.upper() in ("", "EIS")
        else c
        for c in columns
    ]


def _stem(name: str) -> str:
    return re.sub(r"[^\w'|]|_", "", name.lower())


@lru_cache(maxsize=4096)
def describe(index: int, name: str, symbol: str = "") -> Column:
    """A column from its heading, and from its cell in a row of units if there is one."""
    name = " ".join(name.split())
    text = re.sub('["”″]|’’', "''", name).replace("’", "'").replace("º", "°").replace("℃", "°C")
    text = unicodedata.normalize("NFKC", text).replace("′", "'").lstrip("#~%/' \ufeff")
    bare = re.sub(r"(?i)^([-−–]|neg(ative)?[._ ]*|minus[_ ]?)", "", text)
    whole = Column(index, name, _stem(bare), symbol.strip("()[]{} "), bare != text)
    if whole.known and whole.stem != "times":
        return whole
    matches = filter(None, (re.fullmatch(pattern, bare) for pattern in _HEADING))
    splits = [
        Column(index, name, _stem(m[1]), whole.symbol or m[2], whole.negated)
        for m in matches
        if unit_of(m[2])
    ]
    if splits and not re.fullmatch("(?i)(channel|ch|cell|bank|input)[ _]a", bare):
        return next((each for each in splits if each.known), splits[0])
    # A role with a unit that we do not know, such as mA/cm², must not pass for amperes.
    patterns = _HEADING[0], r"(.+?)\s*[(\[/](.+?)[)\]]?"
    for match in filter(None, (re.fullmatch(pattern, bare) for pattern in patterns)):
        strange = Column(index, name, _stem(match[1]), whole.symbol or match[2], whole.negated)
        if strange.known:
            return strange
    if not whole.symbol and re.fullmatch(
        r"(?i)([mµμu]|milli|micro)?(v|a|volts?|amps?)|ms|millis|s|min|h(ours?)?|seconds?", bare
    ):
        return Column(index, name, whole.stem, bare)
    return whole
