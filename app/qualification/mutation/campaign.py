"""Runs a suite against mutants, several at a time, and each no longer than it must."""

import gc
import multiprocessing
import shutil
import sys
import tempfile
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from cellrig import products
from cellrig.app.qualification.mutation.attempt import Attempt, Done, Site, work
from cellrig.app.qualification.mutation.building import NotBuilt
from cellrig.app.qualification.mutation.imports import WHOLE
from cellrig.app.qualification.mutation.mutant import CAUGHT, Fate, Mutant
from cellrig.app.qualification.mutation.subject import Subject
from cellrig.errors import InputError, RigError
from cellrig.fixtures import runner
from cellrig.fixtures.options import RunOptions

PASSED = ("pass", "waived")
SILENCE = 3600.0  # seconds without a word from any process
START = 1.0  # seconds of processor time that a run takes before its first test

Ending = tuple[Fate, list[Done]]
Steps = Generator[Attempt, Ending, None]  # one worker's attempts; it is sent how each one ended


@dataclass
class _Running:
    steps: Steps
    process: Any
    folder: Path
    done: list[Done] = field(default_factory=list)


def _drive(workers: Iterable[Steps], scratch: Path) -> None:
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    running: dict[Any, _Running] = {}

    def advance(steps: Steps, ending: Any) -> None:
        try:
            attempt = steps.send(ending)
        except StopIteration:
            return
        options = replace(attempt.options, out=Path(tempfile.mkdtemp(dir=scratch)))
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=work, args=(replace(attempt, options=options), theirs))
        process.start()
        theirs.close()
        running[ours] = _Running(steps, process, options.folder)

    def end(pipe: Any) -> _Running:
        ended = running.pop(pipe)
        ended.process.kill()
        ended.process.join()
        pipe.close()
        shutil.rmtree(ended.folder, ignore_errors=True)
        return ended

    try:
        for steps in workers:
            advance(steps, None)
        while running:
            ready: list[Any] = wait(list(running), SILENCE)
            if not ready:
                raise RigError(f"No test has ended for {SILENCE:g} s.")
            for pipe in ready:
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    message = Fate("rig_error", "Its process was ended from outside.")
                if isinstance(message, Done):
                    running[pipe].done.append(message)
                else:
                    ended = end(pipe)
                    advance(ended.steps, (message, ended.done))
    finally:
        for pipe in list(running):
            end(pipe)


class Campaign:
    def __init__(self, subject: Subject, options: RunOptions, scratch: Path) -> None:
        self._subject, self._scratch = subject, scratch
        self._counted = scratch.resolve() / "counted"  # where C is built for gcov
        self._plain = Attempt(options, subject.product)
        self._tests: list[Done] = []  # as they went with the firmware unchanged
        self._probed: defaultdict[Path, set[str]] = defaultdict(set)
        self._at_boot: set[Site] = set()
        self._sound: set[tuple[str, ...]] = set()  # orders in which tests have passed
        self._catches: Counter[tuple[str, str]] = Counter()  # by function and test
        self._binaries: dict[Path, bytes] = {}  # of the unchanged firmware, by where it was built

    @property
    def tests(self) -> list[str]:
        return [each.id for each in self._tests]

    def prepare(self, mutants: Sequence[Mutant]) -> None:
        """Run the firmware unchanged, to see that it passes and which tests reach each mutant."""
        subject = self._subject
        subject.product.load(products.VIRTUAL)
        sites = self._probed
        for path, site in map(self._site, mutants):
            sites[path] |= {site, site.partition("=")[0]}
        if subject.recipe:
            self._plain = survey = self._with(self._build_plain(self._scratch / "plain"))
            with suppress(NotBuilt):  # without gcov, every test is tried on every mutant
                survey = self._with(subject.recipe.build(self._counted, subject.texts, True))
        else:
            survey = replace(self._plain, texts=subject.texts)
        survey = replace(survey, sites=sites)
        runner.collect(self._plain.options)  # what is imported now, every process inherits
        runner.warm_up()
        gc.freeze()
        _drive([self._survey(survey)], self._scratch)

    def _site(self, mutant: Mutant) -> Site:
        path, recipe = mutant.source.path, self._subject.recipe
        return recipe.copy_of(path, self._counted) if recipe else path, mutant.site

    def _with(self, library: Path) -> Attempt:
        return replace(self._plain, options=replace(self._plain.options, sil=library))

    def _build_plain(self, place: Path) -> Path:
        assert self._subject.recipe
        try:
            library = self._subject.recipe.build(place, self._subject.texts)
        except NotBuilt as why:
            raise InputError(f"The firmware does not build, even unchanged.\n{why}") from None
        self._binaries[place] = library.read_bytes()
        return library

    def _survey(self, attempt: Attempt) -> Steps:
        fate, done = yield attempt
        fate = _with_errors(fate, [each for each in done if each.verdict == "error"])
        if fate.outcome != "survived":
            why = ": ".join(filter(None, (fate.test, fate.why)))
            raise InputError(f"The firmware must pass before it is changed, and does not. {why}")
        self._at_boot = {site for each in done if not each.id for site in each.reached}
        self._tests = [each for each in done if each.id and each.verdict in PASSED]
        if not self._tests:
            raise InputError("No test of this profile passes, so none could catch a mutant.")
        if attempt.texts and not any(site == WHOLE for x in done for _, site in x.reached):
            names = ", ".join(each.name for each in self._subject.sources)
            raise InputError(f"The virtual unit ran nothing of {names}.")
        self._note_sound(self._tests)

    def _note_sound(self, passed: Sequence[Done]) -> None:
        ids = tuple(each.id for each in passed)
        self._sound.update(ids[:count] for count in range(1, len(ids) + 1))

    def run(
        self,
        mutants: Sequence[Mutant],
        most: int,
        workers: int,
        on_fate: Callable[[Mutant, Fate], None],
    ) -> None:
        """Try the mutants in turn, until `most` of them count."""
        waiting, owed = deque(mutants), most

        def worker(place: Path) -> Steps:
            nonlocal owed
            while waiting and owed:
                mutant = waiting.popleft()
                if isinstance(made := self._prepared(mutant, place), Attempt):
                    owed -= 1
                    made = yield from self._try(mutant, made)
                on_fate(mutant, made)

        _drive((worker(self._scratch / f"build{n}") for n in range(workers)), self._scratch)

    def _prepared(self, mutant: Mutant, place: Path) -> Attempt | Fate:
        subject, texts = self._subject, self._subject.texts | {mutant.source.path: mutant.text}
        try:
            if not subject.recipe:
                compile(mutant.text, mutant.source.name, "exec")
                return replace(self._plain, texts=texts)
            if place not in self._binaries:
                self._build_plain(place)
            library = subject.recipe.build(place, texts)
        except (SyntaxError, NotBuilt):
            return Fate("invalid")
        if library.read_bytes() == self._binaries[place]:
            return Fate("left_out", "It compiles to the same library, byte for byte.")
        return self._with(library)

    def _reaching(self, mutant: Mutant) -> list[Done]:
        path, place = site = self._site(mutant)
        if site in self._at_boot or place not in self._probed[path]:
            return self._tests
        return [each for each in self._tests if site in each.reached]

    def _try(self, mutant: Mutant, attempt: Attempt) -> Generator[Attempt, Ending, Fate]:
        def promise(test: Done) -> float:
            near = self._catches[mutant.function, test.id]
            anywhere = sum(count for (_, each), count in self._catches.items() if each == test.id)
            return (1 + 10 * near + anywhere) / (test.cpu + 0.05)

        if not (reaching := self._reaching(mutant)):
            tied = mutant.kind == "boundary" and not self._subject.recipe
            return Fate("not_reached", "No test makes both sides equal." if tied else "")
        # A later test may judge what this code left in a cache, a fixture or the unit's memory.
        later = [x for x in self._tests[self._tests.index(reaching[0]) :] if x not in reaching]
        tests = [x for each in (reaching, later) for x in sorted(each, key=promise, reverse=True)]
        fate = _with_errors(*(yield replace(attempt, tests=tests)))
        ids = [each.id for each in tests]
        if fate.outcome == "survived":
            self._note_sound(tests)
        elif fate.test and not (
            yield from self._stands(attempt, tests[: ids.index(fate.test) + 1])
        ):
            # These tests fail any firmware in this order, so keep to their own.
            fate = _with_errors(*(yield replace(attempt, tests=self._tests)))
        if fate.outcome in CAUGHT:
            self._catches[mutant.function, fate.test] += 1
        return fate

    def _stands(self, attempt: Attempt, order: Sequence[Done]) -> Generator[Attempt, Ending, bool]:
        """A catch counts only if the unchanged firmware passes the same tests in the same order."""
        *before, last = order
        is_dear = sum(each.cpu for each in before) > last.cpu + 2 * START
        if is_dear and tuple(each.id for each in order) not in self._sound:
            alone, _ = yield replace(attempt, tests=[last])
            if alone.outcome in CAUGHT and (yield from self._is_sound([last])):
                return True
        return (yield from self._is_sound(order))

    def _is_sound(self, order: Sequence[Done]) -> Generator[Attempt, Ending, bool]:
        if tuple(each.id for each in order) not in self._sound:
            if _with_errors(*(yield replace(self._plain, tests=order))).outcome != "survived":
                return False
            self._note_sound(order)
        return True


def _with_errors(fate: Fate, done: Sequence[Done]) -> Fate:
    """A test that neither passed nor failed says nothing about the firmware."""
    unjudged = next((each for each in done if each.verdict not in PASSED), None)
    if unjudged and fate.outcome not in CAUGHT:
        return Fate("rig_error", unjudged.message, unjudged.id)
    return fate
