"""Hands the subjects to workers, and keeps what they finish."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..core.arrays import named_rng
from ..core.component import Component
from ..core.errors import InputError, UnsupportedError
from ..core.estimate import Estimate
from ..core.trials import Waveform
from ..engine.cache import Cache, pack, unpack
from ..engine.choice import Choice
from ..engine.fitting import Fitted, fit_method
from ..engine.pools import Pool, open_pool
from ..engine.problems import Problem, attempt
from ..engine.progress import Display
from ..engine.templates import make_context
from ..engine.tuning import chosen_settings
from ..io.output import content_hash
from ..simulation.imitation import Person, RecordedTraining
from .subjects import SpooledSubject
from .task import AVERAGES_ONLY, CellValues, MethodResult, Pipeline, SubjectTask, methods_given_rt
from .validation import Tracked

# A study with fewer of both is done before workers could start.
_MANY_SUBJECTS, _MANY_SAMPLES = 8, 20_000_000
_SENT_AT_ONCE = 32  # subjects, whose EEG is in memory until a cluster has measured them

_KEPT = (MethodResult, Estimate, Problem, Waveform, CellValues, Tracked)

ByMethod = dict[str, MethodResult]


class StudyTraining:
    """Fits methods on a study. ``notes`` says what any simulations were made from."""

    def __init__(
        self,
        subjects: Sequence[SpooledSubject],
        grand_average: Waveform,
        component: Component,
        seed: int,
        progress: Callable[[str], None],
    ) -> None:
        people = [
            Person(s.name, s.summary["n_target"], s.summary["n_standard"], s.history, s.load)
            for s in subjects
        ]
        self._averaged = all(spooled.averaged for spooled in subjects)
        self._training = RecordedTraining(people, grand_average, component, seed, progress)
        self._context, self._seed = partial(make_context, grand_average, component), seed
        self.notes = self._training.notes

    def fit(self, choice: Choice) -> Fitted:
        # Asking for the names refuses subjects who have too few trials.
        if _learns(choice) and (self._averaged or not self._training.names):
            raise UnsupportedError(AVERAGES_ONLY)
        fitted = fit_method(choice, self._training, self._context(named_rng(self._seed, "fit")))
        if settings := chosen_settings(fitted.create()):
            self.notes.append(f"On those simulations, {choice.label} chose {settings}.")
        return fitted.for_workers()


@dataclass(frozen=True)
class Workers:
    """Where the work is done, who is told, and the ``cache`` of the study's ``fingerprint``."""

    display: Display
    pool: Pool
    remote: bool
    has_time_limit: bool
    cache: Cache | None = None
    fingerprint: str = ""

    def _keep(self, value: Any, *key: str) -> None:
        if self.cache:
            self.cache.put(content_hash(self.fingerprint, key), pack(value))

    def _kept(self, *key: str) -> Any:
        content = self.cache.get(content_hash(self.fingerprint, key)) if self.cache else None
        return unpack(content, _KEPT) if content else None

    def fit(
        self, choices: Sequence[Choice], training: StudyTraining, component: str
    ) -> dict[str, Fitted | Problem]:
        """Fit each method in this process, unless its state was kept."""
        fits: dict[str, Fitted | Problem] = {c.label: Fitted(c) for c in choices}
        learning = [choice for choice in choices if attempt(_learns, choice) is not False]
        self.display.phase("Training")
        for done, choice in enumerate(learning):
            self.display.count(done, len(learning))
            if kept := self._kept("fit", component, choice.label):
                fit: Fitted | Problem = Fitted(choice, kept["state"])
                training.notes[:] = dict.fromkeys([*training.notes, *kept["notes"]])
            elif isinstance(fit := attempt(training.fit, choice), Fitted) and fit.state is not None:
                kept = {"state": fit.state, "notes": training.notes}
                self._keep(kept, "fit", component, choice.label)
            fits[choice.label] = fit
        training.notes[:] = dict.fromkeys(training.notes)
        return fits

    def measure(
        self, pipeline: Pipeline, subjects: Sequence[SpooledSubject]
    ) -> Iterator[tuple[SpooledSubject, ByMethod]]:
        """Yield each subject with every method's result, as they are finished."""
        component, missing = pipeline.component.name, []
        for spooled in subjects:
            if (kept := self._kept("subject", component, spooled.name)) is None:
                missing.append(spooled)
            else:
                yield spooled, kept
        if reused := len(subjects) - len(missing):
            self.display.note(f"Reusing {reused} of {len(subjects)} subjects.")
        self.display.phase("Measuring")
        for done, (spooled, results) in enumerate(self._run(pipeline, missing), 1):
            if not any(r.problem and r.problem.status == "failed" for r in results.values()):
                self._keep(results, "subject", component, spooled.name)
            yield spooled, results
            self.display.count(done, len(missing))

    def given_rt(self, pipeline: Pipeline, spooled: SpooledSubject) -> frozenset[str]:
        """Find the methods that use reaction times. If that kills a worker, assume that all do."""
        job = partial(methods_given_rt, pipeline, spooled.in_memory() if self.remote else spooled)
        with self._pool_for(pipeline) as pool:
            [(_, found)] = pool.complete([job])
        return frozenset(pipeline.methods) if isinstance(found, Problem) else found

    @contextmanager
    def _pool_for(self, pipeline: Pipeline) -> Iterator[Pool]:
        """A trained method that cannot state what it learned stays in this process."""
        whole = [label for label, fitted in pipeline.methods.items() if fitted.method is not None]
        if not whole:
            yield self.pool
        elif self.remote or self.has_time_limit:
            option = "--scheduler" if self.remote else "--time-limit"
            raise InputError(
                f"method {whole[0]} cannot be sent to a worker once it is trained. Give it "
                f"get_state and set_state, or drop {option}."
            )
        else:
            with open_pool(1, None, None, self.display.status, note=self.display.note) as pool:
                yield pool

    def _run(
        self, pipeline: Pipeline, subjects: list[SpooledSubject]
    ) -> Iterator[tuple[SpooledSubject, ByMethod]]:
        size = _SENT_AT_ONCE if self.remote else len(subjects) + 1
        by_name = {spooled.name: spooled for spooled in subjects}
        found: dict[str, ByMethod] = {name: {} for name in by_name}
        with self._pool_for(pipeline) as pool:
            for start in range(0, len(subjects), size):
                tasks = [
                    SubjectTask(
                        replace(pipeline, design=pipeline.design.only(spooled.name)),
                        spooled.in_memory() if self.remote else spooled,
                    )
                    for spooled in subjects[start : start + size]
                ]
                for task, results in pool.complete(tasks, _lone_method, lambda t: t.subject.name):
                    if isinstance(results, Problem):
                        results = {k: MethodResult(problem=results) for k in task.pipeline.methods}
                    name = task.subject.name
                    found[name] |= results
                    if len(found[name]) == len(pipeline.methods):
                        yield by_name[name], found.pop(name)


@contextmanager
def open_workers(
    display: Display,
    jobs: int | None,
    scheduler: Any,
    n_sources: int,
    plugins: bool,
    time_limit_s: float | None,
) -> Iterator[Callable[[Sequence[SpooledSubject]], Workers]]:
    """Yield a function that gives the workers for a study, once it has been read.

    They measure the subjects of every component, and then draw. If they are sure to be needed,
    they start now, so as to be ready by then.
    """
    opened = partial(
        open_pool,
        shared=None,
        progress=display.status,
        note=display.note,
        plugins=plugins,
        time_limit_s=time_limit_s,
    )
    with opened(jobs, scheduler) as pool, opened(1, None) as alone:
        if n_sources >= _MANY_SUBJECTS:
            pool.start([SubjectTask.__module__])

        def workers(subjects: Sequence[SpooledSubject]) -> Workers:
            large = len(subjects) > 1 and sum(s.size for s in subjects) >= _MANY_SAMPLES
            few = len(subjects) < _MANY_SUBJECTS and not large
            chosen = alone if few and jobs is None and scheduler is None else pool
            return Workers(display, chosen, scheduler is not None, time_limit_s is not None)

        yield workers


def _learns(choice: Choice) -> bool:
    return bool(choice.create().needs_training)


def _lone_method(task: SubjectTask) -> str:
    return next(iter(task.pipeline.methods)) if len(task.pipeline.methods) == 1 else ""
