"""One tolerant reader for the tables that cyclers, analysers, oscilloscopes and people write.

Each function takes a path, or a `Reader` that holds options and keeps an account of what it did.
"""

from cellrig.tables.logs import read_log, read_waveforms
from cellrig.tables.packs import read_pack
from cellrig.tables.reader import Reader
from cellrig.tables.spectra import read_ocv, read_sweeps
from cellrig.tables.studies import read_study

__all__ = [
    "Reader",
    "read_log",
    "read_ocv",
    "read_pack",
    "read_study",
    "read_sweeps",
    "read_waveforms",
]
