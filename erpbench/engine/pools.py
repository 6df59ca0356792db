"""Where jobs run: in this process, in local workers, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from .problems import Problem
from .progress import Tick, duration, untold
from .threads import one_thread
from .watch import Call, watching
from .worker import POLL_S, Lost, Worker
from .worker import Job as Job
from .worker import Progress as Progress

T = TypeVar("T")
_STARTED_EARLY = 8  # More workers might find no job.
# Set by the command line, where nobody could use a job's side effects on this process.
command_line = ContextVar("command_line", default=False)


class WorkerDied(RuntimeError):
    """The process that ran a job ended without an answer."""


class Pool:
    """Workers, local or on a cluster. ``note`` is told of slow methods."""

    def __init__(self, note: Progress, limit_s: float | None = None) -> None:
        self._note, self._limit_s = note, limit_s
        self._told_s: dict[str, float] = {}
        self._place: Callable[[Any], str] = lambda job: ""

    def start(self, modules: Sequence[str]) -> None:
        """Let local workers start and import modules, while this process does something else."""

    def _results(self, jobs: list[Job[T]]) -> Iterator[tuple[Job[T], T | Lost]]:
        """Yield each job with its result as it ends. Jobs appended meanwhile are run too."""
        raise NotImplementedError

    def complete(
        self,
        jobs: Sequence[Job[T]],
        method: Callable[[Any], str] = lambda job: "",
        place: Callable[[Any], str] = lambda job: "",
    ) -> Iterator[tuple[Any, T | Problem]]:
        """Yield each job with its result as it ends.

        One death of a worker may be bad luck, so its job is run again: in the parts that its
        ``split()`` returns, if it has that method. A part that kills a worker too has failed, as
        has one whose ``method`` was stopped at the time limit. ``place`` describes a job in notes.
        """
        pending, retried, self._place = list(jobs), set[int](), place
        for job, result in self._results(pending):
            if not isinstance(result, Lost):
                yield job, result
                continue
            again = id(job) in retried
            for part in job.split() if hasattr(job, "split") and not again else [job]:
                if again or method(part) == result.culprit:
                    yield part, Problem("failed", result.reason)
                else:
                    retried.add(id(part))
                    pending.append(part)

    def map(self, jobs: Sequence[Job[T]], tick: Tick = untold) -> list[T]:
        """Return the results in order, for jobs that cannot be done without."""
        found: dict[int, T] = {}
        for job, result in self.complete(jobs):
            if isinstance(result, Problem):
                raise WorkerDied(result.reason)
            found[id(job)] = result
            tick(len(found), len(jobs))
        return [found[id(job)] for job in jobs]

    def _slow(self, job: Job[Any], call: Call, seconds: float) -> None:
        """Name a slow method, and again only when it has been slower still."""
        if seconds > self._told_s.get(call.label, 0):
            self._told_s[call.label] = seconds
            place = f" ({text})" if (text := self._place(job)) else ""
            self._note(f"{call.label} has spent {duration(seconds)} {call.action}{place}.")

    def close(self) -> None:
        pass


class _Inline(Pool):
    def __init__(self, shared: Any, progress: Progress, note: Progress) -> None:
        super().__init__(note)
        self._arguments = (shared, progress)

    def _results(self, jobs: list[Job[T]]) -> Iterator[tuple[Job[T], T | Lost]]:
        for job in jobs:
            with one_thread(), watching(partial(self._slow, job)):
                result = job(*self._arguments)
            yield job, result


class _Local(Pool):
    def __init__(
        self, size: int, shared: Any, progress: Progress, note: Progress, limit_s: float | None
    ) -> None:
        super().__init__(note, limit_s)
        self._size, self._start = size, partial(Worker, shared, progress, keyboard=size == 1)
        self._idle: list[Worker] = []
        self._busy: dict[Worker, Job[Any]] = {}

    def start(self, modules: Sequence[str]) -> None:
        while len(self._idle) < min(self._size, _STARTED_EARLY):
            self._idle.append(self._start())
        for worker in self._idle:
            worker.load(modules)

    def _results(self, jobs: list[Job[T]]) -> Iterator[tuple[Job[T], T | Lost]]:
        started, ended = 0, list[tuple[Job[T], T | Lost]]()
        while started < len(jobs) or self._busy or ended:
            while started < len(jobs) and len(self._busy) < self._size:
                worker, job = self._idle.pop() if self._idle else self._start(), jobs[started]
                if worker.submit(job, partial(self._slow, job)):
                    self._busy[worker] = job
                    started += 1
            if ended:  # only now, so that no worker waits while the caller stores a result
                yield ended.pop(0)
                continue
            wait([worker.future for worker in self._busy], POLL_S, FIRST_COMPLETED)
            for worker in list(self._busy):
                for result in worker.outcome(self._limit_s):
                    if worker.usable:
                        self._idle.append(worker)
                    ended.append((self._busy.pop(worker), result))

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            worker.close()


@contextmanager
def open_pool(
    jobs: int | None,
    scheduler: Any,
    shared: Any,
    progress: Progress,
    *,
    note: Progress | None = None,
    time_limit_s: float | None = None,
    plugins: bool = False,
) -> Iterator[Pool]:
    """Open a cluster given its address or client, else ``jobs`` workers (default: one a core).

    A single worker is this process, unless we must outlive it: to enforce a time limit, or to
    report ``plugins`` that crash. In Python, ``jobs=1`` keeps even those here, for a debugger.
    """
    from joblib import cpu_count

    pool: Pool
    size, note = cpu_count() if jobs in (None, -1) else jobs, note or progress
    if scheduler is not None:
        from .cluster import DaskPool

        pool = DaskPool(scheduler, shared, note, time_limit_s)
    elif size > 1 or time_limit_s is not None or (plugins and (jobs != 1 or command_line.get())):
        pool = _Local(size, shared, progress, note, time_limit_s)
    else:
        pool = _Inline(shared, progress, note)
    with closing(pool):
        yield pool
