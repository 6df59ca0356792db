"""One process that runs jobs, and can be watched, stopped and replaced."""

import gc
import multiprocessing
import os
import pickle
import queue
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import psutil

from .threads import ONE_THREAD
from .watch import Call, Watch, listener

T = TypeVar("T")
Progress = Callable[[str], None]
# A job runs on a worker, which gives it the data that all jobs share and a way to report.
Job = Callable[[Any, Progress], T]

POLL_S = 0.2
MAX_GROWTH_BYTES = 2**30  # more than loading JAX and filling our caches take


@dataclass(frozen=True)
class Lost:
    """Why a job gave no answer. ``culprit`` labels the method that was stopped, if one was."""

    reason: str
    culprit: str | None = None


class _Answer(NamedTuple):
    result: Any
    error: Exception | None
    used_bytes: int


class Worker:
    """A process that takes one job at a time, so that a death costs one job and names it.

    With ``keyboard``, the process reads our standard input, as ``breakpoint()`` must.
    """

    def __init__(self, shared: Any, progress: Progress, keyboard: bool = False) -> None:
        # Unlike those of multiprocessing, its processes do not run the user's script again.
        from joblib.externals.loky.backend import get_context

        self._progress, self._watch = progress, Watch(lambda call, seconds: None)
        self._scratch = tempfile.mkdtemp(prefix="erpbench-")  # a killed process cannot tidy up
        self._pipe, theirs = get_context("loky").Pipe()
        self._process = get_context("loky").Process(
            target=_serve,
            args=(theirs, shared, os.getpid(), self._scratch, keyboard),
            env=ONE_THREAD,
            daemon=True,
        )
        with theirs:
            self._process.start()
        self._waiting: queue.SimpleQueue[tuple[bytes, Future[Any]] | None] = queue.SimpleQueue()
        self._first_bytes: int | None = None
        self.future: Future[Any] = Future()
        self.usable = True
        threading.Thread(target=self._talk, daemon=True).start()

    def load(self, modules: Sequence[str]) -> None:
        """Have the process import modules. Any failure is left for the first job to meet."""
        for module in modules:
            self._send(partial(_load, module))

    def submit(self, job: Job[Any], on_slow: Callable[[Call, float], None]) -> bool:
        """Start a job. Return False if the process died while it was idle."""
        self._watch.on_slow = on_slow
        if self._process.is_alive():
            self.future = self._send(job)
        else:
            self.close()
        return self.usable

    def outcome(self, limit_s: float | None) -> list[Any]:
        """Return the job's result or a ``Lost`` in a list, which is empty while the job runs."""
        if not self.future.done() and self._process.is_alive():
            if (call := self._watch.check(limit_s)) is None:
                return []
            self.close()
            reason = f"stopped at the time limit of {limit_s:g} s, while {call.action}"
            return [Lost(reason, call.label)]
        if not self.future.done() or (answer := self.future.result()) is None:
            self.close()
            return [Lost("its worker died: the method crashed, or memory ran out")]
        self._first_bytes = self._first_bytes or answer.used_bytes
        if answer.error or answer.used_bytes - self._first_bytes > MAX_GROWTH_BYTES:
            self.close()
        if answer.error:
            raise answer.error
        return [pickle.loads(answer.result)]

    def _send(self, job: Job[Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._waiting.put((cloudpickle.dumps(job), future))
        return future

    def _talk(self) -> None:
        """Pass on each job and wait for its answer, which is None if the process has gone."""
        with self._pipe:
            for job, future in iter(self._waiting.get, None):
                answer = None
                with suppress(EOFError, OSError):
                    self._pipe.send_bytes(job)
                    answer = self._listen()
                future.set_result(answer)

    def _listen(self) -> _Answer:
        while not isinstance(message := self._pipe.recv(), _Answer):
            if isinstance(message, str):
                self._progress(message)
            else:
                self._watch.hear(message)
        return message

    def close(self) -> None:
        if self.usable:
            self.usable = False
            self._waiting.put(None)
            if self._process.is_alive():
                _kill([self._process.pid, *_descendants(self._process.pid)])
            self._process.join()
            shutil.rmtree(self._scratch, ignore_errors=True)


def _descendants(pid: int) -> list[int]:
    with suppress(psutil.Error):
        return [child.pid for child in psutil.Process(pid).children(recursive=True)]
    return []


def _kill(pids: Sequence[int]) -> None:
    for pid in pids:
        with suppress(psutil.Error):
            psutil.Process(pid).kill()


def _serve(pipe: Any, shared: Any, parent: int, scratch: str, keyboard: bool) -> None:
    """The worker's own life: run each job that comes, until it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and stops us
    multiprocessing.current_process().daemon = False  # a method may start processes
    tempfile.tempdir = scratch
    gc.set_threshold(10_000)  # at the usual 700, collecting takes a fifth of the time to draw
    if keyboard:
        with suppress(OSError):
            sys.stdin = os.fdopen(0, closefd=False)
    threading.Thread(target=_leave_with, args=(parent, scratch), daemon=True).start()
    turn = threading.Lock()

    def send(message: str | Call | _Answer | None) -> None:
        with turn:
            pipe.send(message)

    listener.set(send)
    with suppress(EOFError, OSError):
        while job := pipe.recv_bytes():
            send(_answer(job, shared, lambda message: send(str(message))))
    _leave(scratch)


def _answer(job: bytes, shared: Any, progress: Progress) -> _Answer:
    try:
        result = cloudpickle.dumps(pickle.loads(job)(shared, progress))
    except Exception as error:
        error.add_note(f"In a worker: {traceback.format_exc()}")
        return _Answer(None, error, 0)
    return _Answer(result, None, psutil.Process().memory_info().rss)


def _leave_with(parent: int, scratch: str) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    _leave(scratch)


def _leave(scratch: str) -> None:
    _kill(_descendants(os.getpid()))
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _load(module: str, shared: Any, progress: Progress) -> None:
    import_module(module)  # and return nothing, since a module cannot be sent back
