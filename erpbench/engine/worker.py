"""One process that runs jobs, and can be watched, stopped and replaced."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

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


class Worker:
    """An executor with a single process, so that a death costs one job and names it.

    With ``keyboard``, the process reads our standard input, as ``breakpoint()`` must.
    """

    def __init__(self, shared: Any, progress: Progress, keyboard: bool = False) -> None:
        from joblib.externals import loky

        self._broken, self._progress = loky.BrokenProcessPool, progress
        self._messages, self._sender = loky.backend.get_context().Pipe(duplex=False)
        arguments = (shared, self._sender, os.getpid(), keyboard)
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_start, initargs=arguments, env=ONE_THREAD
        )
        self._watch = Watch(lambda call, seconds: None)
        self._first_bytes: int | None = None
        self.future: Future[Any] = Future()
        self.usable = True
        threading.Thread(target=self._listen, daemon=True).start()

    def load(self, modules: Sequence[str]) -> None:
        """Have the process import modules. Any failure is left for the first job to meet."""
        for module in modules:
            with suppress(self._broken):
                self._executor.submit(_load, module)

    def submit(self, job: Job[Any], on_slow: Callable[[Call, float], None]) -> bool:
        """Start a job. Return False if the process died while it was idle."""
        self._watch.on_slow = on_slow
        try:
            self.future = self._executor.submit(_run, job)
        except self._broken:
            self.close()
        return self.usable

    def outcome(self, limit_s: float | None) -> list[Any]:
        """Return the job's result or a ``Lost`` in a list, which is empty while the job runs."""
        if not self.future.done():
            if (call := self._watch.check(limit_s)) is None:
                return []
            self.close()
            reason = f"stopped at the time limit of {limit_s:g} s, while {call.action}"
            return [Lost(reason, call.label)]
        if isinstance(self.future.exception(), self._broken):
            self.close()
            return [Lost("its worker died: the method crashed, or memory ran out")]
        result, used_bytes = self.future.result()
        self._first_bytes = self._first_bytes or used_bytes
        if used_bytes - self._first_bytes > MAX_GROWTH_BYTES:
            self.close()
        return [result]

    def _listen(self) -> None:
        with suppress(EOFError, OSError), self._messages:
            while True:
                message = self._messages.recv()
                if isinstance(message, str):
                    self._progress(message)
                else:
                    self._watch.hear(message)

    def close(self) -> None:
        if self.usable:
            self.usable = False
            self._executor.shutdown(kill_workers=True)
            self._sender.close()


_state: dict[str, Any] = {}


def _start(shared: Any, sender: Any, parent: int, keyboard: bool) -> None:
    from joblib.externals.loky import process_executor

    # loky would take JAX and our caches for a leak, and restart the worker after every fit.
    process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and stops us
    if keyboard:
        with suppress(OSError):
            sys.stdin = os.fdopen(0, closefd=False)
    turn = threading.Lock()

    def send(message: str | Call | None) -> None:
        with turn:
            sender.send(message)

    _state.update(shared=shared, send=send)

    def leave_with_parent() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _load(module: str) -> None:
    import_module(module)  # and return nothing, since a module cannot be sent back


def _run(job: Job[T]) -> tuple[T, int]:
    listener.set(_state["send"])
    result = job(_state["shared"], lambda message: _state["send"](str(message)))
    return result, psutil.Process().memory_info().rss
