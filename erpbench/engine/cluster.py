"""Jobs on a Dask cluster.

A Dask worker outlives a run, keeps the modules that it has loaded, and cannot stop a task. So it
only supervises: the jobs run in a process that it starts for this run, as local workers do.
"""

import logging
import multiprocessing
import pickle
import queue
import threading
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import cloudpickle

from ..core.errors import InputError
from .pools import Pool
from .source import harness_code
from .watch import Call
from .worker import POLL_S, Job, Lost, Progress, Worker

T = TypeVar("T")
_CONNECT_S = 10
_IDLE_S = 20  # after this, a process that got no further job is taken to be of a finished run
_LOG = logging.getLogger("distributed.client")


class DaskPool(Pool):
    """Takes the address of a scheduler, or a client."""

    def __init__(self, scheduler: Any, shared: Any, note: Progress, limit_s: float | None) -> None:
        super().__init__(note, limit_s)
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Install erpbench with its "cluster" extra.'
            ) from None
        self._dask, self._ours = distributed, isinstance(scheduler, str)
        try:
            self._client = (
                distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
                if self._ours
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from None
        self._run, self._data = f"erpbench-{uuid.uuid4().hex}", shared
        self._shipped: Any = None
        self._sent: dict[Any, tuple[Any, Job[Any]]] = {}
        self._level = _LOG.level
        if self._ours:  # Dask logs a traceback for each attempt to reach a lost scheduler
            _LOG.setLevel(logging.CRITICAL + 1)

    def _shared(self) -> Any:
        """Send the shared data once, as a task, which the scheduler can redo if a worker dies."""
        if self._shipped is None:
            self._client.subscribe_topic(self._run, self._hear)
            self._shipped = self._client.submit(bytes, cloudpickle.dumps(self._data), pure=False)
        return self._shipped

    def _hear(self, event: tuple[float, Any]) -> None:
        key, label, action, seconds = event[1]
        if sent := self._sent.get(key):
            self._slow(sent[1], Call(label, action), seconds)

    def _submit(self, job: Job[T]) -> Any:
        code = pickle.dumps(harness_code(getattr(job, "func", job).__module__))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            arguments = (self._run, code, cloudpickle.dumps(job), self._shared(), self._limit_s)
            future = self._client.submit(_supervise, *arguments, pure=False)
        self._sent[future.key] = future, job
        return future

    def _results(self, jobs: list[Job[T]]) -> Iterator[tuple[Job[T], T | Lost]]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        started = 0
        while started < len(jobs) or self._sent:
            self._check_connection()
            for job in jobs[started:]:
                self._submit(job).add_done_callback(finished.put)
                started += 1
            try:
                future = finished.get(timeout=POLL_S)
            except queue.Empty:
                continue
            try:
                result = pickle.loads(future.result())
            except self._dask.KilledWorker:
                result = Lost("it killed its workers, perhaps for lack of memory")
            except (CancelledError, OSError):
                self._check_connection(lost=future.status != "error")
                raise
            yield self._sent.pop(future.key)[1], result

    def _check_connection(self, lost: bool = False) -> None:
        if lost or self._client.status != "running":
            raise InputError(
                "the connection to the Dask scheduler was lost. Start it and its workers again, "
                "and repeat the command; finished cells are kept."
            ) from None

    def close(self) -> None:
        with suppress(OSError, CancelledError):
            if self._ours:
                self._client.close()
            elif self._client.status == "running" and self._shipped is not None:
                self._client.cancel([future for future, _ in self._sent.values()])
                self._client.unsubscribe_topic(self._run)
        _LOG.setLevel(self._level)


# On a Dask worker: the processes that wait for a job, each with its run and the timer that ends it.
_idle: dict[Worker, tuple[str, threading.Timer]] = {}


def _supervise(run: str, code: bytes, job: bytes, shared: bytes, limit_s: float | None) -> bytes:
    """Run a job in a process of its run, which is ended if nobody waits for the result any more."""
    from distributed import get_worker

    host = get_worker()
    key = host.get_current_task()

    def on_slow(call: Call, seconds: float) -> None:
        host.log_event(run, [key, call.label, call.action, seconds])

    # Dask's nanny makes us a daemon, which may start no process. Ours end when we do.
    multiprocessing.current_process().daemon = False
    worker = _take(run)
    while not (worker and worker.submit(partial(_unpacked, code, job), on_slow)):
        worker = Worker(shared, lambda message: None)
    try:
        while not (outcome := worker.outcome(limit_s)):
            state = getattr(host.state.tasks.get(key), "state", "cancelled")
            if state == "cancelled" or host.status.name in ("closing", "closed"):
                worker.close()
                return pickle.dumps(Lost("its worker was closed"))
            wait([worker.future], POLL_S)
    finally:
        _keep(run, worker)
    return pickle.dumps(outcome[0]) if isinstance(outcome[0], Lost) else outcome[0]


def _take(run: str) -> Worker | None:
    """Return a waiting process of this run, and end those of other runs."""
    for worker, (owner, _) in list(_idle.items()):
        if owner != run:
            _end(worker)
        elif _claim(worker):
            return worker
    return None


def _keep(run: str, worker: Worker) -> None:
    if worker.usable:
        timer = threading.Timer(_IDLE_S, _end, [worker])
        timer.daemon = True
        _idle[worker] = run, timer
        timer.start()


def _claim(worker: Worker) -> bool:
    if entry := _idle.pop(worker, None):
        entry[1].cancel()
    return entry is not None


def _end(worker: Worker) -> None:
    if _claim(worker):
        worker.close()


_shared: list[Any] = []  # in a run's own process


def _unpacked(code: bytes, job: bytes, shared: bytes, progress: Progress) -> bytes:
    if differing := pickle.loads(code).differing():
        raise InputError(
            f"a Dask worker has another version of erpbench or of its libraries ({differing[0]}). "
            "Install the same versions on every node."
        )
    if not _shared:
        _shared.append(pickle.loads(shared))
    return cloudpickle.dumps(pickle.loads(job)(_shared[0], progress))
