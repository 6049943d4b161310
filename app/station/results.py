"""What becomes of a finished run: the database, the server, the counts and the command after."""

import logging
import threading
from collections import Counter
from datetime import datetime
from pathlib import Path

from cellrig.app.station.after import After
from cellrig.app.station.settings import Settings
from cellrig.record import Run
from cellrig.reports.database import DatabaseError, queries, writing
from cellrig.reports.database.connection import connect, locate

RETRY_TIME = 5.0  # seconds between tries of a server that is away

log = logging.getLogger(__name__)


class Results:
    def __init__(self, settings: Settings, product: str, simulated: bool) -> None:
        self._settings, self._say = settings, settings.language.say
        self._after = settings.after and After(settings.after, settings.after_on, self._failed)
        locate(settings.results, settings.db)
        with connect(locate(settings.results)):
            pass  # an unusable results folder shows now
        self._ours = queries.Selection(
            product=product, station=settings.name, profile=settings.profile, simulated=simulated
        )
        self._lock = threading.Lock()
        self._shift = settings.shift_start(datetime.now())
        self._counts = Counter(queries.tally(self._ours, self._shift, settings.results))
        self._unindexed = self._unsent = ""
        self._after_trouble: dict[str, str] = {}  # by slot
        self._closing, self._news = False, threading.Event()
        if settings.db:
            threading.Thread(target=self._forward, args=[settings.db], daemon=True).start()

    def close(self) -> None:
        self._closing = True
        self._news.set()
        if self._after:
            self._after.close()

    @property
    def notice(self) -> str:
        troubles = [*self._after_trouble.copy().values(), self._unindexed or self._unsent]
        return "\n".join(filter(None, troubles))

    def newest(self, count: int) -> list[Run]:
        """Those of this station, from before it started too."""
        return queries.newest_runs(self._ours, count, self._settings.results)

    def counts(self, *more: str) -> dict[str, int]:
        """This shift's verdicts, once any `more` are added."""
        with self._lock:
            if (shift := self._settings.shift_start(datetime.now())) != self._shift:
                self._shift, self._counts = shift, Counter()
            self._counts.update(more)
            return {"pass": 0, "fail": 0, **self._counts}

    def keep(self, run: Run, folder: Path) -> None:
        try:
            writing.keep(run, folder, self._settings.results, self._settings.db)
        except (DatabaseError, OSError) as error:
            self._unindexed = self._say("not_indexed", run=run.id, cause=error)
            log.error("%s", self._unindexed)
        self._news.set()
        self._after_trouble.pop(run.slot, None)
        if self._after:
            self._after.hear(run, folder)

    def _failed(self, run: Run, cause: str) -> None:
        serial = run.units[0].serial
        self._after_trouble[run.slot] = self._say("after_failed", serial=serial, cause=cause)

    def _forward(self, url: str) -> None:
        while not self._closing:
            self._news.clear()
            try:
                writing.forward(self._settings.results, url)
                self._unsent = ""
            except (DatabaseError, OSError) as error:
                if not self._unsent:
                    log.warning("%s", error)
                self._unsent = self._say("server_away")
            self._news.wait(RETRY_TIME)
