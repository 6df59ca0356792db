"""Progress in the terminal. Without a terminal, output is plain and short."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

T = TypeVar("T")
_MAX_SILENCE_S = 120  # some CI services end a job that prints nothing for ten minutes
_QUIET_S = 2.0  # a phase that is over sooner prints nothing in a log
Tick = Callable[[int, int], None]  # told how many of how many steps are done


def untold(done: int, total: int) -> None:
    """Report no progress."""


def counted(steps: Sequence[T], tick: Tick) -> Iterator[T]:
    """Yield each step, having told how many came before it."""
    for done, step in enumerate(steps):
        tick(done, len(steps))
        yield step


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Display:
    """Shows notes and progress on standard error."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._bar = Progress(
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}", markup=False),
            TextColumn("{task.description}", markup=False, style="dim"),
            console=self._console,
            transient=True,
            disable=not (shown and self._console.is_terminal),
        )
        self._task = self._bar.add_task("", total=None, left="", visible=False)
        self._start = self._told = time.monotonic()
        self._quarters, self._phase = 0, ""

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True, emoji=False)

    def status(self, text: str) -> None:
        self._bar.update(self._task, description=text[:50], visible=True)

    def phase(self, name: str) -> Tick:
        """Begin a phase, and return the function that counts its steps."""
        self._phase = f"{name}: "
        self.status(name)
        self.count(0, 1)
        return self.count

    def count(self, done: int, total: int) -> None:
        left, now = "", time.monotonic()
        if done == 0:
            self._start, self._told, self._quarters = now, now, 0
        elif done < total:
            left = f"about {duration((now - self._start) * (total / done - 1))} left"
        self._bar.update(self._task, completed=done, total=total, left=left, visible=True)
        if not (self._bar.disable and left) or now - self._start < _QUIET_S:
            return
        if 4 * done // total > self._quarters or now - self._told > _MAX_SILENCE_S:
            self._told, self._quarters = now, 4 * done // total
            self.note(f"{self._phase}{done} of {total} done, {left}.")


@contextmanager
def observe(shown: bool) -> Iterator[Display]:
    display = Display(shown)
    if display._bar.disable:
        yield display
    else:
        with display._bar:
            yield display
